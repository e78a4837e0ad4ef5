"""Solving for the Ritz states of all spin channels on a grid, and handing them to the ranks that will hold them."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from simple.arrays import Array, blocks
from simple.crystal.stars import Stars
from simple.kohn_sham.ritz import RitzStates
from simple.runtime.context import Context
from simple.states.band_shares import BandShare
from simple.states.constants import KP_REACH
from simple.states.levels import SPARE_BANDS
from simple.states.ritz_grid import RitzGrid
from simple.states.ritz_solver import RitzSolver


class _AtPoint(NamedTuple):
    states: RitzStates
    transformed: RitzStates | None  # their norm-conserving form, which can only be made of all bands together
    common: int  # the bands that every rank holds


def _solved(solver: RitzSolver, point: Array, cutoff: float, low_bands: int, share: BandShare) -> _AtPoint:
    states = solver.states(point, cutoff)
    energies = states.energies
    if share.count == 1:
        return _AtPoint(states, None, len(energies))
    near_gap = int(np.searchsorted(energies, energies[solver.filled] + KP_REACH))
    transformed = solver.norm_conserving(states) if solver.hamiltonian.overlap else None
    return _AtPoint(states, transformed, max(near_gap, low_bands + SPARE_BANDS))


def _received(whole: _AtPoint | None, owner: int, share: BandShare, ctx: Context) -> _AtPoint:
    comm = ctx.comm
    common, is_transformed = comm.broadcast((whole.common, bool(whole.transformed)) if whole else (0, False), owner)
    states = share.received(whole.states if whole else None, common, owner, comm)
    transformed = share.received(whole.transformed if whole else None, common, owner, comm) if is_transformed else None
    return _AtPoint(states, transformed, common)


def ritz_grids(
    solvers: Sequence[RitzSolver], stars: Stars, cutoff: float, share: BandShare, ctx: Context
) -> list[RitzGrid]:
    """Return the states of each spin channel, with the plane waves up to a cutoff and with my `share` of the bands.

    One rank solves a k-point of a channel. Divided states are handed on in rounds, before it takes further ones.
    """
    comm = ctx.comm
    ctx = ctx.on(solvers[0].device)
    tasks = list(product(solvers, stars.points))
    at_once = len(tasks) if share.count == 1 else comm.size * min(comm.gather(ctx.threads))
    low_bands = max(solver.low_bands for solver in solvers)
    found: list[_AtPoint] = []
    for part in blocks(len(tasks), at_once):
        mine = ctx.log.progress(tasks[part][comm.rank :: comm.size], "High bands")
        solved = list(ctx.map(lambda task: _solved(*task, cutoff, low_bands, share), mine))
        for owner in np.arange(len(tasks[part])) % comm.size:
            found.append(_received(solved.pop(0) if owner == comm.rank else None, int(owner), share, ctx))

    grids = []
    for solver, part in zip(solvers, blocks(len(tasks), len(stars)), strict=True):
        states, transformed, common = map(list, zip(*found[part], strict=True))
        grids.append(RitzGrid(solver, stars, states, ctx.block_bytes, share, common, transformed))
    return grids
