"""The shifts and the half widths of the states at some k-points, at all temperatures.

The sum over the phonons has three parts: the low bands near q = 0 (`ball`), the low bands elsewhere (`final_states`),
and all other bands (`high_bands`). Each runs over the q that the symmetry of k leaves, and so is right only as a mean
over a level.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Shape, shape3, summed
from simple.crystal.kgrid import grid_for_spacing
from simple.crystal.nested_grid import Zone
from simple.kohn_sham.ritz import RitzStates
from simple.phonons.ball import Ball, states_with_slopes
from simple.phonons.bands import Bands, EnergyWindow, level_means
from simple.phonons.constants import BALL_STEPS, HIGH_SPACING
from simple.phonons.coupling import Coupling
from simple.phonons.final_states import FinalStates
from simple.phonons.high_bands import HighBands
from simple.phonons.self_energy import SHIFT, WIDTH, Initial
from simple.runtime.context import Context
from simple.screening.ritz_rpa import RitzRpa
from simple.states.band_shares import ALL_BANDS
from simple.states.constants import LOW_BAND_CUTOFF
from simple.states.ritz_grids import ritz_grids


@dataclass(frozen=True)
class SelfEnergies:
    """Of the states at some k-points, as (k, band, temperature). A state outside the window has NaN."""

    states: list[RitzStates]
    bands: slice
    shifts: Array
    of_high_bands: Array  # their part of the shifts
    widths: Array

    @property
    def energies(self) -> Array:
        return np.array([states.energies[self.bands] for states in self.states])


def _of_low_bands(final: FinalStates, initials: list[Initial], ctx: Context) -> list[Array]:
    """Each final state is put on the grid once, for all k that need it."""
    count = max(initial.bands.stop for initial in initials)
    own = final.bands.energies(np.array([initial.states.point for initial in initials]), count, ctx)
    needs = [final.needed_by(initial) for initial in initials]
    numbers = sorted(set().union(*needs))
    final.fine.star  # noqa: B018  Before the threads ask for it.

    def of_point(number: int) -> tuple[list[int], list[Array]]:
        served = [k for k, weights in enumerate(needs) if number in weights]
        return served, final.sums(
            number, [(initials[k], own[:, k, initials[k].bands], needs[k][number]) for k in served]
        )

    def my_totals() -> list[Array]:
        totals: list = [0.0] * len(initials)
        mine = ctx.log.progress(numbers[ctx.comm.rank :: ctx.comm.size], "Phonons, low bands")
        for served, sums in ctx.map(of_point, mine):
            for k, of_k in zip(served, sums, strict=True):
                totals[k] = totals[k] + of_k
        return totals

    return [summed(parts) for parts in zip(*ctx.comm.gather(ctx.comm.together(my_totals)), strict=True)]


def _of_high_bands(high: HighBands, rpa: RitzRpa, initials: list[Initial], ctx: Context) -> list[Array]:
    """q = 0 is left out, where the acoustic modes have only a limit. The other points share its weight."""
    (solver,) = rpa.solvers
    transfers = rpa.transfers(shape3(np.maximum(grid_for_spacing(solver.crystal, HIGH_SPACING), 2)))
    tasks = []
    for k, initial in enumerate(initials):
        numbers, counts = transfers.distinct_for(initial.states.point)
        tasks += [
            (k, number, count / (len(transfers.star) - 1))
            for number, count in zip(numbers[1:], counts[1:], strict=True)
        ]

    def of_task(task: tuple[int, int, float]) -> Array:
        k, number, weight = task
        point = (initials[k].states.point + transfers.steps[number] / transfers.shape) % 1
        return weight * high.shifts(initials[k], solver.states(point, LOW_BAND_CUTOFF))

    mine = ctx.log.progress(tasks[ctx.comm.share(len(tasks))], "Phonons, high bands")
    found = ctx.comm.joined(ctx.comm.together(lambda: list(ctx.map(of_task, mine))))
    return [summed(each for task, each in zip(tasks, found, strict=True) if task[0] == k) for k in range(len(initials))]


def self_energies(
    coupling: Coupling, rpa: RitzRpa, bands: Bands, window: EnergyWindow, points: Array, shape: Shape, ctx: Context
) -> SelfEnergies:
    """`shape` is the grid of the final states."""
    (solver,) = rpa.solvers
    states = ctx.shared_map(lambda point: states_with_slopes(solver, point), list(points))
    (at_rest,) = coupling.potential(np.zeros((1, 3)))
    initials = list(ctx.map(lambda ritz: Initial.of(coupling, ritz, window, at_rest), states))
    radius = BALL_STEPS * Zone.of(solver.crystal.reciprocal, np.zeros(3, bool)).spacing(shape)
    (grid,) = ritz_grids([solver], rpa.stars(shape, np.zeros(3), rpa.transfers(shape)), LOW_BAND_CUTOFF, ALL_BANDS, ctx)

    in_ball = ctx.shared_map(Ball(coupling, bands, window, radius).sums, initials)
    outside = _of_low_bands(FinalStates.of(coupling, bands, window, grid, rpa.basis_points, radius, ctx), initials, ctx)
    high = _of_high_bands(HighBands(coupling, solver.hamiltonian, window), rpa, initials, ctx)

    wanted = slice(min(each.bands.start for each in initials), max(each.bands.stop for each in initials))
    tables = np.full((3, len(points), wanted.stop, high[0].shape[1]), np.nan)
    for k, initial in enumerate(initials):
        low = in_ball[k] + outside[k]
        tables[:, k, initial.bands] = level_means(initial.states.energies) @ [low[SHIFT] + high[k], high[k], low[WIDTH]]
    return SelfEnergies(states, wanted, *tables[:, :, wanted])
