"""The interactions of the exchange and of the direct term, on the G set and with their prefactor 8π / ΩNk."""

from dataclasses import dataclass, field, replace

import numpy as np

from simple.arrays import Array, Operator
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.screening.base import UNSCREENED, Screening
from simple.screening.coulomb import Coulomb, share_of_whole

_VERTICAL = 0.01  # 1/bohr; the pair densities of a shorter wave are mostly the error of the basis


def is_periodic(grid: KGrid, screening: Screening) -> bool:
    """Return whether the direct kernel is unchanged when a k-point moves by a reciprocal lattice vector."""
    return grid.shrink == 1 and screening.periodic


@dataclass(frozen=True)
class Interaction:
    gset: GSet
    grid: KGrid
    volume: float
    coulomb: Coulomb
    screening: Screening
    momentum: Array = field(default_factory=lambda: np.zeros(3))  # Q from the holes to the electrons, of any length
    reach: float = np.inf  # the |G| from which on the densities of the transitions are taken to vanish

    def within(self, radius: float) -> "Interaction":
        """Return the interaction of densities that vanish beyond this |G|."""
        part = self.gset.within(radius)
        return replace(self, gset=part, screening=self.screening.on_part(self.gset, part), reach=radius)

    @property
    def step(self) -> Array:
        """Q less the nearest reciprocal lattice vector. The transition densities are kept at this plus G."""
        return self.momentum - np.rint(self.momentum)

    @property
    def prefactor(self) -> float:
        return float(8 * np.pi * self.grid.weight / self.volume)

    def exchange(self) -> Array:
        """Return v(Q + G) without the wave Q itself.

        Leaving that out makes ε the macroscopic one, with local fields.
        """
        p = self.step @ self.gset.reciprocal + self.gset.cartesian
        acts = (self.gset.miller != np.rint(self.momentum)).any(axis=1) & (np.linalg.norm(p, axis=1) > _VERTICAL)
        return self.prefactor * self.coulomb.bare(p) * acts

    def long_range_exchange(self) -> float:
        """Return Q² v(Q), for the wave that `exchange` leaves out."""
        return self.prefactor * share_of_whole(self.coulomb, self.momentum @ self.gset.reciprocal)

    def direct(self, steps: Array) -> Operator:
        """Return f → W(q) f on functions (G, column), for q = k' - k given in steps of the grid."""
        mean = self.screening.mean_interaction(steps * self.grid.step, self.gset, self.coulomb)

        def apply(functions: Array) -> Array:
            result = mean(functions)
            result *= self.prefactor
            return result

        return apply

    def dielectric_constant(self) -> float:
        """Return v / W in the cell of the k-grid around q + G = 0."""
        wave = (~self.gset.miller.any(axis=1)).astype(complex)[:, None]
        gamma = np.zeros(3, int)
        bare = replace(self, screening=UNSCREENED).direct(gamma)(wave)
        screened = self.direct(gamma)(wave)
        return float(np.vdot(wave, bare).real / np.vdot(wave, screened).real)
