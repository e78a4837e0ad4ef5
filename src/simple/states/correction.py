"""A correction of the gap, in place of quasiparticle energies. With the edges `top` and `bottom` of the gap,

    E_v → top + valence_stretch (E_v - top),        E_c → bottom + scissor + conduction_stretch (E_c - bottom).

It changes no state, and so no dipole r_nm. A velocity is i (E_n - E_m) r_nm, and grows with its transition energy
(Del Sole and Girlanda, PRB 48, 11789 (1993)).
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array


def frontier(energies: Array, filled: int) -> Array:
    """The highest filled and the lowest empty energy at each k, as (k, 2). A band that is not there is far away."""
    return np.pad(energies, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))[:, filled : filled + 2]


@dataclass(frozen=True)
class GapCorrection:
    top: float
    bottom: float
    scissor: float
    valence_stretch: float
    conduction_stretch: float

    def valence(self, energies: Array) -> Array:
        return energies + (self.valence_stretch - 1) * (energies - self.top)

    def conduction(self, energies: Array) -> Array:
        return energies + (self.conduction_stretch - 1) * (energies - self.bottom) + self.scissor

    def bands(self, energies: Array, filled: int) -> Array:
        """Of (k, band)."""
        return np.hstack([self.valence(energies[:, :filled]), self.conduction(energies[:, filled:])])

    def velocities(self, velocities: Array, energies: Array, filled: int) -> Array:
        """Of (k, 3, band, band), with the uncorrected energies."""
        v, c, corrected = slice(filled), slice(filled, None), self.bands(energies, filled)
        ratios = np.empty(velocities[:, 0].shape)
        ratios[:, v, v], ratios[:, c, c] = self.valence_stretch, self.conduction_stretch
        before, after = (each[:, c, None] - each[:, None, v] for each in (energies, corrected))
        ratios[:, c, v] = after / np.maximum(before, 1e-12)  # bands that touch are refused after the sweep
        ratios[:, v, c] = ratios[:, c, v].swapaxes(1, 2)
        return ratios[:, None] * velocities
