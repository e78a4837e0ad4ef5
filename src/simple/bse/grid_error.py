"""The error that the k-grid leaves in a spectrum, from its independent transitions alone.

By Poisson's formula, a sum of f(k) over a grid misses the integral by the Fourier components F(R) at the vectors R of
its supercell. The grid cannot give those, but it gives F(R/2). For lines of the width w, F falls as exp(-(Rw/v)²) / R,
where v is the slope of the bands. So half of F(R/2), for lines that are twice as wide, has the size of F(R). The
shortest R are added as if at random. The attraction moves the ripples, and hardly changes their share.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.bse.constants import BINDING_ERROR
from simple.crystal.nested_grid import NestedGrid, Zone, neighbour_steps
from simple.optics.edge_lines import EdgeLines


@dataclass(frozen=True)
class GridNoise:
    energies: Array  # (transition,)
    strengths: Array  # (transition, 1 + 2 × vectors) with the weight of its point, and then with cos and sin of k·R/2

    @classmethod
    def of(
        cls, zone: Zone, grid: NestedGrid, points: Array, is_refined: Array, energies: Array, strengths: Array
    ) -> "GridNoise":
        """The arrays are by transition: its point of the grid, and whether its bands have the new points too."""
        supercell = grid.shapes[0][:, None] * np.linalg.inv(zone.lattice).T
        supercell[zone.across] *= 1e3 * abs(supercell).max() / abs(supercell[zone.across]).max(initial=1e-30)
        vectors = neighbour_steps(supercell)
        vectors = vectors[~vectors[:, zone.across].any(axis=1)]
        by_level = [np.exp(2j * np.pi * grid.points @ np.trunc(vectors * shape / 2).T) for shape in grid.shapes]
        of_all_levels = np.einsum("lk,lkr->kr", grid.level_weights, by_level)
        waves = np.where(is_refined[:, None], of_all_levels[points], by_level[0][points])
        weights = np.where(is_refined, grid.weights[points], 1)
        return cls(energies, strengths[:, None] * np.column_stack([weights, waves.real, waves.imag]))

    @property
    def static_error(self) -> float:
        """The same share for ε(0) - 1. It is a bound, since 1/E is smooth and has far less at R than at R/2."""
        sums = 1 / self.energies @ self.strengths
        return float(np.linalg.norm(sums[1:]) / 4 / max(sums[0], 1e-300))

    def error(self, lines: EdgeLines, top: float) -> float:
        """Return Σ|error| / Σ value of Im ε, from the gap up to an energy."""
        is_near = self.energies < top + 6 * lines.width
        if not is_near.any():
            return 1.0
        spectra = lines.summed(self.energies[is_near], self.strengths[is_near], lines.samples(top), widening=2).imag
        return float(np.linalg.norm(spectra[:, 1:], axis=1).sum() / 2 / max(abs(spectra[:, 0]).sum(), 1e-300))


def error_of_bound_lines(lines: EdgeLines, energies: Array, strengths: Array, top: float) -> float:
    """Return Σ|change| / Σ value of Im ε up to an energy, if each bound exciton moves by the error of its binding.

    `energies` and `strengths` (pole, direction) are those of the spectrum. A narrow line changes much as it moves.
    """
    at = np.arange(energies.min() - 3 * lines.width, max(top, lines.gap), lines.least / 2)
    moved = energies + BINDING_ERROR * np.maximum(lines.gap - energies, 0)
    before, after = (lines.summed(each, strengths.sum(axis=1)[:, None], at).imag for each in (energies, moved))
    return float(abs(after - before).sum() / max(abs(before).sum(), 1e-300))
