"""The states of a hybrid or a meta-GGA, beside those of a semilocal Hamiltonian of the same density.

Exact exchange moves the energies a lot and the states very little. So the semilocal Hamiltonian, which can be rebuilt
and interpolated, gives the states and their dipoles, and the difference of the energies is a correction like that of
GW. The overlaps |⟨φ_m|S|ψ_n⟩|² say which semilocal state φ belongs to which saved state ψ, and how well.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2, dagger, flat
from simple.kohn_sham.hamiltonian import Hamiltonian
from simple.kohn_sham.ritz import RitzStates, ritz_states
from simple.kohn_sham.waves import Waves
from simple.states.constants import LOW_BAND_CUTOFF
from simple.states.levels import BY_SOLVER

_SPARE_BANDS = 8  # semilocal ones, since the two sets may be in different orders
_COVERED = 0.9  # of a semilocal state by the saved ones; below that its partner was not computed
_NEARBY = 0.1  # Ry; a mixture of states within this has nearly the right spectrum


def _in_one_level(energies: Array) -> Array:
    return abs(energies[:, None] - energies) < BY_SOLVER


def _energy_of_partner(overlaps: Array, energies: Array) -> Array:
    """Return for each row the mean of the energies of the columns.

    A level counts with the square of its overlap. So a slight admixture changes nothing, and where two bands swap
    their characters the result passes smoothly from one to the other.
    """
    weights = overlaps * (overlaps @ _in_one_level(energies))
    return weights @ energies / np.maximum(weights.sum(axis=1), 1e-300)


@dataclass(frozen=True)
class Match:
    """Both sets of states at one k-point."""

    semilocal: RitzStates
    saved_energies: Array
    overlaps: Array  # (semilocal band, saved band)

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, point: Array, saved: Array, energies: Array) -> "Match":
        """Match the saved states (G, spin, band) of a k-point. This rank does all the work."""
        semilocal = ritz_states(hamiltonian, point, saved, LOW_BAND_CUTOFF)
        semilocal = semilocal.lowest(len(energies) + _SPARE_BANDS * saved.shape[1])
        waves = Waves(hamiltonian.gset, point, hamiltonian.ecutwfc, hamiltonian.comm)
        bras = semilocal.on_set(hamiltonian.gset, slice(None))[waves.mine]
        kets = saved[waves.mine]
        if hamiltonian.overlap:
            kets = kets + hamiltonian.overlap.excess.apply(waves, kets)
        return cls(semilocal, energies, abs2(dagger(flat(bras)) @ flat(kets)))

    @property
    def shifts(self) -> Array:
        """The correction of each of as many semilocal bands as were saved, or NaN if it is not known."""
        same = _in_one_level(self.semilocal.energies)
        count = len(self.saved_energies)
        covered = same @ self.overlaps.sum(axis=1) / same.sum(axis=1)
        shifts = _energy_of_partner(self.overlaps, self.saved_energies) - self.semilocal.energies
        return np.where(covered > _COVERED, shifts, np.nan)[:count]

    def offsets_from(self, approximate: Array) -> Array:
        """Return the semilocal energies less some approximate ones, as a mean over each degenerate level."""
        exact = self.semilocal.energies[: len(approximate)]
        same = _in_one_level(exact)
        return same @ (exact - approximate) / same.sum(axis=1)

    @property
    def semilocal_energies(self) -> Array:
        """The energy that each saved state has in the semilocal Hamiltonian."""
        return _energy_of_partner(self.overlaps.T, self.semilocal.energies)

    def fits(self, filled: int) -> Array:
        """Return the share of each saved state that lies in semilocal ones of about one energy, on its side of the gap.

        A metal has no sides, and `filled` is then 0.
        """
        is_near = abs(self.semilocal.energies[:, None] - self.semilocal_energies) < _NEARBY
        rows, columns = (np.arange(count) < filled for count in self.overlaps.shape)
        return (self.overlaps * is_near * (rows[:, None] == columns)).sum(axis=0)
