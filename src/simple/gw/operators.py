"""The operators whose expectation values GW needs: those that Σ replaces, and the density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, abs2, grid_indices, shape3
from simple.crystal.gvectors import Fourier, GSet, sphere
from simple.crystal.symmetry import PAULI
from simple.gw.levels import Multiplets
from simple.gw.states import GwStates
from simple.kohn_sham import potential
from simple.kohn_sham.functionals import Functional
from simple.kohn_sham.ground_state import Density, GroundState
from simple.kohn_sham.ritz import RitzStates
from simple.kohn_sham.terms.local import Local
from simple.kohn_sham.terms.term import Term
from simple.kohn_sham.waves import Waves
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.states.ritz_grid import RitzGrid


def _with_cutoff(state: GroundState, ecutwfc: float) -> tuple[GroundState, GSet]:
    """Return the run with the grids that norm-conserving states of this cutoff have, and the G of their density."""
    reciprocal = state.crystal.reciprocal
    gset = GSet(sphere(reciprocal, 2 * ecutwfc**0.5), reciprocal)
    shape = shape3(2 * gset.reach + 1)
    return replace(state, ecutwfc=ecutwfc, ecutrho=4 * ecutwfc, dense_grid=shape, smooth_grid=shape), gset


def _density_of(states: GwStates, state: GroundState, gset: GSet, is_magnetic: bool, ctx: Context) -> Density:
    """Return n(r) = (s / Ω Nk) Σ_k Σ_(n filled) |u_nk(r)|² of the norm-conserving states, and their magnetisation."""

    def of_channel(grid: RitzGrid) -> Array:
        """Return the charge as (1, r), and for magnetic spinors the three parts of the moment after it."""
        has_moment = is_magnetic and state.components == 2
        total = np.zeros((4 if has_moment else 1, np.prod(state.dense_grid)))
        for steps in grid.stars.steps[ctx.comm.share(len(grid.stars.steps))]:
            at_k = grid.at(steps, grid.solver.filled)
            fourier = Fourier(at_k.miller, state.dense_grid, np.complex64)
            for bands in fourier.batches(grid.solver.filled, at_k.spins):
                values = fourier.to_grid(at_k.functions(bands).swapaxes(0, 1))
                total[0] += abs2(values).sum(axis=(1, 2))
                if has_moment:
                    total[1:] += np.einsum("ast,rts->ar", PAULI, values @ values.conj().swapaxes(1, 2)).real
        return ctx.comm.sum(total) * state.electrons_per_state / (state.crystal.volume * len(grid.stars.steps))

    parts = np.concatenate(list(map(of_channel, states.grids)))
    if len(states.grids) == 2:
        parts = np.stack([parts[0] + parts[1], parts[0] - parts[1]])
    charge, *moment = potential.from_grid(parts.reshape(-1, *state.dense_grid), gset.miller)
    return Density(gset, charge, np.reshape(moment, (-1, len(gset))).T)


def _expectation_values(
    states: GwStates,
    terms: Sequence[Term],
    form: Callable[[RitzGrid], list[RitzStates]],
    gset: GSet,
    cutoff: float,
    ctx: Context,
) -> Array:
    """Return ⟨n|term|n⟩ as (star, band), for one term of each spin channel and some `form` of the states."""

    def of_channel(grid: RitzGrid, levels: Multiplets, term: Term) -> Array:
        representatives = form(grid)

        def at_star(star: int) -> Array:
            waves = Waves(gset, representatives[star].point, cutoff, Comm())
            return term.expectation_values(waves, representatives[star].on_set(gset, levels.bands_at(star))[waves.mine])

        return levels.averaged(ctx.shared_map(at_star, range(len(grid.stars))))

    return np.hstack(list(map(of_channel, states.grids, states.levels, terms)))


@dataclass(frozen=True)
class Operators:
    gset: GSet  # of the norm-conserving states
    cutoff: float
    v_xc: list[Local]  # of each spin channel, for the valence density alone
    charge: Local

    @classmethod
    def of(cls, states: GwStates, density: Density, functional: Functional, ctx: Context) -> "Operators":
        """Return the operators for the density of pw.x.

        Ultrasoft and PAW states bring their own, in their norm-conserving form. Augmentation charges have another
        shape, and Σx - v_xc is small only if both see the same one.
        """
        solver = states.grids[0].solver
        state = solver.ground_state
        gset = solver.hamiltonian.gset
        if state.is_augmented:
            state, of_density = _with_cutoff(state, max(state.ecutwfc, *(grid.wave_cutoff for grid in states.grids)))
            density = _density_of(states, state, of_density, bool(density.magnetisation.size), ctx)
            gset = GSet.covering(gset.reciprocal, state.ecutwfc, grid_indices((2, 2, 2)))
        v_xc = ctx.comm.together(lambda: potential.valence_exchange_correlation(state, density, functional))
        charge = potential.to_grid(density.charge[None], density.gset.miller, state.dense_grid)
        return cls(
            gset=gset,
            cutoff=state.ecutwfc,
            v_xc=[Local(each) for each in potential.channel_potentials(state, v_xc, gset)],
            charge=Local(abs(potential.channel_potentials(state, charge, gset)[0])),
        )

    def _of_local(self, states: GwStates, terms: Sequence[Local], ctx: Context) -> Array:
        return _expectation_values(states, terms, lambda grid: grid.norm_conserving, self.gset, self.cutoff, ctx)

    def density(self, states: GwStates, ctx: Context) -> Array:
        """Return ⟨n|ρ|n⟩ as (star, band)."""
        return self._of_local(states, len(states.grids) * [self.charge], ctx)

    def replaced(self, states: GwStates, ctx: Context) -> Array:
        """Return ⟨n|v_xc + V_U|n⟩ as (star, band), with any Hubbard potential."""
        values = self._of_local(states, self.v_xc, ctx)
        hamiltonians = [grid.solver.hamiltonian for grid in states.grids]
        first = hamiltonians[0]
        if "hubbard" not in first.terms.others:
            return values
        hubbard = [each.terms.others["hubbard"] for each in hamiltonians]
        return values + _expectation_values(
            states, hubbard, lambda grid: grid.irreducible, first.gset, first.ecutwfc, ctx
        )
