"""1/p², its mean over a cell of the k-grid, and its truncated form for molecules."""

import numpy as np

from simple.base.arrays import Array, blocks

_NEAR = 12.0  # longest edges; beyond this the Taylor term is good to 3e-6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


def _by_faces(centres: Array, edges: Array) -> Array:
    """By Gauss's theorem: 1/p² is the divergence of p/p², whose flux through a face sums over its sides."""
    total = np.zeros(len(centres))
    for axis, side in np.ndindex(3, 2):
        spans = edges[[(axis + 1) % 3, (axis + 2) % 3]]
        normal = np.cross(*spans) / np.linalg.norm(np.cross(*spans))
        corners = centres + (side - 0.5) * edges[axis] + (_SQUARE @ spans)[:, None]
        height = (corners[0] @ normal)[:, None]
        outward = (2 * side - 1) * np.sign(edges[axis] @ normal)
        for start, stop in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            along = (stop[0] - start[0]) / np.linalg.norm(stop[0] - start[0])
            offset = (start @ np.cross(along, normal))[:, None]
            # t = scale·sinh(u) smooths the peak that a long, close side has.
            scale = np.hypot(height, offset)
            low, high = (np.arcsinh((end @ along)[:, None] / scale) for end in (start, stop))
            u = (high + low) / 2 + (high - low) / 2 * _NODES
            radius2 = offset**2 + (scale * np.sinh(u)) ** 2 + 1e-300
            integrand = np.log1p(radius2 / height**2) / radius2 * np.cosh(u)
            total += outward * (height * offset * scale * (high - low) / 4 * integrand) @ _WEIGHTS
    return total / abs(np.linalg.det(edges))


def cell_average(centres: Array, edges: Array) -> Array:
    """The mean of 1/p² over the parallelepiped with these edges (rows), around centres on its lattice."""
    squares = (centres**2).sum(axis=1)
    near = np.flatnonzero(squares < _NEAR**2 * (edges**2).sum(axis=1).max())
    squares[near] = 1
    moments = edges.T @ edges / 12
    result = (1 + (4 * ((centres @ moments) * centres).sum(axis=1) / squares - moments.trace()) / squares) / squares
    for part in blocks(len(near), 2048):
        result[near[part]] = _by_faces(centres[near[part]], edges)
    return result


def truncated(p: Array, radius: float) -> Array:
    """(1 - cos pR) / p²."""
    return radius**2 / 2 * np.sinc(np.linalg.norm(p, axis=1) * radius / (2 * np.pi)) ** 2


def averaged_or_truncated(p: Array, edges: Array, radius: float | None) -> Array:
    return cell_average(p, edges) if radius is None else truncated(p, radius)
