"""The exchange self-energy of the short waves, which the screening does not reach.

v is split smoothly into long and short waves. The long ones are summed with the correlation. The short ones make a
short-ranged operator, for which the filled states of a coarse grid are enough, whichever k-point is corrected.
"""

import numpy as np

from simple.arrays import Array, abs2, shape3
from simple.crystal.gvectors import Fourier, sphere
from simple.gw.levels import Multiplets
from simple.kohn_sham.ritz import RitzStates
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb
from simple.states.pair_densities import by_transform
from simple.states.ritz_grid import RitzGrid

_FADES_FROM = 0.4  # of the cutoff of the screening


def long_wave_share(p: Array, cutoff: float) -> Array:
    """Return the share of v(p) that counts as long waves. It falls smoothly from 1 to 0 below p² = cutoff."""
    x = np.clip((np.vecdot(p, p) / cutoff - _FADES_FROM) / (1 - _FADES_FROM), 0, 1)
    return np.cos(np.pi * x / 2) ** 2


def _pair_sum(grid: RitzGrid, left: RitzStates, bands: slice, right: RitzStates, miller: Array, v: Array) -> Array:
    """Return Σ_m Σ_G v(G) |ρ_nm(G)|² for some left bands n, by transforms on a grid that is free of aliases."""
    lowest = right.miller.min(axis=0) - left.miller.max(axis=0)
    highest = right.miller.max(axis=0) - left.miller.min(axis=0)
    shape = shape3(np.maximum(highest - miller.min(axis=0), miller.max(axis=0) - lowest) + 1)
    bras = Fourier(left.miller, shape, np.complex64).to_grid(left.functions(bands).swapaxes(0, 1)).conj()
    kets = Fourier(right.miller, shape, np.complex64).to_grid(right.functions(slice(None)).swapaxes(0, 1))
    fourier = Fourier(miller, shape, np.complex64)
    sums = []
    for n, on_atoms in enumerate(grid.solver.augmentation(left, bands, right, miller)):
        (smooth,) = by_transform(bras[..., n : n + 1], kets, fourier, grid.block_bytes)
        sums.append(abs2(smooth + on_atoms).sum(axis=0) @ v)
    return np.array(sums)


def short_wave_exchange(
    grid: RitzGrid, levels: Multiplets, coarse: RitzGrid, coulomb: Coulomb, cutoffs: tuple[float, float], ctx: Context
) -> Array:
    """Return Σx as (star, band), of the waves between the cutoff of the screening and that of the exchange."""
    crystal, stars, filled = grid.solver.crystal, grid.stars, grid.solver.filled

    def term(task: tuple[int, int, int]) -> Array:
        star, partner, count = task
        bands = levels.bands_at(star)
        left = grid.at(stars.steps[stars.leaders[star]], bands.stop)
        right = coarse.at(coarse.stars.steps[partner], filled)
        q = right.point - left.point
        miller = sphere(crystal.reciprocal, cutoffs[1] ** 0.5, q)
        p = (q + miller) @ crystal.reciprocal
        return count * _pair_sum(
            grid, left, bands, right, miller, coulomb.bare(p) * (1 - long_wave_share(p, cutoffs[0]))
        )

    tasks = [
        (star, *pair) for star, k in enumerate(stars.points) for pair in zip(*coarse.stars.distinct_for(k), strict=True)
    ]
    mine, sums = tasks[ctx.comm.rank :: ctx.comm.size], np.zeros((len(stars), levels.widest))
    for (star, _, _), values in zip(mine, ctx.map(term, ctx.log.progress(mine, "Exchange")), strict=True):
        sums[star, : len(values)] += values
    return -8 * np.pi / (crystal.volume * len(coarse.stars.star)) * levels.averaged(ctx.comm.sum(sums))
