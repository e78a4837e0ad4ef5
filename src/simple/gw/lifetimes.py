"""The half widths that the electrons give each other, Γ = |Im Σ| of GW at the energy of the state itself.

    Γ_n = (1 / ΩNq) Σ_q Σ_m ρ_nm† [-Im W(q, |E_n - E_m|)] ρ_nm,

over the states m between n and the Fermi level. The few poles that give the energies say little of Im W at low
frequencies. So here W is that of the RPA on the real axis, with Gaussian lines and a low cutoff.

Γ rises as the square of the energy beyond a threshold, which is one gap from a band edge. A coarse grid has few states
near there, so Γ over that square is averaged over the states of similar energy.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, dagger
from simple.crystal.gvectors import sphere
from simple.crystal.stars import Stars
from simple.gw.levels import Multiplets
from simple.gw.self_energy import pair_tasks
from simple.numerics.line_shape import LineShape
from simple.runtime.context import Context
from simple.states.ritz_grid import RitzGrid
from simple.units import RY_EV

CUTOFF = 6.0  # Ry, of the screening
BAND_CUTOFF = 8.0
_FREQUENCIES = np.r_[0:8:1.0, 8:25:2.0] / RY_EV
_LINE = LineShape(0.7 / RY_EV, is_gaussian=True)  # the grid of GW resolves no more
_GAPS = np.r_[0:30:0.1, 30:400:2.0] / RY_EV  # at which the lines are tabulated
_SMOOTHING = 1.5 / RY_EV


@dataclass(frozen=True)
class ElectronWidths:
    thresholds: tuple[float, float]  # of the holes and of the electrons
    energies: Array  # (state,) of those on the grid
    widths: Array
    weights: Array

    def _excess(self, energies: Array) -> Array:
        """Return the energy beyond the threshold, which is negative for a hole."""
        return energies - np.clip(energies, *self.thresholds)

    def __call__(self, energies: Array) -> Array:
        known = self._excess(self.energies)
        wanted = self._excess(energies)
        distances = (wanted[..., None] - known) / _SMOOTHING
        shares = self.weights * (wanted[..., None] * known > 0) / (1 + distances**2) ** 3
        return wanted**2 * (shares @ self.widths) / np.maximum(shares @ known**2, 1e-30)


def _loss(grid: RitzGrid, q: Array, miller: Array) -> Array:
    """Return -Im W as (frequency, G, G)."""
    stars = grid.stars
    crystal = grid.solver.crystal
    steps = np.rint(q * stars.shape).astype(int)
    lines = _LINE(_FREQUENCIES[:, None] - _GAPS) - _LINE(_FREQUENCIES[:, None] + _GAPS)
    chi = np.zeros((len(_FREQUENCIES), len(miller), len(miller)), complex)
    for k in stars.steps:
        left, right = grid.at(k, grid.solver.filled), grid.at(k + steps)
        gaps = right.energies - left.energies[:, None]
        weights = (grid.filling(left.energies)[:, None] - grid.filling(right.energies)) * (gaps > 0)
        x = np.array(list(grid.pairs(left, right, miller).densities(slice(None))))[weights > 1e-4]
        factors = np.array([weights[weights > 1e-4] * np.interp(gaps[weights > 1e-4], _GAPS, line) for line in lines])
        chi += (x.T * factors[:, None].astype(np.complex64)) @ x.conj()
    chi *= grid.solver.ground_state.electrons_per_state / (crystal.volume * len(stars.steps))
    screened = np.linalg.inv(np.diag((((q + miller) @ crystal.reciprocal) ** 2).sum(axis=1) / (8 * np.pi)) - chi)
    return (dagger(screened) - screened) / 2j


def half_widths(
    grid: RitzGrid, transfers: Stars, bands: slice, edges: tuple[float, float], ctx: Context
) -> ElectronWidths:
    """Return Γ for a crystal without magnetism. A metal has its Fermi level as both `edges`. q + G = 0 is left out."""
    top, bottom = edges
    gap = bottom - top
    stars = grid.stars
    reciprocal = grid.solver.crystal.reciprocal
    levels = Multiplets.of(grid, bands)
    level = (top + bottom) / 2

    def of_transfer(star: int) -> Array:
        q = transfers.points[star]
        miller = sphere(reciprocal, CUTOFF**0.5, q)
        miller = miller[(q + miller).any(axis=1)]
        loss = _loss(grid, q, miller)
        total = np.zeros((len(stars), levels.widest))
        for wanted, (_, k, weight) in pair_tasks(stars, transfers, star, [levels.bands_at]):
            left = grid.at(stars.steps[k], wanted.stop)
            right = grid.at(stars.steps[k] + np.rint(q * stars.shape).astype(int), wanted.stop + 4)
            for n, densities in enumerate(grid.pairs(left, right, miller).densities(wanted)):
                falls = left.energies[wanted][n] - right.energies
                is_open = (falls * (right.energies - level) > 0) & (abs(falls) > gap)
                by_frequency = np.einsum("fmg,mg->mf", densities[is_open].conj() @ loss, densities[is_open]).real
                widths = [
                    np.interp(abs(fall), _FREQUENCIES, each)
                    for fall, each in zip(falls[is_open], by_frequency, strict=True)
                ]
                total[stars.star[k], n] += weight * sum(widths)
        return total

    total = np.sum(ctx.shared_map(of_transfer, range(len(transfers))), axis=0)
    widths = np.maximum(levels.averaged(total), 0) / (grid.solver.crystal.volume * len(stars.steps))
    energies = np.array([states.energies[bands] for states in grid.irreducible])
    weights = stars.sizes.repeat(widths.shape[1])
    return ElectronWidths((top - gap, bottom + gap), energies.ravel(), widths.ravel(), weights)
