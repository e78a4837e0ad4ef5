"""The one sum for the polarisability of independent particles, for insulators and metals and at any frequency z:

    χ₀(q, z)_GG' = (s / Ω) Σ_k w_k Σ_nm (f_nk - f_m,k+q) ρ_nm(q+G) ρ_nm(q+G')* / (z - Δ),        Δ = E_m,k+q - E_nk

(Adler, Phys. Rev. 126, 413 (1962); Wiser, Phys. Rev. 129, 62 (1963)). s counts the electrons in a state. With time
reversal, the terms with Δ < 0 mirror the others and are not summed.

The transitions with a very small Δ make the Drude term of a metal. They get its smearing, and its damping γ, so that
the limit q → 0 is the optical one. They are lumped into the one pole that has their static value and their weight:

    χ₀ = D / (z (z + iγ) - pole²),        D = Σ (f - f') Δ ρ ρ†,        pole² = trace D / Σ (f - f') |ρ|² / Δ.

All other transitions are collected in bins of Δ, so that one large product serves many frequencies. The kind of
frequency decides only on those bins: `ImaginaryAxis`, or `MatrixLines` for real ones.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simple.arrays import Array, Table, abs2
from simple.device import to_host
from simple.runtime.parallel import Comm
from simple.screening.constants import DRUDE_BELOW
from simple.states.occupations import Occupations

_NEGLIGIBLE = 1e-7  # of an occupation, or a difference of two


@dataclass(frozen=True)
class Transitions(Table):
    start: Array  # E_nk
    stop: Array  # E_m,k+q
    weights: Array  # s w_k / Ω
    densities: Array  # (transition, wave) ρ_nm, in single precision

    @classmethod
    def between(cls, starts: Array, stops: Array, weights: Array | float, densities: Array) -> "Transitions":
        """Return all pairs of the states n at one k and the states m at k + q, from their densities (n, m, wave).

        There is one of the `weights` for each m, or one for all.
        """
        shape = (len(starts), len(stops))
        return cls(
            start=np.repeat(starts, len(stops)),
            stop=np.tile(stops, len(starts)),
            weights=np.broadcast_to(weights, shape).ravel(),
            densities=densities.reshape(math.prod(shape), densities.shape[2]),
        )

    @property
    def gaps(self) -> Array:
        return self.stop - self.start


class Bins(Protocol):
    def add(self, gaps: Array, weights: Array, vectors: Array) -> None:
        """Add the terms weight·x x† of some transitions, with their x as (transition, wave), which may be spoilt."""


@dataclass(frozen=True)
class DrudePole:
    weight: Array  # (wave, wave) D
    squared: float  # pole², in Ry²


class ChiSum:
    """Gives each transition its difference of occupations, and hands it to the Drude term or to the bins."""

    def __init__(self, occupations: Occupations, bins: Bins, is_mirrored: bool, is_vertical: bool) -> None:
        """With `is_mirrored`, the terms with Δ < 0 are left out.

        At q = 0, which `is_vertical` marks, no pair density has a Drude term. That lies in the velocities.
        """
        self._occupations = occupations
        self._bins = bins
        self._is_mirrored = is_mirrored
        self._has_drude_term = bool(occupations.drude_width) and not is_vertical
        self._drude_weight: Array | float = 0.0
        self._drude_static = 0.0

    def _add_drude_share(self, transitions: Transitions) -> Array:
        """Add the share exp(-(Δ/Δ₀)⁴) of each transition that belongs to the Drude term, and return it.

        That term has the weight Σ w (-df/dE) Δ² ρ ρ†, and the static limit Σ w (-df/dE) |ρ|².
        """
        shares = np.exp(-((transitions.gaps / DRUDE_BELOW) ** 4))
        is_slow = shares > _NEGLIGIBLE
        slow = transitions.select(is_slow)
        static = shares[is_slow] * slow.weights * self._occupations.drude_slope(slow.start, slow.stop)
        densities = to_host(slow.densities)
        self._drude_weight += densities.T * (static * slow.gaps**2) @ densities.conj()
        self._drude_static += static @ abs2(densities).sum(axis=1)
        return shares

    def add(self, transitions: Transitions) -> None:
        differences = self._occupations(transitions.start) - self._occupations(transitions.stop)
        if self._has_drude_term:
            differences *= 1 - self._add_drude_share(transitions)
        counts = (differences if self._is_mirrored else abs(differences)) > _NEGLIGIBLE
        if not counts.all():  # an insulator is spared the copy
            transitions = transitions.select(counts)
            differences = differences[counts]
        self._bins.add(transitions.gaps, transitions.weights * differences, transitions.densities)

    @staticmethod
    def drude_pole(parts: list["ChiSum"], size: int, comm: Comm) -> DrudePole | None:
        """Return the Drude term of the sums of all threads and ranks, if there is one. `size` counts the waves."""
        if not parts[0]._has_drude_term:
            return None
        mine = sum((part._drude_weight for part in parts), np.zeros((size, size), complex))
        weight = comm.sum(mine)
        static = comm.sum(sum(part._drude_static for part in parts))
        return DrudePole(weight, float(weight.trace().real / static)) if static else None
