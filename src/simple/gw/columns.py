"""The self-energy applied to the filled states n, as its elements with all bands m at the same k:

    Σx_mn = -(8π / ΩNq) Σ_q Σ_m' f_m' Σ_G ρ_mm'(G) v(q+G) ρ_nm'(G)*,
    Σc_mn = (8π / ΩNq) ½ Σ_q Σ_m'p A_mm'p A_nm'p* Ω_p / (E_n - E_m' ± Ω_p),        A_nm'p = Σ_G ρ_nm'(G) w_p(G)* / Ω_p.

The sign + has the weight f of m', and the sign - has 1 - f.
All that belongs to n is summed first, so a whole column costs about twice as much as its diagonal element.

The sums run over the pairs (k, q) that symmetry leaves, as in `self_energy`. So these columns are right only as a mean
over the group of k. A product with any operator that has the symmetry of the crystal takes that mean by itself.
The element q + G = 0 has no part between different bands, and is left out.
"""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from simple.arrays import Array, work_blocks
from simple.device import HOST, beside, to_host
from simple.gw.exchange import ShortWaves, partner_tasks
from simple.gw.poles import Poles
from simple.gw.self_energy import interactions, pair_tasks, sparse_shares
from simple.gw.spectrum import propagator
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.screening.coulomb import Coulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.states.band_tasks import band_tasks
from simple.states.partners import Partners, partners_of
from simple.states.ritz_grid import RitzGrid
from simple.states.sparse_grid import PairWeights

Columns = list[Array]  # for each star, (band m that this rank holds, filled band n)


class _AtTransfer(NamedTuple):
    q: Array
    miller: Array
    v: Array  # (G,) for the exchange of the long waves
    poles: Poles


class _Applied:
    """The functions Σ|n⟩ at the irreducible points, as they are summed. A rank may lack the m for their columns."""

    def __init__(self, grid: RitzGrid) -> None:
        self._grid = grid
        # They get room for whole tails, since rounding may trim those otherwise on another rank.
        shapes = [(states.spins, len(states.miller), grid.solver.filled) for states in grid.norm_conserving]
        self._functions = [np.zeros(shape, np.complex64) for shape in shapes]

    def add(self, star: int, bands: slice, functions: Array) -> None:
        self._functions[star][:, : functions.shape[1], bands] += functions

    def columns(self, prefactor: float, comm: Comm) -> Columns:
        """Return ⟨m|Σ|n⟩ for the bands m that this rank holds."""
        device = self._grid.solver.device
        columns = []
        for states, functions in zip(self._grid.trimmed, self._functions, strict=True):
            total = device.put(comm.sum(functions)[:, : len(states.miller)])
            columns.append(prefactor * HOST.put(states.on(device).overlaps(total), complex))
        return columns


def _filled_bands(grid: RitzGrid, star: int) -> slice:
    return slice(0, grid.solver.filled)


def _dispersive_bands(grid: RitzGrid, star: int) -> slice:
    return slice(grid.flat_bands, grid.solver.filled)


def _flat_bands(grid: RitzGrid, star: int) -> slice:
    return slice(0, grid.flat_bands)


def _of_partners(grid: RitzGrid, partners: Partners, bands: slice, at_q: _AtTransfer, gap: float) -> Array:
    """Return what some partners add to Σ|n⟩ as (spin, wave, n), without the prefactor."""
    _, miller, v, poles = at_q
    pairs = partners.pairs
    filled = partners.count_below(grid.solver.filled)
    full = partners.count_below(grid.full)
    weights = poles.weights.conj()
    f = beside(weights, (partners.weights * partners.filling)[:, None], np.float32)
    vacancy = beside(weights, (partners.weights * (1 - partners.filling))[:, None], np.float32)
    energies = beside(weights, partners.energies)
    omega = beside(weights, poles.energies)
    by_band = zip(pairs.left.energies[bands], pairs.densities(bands), strict=True)
    applied = []
    for part in work_blocks(bands.stop - bands.start, 8 * len(energies) * len(miller), 4 * grid.block_bytes, like=v):
        amplitudes = np.empty((len(energies), len(miller), part.stop - part.start), grid.dtype, like=v)
        for n, (energy, densities) in enumerate(islice(by_band, amplitudes.shape[2])):
            distances = energy - energies
            factors = np.zeros((len(energies), len(omega)), np.float32, like=v)
            factors[:filled] += f[:filled] * omega / 2 * propagator(distances[:filled], omega, gap).real
            factors[full:] -= vacancy[full:] * omega / 2 * propagator(-distances[full:], omega, gap).real
            back = ((densities @ weights).conj() * factors) @ weights.T
            back[:filled] -= f[:filled] * v * densities[:filled].conj()
            amplitudes[..., n] = back
        applied.append(pairs.scattered(amplitudes))
    return np.concatenate(applied, axis=2)


