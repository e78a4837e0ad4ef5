"""The mean of 1/p² over a cell of the k-grid.

The singularity at p = 0 is integrable, so the mean is finite where the value is not. Taking it at every q + G, and
not only at 0, makes the sum over the grid an exact integral of 1/p² (Marini et al., Comput. Phys. Commun. 180, 1392
(2009), who sample the cells at random). Here near cells are reduced to line integrals, and far ones are expanded.
"""

import numpy as np

from simple.arrays import Array, work_blocks
from simple.crystal.polyhedron import Polyhedron

_NEAR = 9.0  # radii of the cell; beyond this the series is good to 2e-6 for any shape
_CLOSE = 3.0  # radii of the cell; beyond this the integrands are smooth
# Nodes and weights along a side, good to 1e-7 for cells up to 100 times as long as wide.
_FINE_RULE = np.polynomial.legendre.leggauss(24)
_COARSE_RULE = np.polynomial.legendre.leggauss(5)
_TINY = 1e-200  # keeps a term finite where the factor in front of it is zero


def _by_faces(centres: Array, cell: Polyhedron, nodes: Array, weights: Array) -> Array:
    """Return the exact mean, as a sum of line integrals.

    1/p² is the divergence of p/p², so its integral is the flux Σ_faces ∫ h / (h² + ρ²) dA. Here h is the height of
    a face's plane over p = 0, and ρ the distance from the foot of that height. In the plane, h / (h² + ρ²) is the
    divergence of h ln(1 + ρ²/h²) ρ / 2ρ². That leaves Σ_sides (h d / 2) ∫ ln(1 + ρ²/h²) / ρ² dt, where a side passes
    the foot at the signed distance d, and ρ² = d² + t².
    """
    lengths = np.linalg.norm(cell.stops - cell.starts, axis=1)
    along = (cell.stops - cell.starts) / lengths[:, None]
    starts = centres[:, None] + cell.starts
    height = np.vecdot(starts, cell.normals)[..., None]
    distance = np.vecdot(starts, np.cross(along, cell.normals))[..., None]
    t_start = np.vecdot(starts, along)[..., None]

    # t = scale·sinh(u) smooths the peak that a long, close side has.
    scale = np.sqrt(height**2 + distance**2 + _TINY)
    u_start = np.arcsinh(t_start / scale)
    u_stop = np.arcsinh((t_start + lengths[:, None]) / scale)
    u = (u_stop + u_start) / 2 + (u_stop - u_start) / 2 * nodes
    dt = scale * np.cosh(u) * (u_stop - u_start) / 2
    rho2 = distance**2 + (scale * np.sinh(u)) ** 2 + _TINY

    integrand = height * distance / 2 * np.log1p(rho2 / (height**2 + _TINY)) / rho2
    return ((integrand * dt) @ weights).sum(axis=1) / cell.volume


def _by_series(centres: Array, cell: Polyhedron) -> Array:
    """Return the mean far from p = 0, where odd terms cancel in the expansion

    p² / |p + x|² = 1 + [4 (p̂·x)² - x²] / p² + [16 (p̂·x)⁴ - 12 (p̂·x)² x² + x⁴] / p⁴ + ...
    """
    second, fourth = cell.moments
    identity = np.eye(3).ravel()
    squares = np.vecdot(centres, centres)
    unit_products = (centres[:, :, None] * centres[:, None]).reshape(-1, 9) / squares[:, None]
    order_two = 4 * unit_products @ second.ravel() - second.trace()
    mixed = unit_products @ fourth
    order_four = 16 * np.vecdot(mixed, unit_products) - 12 * mixed @ identity + identity @ fourth @ identity
    return (1 + order_two / squares + order_four / squares**2) / squares


def cell_average(centres: Array, cell: Polyhedron) -> Array:
    """Return the mean of 1/p² over the cell, moved to each of the centres (centre, 3)."""
    radii = np.linalg.norm(centres, axis=1) / cell.radius
    is_close = radii < _CLOSE
    is_far = radii >= _NEAR
    result = np.empty(len(centres))
    result[is_far] = _by_series(centres[is_far], cell)
    for is_taken, (nodes, weights) in ((is_close, _FINE_RULE), (~is_close & ~is_far, _COARSE_RULE)):
        taken = np.flatnonzero(is_taken)
        for part in work_blocks(len(taken), len(cell.starts) * nodes.nbytes, 2**18):
            result[taken[part]] = _by_faces(centres[taken[part]], cell, nodes, weights)
    return result
