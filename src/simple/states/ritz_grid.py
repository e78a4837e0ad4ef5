"""Ritz states on a k-grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.reduction import reduction
from simple.crystal.stars import Stars
from simple.device import beside, to_host
from simple.kohn_sham.ritz import RitzStates
from simple.states.band_shares import BandShare
from simple.states.constants import MISSED_NORM
from simple.states.correction import Correction, Levels
from simple.states.levels import BY_SOLVER
from simple.states.occupations import Occupations
from simple.states.ritz_pairs import RitzPairs
from simple.states.ritz_solver import RitzSolver
from simple.states.windows import flat_bands


@dataclass(frozen=True)
class RitzGrid:
    solver: RitzSolver
    stars: Stars
    irreducible: list[RitzStates]  # the bands that this rank holds
    block_bytes: int
    share: BandShare
    common: list[int]  # at each star, the lowest bands that every rank holds
    transformed: list[RitzStates | None]  # the norm-conserving forms, if those had to be made before the division
    kohn_sham: list[Array] | None = None  # the energies of those before a correction, if they have got one
    smearing: Occupations | None = None  # of a metal

    @cached_property
    def norm_conserving(self) -> list[RitzStates]:
        return [
            replace(made, energies=states.energies) if made else self.solver.norm_conserving(states)
            for states, made in zip(self.irreducible, self.transformed, strict=True)
        ]

    @cached_property
    def wave_cutoff(self) -> float:
        """The |k+G|² up to which the filled states have their weight."""
        cutoffs = [0.0]
        for states in self.norm_conserving:
            kinetic = states.kinetic(self.solver.crystal.reciprocal)
            filled = states.lowest(self.solver.filled).on(self.solver.device).functions(slice(None))
            weights = abs2(filled[:, len(states.inner) :]).sum(axis=0)
            beyond = to_host(np.cumsum(weights[::-1], axis=0)[::-1].max(axis=1))
            cutoffs.append(kinetic[beyond > MISSED_NORM].max(initial=0))
        return max(cutoffs) + 1e-3

    @cached_property
    def trimmed(self) -> list[RitzStates]:
        """The states of which pair densities are made, at the irreducible points."""
        return [states.within(self.wave_cutoff, self.solver.crystal.reciprocal) for states in self.norm_conserving]

    def at(self, steps: Array, bands: int | Array | None = None) -> RitzStates:
        """Return so many of the lowest bands, some chosen ones or all, at a point in steps of the grid.

        The point may lie outside the unit cube. The states are on the device of the solver.
        """
        stars = self.stars
        number = self.stars.number(steps)
        representative = self.trimmed[stars.star[number]].on(self.solver.device)
        if bands is not None:
            chosen = bands if isinstance(bands, np.ndarray) else slice(bands)
            representative = representative.chosen(chosen).with_fewest_tails()
        point = (steps + stars.shift) / stars.shape
        return representative.moved(stars.symmetry, stars.operation[number], point, self.solver.crystal.cell)

    def weighted_at(self, steps: Array) -> RitzStates:
        """Return √f ψ for the bands that hold electrons, of which the density and the exchange are made."""
        states = self.at(steps, self.solver.filled)
        if not self.smearing:
            return states
        roots = beside(states.vectors, np.sqrt(self.filling(states.energies)), np.float32)
        return replace(states, vectors=states.vectors * roots)

    @cached_property
    def flat_bands(self) -> int:
        """The number of the lowest bands of an insulator that are like those of free atoms."""
        if not self.full or len(self.stars.star) == 1:  # one k-point shows no width, and has no sparse part
            return 0
        return flat_bands(np.array([states.energies[: self.full] for states in self.irreducible]), self.full)

    def energies_at(self, steps: Array) -> Array:
        return self.irreducible[self.stars.star[self.stars.number(steps)]].energies

    def is_summed_at(self, steps: Array) -> Array:
        """Return whether each band at a point counts in the sums of this rank."""
        star = self.stars.star[self.stars.number(steps)]
        return self.share.is_summed(len(self.irreducible[star].energies), self.common[star])

    def _uncorrected(self, star: int) -> RitzStates:
        states = self.irreducible[star]
        return replace(states, energies=self.kohn_sham[star][: len(states.energies)]) if self.kohn_sham else states

    def corrected(self, correction: Correction, channel: int) -> "RitzGrid":
        """Return the grid with a correction of its Kohn-Sham energies. The states and their dipoles stay."""
        basis = self.solver.model.basis
        before = [self._uncorrected(star) for star in range(len(self.irreducible))]
        after = []
        for states in before:
            vectors = states.in_basis(basis, slice(None))
            energies, _ = correction(Levels(channel, states.point[None], states.energies[None], 0, vectors[None]))
            after.append(replace(states, energies=energies[0]))
        return replace(self, irreducible=after, kohn_sham=[states.energies for states in before])

    def velocities(self, star: int, bands: slice, bras: int) -> Array:
        """Return ⟨n|dH/dk|m⟩ as `RitzSolver` does. A correction scales it with E_m - E_n, and keeps the dipole."""
        states = self._uncorrected(star)
        velocities = self.solver.velocities(states, bands, bras)
        if not self.kohn_sham:
            return velocities
        before = states.energies[bands] - states.energies[bands][:bras, None]
        after = self.irreducible[star].energies[bands] - self.irreducible[star].energies[bands][:bras, None]
        is_apart = abs(before) > BY_SOLVER
        return velocities * np.divide(after, before, out=np.ones_like(before), where=is_apart)

    def with_direct_gap(self, least: float) -> "RitzGrid":
        """Return the grid with its empty bands raised, if its direct gap is smaller than this. The dipoles stay."""
        filled = self.solver.filled
        before = [states.energies for states in self.irreducible]
        lacking = least - min(each[filled] - each[filled - 1] for each in before)
        if lacking <= 0:
            return self
        raised = [
            replace(states, energies=states.energies + lacking * (np.arange(len(states.energies)) >= filled))
            for states in self.irreducible
        ]
        return replace(self, irreducible=raised, kohn_sham=self.kohn_sham or before)

    def lowest(self, count: int) -> "RitzGrid":
        assert self.share.count == 1
        return replace(self, irreducible=[states.lowest(count) for states in self.irreducible])

    @property
    def full(self) -> int:
        """The number of bands that are known to lie below a gap."""
        return 0 if self.smearing else self.solver.filled

    def filling(self, energies: Array) -> Array:
        """Return the occupation f of the lowest bands at a k-point, from their energies."""
        is_low = np.arange(len(energies)) < self.solver.filled
        return is_low * (self.smearing(energies) if self.smearing else 1.0)

    @cached_property
    def occupations(self) -> Occupations:
        """Those of a metal, or those that fill the bands below the gap and no others."""
        if self.smearing:
            return self.smearing
        filled = self.solver.filled
        top = max(states.energies[filled - 1] for states in self.irreducible)
        bottom = min(states.energies[filled] for states in self.irreducible)
        return Occupations.of_insulator(level=(top + bottom) / 2)

    @property
    def is_real(self) -> bool:
        """Whether all states are real functions, so that the sums over them can use `real_waves`."""
        return all(states.is_real for states in self.irreducible)

    @property
    def dtype(self) -> type:
        return np.float32 if self.is_real else np.complex64

    @cached_property
    def _axes(self) -> Array:
        """The shortest lattice vectors, the very shortest last, in terms of the given ones."""
        cell = self.solver.crystal.cell
        axes = reduction(cell)
        return axes[np.argsort(-np.linalg.norm(axes @ cell, axis=1).round(3), kind="stable")]

    def pairs(self, left: RitzStates, right: RitzStates, miller: Array, is_real: bool = False) -> RitzPairs:
        """Return what gives the pair densities of two k-points. q is their difference.

        With `is_real`, real states give coefficients in `real_waves`.
        """
        return RitzPairs(left, right, miller, is_real, self._axes, self.solver.filled, self.block_bytes)