def _of_pair(grid: RitzGrid, k: int, bands: slice, of_states: PairWeights, at_q: _AtTransfer, gap: float) -> Array:
    """Return what one q adds to Σ|n⟩ of some bands at the point number k, without the prefactor.

    They are (spin, wave, n), as they are at the irreducible point.
    """
    stars = grid.stars
    left = grid.at(stars.steps[k], bands.stop)
    steps = stars.steps[k] + np.rint(at_q.q * stars.shape).astype(int)
    applied = np.zeros((left.spins, len(left.miller), bands.stop - bands.start), np.complex64, like=left.vectors)
    for partners in partners_of(grid, left, steps, at_q.miller, of_states):
        applied += _of_partners(grid, partners, bands, at_q, gap)
    representative = grid.trimmed[stars.star[k]]
    return to_host(representative.moved_back(stars.symmetry, stars.operation[k], applied, grid.solver.crystal.cell))


def screened_columns(
    grids: Sequence[RitzGrid],
    chi: IrreduciblePolarisability,
    coulomb: Coulomb,
    gap: float,
    with_exchange: bool,
    ctx: Context,
) -> list[Columns]:
    """Return Σc(E_n) for each spin channel. `with_exchange` adds the Σx of the long waves."""
    stars = grids[0].stars
    comm = ctx.comm
    ctx = ctx.on(grids[0].solver.device)
    totals = list(map(_Applied, grids))
    far_weights = sparse_shares(chi)
    for star, long_waves, poles in interactions(chi, coulomb, grids[0].is_real, "Potential", ctx):
        at_q = _AtTransfer(chi.stars.points[star], chi.irreducible[star].miller, with_exchange * long_waves, poles)
        far = far_weights[star]
        # Flat bands have all their partners on the sparse grid.
        kinds = (_dispersive_bands, PairWeights(1.0, far)), (_flat_bands, PairWeights(far, far))
        tasks = [
            (bands, (*where, of_states))
            for bands_of, of_states in kinds
            for bands, where in pair_tasks(stars, chi.stars, star, [partial(bands_of, grid) for grid in grids])
            if of_states.near and bands.stop > bands.start
        ]
        mine = band_tasks(tasks, ctx, grids[0].share)

        def term(task: tuple[slice, tuple[int, int, float, PairWeights]], at_q: _AtTransfer = at_q) -> Array:
            bands, (channel, k, _, of_states) = task
            return _of_pair(grids[channel], k, bands, of_states, at_q, gap)

        for (bands, (channel, k, weight, _)), applied in zip(mine, ctx.map(term, mine), strict=True):
            totals[channel].add(stars.star[k], bands, np.float32(weight) * applied)
    prefactor = 8 * np.pi / (chi.crystal.volume * len(stars.star))
    return [total.columns(prefactor, comm) for total in totals]


def short_exchange_columns(
    grid: RitzGrid, partners: RitzGrid, coulomb: Coulomb, cutoffs: tuple[float, float], ctx: Context
) -> Columns:
    """Return the Σx of the short waves, for the cutoffs of the screening and of the exchange.

    The filled states that it is made of are those of the `partners`.
    """
    stars = grid.stars

    def term(task: tuple[slice, tuple[int, int, int]]) -> Array:
        bands, (star, partner, count) = task
        left = grid.at(stars.steps[stars.irreducible[star]], bands.stop)
        right = partners.weighted_at(partners.stars.steps[partner])
        return np.float32(count) * to_host(ShortWaves.of(grid, left, right, coulomb, cutoffs).applied(bands))

    ctx = ctx.on(grid.solver.device)
    mine = partner_tasks(grid, partners, partial(_filled_bands, grid), ctx)
    total = _Applied(grid)
    for (bands, (star, _, _)), applied in zip(mine, ctx.map(term, ctx.log.progress(mine, "Exchange")), strict=True):
        total.add(star, bands, applied)
    prefactor = -8 * np.pi / (grid.solver.crystal.volume * len(partners.stars.star))
    return total.columns(prefactor, ctx.comm)
