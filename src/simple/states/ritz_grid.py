"""Ritz states on a k-grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array, abs2, dagger, flat
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import reduction
from simple.crystal.stars import Stars
from simple.crystal.symmetry import Symmetry
from simple.device import HOST, Device, beside, identity, to_host
from simple.kohn_sham.basis import Basis, Batch
from simple.kohn_sham.ground_state import GroundState
from simple.kohn_sham.hamiltonian import Hamiltonian
from simple.kohn_sham.norm_conserving import NormConserving
from simple.kohn_sham.ritz import RitzStates, ritz_states
from simple.runtime.context import Context
from simple.states.band_model import BandModel, commutator
from simple.states.constants import LOW_BAND_CUTOFF, MISSED_NORM
from simple.states.correction import Correction, Levels
from simple.states.levels import BY_SOLVER
from simple.states.occupations import Occupations
from simple.states.ritz_pairs import RitzPairs
from simple.states.windows import flat_bands


@dataclass(frozen=True)
class RitzSolver:
    """What gives the Ritz states of one spin channel."""

    ground_state: GroundState
    symmetry: Symmetry  # all of it, which a grid may lack
    hamiltonian: Hamiltonian
    model: BandModel  # with its whole basis
    filled: int  # in a metal, the bands that may hold electrons at some k-point
    low_bands: int  # those that must be as good as the bands of pw.x
    is_rough: bool = False  # the basis of the model was made for another potential

    @property
    def crystal(self) -> Crystal:
        return self.ground_state.crystal

    @property
    def device(self) -> Device:
        """Where the states are solved, and where their pair densities are made. They are stored on the host."""
        return self.model.basis.device

    def on(self, device: Device) -> "RitzSolver":
        return self if device is self.device else replace(self, model=self.model.on(device))

    def states(self, point: Array, cutoff: float) -> RitzStates:
        (at_k,) = self.model.at_points(point[None], derivatives=False)
        _, vectors = self.model.eigenstates(at_k, min(self.low_bands, self.model.size))
        return ritz_states(self.hamiltonian, point, self.model.basis.expand(vectors), cutoff, self.is_rough)

    def at_points(self, points: Array, cutoff: float, ctx: Context) -> list[RitzStates]:
        """Return the states at some k-points, on every rank. The ranks divide the work."""
        mine = ctx.log.progress(list(points[ctx.comm.share(len(points))]), "High bands")
        return ctx.comm.joined(list(ctx.on(self.device).map(lambda point: self.states(point, cutoff), mine)))

    def on_grid(self, stars: Stars, cutoff: float, ctx: Context) -> "RitzGrid":
        return RitzGrid(self, stars, self.at_points(stars.points, cutoff, ctx), ctx.block_bytes)

    def velocities(self, states: RitzStates, bands: slice, bras: int) -> Array:
        """Return ⟨n|dH/dk|m⟩ as (3, n, m), for some bands m and the lowest `bras` of those as n."""
        hamiltonian = self.hamiltonian
        basis = Basis(hamiltonian.gset, states.on(self.device).on_set(hamiltonian.gset, bands, np.complex64))
        (at_k,) = Batch(basis, states.point[None], derivatives=True).at_points()
        terms = [term.in_basis(basis) for term in hamiltonian.terms.non_local]
        themselves = identity(basis.size, basis.functions)
        rest = commutator(terms, hamiltonian.overlap, at_k, states.energies[bands], themselves)
        waves = self.device.put(2 * (at_k.k + basis.g).T[:, :, None, None], np.float32)
        momentum = [dagger(flat(along * basis.functions[..., :bras])) @ flat(basis.functions) for along in waves]
        return HOST.put(np.stack(momentum) + rest[:, :bras], complex)

    @cached_property
    def at_gamma(self) -> RitzStates:
        return self.states(np.zeros(3), LOW_BAND_CUTOFF)

    @cached_property
    def transformation(self) -> NormConserving:
        return NormConserving.of(self.ground_state, self.at_gamma, self.filled)

    def norm_conserving(self, states: RitzStates) -> RitzStates:
        """Return the states in the form of which pair densities are made. Only ultrasoft and PAW ones change."""
        return self.transformation(states, self.low_bands) if self.hamiltonian.overlap else states


@dataclass(frozen=True)
class RitzGrid:
    solver: RitzSolver
    stars: Stars
    irreducible: list[RitzStates]
    block_bytes: int
    kohn_sham: list[Array] | None = None  # the energies of those before a correction, if they have got one
    smearing: Occupations | None = None  # of a metal

    @cached_property
    def norm_conserving(self) -> list[RitzStates]:
        return list(map(self.solver.norm_conserving, self.irreducible))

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
