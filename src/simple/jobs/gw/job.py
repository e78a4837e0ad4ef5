"""Quasiparticle energies for a pw.x run, from GW or from a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape
from simple.errors import SimpleError
from simple.gw import energies, gaps, limits
from simple.gw.constants import FEW_FREQUENCIES, FREQUENCIES
from simple.gw.defaults import gw_grid, plan_gw, wanted_bands
from simple.gw.errors import error_bars
from simple.gw.levels import Multiplets
from simple.gw.limits import GwGrids
from simple.gw.states import GwStates, known_states
from simple.jobs.gw.potentials import check_shells, error_of_potentials
from simple.jobs.gw.result import reported_result
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import noun_of, oblique_cell, truncation_radius
from simple.results import Quasiparticles
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.screening.coulomb import Coulomb, MoleculeCoulomb
from simple.screening.interactions import bare_interaction
from simple.screening.ritz_rpa import RitzFootprint, RitzRpa, plane_waves
from simple.screening.static_chi import StaticChi
from simple.states.constants import LOW_BAND_CUTOFF
from simple.states.edges import BandEdges
from simple.states.filled_bands import check_gap
from simple.states.quasiparticles import ChannelShifts, StateCorrection
from simple.states.ritz_grid import RitzGrid
from simple.system.quasiparticle_file import shifts_from_file
from simple.system.system import System
from simple.units import RY_EV

_UNSETTLED = 0.01  # eV


@dataclass(frozen=True)
class GwOutcome:
    result: Quasiparticles
    tables: tuple[ChannelShifts, ...]
    edges: BandEdges  # of the corrected bands
    chi: Callable[[], StaticChi]  # for the BSE


def _footprint(rpa: RitzRpa, grids: GwGrids, threads: int) -> Footprint:
    """Return the memory of the larger of the two heavy stages. The states and χ₀ of the grid are held throughout."""

    def of_stage(shape: Shape, shift: Array, cutoff: float, frequencies: Array) -> RitzFootprint:
        summed = rpa.stars(shape, shift, rpa.transfers(shape))
        return rpa.footprint(summed, shape, cutoff, grids.band_ratio * cutoff, len(frequencies), threads)

    on_grid = of_stage(grids.shape, grids.shift, grids.cutoffs[0], FREQUENCIES)
    highest = of_stage(grids.small, np.zeros(3), grids.cutoffs[-1], FEW_FREQUENCIES)
    return Footprint(copied=2 * on_grid.states + max(on_grid.for_gw, on_grid.chi + highest.for_gw))


def _is_molecule(system: System, settings: PrepareSettings) -> bool:
    return bool(settings.l_truncated_coulomb) or system.geometry.is_molecule


def _interaction(system: System, settings: PrepareSettings) -> Coulomb:
    """Return the interaction of the self-energy. It is truncated wherever the cell holds vacuum."""
    crystal = system.run.state.crystal
    if _is_molecule(system, settings):
        return bare_interaction(crystal, None, truncation_radius(crystal, settings))
    body = system.geometry.sheet_or_wire
    if body and body.axis is None:
        finding, remedy = oblique_cell(body)
        raise SimpleError(f"GW must truncate the interaction of a {noun_of(body)}, and {finding}.", remedy)
    return bare_interaction(crystal, body)


def _grid(system: System, settings: PrepareSettings) -> Shape:
    gap = system.insulating_edges().direct_gap
    return gw_grid(
        system.run.state,
        system.geometry,
        settings.gw_grid,
        _is_molecule(system, settings),
        gap,
        settings.effort == "quick",
    )


def _corrected_edges(system: System, tables: Sequence[ChannelShifts]) -> BandEdges:
    edges = system.model_edges(StateCorrection(tuple(tables), len(tables)))
    assert edges
    return edges


def run_gw(system: System, settings: PrepareSettings, checkpoint: Checkpoint, ctx: Context) -> GwOutcome:
    state = system.run.state
    geometry = system.geometry
    coulomb = _interaction(system, settings)
    before = system.insulating_edges()
    check_shells(state, settings, ctx.log)
    rpa = system.ritz_rpa(before.filled.tolist())
    is_quick = settings.effort == "quick"
    grids = plan_gw(
        state, geometry, rpa, _grid(system, settings), settings.gw_cutoff, _is_molecule(system, settings), is_quick, ctx
    )
    bands = grids.wanted[0]
    highest = grids.cutoffs[-1]
    ctx.log.say(
        f"GW for bands {bands.start + 1} to {bands.stop}, with gw_grid = {grids.shape} and gw_cutoff = {highest:g} Ry "
        f"(about {plane_waves(state.crystal.volume, highest):.0f} plane waves)"
    )
    ctx.require("GW", _footprint(rpa, grids, ctx.threads), "Lower gw_cutoff or gw_grid.")

    calculation = limits.Calculation(rpa, grids, coulomb, limits.KeptSteps(checkpoint, ctx), ctx)
    states = calculation.states(grids.shape, grids.band_ratio * grids.cutoffs[0])
    for grid in states.grids:  # a basis of filled states alone can miss that the gap is closed
        check_gap(
            np.array([representative.energies[: bands.stop] for representative in grid.irreducible]), grid.solver.filled
        )
    of_potentials = error_of_potentials(state, states, settings, ctx.log)
    operators = system.gw_operators(states)
    sigma = limits.converged_self_energy(calculation, states, grids, operators, geometry, ctx)
    solution = energies.iterated(sigma) if settings.gw_method == "gw0" else energies.one_shot(sigma)
    if RY_EV * solution.last_change > _UNSETTLED:
        ctx.log.warn(f"GW0 has not settled: an energy still moves by {RY_EV * solution.last_change:.2f} eV in a step.")

    kohn_sham = states.energies
    known = known_states(states, geometry, ctx)
    tables = tuple(map(ChannelShifts.of, known, states.split(kohn_sham), states.split(solution.energies - kohn_sham)))
    after = _corrected_edges(system, tables)
    edges = gaps.band_edges(states, solution.energies, tables, after, ctx)
    parts = {"exchange_correlation": sigma.replaced, "exchange": sigma.exchange, "correlation": solution.correlation}
    parts = {name: RY_EV * values for name, values in parts.items()} | {"weights": solution.weights}
    resolved = replace(settings, quasiparticles=settings.gw_method, gw_grid=grids.shape, gw_cutoff=highest)
    errors = error_bars(sigma, solution, edges, isinstance(coulomb, MoleculeCoulomb))
    errors |= {"potentials": of_potentials} if of_potentials else {}
    result = reported_result(system, states, solution.energies, edges, parts, errors, resolved, ctx)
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
    shape = _grid(system, settings)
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
    return reported_result(system, states, values, edges, {}, {}, settings, ctx)
