"""The sum of the self-energy over a q-grid, for the states at the irreducible points of the same grid.

    Σx_n = -(8π / ΩNq) Σ_q Σ_m f_m Σ_G v(q+G) |ρ_nm(G)|²,        and Σc as in `spectrum`.

The sum runs over the irreducible q, and for each over the k that its little group does not relate. Each such pair
stands for all pairs that symmetry makes of it, and is booked on the star of its k. That gives the right trace of Σ
over a degenerate level, and Σ is a multiple of the identity there. The element q + G = 0 is left to `long_range`, and
the exchange of short waves to `exchange`. The high states m count only at the q of `sparse_grid`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array
from simple.crystal.real_waves import RealWaves
from simple.crystal.stars import Stars
from simple.device import HOST, Device, beside, to_host
from simple.gw import spectrum
from simple.gw.exchange import long_wave_share
from simple.gw.levels import Multiplets
from simple.gw.poles import Poles, poles_of
from simple.gw.spectrum import EnergyNodes
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb
from simple.screening.irreducible import IrreduciblePolarisability, owner_of
from simple.states.band_tasks import band_tasks
from simple.states.partners import partners_of
from simple.states.ritz_grid import RitzGrid
from simple.states.sparse_grid import PairWeights, sparse_weights

PairTask = tuple[slice, tuple[int, int, float]]  # some bands; their spin channel, their k and the weight of the pair


@dataclass(frozen=True)
class SumOverGrid:
    """Of the wanted bands of one spin channel, at the irreducible k-points."""

    exchange: Array  # (star, band) of the long waves
    table: Array  # (star, band, node of E_m, node of Ω)


@dataclass(frozen=True)
class _AtTransfer:
    """The interaction at one q."""

    steps: Array
    miller: Array
    exchange: Array  # (G,) v for the long waves
    weights: Array  # (G, pole) conjugated
    shares: Array  # (pole, node of Ω)
    of_states: PairWeights


def _terms(grid: RitzGrid, k_steps: Array, bands: slice, at_q: _AtTransfer, edges: EnergyNodes) -> tuple[Array, Array]:
    """Return what one q adds to Σx and to the table of some bands at one k, without the prefactor."""
    left = grid.at(k_steps, bands.stop)
    exchange = np.zeros(bands.stop - bands.start)
    tables = np.zeros((len(exchange), *spectrum.SHAPE))
    for partners in partners_of(grid, left, k_steps + at_q.steps, at_q.miller, at_q.of_states):
        filled = partners.count_below(grid.solver.filled)
        full = partners.count_below(grid.full)
        below, above = edges.shares(partners.energies, partners.filling, filled, full)
        below = beside(left.vectors, below)
        above = beside(left.vectors, above * partners.weights[full:], np.float32)
        f = beside(left.vectors, partners.filling[:filled], np.float32)
        of_exchange = []
        of_tables = []
        for densities in partners.pairs.densities(bands):
            of_exchange.append(-f @ abs(densities[:filled]) ** 2 @ at_q.exchange)
            amplitudes = (densities @ at_q.weights).view(np.float32)
            squares = np.square(amplitudes, out=amplitudes)
            by_energy = np.concatenate([below @ squares[:filled], above @ squares[full:]])
            of_tables.append((by_energy if grid.is_real else by_energy[:, ::2] + by_energy[:, 1::2]) @ at_q.shares)
        exchange += to_host(np.stack(of_exchange))
        tables += to_host(np.stack(of_tables))
    return exchange, tables


def interaction_at(
    chi: IrreduciblePolarisability, star: int, coulomb: Coulomb, real: bool, device: Device = HOST
) -> tuple[Array, Poles]:
    """Return v and the poles at an irreducible q. Where v diverges it is left out.

    With `real` the weights of the poles are coefficients in `real_waves`.
    """
    node = chi.irreducible[star].on(device)
    waves = (chi.stars.points[star] + chi.irreducible[star].miller) @ chi.crystal.reciprocal
    v = coulomb.bare(waves) * (waves.any(axis=1) | (coulomb.directions_at_origin is None))
    if real:
        assert node.slopes is not None
        pairs = RealWaves.of(node.miller, chi.stars.points[star])
        node = replace(node, body=pairs.matrix(node.body), slopes=pairs.matrix(node.slopes))
    return v, poles_of(node, v)


def interactions(
    chi: IrreduciblePolarisability, coulomb: Coulomb, real: bool, label: str, ctx: Context
) -> Iterator[tuple[int, Array, Poles]]:
    """Yield the number of each irreducible q, the v of its long waves and its poles. The ranks divide the poles."""
    comm = ctx.comm
    solved = ctx.map(lambda star: interaction_at(chi, star, coulomb, real, ctx.device), chi.my_stars)
    mine = dict(zip(chi.my_stars, solved, strict=True))
    for star, q in enumerate(ctx.log.progress(list(chi.stars.points), label)):
        v, poles = comm.broadcast(mine.pop(star, None), owner_of(star, comm))  # type: ignore[misc]
        waves = (q + chi.irreducible[star].miller) @ chi.crystal.reciprocal
        yield star, ctx.device.put(v * long_wave_share(waves, chi.cutoff)), poles.on(ctx.device)


def sparse_shares(chi: IrreduciblePolarisability) -> Array:
    """Return for each star of q its weight in the sparse sum, over that in the whole one."""
    return np.bincount(chi.stars.star, sparse_weights(chi.stars, chi.crystal)) / chi.stars.sizes


def pair_tasks(stars: Stars, transfers: Stars, star: int, bands_at: Sequence[Callable[[int], slice]]) -> list[PairTask]:
    """Return the pairs (k, q) that symmetry leaves for one star of q. `bands_at` has a function of a star of k for each
    spin channel.
    """
    return [
        (of_channel(stars.star[k]), (channel, k, transfers.sizes[star] * count / stars.sizes[stars.star[k]]))
        for channel, of_channel in enumerate(bands_at)
        for k, count in zip(*stars.distinct_for(transfers.points[star]), strict=True)
    ]


def sum_over_grid(
    grids: Sequence[RitzGrid],
    levels: Sequence[Multiplets],
    chi: IrreduciblePolarisability,
    coulomb: Coulomb,
    edges: EnergyNodes,
    ctx: Context,
) -> list[SumOverGrid]:
    """Return Σx and the table of Σc(E) for each spin channel, as the formulas above give them.

    `grids` hold the states, `levels` the bands that get a Σ, `chi` gives W at each q, and `edges` are the energies of
    the table. The ranks divide the q for their poles, and then the k.
    """
    stars = grids[0].stars
    comm = ctx.comm
    ctx = ctx.on(grids[0].solver.device)
    exchange = [np.zeros((len(stars), level.widest)) for level in levels]
    tables = [np.zeros((len(stars), level.widest, *spectrum.SHAPE)) for level in levels]
    far_weights = sparse_shares(chi)
    for star, long_waves, poles in interactions(chi, coulomb, grids[0].is_real, "Self-energy", ctx):
        q = chi.stars.points[star]
        miller = chi.irreducible[star].miller
        steps = np.rint(q * stars.shape).astype(int)
        shares = ctx.device.put(spectrum.pole_shares(poles.energies))
        at_q = _AtTransfer(steps, miller, long_waves, poles.weights.conj(), shares, PairWeights(1.0, far_weights[star]))
        tasks = pair_tasks(stars, chi.stars, star, [level.bands_at for level in levels])
        my_tasks = band_tasks(tasks, ctx, grids[0].share)

        def terms(task: PairTask, at_q: _AtTransfer = at_q) -> tuple[Array, Array]:
            bands, (channel, k, _) = task
            return _terms(grids[channel], stars.steps[k], bands, at_q, edges)

        for (bands, (channel, k, weight)), (of_exchange, of_table) in zip(
            my_tasks, ctx.map(terms, my_tasks), strict=True
        ):
            place = stars.star[k], levels[channel].among_computed(bands)
            exchange[channel][place] += weight * of_exchange
            tables[channel][place] += weight * of_table
    prefactor = 8 * np.pi / (chi.crystal.volume * len(stars.star))
    return [
        SumOverGrid(*(prefactor * level.averaged(comm.sum(part)) for part in parts))
        for level, *parts in zip(levels, exchange, tables, strict=True)
    ]
