"""The bare Coulomb interaction of a crystal or of a molecule, without its factor 8π. Wave vectors p are (wave, 3).

The exchange term takes it at the G themselves. The direct term takes it at q + G, where each q stands for a cell of
the k-grid, and so needs its mean over that cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array
from simple.crystal.polyhedron import Polyhedron, parallelepiped, wigner_seitz
from simple.screening.cell_average import cell_average


@dataclass(frozen=True)
class CrystalCoulomb:
    """1/p²."""

    edges: Array  # (3, 3) the steps of the k-grid, as Cartesian rows
    legacy: bool = False  # average over the parallelepiped of the edges as simple.x does, which breaks the symmetry

    @cached_property
    def cell(self) -> Polyhedron:
        return parallelepiped(self.edges) if self.legacy else wigner_seitz(self.edges)

    def bare(self, p: Array) -> Array:
        """Zero at p = 0."""
        squares = (p**2).sum(axis=1)
        return 1 / np.where(squares > 0, squares, np.inf)

    def averaged(self, p: Array) -> Array:
        return cell_average(p, self.cell)

    def direction_weights(self, directions: Array) -> Array:
        """The share of each direction in the mean at p = 0: along a ray, ∫ p² dp / p² is the ray's length."""
        lengths = self.cell.reach(directions)
        return lengths / lengths.sum()

    def over_parallelepiped(self, edges: Array) -> "CrystalCoulomb":
        return replace(self, edges=edges, legacy=True)


@dataclass(frozen=True)
class MoleculeCoulomb:
    """1/r cut off at a radius, so that the periodic images do not interact: (1 - cos pR) / p²."""

    radius: float

    def bare(self, p: Array) -> Array:
        half_phase = np.linalg.norm(p, axis=1) * self.radius / 2
        return self.radius**2 / 2 * np.sinc(half_phase / np.pi) ** 2

    def averaged(self, p: Array) -> Array:
        """It is finite everywhere, and there is no k-grid to average over."""
        return self.bare(p)

    def direction_weights(self, directions: Array) -> Array:
        return np.full(len(directions), 1 / len(directions))

    def over_parallelepiped(self, edges: Array) -> "MoleculeCoulomb":
        return self


Coulomb = CrystalCoulomb | MoleculeCoulomb
