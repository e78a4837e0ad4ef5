"""Quasiparticle energies for a pw.x run, from GW or from a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array
from simple.errors import NoGapError, SimpleError
from simple.gw import energies, gaps, limits
from simple.gw.defaults import wanted_bands
from simple.gw.errors import error_bars, error_bars_of_metal
from simple.gw.levels import Multiplets
from simple.gw.states import GwStates
from simple.jobs.gw.metal import reported_metal, tables_of_metal
from simple.jobs.gw.potentials import check_shells, error_of_potentials
from simple.jobs.gw.result import reported_result, result_for
from simple.jobs.gw.setup import GwSetup, grid_of, interaction
from simple.jobs.gw.start import GwStart, with_cores
from simple.jobs.settings import PrepareSettings
from simple.results import Quasiparticles
from simple.runtime.context import Context
from simple.screening.coulomb import MoleculeCoulomb
from simple.screening.ritz_rpa import plane_waves
from simple.screening.static_chi import StaticChi
from simple.states.constants import CLOSED, LOW_BAND_CUTOFF
from simple.states.edges import BandEdges
from simple.states.filled_bands import check_gap
from simple.states.quasiparticles import ChannelShifts, StateCorrection
from simple.states.ritz_grid import RitzGrid
from simple.system.filling import Filling
from simple.system.quasiparticle_file import shifts_from_file
from simple.system.system import System
from simple.units import RY_EV

_UNSETTLED = 0.01  # eV


@dataclass(frozen=True)
class GwOutcome:
    result: Quasiparticles
    tables: tuple[ChannelShifts, ...]
    edges: BandEdges | None = None  # of the corrected bands of an insulator
    chi: Callable[[], StaticChi] | None = None  # for its BSE


def _corrected_edges(system: System, tables: Sequence[ChannelShifts]) -> BandEdges:
    edges = system.model_edges(StateCorrection(tuple(tables), len(tables)))
    assert edges
    return edges


def _of_pw_x(system: System, states: GwStates, ctx: Context) -> Array:
    """Return the energies that the same bands have in the Hamiltonian of pw.x."""
    if not (added := system.run.added_potential):
        return states.energies
    rpa = system.ritz_rpa([grid.solver.filled for grid in states.grids], added.without_effect())
    grids = rpa.grids(states.grids[0].stars, LOW_BAND_CUTOFF, ctx)
    wanted = states.levels[0].wanted
    return np.hstack([[representative.energies[wanted] for representative in grid.irreducible] for grid in grids])


def _check_gaps(states: GwStates) -> None:
    """A basis of filled states alone can miss that the gap is closed."""
    for grid in states.grids:
        filled = grid.solver.filled
        check_gap(np.array([representative.energies[: filled + 1] for representative in grid.irreducible]), filled)


def _check_opened(states: GwStates, values: Array) -> None:
    if not values[:, ~states.is_filled].min() - values[:, states.is_filled].max() > CLOSED:
        raise NoGapError(
            "The filled and the empty bands touch in GW as they do in pw.x, so this is a true semimetal.",
            "Use calc_mode = 1 without quasiparticles, and simple-ip.",
        )


def run_gw(system: System, settings: PrepareSettings, start: GwStart, ctx: Context) -> GwOutcome:
    state = system.run.state
    geometry = system.geometry
    coulomb = interaction(system, settings)
    iteration = start.iteration
    first_filling = iteration.first_filling if iteration else Filling.of(system)
    filling = first_filling.in_new_potential(system) if iteration else first_filling
    if iteration:
        setup = GwSetup.placed(system, filling.rpa(system), iteration.grids, ctx)
    else:
        check_shells(state, settings, ctx.log)
        setup = GwSetup.of(system, settings, filling, ctx)
    grids = setup.grids
    bands = grids.wanted[0]
    highest = grids.cutoffs[-1]
    ctx.log.say(
        f"GW for bands {bands.start + 1} to {bands.stop}, with gw_grid = {grids.shape} and gw_cutoff = {highest:g} Ry "
        f"(about {plane_waves((grids.cell or state).crystal.volume, highest):.0f} plane waves)"
    )
    setup.check_memory(ctx)

    calculation = limits.Calculation(
        setup.rpa, grids, coulomb, start.kept, ctx, iteration.kernel if iteration else None, setup.tight
    )
    states = calculation.states(grids.shape, grids.band_ratio * grids.cutoffs[0])
    if filling.edges:
        _check_gaps(states)
    of_potentials = iteration.of_potentials if iteration else error_of_potentials(state, states, settings, ctx.log)
    operators = system.gw_operators(states.grids)
    operators = with_cores(operators, system, setup.rpa, ctx)[0] if iteration else operators
    sigma = limits.converged_self_energy(calculation, states, grids, operators, geometry, ctx)
    solution = energies.one_shot(sigma) if settings.gw_method == "g0w0" else energies.iterated(sigma)
    if first_filling.edges and first_filling.edges.is_inverted:
        _check_opened(states, solution.energies)
    if (change := RY_EV * solution.last_change) > _UNSETTLED:
        finding = f"The energies in G have not settled: one still moves by {change:.2f} eV in a step."
        if iteration:
            raise SimpleError(finding, "Give a finer gw_grid, or set quasiparticles = 'g0w0'.")
        ctx.log.warn(finding)

    kohn_sham = states.energies
    # The table counts from pw.x, so that other programs can take it. E = E_KS + Σx + Σc - Vxc still holds.
    of_pw_x = _of_pw_x(system, states, ctx)
    parts = {
        "kohn_sham": of_pw_x,
        "exchange_correlation": sigma.replaced - (kohn_sham - of_pw_x),
        "exchange": sigma.exchange,
        "correlation": solution.correlation,
    }
    parts = {name: RY_EV * values for name, values in parts.items()} | {"weights": solution.weights}
    resolved = replace(settings, quasiparticles=settings.gw_method, gw_grid=grids.shape, gw_cutoff=highest)
    further_errors = {"potentials": of_potentials} if of_potentials else {}
    further_errors |= {"iteration": RY_EV * iteration.remainder} if iteration else {}
    shifts = solution.energies - kohn_sham
    if first_filling.fermi_level is not None:
        errors = error_bars_of_metal(sigma, solution) | further_errors
        result = result_for(system, states, solution.energies, parts, errors, resolved)
        tables = tables_of_metal(system, states, shifts, ctx)
        return GwOutcome(reported_metal(system, result, tables, first_filling.fermi_level, ctx), tables)

    assert first_filling.edges
    known = states.known(geometry, ctx)
    tables = tuple(map(ChannelShifts.of, known, states.split(kohn_sham), states.split(shifts)))
    after = _corrected_edges(system, tables)
    edges = gaps.band_edges(states, solution.energies, tables, after, ctx)
    errors = error_bars(sigma, solution, edges, isinstance(coulomb, MoleculeCoulomb)) | further_errors
    result = result_for(system, states, solution.energies, parts, errors, resolved)
    result = reported_result(system, result, edges, first_filling.edges, resolved, ctx)
    if isinstance(coulomb, MoleculeCoulomb):
        ctx.log.say("An empty state above the vacuum level may belong to the box, and change with its size")
    return GwOutcome(result, tables, after, lambda: calculation.static_chi(states))


def result_from_file(system: System, settings: PrepareSettings, ctx: Context) -> Quasiparticles:
    """Return the energies that the file of another code gives on our grid, with their gaps."""
    assert settings.quasiparticle_file
    state = system.run.state
    geometry = system.geometry
    before = system.insulating_edges()
    filled = before.filled.tolist()
    rpa = system.ritz_rpa(filled)
    tables = shifts_from_file(settings.quasiparticle_file, state, geometry, rpa, filled, ctx)
    shape = grid_of(system, settings, before)
    wanted = wanted_bands(state, rpa)
    states = GwStates.of(rpa.grids(rpa.stars(shape, np.zeros(3), rpa.transfers(shape)), LOW_BAND_CUTOFF, ctx), wanted)

    def corrected(grid: RitzGrid, levels: Multiplets, table: ChannelShifts) -> Array:
        return levels.averaged(
            [
                table.of_ritz_states(representative, grid.solver.model.basis, levels.bands_at(star))
                for star, representative in enumerate(grid.irreducible)
            ]
        )

    values = np.hstack(list(map(corrected, states.grids, states.levels, tables)))
    edges = gaps.band_edges(states, values, tables, _corrected_edges(system, tables), ctx)
    return reported_result(system, result_for(system, states, values, {}, {}, settings), edges, before, settings, ctx)
