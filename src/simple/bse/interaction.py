"""The interactions of the two kernels, on the G set and with their prefactor 8π / ΩNk."""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Operator, diagonal
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.screening.coulomb import Coulomb
from simple.screening.gwl import GwlScreening
from simple.screening.model import ModelScreening
from simple.screening.rpa_screening import RpaScreening
from simple.screening.sheet import KeldyshScreening, SheetCoulomb
from simple.screening.sheet_rpa import SheetRpaScreening

BulkScreening = ModelScreening | GwlScreening | RpaScreening
SheetScreening = KeldyshScreening | SheetRpaScreening
Screening = BulkScreening | SheetScreening


def is_periodic(grid: KGrid, screening: Screening) -> bool:
    """Whether the direct kernel is unchanged when a k-point moves by a reciprocal lattice vector."""
    return grid.shrink == 1 and screening.periodic


@dataclass(frozen=True)
class Interaction:
    gset: GSet
    grid: KGrid
    volume: float
    coulomb: Coulomb | SheetCoulomb
    screening: Screening | None

    @property
    def _prefactor(self) -> float:
        return 8 * np.pi * self.grid.weight / self.volume

    def exchange(self) -> Array:
        """v(G) without G = 0. Leaving that out makes ε the macroscopic one, with local fields."""
        nonzero = self.gset.miller.any(axis=1)
        return self._prefactor * self.coulomb.bare(self.gset.cartesian) * nonzero

    def _in_sheet(self, q: Array, coulomb: SheetCoulomb) -> Operator:
        gset, screening = self.gset, self.screening
        assert not isinstance(screening, BulkScreening)

        def at(point: Array) -> Operator:
            if screening:
                return screening.interaction(point, gset, coulomb)
            return diagonal(coulomb.bare(point @ gset.reciprocal + gset.cartesian))

        mean = coulomb.mean(at, q, gset, screening.surroundings if screening else 1.0)
        return lambda functions: self._prefactor * mean(functions)

    def direct(self, steps: Array) -> Operator:
        """f → W(q) f = √v S √v f on functions (G, column), for q = k' - k given in steps of the grid."""
        q = steps * self.grid.step
        if isinstance(self.coulomb, SheetCoulomb):
            return self._in_sheet(q, self.coulomb)
        assert not isinstance(self.screening, SheetScreening)
        p = q @ self.gset.reciprocal + self.gset.cartesian
        root = np.sqrt(self._prefactor * self.coulomb.averaged(p))[:, None]
        screen = self.screening.at(q, self.gset, self.coulomb) if self.screening else None

        def apply(functions: Array) -> Array:
            weight = root.astype(functions.dtype)  # numpy multiplies mixed types slowly
            return weight * screen(weight * functions) if screen else weight**2 * functions

        return apply

    def dielectric_constant(self) -> float:
        """v / W in the cell of the k-grid around q + G = 0."""
        wave = (~self.gset.miller.any(axis=1)).astype(complex)[:, None]
        bare, screened = (own.direct(np.zeros(3, int))(wave) for own in (replace(self, screening=None), self))
        return float(np.vdot(wave, bare).real / np.vdot(wave, screened).real)
