"""The part of the self-energy near q = 0 that varies within one cell of the q-grid, in a crystal.

Where the direct gap is small, a state mixes with those across it already at a q well below one step of the grid. The
Madelung term knows nothing of that, and silicon's gap on 4³ points is then 0.1 eV too large. So the term G = G' = 0 is
summed again on a grid twice as fine, in a model that costs next to nothing:

    F_n(q) = (1/q²) Σ_m |⟨n k|m k+q⟩|² [-f_m + ½ R Ω / (E_n - E_m ± Ω)],        R = 1 - 1/ε(q).

The states at k + q come from k·p theory, H = E + q·v + q², among the bands near the gap. ε(q) is a model that has the
true value at q = 0, and Ω follows from the f-sum rule. Only F less its singular part is summed, under a smooth window,
and only the difference between the two grids is kept. So the errors of the model nearly cancel.
"""

from typing import NamedTuple

import numpy as np

from simple.arrays import Array, abs2, work_blocks
from simple.crystal.gvectors import sphere
from simple.crystal.reduction import reduction
from simple.crystal.stars import little_group
from simple.device import to_host
from simple.gw.constants import KP_WINDOW
from simple.numerics.lapack import all_eigenpairs
from simple.screening.irreducible import IrreduciblePolarisability
from simple.states.constants import KP_REACH
from simple.states.ritz_grid import RitzGrid

_FADED = 8.0  # the x at which it ends


class Dielectric(NamedTuple):
    """The model 1 / (ε(q) - 1) = 1 / (ε(0) - 1) + c q²."""

    tensor: Array  # ε(0)
    dispersion: float  # c
    plasmon: float  # Ω at q = 0


def dispersion_of(chi: IrreduciblePolarisability) -> float:
    """Return c, from χ₀ at the shortest q of its grid."""
    head = chi.irreducible[0].head
    best = (np.inf, 0.0)
    assert head is not None
    for star in range(1, len(chi.stars)):
        waves = (chi.stars.points[star] + chi.irreducible[star].miller) @ chi.crystal.reciprocal
        shortest = np.vecdot(waves, waves).argmin()
        p = waves[shortest]
        on_diagonal = chi.from_owner(star, lambda node: node.body[0].diagonal().real)[shortest]
        best = min(best, (float(p @ p), (1 / (p @ head[0].real @ p) - 1 / on_diagonal) / (8 * np.pi)))
    return max(float(best[1]), 0.0)


def _samples(grid: RitzGrid, star: int) -> tuple[Array, Array]:
    """Return Cartesian q, and weights that give the fine sum less the coarse one. Symmetry relates none of the q."""
    stars = grid.stars
    crystal = grid.solver.crystal
    edges = crystal.reciprocal / np.array(stars.shape)[:, None]
    edges = reduction(edges) @ edges
    width = KP_WINDOW * np.linalg.norm(edges, axis=1).max()
    # The fine grid has its points at the odd quarters of the steps, and each counts an eighth.
    quarters = sphere(edges / 4, width * np.sqrt(_FADED))
    is_fine = (quarters % 2).all(axis=1)
    is_coarse = ~(quarters % 4).any(axis=1) & quarters.any(axis=1)
    q = (quarters @ edges / 4)[is_fine | is_coarse]
    weights = np.where(is_fine, 1 / 8, -1.0)[is_fine | is_coarse]
    x = np.vecdot(q, q) / width**2
    weights *= (1 + x) * np.exp(-x)

    on_k = stars.symmetry.on_k[little_group(stars.symmetry, stars.points[star])]
    moved = np.rint(4 * q @ np.linalg.inv(crystal.reciprocal) @ on_k * stars.shape).astype(int)
    _, first, members = np.unique((moved @ [2**40, 2**20, 1]).min(axis=0), return_index=True, return_inverse=True)
    return q[first], np.bincount(members, weights)


def near_gamma(grid: RitzGrid, star: int, bands: slice, dielectric: Dielectric) -> Array:
    """Return what the grid misses of Σx and of Σc at one k, as (band, 2) and without the prefactor 8π / ΩNq."""
    states = grid.irreducible[star]
    filled = grid.solver.filled - bands.start
    stop = np.searchsorted(states.energies, states.energies[grid.solver.filled] + KP_REACH)
    model = slice(bands.start, max(int(stop), bands.stop))
    energies = states.energies[model]
    count = bands.stop - bands.start
    device = grid.solver.device
    velocities = device.put(grid.velocities(star, model, len(energies)))
    is_filled = np.arange(len(energies)) < filled
    tensor, dispersion, plasmon = dielectric
    signs = np.where(is_filled, 1, -1)

    points, weights = _samples(grid, star)
    total = np.zeros((count, 2))
    for part in work_blocks(len(points), 4 * velocities[0].nbytes):
        q = points[part]
        squares = np.vecdot(points[part], points[part])
        moved, vectors = all_eigenpairs(np.diag(device.put(energies)) + np.tensordot(device.put(q), velocities, 1))
        moved = to_host(moved)
        overlaps = to_host(abs2(vectors[:, :count]))  # (q, n, m)
        excess = np.vecdot(q @ tensor, q) / squares - 1
        # R(0) and R(q).
        at_zero = excess / (1 + excess)
        screened = 1 / (1 + 1 / excess + dispersion * squares)
        pole = (plasmon * np.sqrt(at_zero / screened))[:, None, None]
        distances = signs * (energies[:count, None] - (moved + squares[:, None])[:, None])
        # A state that can emit the plasmon would meet its pole, and is kept at a distance from it.
        dynamic = (overlaps * signs * pole / np.maximum(distances + pole, pole / 2)).sum(axis=2)
        exchange = is_filled[:count] - overlaps @ is_filled
        correlation = (screened[:, None] * dynamic - at_zero[:, None] * signs[:count]) / 2
        total += np.tensordot(weights[part] / squares, np.stack([exchange, correlation], axis=-1), 1)
    return total
