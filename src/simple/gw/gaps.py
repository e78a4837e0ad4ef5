"""The direct and the indirect gap of corrected bands, and where in the zone they lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simple.arrays import Array
from simple.crystal.kgrid import K_TOLERANCE
from simple.gw.constants import LEAST_ERROR_BETWEEN_POINTS
from simple.gw.states import GwStates
from simple.runtime.context import Context
from simple.states.constants import LOW_BAND_CUTOFF
from simple.states.edges import BOTTOM, DIRECT, TOP, BandEdges
from simple.states.quasiparticles import ChannelShifts

_CLEARLY = 4e-4  # Ry; the error of a correction near a point of the grid


@dataclass(frozen=True)
class Edge:
    energy: float
    point: Array
    star: int  # the nearest one of the grid
    error: float = 0.0  # off the grid, half of what the correction differs by from that of the star


def _beside_gap(energies: Sequence[Array], filled: Sequence[Array]) -> Array:
    """Return the lowest empty energy, minus the highest filled one, and the direct gap, as (..., 3)."""
    bottoms = [np.where(side, np.inf, values).min(axis=-1) for values, side in zip(energies, filled, strict=True)]
    tops = [np.where(side, values, -np.inf).max(axis=-1) for values, side in zip(energies, filled, strict=True)]
    return np.stack(
        [np.min(bottoms, axis=0), -np.max(tops, axis=0), np.min(np.subtract(bottoms, tops), axis=0)], axis=-1
    )


def band_edges(
    states: GwStates, energies: Array, tables: Sequence[ChannelShifts], found: BandEdges, ctx: Context
) -> list[Edge]:
    """Return the bottom of the empty bands, the top of the filled ones, and the smallest direct gap.

    They were `found` with the optimal basis, and a point off the grid is solved again with plane waves.
    """
    stars = states.grids[0].stars
    solvers = [grid.solver for grid in states.grids]
    filled = [side[0] for side in states.split(states.is_filled[None])]
    on_grid = _beside_gap(states.split(energies), filled)

    # The optimal basis may not reach as high as the wanted bands do.
    bands = slice(states.levels[0].wanted.start, max(solver.filled for solver in solvers) + 2)
    sides_of_bands = [side[: bands.stop - bands.start] for side in filled]

    def exact(point: Array) -> tuple[Array, Array]:
        """Return the energies beside the gap with the corrections and without them."""
        solved = [solver.states(point, LOW_BAND_CUTOFF) for solver in solvers]
        corrected = [
            table.of_ritz_states(at_k, solver.model.basis, bands)
            for at_k, solver, table in zip(solved, solvers, tables, strict=True)
        ]
        return _beside_gap(corrected, sides_of_bands), _beside_gap(
            [at_k.energies[bands] for at_k in solved], sides_of_bands
        )

    corrections = on_grid - _beside_gap(states.split(states.energies), filled)
    edges = []
    for column, (which, sign) in enumerate([(BOTTOM, 1), (TOP, -1), (DIRECT, 1)]):
        star = int(on_grid[:, column].round(7).argmin())
        edge = Edge(sign * on_grid[star, column], stars.points[star], star)
        point = found.point_of(which)
        steps = point * stars.shape
        if abs(steps - np.rint(steps)).max() > K_TOLERANCE:
            value, kohn_sham = (float(x[column]) for x in ctx.comm.on_root(partial(exact, point)))
            nearest = stars.star[stars.number(np.rint(steps).astype(int))]
            if value < on_grid[star, column] - _CLEARLY:
                change = abs(value - kohn_sham - corrections[nearest, column])
                edge = Edge(sign * value, point, nearest, max(change / 2, LEAST_ERROR_BETWEEN_POINTS))
        edges.append(edge)
    return edges
