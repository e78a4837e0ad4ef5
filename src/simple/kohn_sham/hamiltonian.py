"""The Kohn-Sham Hamiltonian as a sum of terms, on plane waves. States are (my G, spin, column)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from simple.arrays import Array, Operator, abs2, dagger, flat
from simple.crystal.gvectors import GSet
from simple.kohn_sham.ground_state import GroundState, HubbardOccupations, OnSite
from simple.kohn_sham.potential import channel_potentials, from_grid
from simple.kohn_sham.terms.hubbard import hubbard_terms
from simple.kohn_sham.terms.kinetic import Kinetic
from simple.kohn_sham.terms.local import Local
from simple.kohn_sham.terms.overlap import Overlap
from simple.kohn_sham.terms.projector_term import ProjectorTerm
from simple.kohn_sham.terms.pseudopotential import NonLocal
from simple.kohn_sham.terms.term import Term, Terms
from simple.kohn_sham.waves import Waves
from simple.numerics import eigensolver
from simple.runtime.parallel import Comm

_SINGLE_ABOVE = 10**5  # coefficients; more are transformed in single precision, which is good to a few µeV
MOST_RELAXED = 32  # states


@dataclass(frozen=True)
class Hamiltonian:
    """The Hamiltonian of one spin channel."""

    gset: GSet
    ecutwfc: float
    terms: Terms[Term]
    overlap: Overlap | None
    comm: Comm

    def expectation_values(self, point: Array, states: Array) -> Array:
        """Return ⟨n|H|n⟩, for states that are normalised as pw.x saves them."""
        is_large = len(self.gset) * states.shape[1] * states.shape[2] > _SINGLE_ABOVE
        waves = Waves(self.gset, point, self.ecutwfc, self.comm, np.complex64 if is_large else np.complex128)
        functions = states[waves.mine]
        return np.sum([term.expectation_values(waves, functions) for term in self.terms], axis=0)

    def _overlap_power(self, waves: Waves, spins: int, exponent: float) -> Operator:
        return self.overlap.power(waves, spins, exponent) if self.overlap else lambda functions: functions

    def relax(self, point: Array, guess: Array, tolerance: float, steps: int) -> tuple[Array, Array]:
        """Return the lowest eigenpairs at a k-point, iterated from a guess until the residuals meet the tolerance.

        With an overlap, x = S^½ c solves the ordinary problem of S^(-½) H S^(-½). Of many states only those that stand
        to gain most are iterated, in the space that the others leave. The rest keep the energies of the first step.
        """
        waves = Waves(self.gset, point, self.ecutwfc, self.comm, np.complex64)
        spins = guess.shape[1]
        root, inverse_root = (self._overlap_power(waves, spins, exponent) for exponent in (0.5, -0.5))

        def as_functions(vectors: Array) -> Array:
            return inverse_root(vectors.reshape(len(waves.g), spins, vectors.shape[1]))

        def apply(vectors: Array) -> Array:
            functions = as_functions(vectors)
            return flat(inverse_root(sum(term.apply(waves, functions) for term in self.terms)))  # type: ignore

        start = eigensolver.first_iterate(apply, flat(root(guess[waves.mine])), self.comm)
        kinetic = np.repeat(waves.kinetic, spins)
        typical = max(1.0, float(self.comm.sum(kinetic @ abs2(start.x)).mean()))
        # An estimate of H - E, which is about the kinetic energy for short waves and levels off at that of the states.
        stiffness = np.hypot(typical, kinetic)[:, None]
        energies = self.comm.sum(np.vecdot(start.x.T, start.hx.T).real)
        gains = self.comm.sum((abs2(start.hx - start.x * energies) / stiffness).sum(axis=0))
        is_relaxed = self.comm.agreed(gains >= np.sort(gains)[-min(MOST_RELAXED, len(gains))])
        others = start.x[:, ~is_relaxed]

        def beside_others(vectors: Array) -> Array:
            return vectors - others @ dagger(self.comm.sum(dagger(vectors) @ others)) if others.shape[1] else vectors

        first = replace(start, x=start.x[:, is_relaxed], hx=start.hx[:, is_relaxed])
        solver = eigensolver.iterations(
            lambda vectors: beside_others(apply(vectors)),
            lambda residuals, _: beside_others(residuals / stiffness),
            first,
            tolerance,
            self.comm,
        )
        for state, values, norms in islice(solver, steps + 1):  # noqa: B007
            if norms.max() <= tolerance:
                break
        energies[is_relaxed] = values
        start.x[:, is_relaxed] = state.x
        states = np.zeros((*guess.shape[:2], len(energies)), complex)
        states[waves.mine] = as_functions(start.x)
        return energies, states


@dataclass(frozen=True)
class Fields:
    """What the Hamiltonian takes from the self-consistent density. A part that is not given is left out of it."""

    potential: Array | None = None  # on the dense grid, see `local_potential`
    gset: GSet | None = None  # of the density
    one_centre: OnSite = field(default_factory=dict)  # PAW's part of D
    hubbard_occupations: HubbardOccupations = field(default_factory=dict)


@dataclass(frozen=True)
class VelocityTerms:
    """All terms but the local potential, which the velocity does not need."""

    by_channel: list[Terms[Term]]
    overlap: Overlap | None


def _pseudopotential_terms(state: GroundState, pseudo: NonLocal, fields: Fields) -> list[ProjectorTerm]:
    g = np.empty((0, 3))
    potential = np.empty((len(state.energies), 0))
    channels = len(state.energies)
    if state.is_augmented:
        assert fields.gset and fields.potential is not None
        # V is real, so G = 0 and one of each G and -G will do.
        half = slice(len(fields.gset) // 2, None)
        g = fields.gset.cartesian[half]
        potential = 2 * from_grid(fields.potential, fields.gset.miller[half])
        potential[:, 0] /= 2
    parts = np.split(potential, channels)
    return [pseudo.term(g, parts[channel], fields.one_centre, channel) for channel in range(channels)]


def _hubbard(state: GroundState, fields: Fields, pseudo: NonLocal, overlap: Overlap | None) -> Sequence[Term]:
    if not fields.hubbard_occupations:
        return []
    return hubbard_terms(state, fields.hubbard_occupations, overlap.excess if overlap else None, pseudo.projectors.cut)


# Each gives its term for every spin channel, or none if the run lacks it. A new term is listed here.
OTHER_TERMS: dict[str, Callable[[GroundState, Fields, NonLocal, Overlap | None], Sequence[Term]]] = {
    "hubbard": _hubbard
}


def velocity_terms(state: GroundState, fields: Fields) -> VelocityTerms:
    """Return every term but the local potential."""
    pseudo = NonLocal(state)
    overlap = pseudo.overlap()
    others = {name: terms for name, make in OTHER_TERMS.items() if (terms := make(state, fields, pseudo, overlap))}
    by_channel = [
        Terms[Term](Kinetic(), None, projectors, {name: terms[channel] for name, terms in others.items()})
        for channel, projectors in enumerate(_pseudopotential_terms(state, pseudo, fields))
    ]
    return VelocityTerms(by_channel, overlap)


def hamiltonians(
    state: GroundState, potential: Array, others: VelocityTerms, gset: GSet, comm: Comm, deal: Callable[..., Any] = map
) -> list[Hamiltonian]:
    """Return the Hamiltonian of each spin channel, from the local potential on the dense grid and the other terms.

    `deal` takes the place of `map` for the transforms, and may use threads.
    """
    return [
        Hamiltonian(gset, state.ecutwfc, replace(terms, local=Local(local, deal)), others.overlap, comm)
        for local, terms in zip(channel_potentials(state, potential, gset), others.by_channel, strict=True)
    ]
