"""The space that the BSE Hamiltonian acts on: a transition from each valence to each conduction band at each k."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2, dagger
from simple.bse.spectrum import response_scale
from simple.crystal.kgrid import KGrid


@dataclass(frozen=True)
class TransitionSpace:
    """A vector has the transitions in the order (k, c, v), with v fastest. Vectors are columns."""

    grid: KGrid
    energies: Array  # (k, c, v) with the scissor
    dipoles: Array  # (transition, 3) P
    scale: float  # A in ε = 1 - A ⟨P|(ω + iη - H)⁻¹|P⟩

    @classmethod
    def of(
        cls, grid: KGrid, gaps: Array, velocities: Array, scissor: float, electrons_per_state: int, volume: float
    ) -> "TransitionSpace":
        """From E_c - E_v as (k, c, v), and ⟨c|dH/dk|v⟩ as (k, 3, c, v).

        The scissor changes no state and so no dipole. That is why the gaps that divide the velocities lack it.
        """
        dipoles = np.moveaxis(velocities / gaps[:, None], 1, -1).reshape(-1, 3)
        return cls(grid, gaps + scissor, dipoles, response_scale(electrons_per_state, volume, 1 / grid.weight))

    @property
    def size(self) -> int:
        return self.energies.size

    @property
    def shape(self) -> tuple[int, ...]:
        """(k, c, v)"""
        return self.energies.shape

    @property
    def diagonal(self) -> Array:
        return self.energies.ravel()

    def amplitudes(self, vectors: Array) -> Array:
        """From (transition, column) to (k, c, v, column)."""
        return vectors.reshape(*self.shape, vectors.shape[1])

    def vectors(self, amplitudes: Array) -> Array:
        """The way back."""
        return amplitudes.reshape(self.size, -1)

    @property
    def bare_strengths(self) -> Array:
        """A |P|² of each transition, as (transition, 3)."""
        return self.scale * abs2(self.dipoles)

    def strengths(self, excitons: Array) -> Array:
        """A |⟨x|P⟩|² of each column x, as (column, 3)."""
        return self.scale * abs2(dagger(excitons) @ self.dipoles)
