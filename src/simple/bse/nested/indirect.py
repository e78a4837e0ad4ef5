"""The lowest exciton of an indirect gap. Its holes lie at k around the top of the filled bands, and its electrons at
k + Q, around the bottom of the empty ones. It binds by E_gap - E, on a grid that is refined around that one k.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.bse import constants
from simple.bse.momentum import moved_problem
from simple.bse.nested import hamiltonian as nested
from simple.bse.nested.hamiltonian import NestedHamiltonian, RefinedBands
from simple.bse.nested.long_range import LongRange
from simple.bse.nested.stage import at_points
from simple.bse.nested.valleys import Valleys, new_states, own_energies, window_with, with_base
from simple.bse.prepared import BseInput
from simple.bse.problem import Problem
from simple.bse.solvers.excitons import Search, lowest_excitons
from simple.crystal.nested_grid import MOST_LEVELS, NestedGrid, Zone
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.states.bloch import Window
from simple.states.direct_valleys import AT_EDGE, rise_in_one_step
from simple.states.edges import BOTTOM, TOP

_MOST_STEPS = 200
_NEAREST = 27  # points around the gap
_REMEDY = "Set binding_tolerance = 0, which leaves out the indirect exciton."


@dataclass(frozen=True)
class IndirectGap:
    valleys: Valleys
    momentum: Array  # Q
    centres: Array  # the tops of the filled bands from which Q leads to a bottom of the empty ones

    @classmethod
    def of(cls, data: BseInput, valleys: Valleys) -> "IndirectGap | None":
        """Return the gap, if it is clearly below the direct one, and if an exciton can span it without a spin flip."""
        assert data.model and data.model.edges
        edges = data.model.edges
        by_channel = edges.edge_energies[:, BOTTOM, 1] - edges.edge_energies[:, TOP, 0]
        if by_channel.min() > min(
            edges.direct_gap - constants.CLEARLY_INDIRECT, edges.gap + constants.CLEARLY_INDIRECT
        ):
            return None
        top, bottom = edges.points[by_channel.argmin(), [TOP, BOTTOM]]
        tops = np.unique((top @ data.model.symmetry.on_k).round(9) % 1, axis=0)
        momentum = bottom - top - np.rint(bottom - top)
        lowest = cls(valleys, momentum, tops).lowest(tops)
        return cls(valleys, momentum, tops[lowest < lowest.min() + constants.CLEARLY_INDIRECT])

    def transitions(self, points: Array) -> list[Array]:
        """Return E_c(k + Q) - E_v(k) as (k, c, v), for each spin channel."""
        here = self.valleys.energies(points)
        ahead = self.valleys.energies((points + self.momentum) % 1)
        return [electrons[:, :, None] - holes[:, None] for (holes, _), (_, electrons) in zip(here, ahead, strict=True)]

    def lowest(self, points: Array) -> Array:
        return np.min([energies.min(axis=(1, 2)) for energies in self.transitions(points)], axis=0)

    def windows(self) -> list[Window]:
        """Return the bands that meet at the two edges."""
        windows = []
        for energies, window in zip(self.transitions(self.centres), self.valleys.bands.windows, strict=True):
            is_near = energies.min(axis=0) < energies.min() + AT_EDGE
            windows.append(window_with(is_near, window))
        return windows

    def _bands(self, moved: Problem, grid: NestedGrid, number: int, window: Window, ctx: Context) -> RefinedBands:
        here = grid.points[grid.base_size :]
        tolerance = constants.INDIRECT_PATCH_TOLERANCE
        holes, electrons = (
            new_states(moved, points, 1 / grid.shapes[0], number, window, tolerance, ctx)[0]
            for points in (here, (here + self.momentum) % 1)
        )
        energies = own_energies(moved, number, holes, ctx)[0], own_energies(moved, number, electrons, ctx)[1]
        return with_base(moved.data, number, holes, electrons, energies, ctx)

    def _levels(self, long_range: LongRange, prefactor: float) -> tuple[int, float]:
        """Return how many levels resolve the exciton, and the size of its binding energy.

        One step of a grid raises the transition as its square. The attraction within one cell of the grid falls only
        as the step itself. They meet at about one over the radius of the exciton.
        """
        zone = long_range.zone
        shape = zone.doubled(long_range.base)
        levels = 1
        while True:
            attraction = prefactor * float(long_range.missed(shape, np.zeros((1, 3)))[0])
            rise = rise_in_one_step(zone, shape, self.centres, self.lowest)
            if rise <= constants.INDIRECT_RISE * attraction or levels == MOST_LEVELS - 1:
                return levels, attraction
            shape = zone.doubled(shape)
            levels += 1

    def binding(self, problem: Problem, long_range: LongRange, radius: float, ctx: Context) -> float:
        """Return the binding energy, from the problem at rest on a Γ-centred base.

        Each level reaches `radius` steps of the level before it.
        """
        zone = long_range.zone
        moved = moved_problem(problem, self.momentum, False, constants.INDIRECT_PATCH_TOLERANCE, ctx)
        levels, expected = self._levels(long_range, moved.terms.interaction.prefactor)
        grid = NestedGrid.around(zone, long_range.base, self.centres, levels, radius)
        windows = self.windows()
        near = len(nested.points_near_new_ones(grid, long_range))
        needed = nested.footprint(grid, near, [window.shape[0] * window.shape[1] for window in windows])
        ctx.insist("the refined k-grid", needed, _REMEDY)

        bands = [self._bands(moved, grid, number, window, ctx) for number, window in enumerate(windows)]
        base = at_points(moved, long_range).hamiltonian(needed, ctx)
        hamiltonian = NestedHamiltonian(base, grid, bands, long_range, moved.terms.interaction.prefactor, ctx)
        search = Search(1, expected / 50, _MOST_STEPS, conjugate=True, softening=expected)
        energy = lowest_excitons(hamiltonian, search, Checkpoint(), ctx).energies[0]
        return float(self._own_gap(zone, grid, bands) - energy)

    def _own_gap(self, zone: Zone, grid: NestedGrid, bands: list[RefinedBands]) -> float:
        """Return the gap with the error that the patches have in its valley, which the exciton has too."""
        lowest = np.min(
            [each.transitions[:, each.chosen[0], each.chosen[1]].min(axis=(1, 2)) for each in bands], axis=0
        )
        distances = zone.distances(grid.points[grid.base_size :], self.centres, zone.spacing((2, 2, 2)))
        nearest = grid.base_size + np.argsort(distances, kind="stable")[:_NEAREST]
        errors = lowest[nearest] - self.lowest(grid.points[nearest])
        return float(self.lowest(self.centres).min() + errors.mean())
