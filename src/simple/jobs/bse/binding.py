"""`binding_tolerance`: excitons on ever better nested k-grids, until their binding energies have settled.

Each stage tightens everything at once: the base, how far each level reaches, and how deep the levels go. So the change
from one stage to the next is an estimate of the whole error of the k-grid. A stage holds the last solution, its base
and its new points at once, so each of its steps counts on only the memory that the job has left.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.bse import constants
from simple.bse.engines.fit_error import fit_error, with_tight_fit
from simple.bse.errors import of_band_window
from simple.bse.nested.indirect import IndirectGap
from simple.bse.nested.long_range import LongRange
from simple.bse.nested.stage import STAGES, NestedStage, bases_of_stages, binding_energies, dielectric_rays, solve_stage
from simple.bse.nested.valleys import Valleys, symmetric_bands, zone_of
from simple.bse.prepared import BseInput, RefinedInput
from simple.bse.problem import Problem
from simple.bse.solution import Solution, on_uniform_grid
from simple.errors import NoRoomError, SimpleError
from simple.files import store
from simple.jobs.bse.problem import load_bse_input, load_problem, search_for
from simple.jobs.bse.regrid import prepared_for_grid
from simple.jobs.gap_correction import correction_for, record_of
from simple.jobs.settings import BseSettings
from simple.results import Excitons
from simple.runtime import machine
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context, Recorder, Silence
from simple.screening.wire import WireCoulomb
from simple.states.edges import DIRECT
from simple.units import RY_EV, RY_MEV

_WIRE_GROWTH = 1.5  # of its k-grid, from one stage to the next
_FIRST_GUESS = 10  # of the binding energies, in tolerances, at most


def _check(data: BseInput, source: Path) -> None:
    if data.model is None:
        raise SimpleError(
            f"binding_tolerance needs the band model, and {source} does not hold it.",
            "Run simple again with interp_grid or w_type = 2. A molecule has no k-grid, and needs no such key.",
        )
    if not data.coulomb.keeps_symmetry or data.settings["product_basis"] == "optimal":
        raise SimpleError(
            "binding_tolerance does not go with legacy_coulomb, or with product_basis = 'optimal'.",
            "Run simple again without that.",
        )


def file_of_refinement(source: Path) -> Path:
    return source.with_name(f"{source.stem}-refined.h5")


def _saved(solution: Solution, source: Path, base: Path, ctx: Context) -> Solution:
    """Write the states that pictures need, and return the solution with the fingerprints of that file and the
    source.
    """
    assert solution.refinement
    path = file_of_refinement(source)
    problem = solution.problem
    store.save(path, RefinedInput(base.name, solution.refinement), ctx.comm)
    ctx.log.say(f"Wrote {path}, which pictures will use together with {base}")
    origin = {**problem.origin, "refined": ctx.comm.on_root(lambda: store.fingerprint(path))}
    return replace(solution, problem=replace(problem, origin=origin))


def _along_wire(source: Path, data: BseInput, settings: BseSettings, ctx: Context) -> tuple[Solution, Array]:
    """Return the same as `converged_excitons`. A wire has so few k-points that the whole grid is refined."""
    assert settings.binding_tolerance
    across = data.geometry.across
    quiet = replace(ctx, log=Recorder(Silence()))
    bindings = np.full(settings.nvec, np.inf)
    for number in range(STAGES):
        count = 2 * math.ceil(max(settings.interp_grid or data.grid.shape) * _WIRE_GROWTH**number / 2)
        on_grid = replace(settings, interp_grid=shape3(np.where(across, 1, count)), interp_shift=(0.0, 0.0, 0.0))
        problem = load_problem(prepared_for_grid(source, on_grid, quiet), on_grid, quiet)
        if number:
            problem = with_tight_fit(problem, bindings.max(), quiet, settings.binding_tolerance)
        solution = on_uniform_grid(problem, search_for(settings, problem.space.size), Checkpoint(), quiet)
        bindings, errors = (
            binding_energies(solution, settings.nvec),
            abs(binding_energies(solution, settings.nvec) - bindings),
        )
        ctx.log.say(f"{count} k-points: bound by {', '.join(f'{RY_MEV * x:.2f}' for x in bindings[:8])} meV")
        if ctx.comm.broadcast(errors.max() <= settings.binding_tolerance / RY_MEV):
            break
    _report_errors(errors, settings.binding_tolerance / RY_MEV, quiet, ctx)
    return solution, errors


def _report_errors(errors: Array, tolerance: float, last_stage: Context, ctx: Context) -> None:
    for warning in dict.fromkeys(last_stage.log.notes()["warnings"]):
        ctx.log.warn(warning)
    if errors.max() > tolerance:
        ctx.log.warn(
            f"{np.count_nonzero(errors > tolerance)} binding energies miss binding_tolerance, with errors up to "
            f"{RY_MEV * errors.max():.1f} meV. More bands or a lower s_bands in simple make them settle sooner."
        )


def _first_guess(problem: Problem, valleys: Valleys, tolerance: float, ctx: Context) -> float:
    """Return the binding energy that the first grid is made for. Too high a one costs a second try with more levels."""
    data = problem.data
    if not (data.geometry.is_bulk and data.model and data.model.edges):
        return _FIRST_GUESS * tolerance
    epsilon = problem.terms.interaction.dielectric_constant()
    wannier = valleys.wannier_binding(data.model.edges.point_of(DIRECT), zone_of(data), epsilon)
    return ctx.comm.broadcast(min(wannier, _FIRST_GUESS * tolerance))


def converged_excitons(source: Path, settings: BseSettings, ctx: Context) -> tuple[Solution, Array]:
    """Return the last solution, and the errors of its binding energies."""
    resident = machine.resident_bytes()
    data = load_bse_input(source, ctx)
    _check(data, source)
    if isinstance(data.coulomb, WireCoulomb):
        return _along_wire(source, data, settings, ctx)
    zone = zone_of(data)
    valleys = Valleys.of(data, zone, partial(correction_for, settings, log=ctx.log), ctx)
    as_prepared = load_problem(source, settings, replace(ctx, log=Recorder(Silence())))
    rays = dielectric_rays(data, as_prepared, zone, ctx)
    ctx.log.say(f"The smallest direct gap is {RY_EV * valleys.gap:.4f} eV")

    tolerance = (settings.binding_tolerance or 0) / RY_MEV
    bindings = np.full(settings.nvec, _first_guess(as_prepared, valleys, tolerance, ctx))
    errors = np.full(settings.nvec, np.inf)

    def on_base(number: int, shape: Shape, quiet: Context) -> tuple[Solution, Path]:
        centred = replace(settings, interp_grid=shape, interp_shift=(0.0, 0.0, 0.0))
        path = prepared_for_grid(source, centred, quiet.less_memory_since(resident))
        problem = load_problem(path, settings, quiet)
        if number:
            problem = with_tight_fit(
                problem, bindings.max(), quiet.less_memory_since(resident), settings.binding_tolerance
            )
        record = problem.record | record_of(valleys.correction if settings.corrects_gap else None)
        problem = replace(problem, correction=valleys.correction, record=record)
        stage = NestedStage(
            number, problem, LongRange(rays, zone, shape), search_for(settings, problem.space.size), tolerance, resident
        )
        return solve_stage(stage, valleys, bindings, quiet), path

    for number, shape in enumerate(bases_of_stages(data, zone, settings.interp_grid)):
        quiet = replace(ctx, log=Recorder(Silence()))
        try:
            solution, path = on_base(number, shape, quiet)
        except NoRoomError as error:
            if number < 2:
                raise
            ctx.log.say(error.cause)
            break
        found = binding_energies(solution, settings.nvec)
        bindings, errors = found, abs(found - bindings) if number else errors
        assert solution.refinement
        grid = solution.refinement.grid
        ctx.log.say(
            f"Base {shape}, refined to {tuple(grid.shapes[-1].tolist())} on {len(grid)} k-points: bound by "
            f"{', '.join(f'{RY_MEV * x:.2f}' for x in bindings[:8])} meV"
        )
        if ctx.comm.broadcast(errors.max() <= tolerance):
            break
    else:
        ctx.log.say(f"That was the last of {STAGES} stages")
    _report_errors(errors, tolerance, quiet, ctx)
    return _saved(solution, source, path, ctx), errors


def with_indirect_exciton(excitons: Excitons, source: Path, settings: BseSettings, ctx: Context) -> Excitons:
    """Return the result with the binding energy of the lowest exciton across the gap, if that gap is indirect."""
    quiet = replace(ctx, log=Recorder(Silence()))
    at_rest = replace(settings, binding_tolerance=None, coupling=False)
    problem = load_problem(source, at_rest, quiet)
    data = problem.data
    zone = zone_of(data)
    gap = IndirectGap.of(data, Valleys(symmetric_bands(data, zone, quiet), problem.correction))
    if gap is None:
        return excitons
    rays = dielectric_rays(data, problem, zone, ctx)
    binding = 0.0
    error = math.inf
    is_accurate = data.settings["effort"] == "accurate"
    is_thorough = is_accurate or not data.geometry.is_bulk  # the stages of a sheet are cheap
    pairs = sum(math.prod(channel.window.shape) for channel in data.channels)
    is_dear = data.components == 2 and pairs > constants.MANY_PAIRS and not is_accurate  # WS₂ takes 10 minutes a stage
    stages = zip(bases_of_stages(data, zone, None), constants.INDIRECT_RADII, strict=False)
    for number, (shape, radius) in enumerate(stages):
        centred = replace(at_rest, interp_grid=shape, interp_shift=(0.0, 0.0, 0.0))
        problem = load_problem(prepared_for_grid(source, centred, quiet), at_rest, quiet)
        try:
            found = ctx.comm.broadcast(gap.binding(problem, LongRange(rays, zone, shape), radius, quiet))
        except NoRoomError as shortage:
            ctx.log.say(shortage.cause)
            break
        error = abs(found - binding) if number else constants.INDIRECT_ERROR * abs(found)
        binding = found
        ctx.log.say(f"Base {shape}: the exciton of the indirect gap is bound by {RY_MEV * binding:.1f} meV")
        if is_dear or (not is_thorough and binding < constants.LARGE_BINDING):
            break
        if number and error <= max(constants.INDIRECT_SHARE * binding, constants.ERROR_OF_EDGES):
            break
    error += constants.ERROR_OF_EDGES + float(of_band_window(np.array(binding))) + fit_error(problem, binding)
    if error > binding / 2:
        ctx.log.say("That binding energy has not settled, and is left out of the results")
        return excitons
    if data.thermal and data.thermal.polar and settings.lattice_screening:
        binding = float(data.thermal.polar.screened(np.array([binding]))[0])
        ctx.log.say(f"With the screening by the lattice it is bound by {RY_MEV * binding:.1f} meV")
    return replace(
        excitons, indirect_momentum=gap.momentum, indirect_binding=RY_EV * binding, indirect_binding_error=RY_EV * error
    )
