"""The absorption edge of the BSE: a k-grid that is refined in the valleys of the direct gap, for Haydock's recursion.

A uniform grid has two or three transitions in the first half eV of a light valley. The nested grid has hundreds, and
its long-ranged attraction gives the bound excitons and Sommerfeld's rise of their continuum in one calculation.
"""

import math
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2
from simple.bse import constants
from simple.bse.grid_error import GridNoise
from simple.bse.nested import hamiltonian as nested
from simple.bse.nested.hamiltonian import NestedHamiltonian, RefinedBands
from simple.bse.nested.long_range import LongRange
from simple.bse.nested.stage import at_points, dielectric_rays
from simple.bse.nested.valleys import Valleys, new_states, own_energies, symmetric_bands, with_base, zone_of
from simple.bse.problem import Problem
from simple.crystal.nested_grid import NestedGrid, Zone
from simple.optics.edge_lines import EDGE_RANGE, NARROWEST, EdgeLines, sharpest_lines
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.states.bloch import Window
from simple.states.direct_valleys import AT_EDGE, levels_to_resolve, valley_centres


@dataclass(frozen=True)
class Edge:
    """The transitions of a problem, followed by those of any new points."""

    energies: Array
    dipoles: Array  # (transition, 3) with the root of the weight of their point
    lines: EdgeLines
    noise: GridNoise
    grid: NestedGrid  # counted from the first point of the problem's grid
    bands: list[RefinedBands]  # by spin channel; none if the grid has only its base
    long_range: LongRange | None

    def footprint(self) -> Footprint:
        assert self.long_range
        near = len(nested.points_near_new_ones(self.grid, self.long_range))
        return nested.footprint(self.grid, near, [each.pairs for each in self.bands])

    def hamiltonian(self, problem: Problem, solver: Footprint, ctx: Context) -> NestedHamiltonian:
        assert self.long_range
        base = at_points(problem, self.long_range).hamiltonian(solver + self.footprint(), ctx)
        interaction = problem.terms.interaction
        return NestedHamiltonian(base, self.grid, self.bands, self.long_range, interaction.prefactor, ctx)


def _can_refine(problem: Problem) -> bool:
    data = problem.data
    is_periodic = data.geometry.is_bulk or (data.geometry.sheet and data.coulomb.is_truncated)
    is_interpolated = bool(data.settings["interp_grid"]) and data.engine != "optimal"
    return bool(is_periodic and is_interpolated and data.coulomb.keeps_symmetry and problem.terms.direct)


def _lies_in_valleys(problem: Problem, zone: Zone, centres: Array, gap: float) -> bool:
    """Return whether the edge is made near the centres alone. That of silicon is made along whole lines."""
    grid = problem.data.grid
    lowest = np.min([channel.energies.min(axis=(1, 2)) for channel in problem.space.channels], axis=0)
    reach = constants.EDGE_RADII[0] * zone.spacing(grid.shape)
    return bool((zone.distances(grid.points[lowest < gap + AT_EDGE], centres, reach) < reach).all())


def _affordable_grid(
    problem: Problem, long_range: LongRange, centres: Array, levels: int, pairs: list[int], ctx: Context
) -> NestedGrid:
    """Return the grid with so many levels. If that is too dear, they first reach less far, and then become fewer."""
    grid = problem.data.grid
    coarseness = constants.EFFORTS[problem.data.settings.get("effort") or "normal"].coarseness
    components = problem.data.components
    most_new = components * constants.EDGE_TRANSITIONS / sum(pairs) / max(coarseness, 1) ** 3
    most_near = components**2 * constants.EDGE_NEIGHBOURS / sum(pairs)  # a valley needs as many with spinors

    def choose() -> NestedGrid:
        for count in range(levels, 0, -1):
            for radius in constants.EDGE_RADII:
                refined = NestedGrid.around(long_range.zone, grid.shape, centres - grid.origin, count, radius)
                near = len(nested.points_near_new_ones(refined, long_range))
                fits = nested.footprint(refined, near, pairs).per_rank(ctx.comm.size) < ctx.memory / 2
                new = len(refined) - len(grid)
                if fits and new <= most_new and near <= most_near:
                    return refined
        return NestedGrid.around(long_range.zone, grid.shape, centres, 0, 0.0)

    return ctx.comm.on_root(choose)


