"""`binding_tolerance`: excitons on ever better nested k-grids, until their binding energies have settled.

Each stage tightens everything at once: the base, how far each level reaches, and how deep the levels go. So the change
from one stage to the next is an estimate of the whole error of the k-grid. A stage holds the last solution, its base
and its new points at once, so each of its steps counts on only the memory that the job has left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.bse import nested
from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.long_range import DielectricRays, LongRange, PointScreening
from simple.bse.nested import NestedHamiltonian, NestedSpace, RefinedBands
from simple.bse.prepared import BseInput, RefinedInput, Refinement
from simple.bse.solvers.excitons import lowest_excitons
from simple.bse.transitions import AllTransitions
from simple.crystal.nested_grid import NestedGrid, Zone
from simple.errors import NoRoomError, SimpleError
from simple.files import store
from simple.jobs.bse.fit_error import with_tight_fit
from simple.jobs.bse.problem import Problem, load_bse_input, load_problem
from simple.jobs.bse.regrid import prepared_for_grid
from simple.jobs.bse.solution import Solution, nested_layers, on_uniform_grid, search_for, uniform_layers
from simple.jobs.bse.valleys import Valleys, grid_of, refined_bands, zone_of
from simple.jobs.gap_correction import record_of
from simple.jobs.settings import BseSettings
from simple.runtime import machine
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context, Recorder, Silence
from simple.runtime.memory import Footprint
from simple.screening.wire import WireCoulomb
from simple.units import RY_EV, RY_MEV

_STAGES = 5
_FIRST_SPACING, _FIRST_SHEET_SPACING, _SHRINKING = 0.21, 0.13, 0.82  # of the base, in 1/bohr
_FIRST_RADIUS, _WIDENING = 1.3, 0.35  # of a level, in steps of the level before it
_FIRST_DEPTH, _DEEPENING = 1.5, 1.7  # see grid_of_stage
_WIRE_GROWTH = 1.5  # of its k-grid, from one stage to the next
_FIRST_GUESS = 10  # of the binding energies, in tolerances
_LOOSEST_PATCHES = 2 / RY_MEV  # they give only the states, and not the energies
_LEAST_REACH, _REACH_IN_BINDINGS = 0.3 / RY_EV, 3.0  # above the gap, of the bands that get the new points
_REMEDY = "Raise binding_tolerance, lower nvec, or leave out interp_grid in simple-bse."


def grid_of_stage(
    number: int, long_range: LongRange, lowest: Callable[[Array], Array], gap: float, bindings: Array, tolerance: float
) -> NestedGrid:
    """Return the grid for excitons with these binding energies, from the lowest transition at any k-point.

    A finest level that resolves the energy Δ leaves an error of about Δ^(3/2) / √binding.
    """
    resolved = _FIRST_DEPTH * (tolerance**2 * max(bindings.min(), tolerance)) ** (1 / 3) / _DEEPENING**number

    def heights(points: Array) -> Array:
        transitions = lowest(points)
        floor = min(gap, transitions.min())  # a fine level may find a dip that the search has passed over
        return transitions - floor + resolved

    return NestedGrid.around_valleys(long_range.zone, long_range.base, heights, _FIRST_RADIUS + _WIDENING * number)


@dataclass(frozen=True)
class _Stage:
    number: int
    problem: Problem  # on its base
    long_range: LongRange
    settings: BseSettings
    resident_at_start: int  # of the job, in bytes

    def within_memory(self, ctx: Context) -> Context:
        return ctx.less_memory_since(self.resident_at_start)

    @property
    def tolerance(self) -> float:
        assert self.settings.binding_tolerance
        return self.settings.binding_tolerance / RY_MEV

    def grid_for(self, valleys: Valleys, bindings: Array) -> NestedGrid:
        return grid_of_stage(self.number, self.long_range, valleys.lowest, valleys.gap, bindings, self.tolerance)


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


def _on_whole_grid(
    problem: Problem, grid: NestedGrid, hamiltonian: NestedHamiltonian, bands: list[RefinedBands], dipoles: list[Array]
) -> tuple[AllTransitions, Callable[[Array], Array]]:
    """Return the space with all bands at all points, and a function that takes vectors there. It fills in zeros."""
    places = np.concatenate([places.ravel() for places in hamiltonian.places])

    def spread(vectors: Array) -> Array:
        return vectors[places] * (places >= 0)[:, None]

    whole = np.concatenate([problem.space.dipoles, *(new.reshape(-1, 3) for new in dipoles)])
    by_channel = np.split(
        spread(hamiltonian.roots[:, None] * whole), np.cumsum([each.transitions.size for each in bands])[:-1]
    )
    channels = zip(problem.space.channels, bands, by_channel, strict=True)
    spaces = (replace(space, grid=grid.finest, energies=each.transitions, dipoles=new) for space, each, new in channels)
    return AllTransitions(tuple(spaces)), spread


def _solve(
    stage: _Stage, base: BseHamiltonian, valleys: Valleys, grid: NestedGrid, bindings: Array, ctx: Context
) -> Solution:
    problem, tolerance = stage.problem, stage.tolerance
    windows = valleys.windows(max(_LEAST_REACH, _REACH_IN_BINDINGS * bindings.max()))
    near, pairs = len(nested.points_near_new_ones(grid, stage.long_range)), [math.prod(w.shape) for w in windows]
    search = search_for(stage.settings, problem.space.size)
    of_solver = search.footprint(NestedSpace(np.empty(problem.space.size + len(grid) * sum(pairs))))
    ctx = stage.within_memory(ctx)
    ctx.insist("the refined k-grid", nested.footprint(grid, near, pairs) + of_solver, _REMEDY)
    patch_tolerance = min(_LOOSEST_PATCHES, tolerance / 2)
    solved = [
        refined_bands(problem, valleys, grid, n, window, patch_tolerance, ctx) for n, window in enumerate(windows)
    ]
    bands, dipoles = [each for each, _ in solved], [each for _, each in solved]
    hamiltonian = NestedHamiltonian(base, grid, bands, stage.long_range, problem.terms.interaction.prefactor, ctx)

    scale = max(bindings.min(), tolerance)
    search = replace(
        search,
        softening=scale,
        accuracy=max(search.accuracy, tolerance / 100),
        level_width=min(search.level_width, scale / 20),
    )
    pairs_found = lowest_excitons(hamiltonian, search, Checkpoint(), ctx)
    x, y = pairs_found.vectors, pairs_found.antiresonant
    space, spread = _on_whole_grid(problem, grid, hamiltonian, bands, dipoles)
    refinement = Refinement(grid, tuple(each.holes for each in bands), tuple(each.electrons for each in bands))
    return Solution(
        problem=problem,
        space=space,
        kpoints=grid.points,
        eigenpairs=replace(pairs_found, vectors=spread(x), antiresonant=None if y is None else spread(y)),
        parts=hamiltonian.parts(pairs_found.energies, x, y),
        gap=valleys.gap,
        layers=lambda vectors: nested_layers(
            uniform_layers(problem, np.zeros((problem.space.size, 0))), refinement, space.split(vectors)
        ),
        refinement=refinement,
    )


def _bindings(solution: Solution, count: int) -> Array:
    return solution.gap - solution.eigenpairs.energies[:count]


def _run(stage: _Stage, valleys: Valleys, bindings: Array, ctx: Context) -> Solution:
    """Solve one stage. Its excitons may turn out more weakly bound than was thought, and then get more levels."""
    problem = stage.problem
    at_points = replace(
        problem.terms.interaction, screening=PointScreening(problem.terms.interaction.screening, stage.long_range)
    )
    base = replace(problem, terms=replace(problem.terms, interaction=at_points)).hamiltonian(
        Footprint(), stage.within_memory(ctx)
    )
    grid = stage.grid_for(valleys, bindings)
    while True:
        solution = _solve(stage, base, valleys, grid, bindings, ctx)
        bindings = _bindings(solution, stage.settings.nvec)
        if len((deeper := stage.grid_for(valleys, bindings)).shapes) <= len(grid.shapes):
            return solution
        grid = deeper


def _bases(data: BseInput, zone: Zone, given: Shape | None) -> list[Shape]:
    """Return the base of each stage. Each is finer than the one before."""
    spacing = zone.spacing(given) if given else _FIRST_SHEET_SPACING if zone.across.any() else _FIRST_SPACING
    bases = [given or grid_of(data, zone, spacing)]
    while len(bases) < _STAGES:
        spacing *= _SHRINKING
        if zone.spacing(finer := grid_of(data, zone, spacing)) < 0.9 * zone.spacing(bases[-1]):
            bases.append(finer)
    return bases


def file_of_refinement(source: Path) -> Path:
    return source.with_name(f"{source.stem}-refined.h5")


def _saved(solution: Solution, source: Path, base: Path, ctx: Context) -> Solution:
    """Write the states that pictures need, and return the solution with the fingerprints of that file and the
    source.
    """
    assert solution.refinement
    path, problem = file_of_refinement(source), solution.problem
    store.save(path, RefinedInput(base.name, solution.refinement), ctx.comm)
    ctx.log.say(f"Wrote {path}, which pictures will use together with {base}")
    origin = {**problem.origin, "refined": ctx.comm.on_root(lambda: store.fingerprint(path))}
    return replace(solution, problem=replace(problem, origin=origin))


def _along_wire(source: Path, data: BseInput, settings: BseSettings, ctx: Context) -> tuple[Solution, Array]:
    """Return the same as `converged_excitons`. A wire has so few k-points that the whole grid is refined."""
    assert settings.binding_tolerance
    across, quiet = data.geometry.across, replace(ctx, log=Recorder(Silence()))
    bindings = np.full(settings.nvec, np.inf)
    for number in range(_STAGES):
        count = 2 * math.ceil(max(settings.interp_grid or data.grid.shape) * _WIRE_GROWTH**number / 2)
        on_grid = replace(settings, interp_grid=shape3(np.where(across, 1, count)), interp_shift=(0.0, 0.0, 0.0))
        problem = load_problem(prepared_for_grid(source, on_grid, quiet), on_grid, quiet)
        if number:
            problem = with_tight_fit(problem, bindings.max(), quiet, settings.binding_tolerance)
        solution = on_uniform_grid(problem, settings, Checkpoint(), quiet)
        bindings, errors = _bindings(solution, settings.nvec), abs(_bindings(solution, settings.nvec) - bindings)
        ctx.log.say(f"{count} k-points: bound by {', '.join(f'{RY_MEV * x:.2f}' for x in bindings[:8])} meV")
        if ctx.comm.broadcast(errors.max() <= settings.binding_tolerance / RY_MEV):
            break
    _report_doubts(errors, settings.binding_tolerance / RY_MEV, quiet, ctx)
    return solution, errors


def _report_doubts(errors: Array, tolerance: float, last_stage: Context, ctx: Context) -> None:
    for warning in dict.fromkeys(last_stage.log.notes()["warnings"]):
        ctx.log.warn(warning)
    if errors.max() > tolerance:
        ctx.log.warn(
            f"{np.count_nonzero(errors > tolerance)} binding energies miss binding_tolerance, with errors up to "
            f"{RY_MEV * errors.max():.1f} meV. More bands or a lower s_bands in simple make them settle sooner."
        )


def converged_excitons(source: Path, settings: BseSettings, ctx: Context) -> tuple[Solution, Array]:
    """Return the last solution, and the errors of its binding energies."""
    resident = machine.resident_bytes()
    data = load_bse_input(source, ctx)
    _check(data, source)
    if isinstance(data.coulomb, WireCoulomb):
        return _along_wire(source, data, settings, ctx)
    zone = zone_of(data)
    valleys = Valleys.of(data, zone, settings, ctx)
    screening = load_problem(source, settings, replace(ctx, log=Recorder(Silence()))).terms.interaction.screening
    rays = ctx.comm.on_root(partial(DielectricRays.of, screening, data.coulomb, data.gset, zone, data.rotations))
    ctx.log.say(f"The smallest direct gap is {RY_EV * valleys.gap:.4f} eV")

    tolerance = (settings.binding_tolerance or 0) / RY_MEV
    bindings, errors = np.full(settings.nvec, _FIRST_GUESS * tolerance), np.full(settings.nvec, np.inf)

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
        stage = _Stage(number, problem, LongRange(rays, zone, shape), settings, resident)
        return _run(stage, valleys, bindings, quiet), path

    for number, shape in enumerate(_bases(data, zone, settings.interp_grid)):
        quiet = replace(ctx, log=Recorder(Silence()))
        try:
            solution, path = on_base(number, shape, quiet)
        except NoRoomError as error:
            if number < 2:
                raise
            ctx.log.say(error.cause)
            break
        found = _bindings(solution, settings.nvec)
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
        ctx.log.say(f"That was the last of {_STAGES} stages")
    _report_doubts(errors, tolerance, quiet, ctx)
    return _saved(solution, source, path, ctx), errors
