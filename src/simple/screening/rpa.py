"""Screening in the random-phase approximation: χ₀ from a q-grid, and the Dyson equation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, Operator
from simple.crystal.gvectors import GSet
from simple.screening import dyson
from simple.screening.base import Screening
from simple.screening.coulomb import Coulomb, CrystalCoulomb
from simple.screening.polarisability import Polarisability, PolarisabilityGrid


@dataclass(frozen=True)
class RpaScreening(Screening, ABC):
    """The screening of the RPA. A crystal and a sheet differ only in how they carry χ₀ from the nodes of the grid to
    any q.
    """

    grid: PolarisabilityGrid

    @abstractmethod
    def polarisability(self, q: Array) -> Polarisability:
        """Return the static χ₀ at any q, in crystal coordinates."""

    def interaction(self, q: Array, gset: GSet, coulomb: Coulomb) -> Operator:
        return dyson.screened_interaction(self.polarisability(q), q, gset, coulomb)

    def macroscopic_tensor(self, coulomb: Coulomb) -> Array:
        """Return the static dielectric tensor of the cell, with local fields that act through this interaction."""
        gamma = self.grid.nodes[0]
        return dyson.macroscopic_tensor(gamma, coulomb.bare(gamma.miller @ self.grid.reciprocal))[0]

    @cached_property
    def epsilon(self) -> Array:
        """The tensor ε∞ of the periodic crystal, with local fields."""
        return self.macroscopic_tensor(CrystalCoulomb(self.grid.reciprocal))

    @property
    def epsilon_without_local_fields(self) -> Array:
        head = self.grid.nodes[0].head
        assert head is not None
        return np.eye(3) - 8 * np.pi * head[0].real
