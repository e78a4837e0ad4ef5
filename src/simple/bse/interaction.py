"""The interactions of the two kernels, on the G set and with their prefactor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.crystal.polyhedron import Polyhedron, parallelepiped, wigner_seitz
from simple.screening import cell_average as coulomb
from simple.screening.gwl import GwlScreening, ModelScreening, Operator
from simple.screening.rpa_screening import RpaScreening

Screening = ModelScreening | GwlScreening | RpaScreening


def is_periodic(grid: KGrid, screening: Screening) -> bool:
    """Whether the direct kernel is unchanged when a k-point moves by a reciprocal lattice vector."""
    return grid.shrink == 1 and screening.periodic


@dataclass(frozen=True)
class Interaction:
    gset: GSet
    grid: KGrid
    volume: float
    radius: float | None  # of the truncation
    screening: Screening | None
    legacy: bool  # average over the parallelepiped, as simple.x does

    @cached_property
    def _cell(self) -> Polyhedron:
        edges = self.grid.step[:, None] * self.gset.reciprocal
        return parallelepiped(edges) if self.legacy else wigner_seitz(edges)

    @property
    def _prefactor(self) -> float:
        return 8 * np.pi * self.grid.weight / self.volume

    def exchange(self) -> Array:
        """The bare interaction on the G set, without G = 0."""
        g, nonzero = self.gset.cartesian, self.gset.miller.any(axis=1)
        bare = (
            1 / np.where(nonzero, (g**2).sum(axis=1), 1) if self.radius is None else coulomb.truncated(g, self.radius)
        )
        return self._prefactor * bare * nonzero

    def direct(self, steps: Array) -> Operator:
        """f → √g S √g f on functions (G, column), for q = k' - k given in steps of the grid."""
        q = steps * self.grid.step
        p = q @ self.gset.reciprocal + self.gset.cartesian
        root = np.sqrt(self._prefactor * coulomb.averaged_or_truncated(p, self._cell, self.radius))[:, None]
        screen = self.screening.at(q, self.gset, self._cell) if self.screening else None

        def apply(functions: Array) -> Array:
            weight = root.astype(functions.real.dtype)
            return weight * screen(weight * functions) if screen else weight**2 * functions

        return apply