def _refined_bands(
    problem: Problem, grid: NestedGrid, number: int, window: Window, ctx: Context
) -> tuple[RefinedBands, Array]:
    """Return the bands of one spin channel at all points, and their dipoles (k, c, v, 3) at the new ones."""
    new_points = (grid.points[grid.base_size :] + problem.data.grid.origin) % 1
    step = 1 / grid.shapes[-1]
    states, dipoles = new_states(problem, new_points, step, number, window, constants.EDGE_PATCH_TOLERANCE, ctx)
    return with_base(problem.data, number, states, states, own_energies(problem, number, states, ctx), ctx), dipoles


def _edge(
    problem: Problem,
    zone: Zone,
    gap: float,
    grid: NestedGrid,
    refined: list[tuple[RefinedBands, Array]],
    long_range: LongRange | None,
    ctx: Context,
) -> Edge:
    """Put the transitions in the order of `NestedHamiltonian`, and choose their lines."""
    space = problem.space
    base = grid.base_size
    points = [np.arange(base).repeat(channel.size // base) for channel in space.channels]
    is_refined = [np.zeros(channel.shape, bool) for channel in space.channels]
    energies = [space.diagonal]
    dipoles = [space.dipoles]
    for number, (bands, of_new_points) in enumerate(refined):
        is_refined[number][:, bands.chosen[0], bands.chosen[1]] = True
        is_refined.append(np.ones(of_new_points.shape[:3], bool))
        points.append(np.arange(base, len(grid)).repeat(bands.pairs))
        energies.append(bands.transitions[base:, bands.chosen[0], bands.chosen[1]].ravel())
        dipoles.append(of_new_points.reshape(-1, 3))
    all_points = np.concatenate(points)
    all_refined = np.concatenate([each.ravel() for each in is_refined])
    all_energies = np.concatenate(energies)
    all_dipoles = np.concatenate(dipoles)
    noise = GridNoise.of(zone, grid, all_points, all_refined, all_energies, abs2(all_dipoles).sum(axis=1))
    lines = ctx.comm.on_root(lambda: sharpest_lines(problem.line.width, gap, noise.error))
    roots = np.where(all_refined, np.sqrt(grid.weights)[all_points], 1)
    return Edge(all_energies, roots[:, None] * all_dipoles, lines, noise, grid, [x for x, _ in refined], long_range)


def edge_of(problem: Problem, ctx: Context) -> Edge | None:
    """Return what resolves the edge of a problem, or None if that has no band edges, as a molecule or a wire."""
    data = problem.data
    if not (data.model and data.model.edges) or data.geometry.is_molecule or data.geometry.wire:
        return None
    zone = zone_of(data)
    shape = data.grid.shape
    valleys = Valleys(symmetric_bands(data, zone, ctx), problem.correction)
    centres = valley_centres(data.model.edges, data.model.symmetry, data.geometry.across)
    gap = min(float(valleys.lowest(centres).min()), float(problem.space.diagonal.min()))
    windows = valleys.windows(EDGE_RANGE / 2)

    levels = 0
    if _can_refine(problem) and _lies_in_valleys(problem, zone, centres, gap):
        rise = constants.EDGE_RISE * NARROWEST * problem.line.width
        # Even one level brings the Madelung terms, with which a binding energy converges much sooner.
        levels = max(levels_to_resolve(zone, shape, centres, valleys.lowest, rise), 1)
    if not levels:
        return _edge(problem, zone, gap, NestedGrid.around(zone, shape, centres, 0, 0.0), [], None, ctx)

    long_range = LongRange(dielectric_rays(data, problem, zone, ctx), zone, shape)
    grid = _affordable_grid(problem, long_range, centres, levels, [math.prod(each.shape) for each in windows], ctx)
    if len(grid) == grid.base_size:
        return _edge(problem, zone, gap, grid, [], None, ctx)
    refined = [_refined_bands(problem, grid, number, window, ctx) for number, window in enumerate(windows)]
    return _edge(problem, zone, gap, grid, refined, long_range, ctx)
