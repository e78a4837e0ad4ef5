"""One stage of the refinement: its base, its nested grid, and the excitons on that."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape
from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.nested import hamiltonian as nested
from simple.bse.nested.hamiltonian import NestedHamiltonian, NestedSpace, RefinedBands
from simple.bse.nested.long_range import DielectricRays, LongRange, PointScreening
from simple.bse.nested.valleys import Valleys, grid_of, refined_bands
from simple.bse.prepared import BseInput, Refinement
from simple.bse.problem import Problem
from simple.bse.solution import Solution, nested_layers, uniform_layers
from simple.bse.solvers.excitons import Search, lowest_excitons
from simple.bse.transitions import AllTransitions
from simple.crystal.nested_grid import NestedGrid, Zone
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.units import RY_EV, RY_MEV

STAGES = 5

# Of the base, in 1/bohr.
_FIRST_SPACING = 0.21
_FIRST_SHEET_SPACING = 0.13
_SHRINKING = 0.82


# Of a level, in steps of the level before it.
_FIRST_RADIUS = 1.3
_WIDENING = 0.35


# See grid_of_stage.
_FIRST_DEPTH = 1.5
_DEEPENING = 1.7

_LOOSEST_PATCHES = 2 / RY_MEV  # they give only the states, and not the energies

# Above the gap, of the bands that get the new points.
_LEAST_REACH = 0.3 / RY_EV
_REACH_IN_BINDINGS = 3.0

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
class NestedStage:
    number: int
    problem: Problem  # on its base
    long_range: LongRange
    search: Search
    tolerance: float  # of the binding energies
    resident_at_start: int  # of the job, in bytes

    def within_memory(self, ctx: Context) -> Context:
        return ctx.less_memory_since(self.resident_at_start)

    def grid_for(self, valleys: Valleys, bindings: Array) -> NestedGrid:
        return grid_of_stage(self.number, self.long_range, valleys.lowest, valleys.gap, bindings, self.tolerance)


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
    stage: NestedStage, base: BseHamiltonian, valleys: Valleys, grid: NestedGrid, bindings: Array, ctx: Context
) -> Solution:
    problem = stage.problem
    tolerance = stage.tolerance
    windows = valleys.windows(max(_LEAST_REACH, _REACH_IN_BINDINGS * bindings.max()))
    near = len(nested.points_near_new_ones(grid, stage.long_range))
    pairs = [math.prod(w.shape) for w in windows]
    search = stage.search
    of_solver = search.footprint(NestedSpace(np.empty(problem.space.size + len(grid) * sum(pairs))))
    ctx = stage.within_memory(ctx)
    ctx.insist("the refined k-grid", nested.footprint(grid, near, pairs) + of_solver, _REMEDY)
    patch_tolerance = min(_LOOSEST_PATCHES, tolerance / 2)
    solved = [
        refined_bands(problem, valleys, grid, n, window, patch_tolerance, ctx) for n, window in enumerate(windows)
    ]
    bands = [each for each, _ in solved]
    dipoles = [each for _, each in solved]
    hamiltonian = NestedHamiltonian(base, grid, bands, stage.long_range, problem.terms.interaction.prefactor, ctx)

    scale = max(bindings.min(), tolerance)
    search = replace(
        search,
        softening=scale,
        accuracy=max(search.accuracy, tolerance / 100),
        level_width=min(search.level_width, scale / 20),
    )
    pairs_found = lowest_excitons(hamiltonian, search, Checkpoint(), ctx)
    x = pairs_found.vectors
    y = pairs_found.antiresonant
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


def binding_energies(solution: Solution, count: int) -> Array:
    return solution.gap - solution.eigenpairs.energies[:count]


def dielectric_rays(data: BseInput, problem: Problem, zone: Zone, ctx: Context) -> DielectricRays:
    """Return the screening of a problem along rays from q = 0, the same on every rank."""
    screening = problem.terms.interaction.screening
    return ctx.comm.on_root(lambda: DielectricRays.of(screening, data.coulomb, data.gset, zone, data.rotations))


def at_points(problem: Problem, long_range: LongRange) -> Problem:
    """Return the problem as the base of a nested grid, whose W is taken at its points and not as means over cells."""
    interaction = problem.terms.interaction
    interaction = replace(interaction, screening=PointScreening(interaction.screening, long_range))
    return replace(problem, terms=replace(problem.terms, interaction=interaction))


def solve_stage(stage: NestedStage, valleys: Valleys, bindings: Array, ctx: Context) -> Solution:
    """Solve one stage. Its excitons may turn out more weakly bound than was thought, and then get more levels."""
    base = at_points(stage.problem, stage.long_range).hamiltonian(Footprint(), stage.within_memory(ctx))
    grid = stage.grid_for(valleys, bindings)
    while True:
        solution = _solve(stage, base, valleys, grid, bindings, ctx)
        bindings = binding_energies(solution, stage.search.count)
        if len((deeper := stage.grid_for(valleys, bindings)).shapes) <= len(grid.shapes):
            return solution
        grid = deeper


def bases_of_stages(data: BseInput, zone: Zone, given: Shape | None) -> list[Shape]:
    """Return the base of each stage. Each is finer than the one before."""
    spacing = zone.spacing(given) if given else _FIRST_SHEET_SPACING if zone.across.any() else _FIRST_SPACING
    bases = [given or grid_of(data, zone, spacing)]
    while len(bases) < STAGES:
        spacing *= _SHRINKING
        if zone.spacing(finer := grid_of(data, zone, spacing)) < 0.9 * zone.spacing(bases[-1]):
            bases.append(finer)
    return bases
