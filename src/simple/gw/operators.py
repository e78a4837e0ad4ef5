"""The operators whose elements GW needs: those that Σ replaces, and the density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array, abs2, grid_indices, shape3
from simple.crystal.gvectors import Fourier, GSet, sphere
from simple.crystal.symmetry import PAULI
from simple.crystal.tight_cell import TightCell
from simple.device import Device, to_host
from simple.gw.columns import Columns
from simple.gw.levels import Multiplets
from simple.gw.states import GwStates
from simple.kohn_sham import potential
from simple.kohn_sham.added_potential import AddedPotential
from simple.kohn_sham.functionals import Functional
from simple.kohn_sham.ground_state import Density, GroundState
from simple.kohn_sham.in_tight_cell import tight_fields, tight_state
from simple.kohn_sham.ritz import RitzStates
from simple.kohn_sham.terms.local import Local
from simple.kohn_sham.terms.term import Term
from simple.kohn_sham.waves import Waves
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.screening.kernel import Kernel, kernel_for
from simple.states.ritz_grid import RitzGrid


def _with_cutoff(state: GroundState, ecutwfc: float) -> tuple[GroundState, GSet]:
    """Return the run with the grids that norm-conserving states of this cutoff have, and the G of their density."""
    reciprocal = state.crystal.reciprocal
    gset = GSet(sphere(reciprocal, 2 * ecutwfc**0.5), reciprocal)
    shape = shape3(2 * gset.reach + 1)
    return replace(state, ecutwfc=ecutwfc, ecutrho=4 * ecutwfc, dense_grid=shape, smooth_grid=shape), gset


def _density_of(grids: Sequence[RitzGrid], state: GroundState, gset: GSet, is_magnetic: bool, ctx: Context) -> Density:
    """Return n(r) = (s / Ω Nk) Σ_kn f_nk |u_nk(r)|² of the norm-conserving states, and their magnetisation."""

    def of_channel(grid: RitzGrid) -> Array:
        """Return the charge as (1, r), and for magnetic spinors the three parts of the moment after it."""
        has_moment = is_magnetic and state.components == 2
        total = np.zeros((4 if has_moment else 1, np.prod(state.dense_grid)))
        for steps in grid.stars.steps[ctx.comm.share(len(grid.stars.steps))]:
            at_k = grid.weighted_at(steps)
            fourier = Fourier(at_k.miller, state.dense_grid, np.complex64)
            for bands in fourier.batches(grid.solver.filled, at_k.spins, at_k.vectors):
                values = fourier.to_grid(at_k.functions(bands).swapaxes(0, 1))
                total[0] += to_host(abs2(values).sum(axis=(1, 2)))
                if has_moment:
                    total[1:] += np.einsum("ast,rts->ar", PAULI, to_host(values @ values.conj().swapaxes(1, 2))).real
        return ctx.comm.sum(total) * state.electrons_per_state / (state.crystal.volume * len(grid.stars.steps))

    parts = np.concatenate(list(map(of_channel, grids)))
    if len(grids) == 2:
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
        device = grid.solver.device

        def at_star(star: int) -> Array:
            waves = Waves(gset, representatives[star].point, cutoff, Comm(), device=device)
            functions = representatives[star].on(device).on_set(gset, levels.bands_at(star))
            return to_host(term.expectation_values(waves, functions[waves.mine]))

        return levels.averaged(ctx.on(device).shared_map(at_star, range(len(grid.stars))))

    return np.hstack(list(map(of_channel, states.grids, states.levels, terms)))


def _columns(
    term: Term, representatives: Sequence[RitzStates], filled: int, gset: GSet, cutoff: float, device: Device
) -> Columns:
    """Return ⟨m|term|n⟩ for all bands m and the filled ones n."""
    columns = []
    for states in (each.on(device) for each in representatives):
        waves = Waves(gset, states.point, cutoff, Comm(), np.complex64, device)
        applied = device.xp.zeros((len(gset) + 1, states.spins, filled), np.complex64)  # the last row: missing waves
        applied[np.flatnonzero(waves.mine)] = term.apply(waves, states.on_set(gset, slice(filled))[waves.mine])
        columns.append(to_host(states.overlaps(applied[gset.index(states.miller)].swapaxes(0, 1))))
    return columns


def _on_set(values: Array, miller: Array, gset: GSet) -> Array:
    """Return coefficients (..., G) on another set of G."""
    placed = np.zeros((*values.shape[:-1], len(gset) + 1), complex)
    placed[..., gset.index(miller)] = values
    return placed[..., :-1]


@dataclass(frozen=True)
class Operators:
    state: GroundState  # with the cutoff and the grids of the norm-conserving states
    gset: GSet  # of those states
    of_density: GSet
    v_xc: list[Local]  # of each spin channel, for the valence density alone
    charge: Local
    valence: Array | None  # (nx, ny, nz) the density, of which the kernel is made
    device: Device
    cores: Term | None = None  # what they add to Σx - v_x, if that is wanted

    @classmethod
    def of(
        cls,
        grids: Sequence[RitzGrid],
        density: Density,
        functional: Functional,
        added: AddedPotential | None,
        ctx: Context,
    ) -> "Operators":
        """Return the operators for the density of pw.x. The v_xc includes that of an `added` potential.

        Ultrasoft and PAW states bring their own density, in their norm-conserving form. Augmentation charges have
        another shape, and Σx - v_xc is small only if both see the same one.
        """
        solver = grids[0].solver
        state = solver.ground_state
        gset = solver.hamiltonian.gset
        if state.is_augmented:
            state, of_density = _with_cutoff(state, max(state.ecutwfc, *(grid.wave_cutoff for grid in grids)))
            density = _density_of(grids, state, of_density, bool(density.magnetisation.size), ctx)
            gset = GSet.covering(gset.reciprocal, state.ecutwfc, grid_indices((2, 2, 2)))
            if added:
                density = replace(density, charge=density.charge - _on_set(added.charge, added.miller, of_density))
        v_xc = ctx.comm.together(lambda: potential.valence_exchange_correlation(state, density, functional))
        if added:
            change = _on_set(added.exchange_correlation, added.miller, density.gset)
            v_xc[: len(change)] += potential.to_grid(change, density.gset.miller, state.dense_grid)
        charge = potential.to_grid(density.charge[None], density.gset.miller, state.dense_grid)
        return cls(
            state=state,
            gset=gset,
            of_density=density.gset,
            v_xc=[Local(each) for each in potential.channel_potentials(state, v_xc, gset)],
            charge=Local(abs(potential.channel_potentials(state, charge, gset)[0])),
            valence=charge[0],
            device=solver.device,
        )

    def with_ions_of(self, made_with: Functional, of_run: Functional, density: Density) -> "Operators":
        """Return the operators for norm-conserving potentials that were `made_with` another functional.

        Their core correction v_xc[n + n_core] - v_xc[n] belongs to the ions. What the run has changed of it is
        replaced too.
        """
        state = self.state

        def of_cores(functional: Functional) -> Array:
            whole = potential.local_potential(state, density, functional)
            return whole - potential.valence_exchange_correlation(state, density, functional)

        excess = potential.channel_potentials(state, of_cores(of_run) - of_cores(made_with), self.gset)
        return replace(self, v_xc=[Local(v.potential + more) for v, more in zip(self.v_xc, excess, strict=True)])

    def in_cell(self, cell: TightCell) -> "Operators":
        """Return what the correlation of the short waves needs in a tight cell. That is neither v_xc nor a kernel."""
        (charge,) = tight_fields(cell, self.charge.potential[None])
        return Operators(
            state=tight_state(cell, self.state),
            gset=cell.gset(self.gset),
            of_density=cell.gset(self.of_density),
            v_xc=[],
            charge=Local(abs(charge)),
            valence=None,
            device=self.device,
        )

    @cached_property
    def kernel(self) -> Kernel | None:
        return None if self.valence is None else kernel_for(self.valence)

    def _of_smooth_states(self, states: GwStates, terms: Sequence[Term], ctx: Context) -> Array:
        return _expectation_values(states, terms, lambda grid: grid.norm_conserving, self.gset, self.state.ecutwfc, ctx)

    def density(self, states: GwStates, ctx: Context) -> Array:
        """Return ⟨n|ρ|n⟩ as (star, band)."""
        return self._of_smooth_states(states, len(states.grids) * [self.charge], ctx)

    def replaced(self, states: GwStates, ctx: Context) -> Array:
        """Return ⟨n|v_xc + V_U|n⟩ as (star, band), with any Hubbard potential."""
        values = self._of_smooth_states(states, self.v_xc, ctx)
        hamiltonians = [grid.solver.hamiltonian for grid in states.grids]
        first = hamiltonians[0]
        if "hubbard" not in first.terms.others:
            return values
        hubbard = [each.terms.others["hubbard"] for each in hamiltonians]
        return values + _expectation_values(
            states, hubbard, lambda grid: grid.irreducible, first.gset, first.ecutwfc, ctx
        )

    def of_cores(self, states: GwStates, ctx: Context) -> Array | float:
        """Return ⟨n|ΔΣ|n⟩ as (star, band)."""
        return self._of_smooth_states(states, len(states.grids) * [self.cores], ctx) if self.cores else 0.0

    def local(self, coefficients: Array, miller: Array) -> Local:
        """Return the potential with some coefficients (G,)."""
        within = _on_set(coefficients[None], miller, self.of_density)
        on_grid = potential.to_grid(within, self.of_density.miller, self.state.dense_grid)
        return Local(potential.channel_potentials(self.state, on_grid, self.gset)[0])

    def columns(self, term: Term, states: Sequence[RitzStates], filled: int) -> Columns:
        """Return ⟨m|V|n⟩ for all bands m and the filled ones n, of some states in their norm-conserving form."""
        return _columns(term, states, filled, self.gset, self.state.ecutwfc, self.device)

    def replaced_columns(self, grid: RitzGrid, channel: int) -> Columns:
        """Return the columns of v_xc + V_U."""
        filled = grid.solver.filled
        columns = self.columns(self.v_xc[channel], grid.trimmed, filled)
        hamiltonian = grid.solver.hamiltonian
        if not (hubbard := hamiltonian.terms.others.get("hubbard")):
            return columns
        of_hubbard = _columns(hubbard, grid.irreducible, filled, hamiltonian.gset, hamiltonian.ecutwfc, self.device)
        return list(map(np.add, columns, of_hubbard))

    def valence_density(self, grids: Sequence[RitzGrid], gset: GSet, ctx: Context) -> Array:
        """Return n(G) of the filled states on some grids, for the G of a set."""
        return _on_set(_density_of(grids, self.state, self.of_density, False, ctx).charge, self.of_density.miller, gset)
