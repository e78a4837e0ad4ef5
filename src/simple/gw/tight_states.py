"""The short waves of the interaction act only where the electrons are. So a cell with vacuum sums them in a tight one.

That holds the same atoms and the same potential around them, and counts as a crystal. Its bands and its χ₀ need a
half of the plane waves for a sheet, and a fifth for a molecule, whatever the vacuum is.
"""

from dataclasses import dataclass, replace

import numpy as np

from simple.crystal.tight_cell import TightCell
from simple.device import Device, to_host
from simple.kohn_sham.basis import Basis
from simple.screening.coulomb import Coulomb, CrystalCoulomb
from simple.screening.ritz_rpa import RitzRpa


@dataclass(frozen=True)
class TightStates:
    cell: TightCell
    rpa: RitzRpa  # in that cell

    def on(self, device: Device) -> "TightStates":
        return replace(self, rpa=self.rpa.on(device))

    @property
    def coulomb(self) -> Coulomb:
        return CrystalCoulomb(self.cell.crystal.reciprocal)

    def bases_in(self, whole: RitzRpa) -> list[Basis]:
        """Return the optimal basis of each spin channel as functions of the whole cell, to compare the states."""
        bases = []
        for tight_solver, solver in zip(self.rpa.solvers, whole.solvers, strict=True):
            basis = tight_solver.model.basis
            gset = solver.model.basis.gset
            functions = self.cell.embedded(to_host(basis.functions), gset.miller, basis.gset.miller)
            bases.append(Basis(gset, np.sqrt(self.cell.volume_share) * functions).on(solver.device))
        return bases
