"""The resonant sums of χ₀ over all Ritz states. Ranks and threads divide the k-points. See `irreducible`.

The weight Δ / (Δ² + u²) of a transition is 1/Δ times a factor that changes slowly with Δ. So the transitions are sorted
into narrow bins of Δ. Each bin takes one product of its pair densities, which then serves every frequency and slope.
The static χ₀ is exact, and the others are those of transitions that have been moved by a few per cent at random.
"""

import math
from collections.abc import Sequence

import numpy as np

from simple.arrays import Array, blocks
from simple.crystal.gvectors import sphere
from simple.crystal.real_waves import RealWaves
from simple.crystal.stars import Stars
from simple.numerics.lapack import packed_outer_products, unpacked
from simple.runtime.context import Context
from simple.screening.irreducible import IrreduciblePolarisability, with_named_parts
from simple.screening.polarisability import Polarisability
from simple.states.ritz_grid import RitzGrid

WAITING_BYTES = 2**27  # of pair densities, which are collected so that each bin makes a large product
BINS_AT_ONCE = 12
_BIN_WIDTH = 0.06  # in ln Δ
_SEAM = 0.04  # of a bin; within it a transition is shared by two bins, so that rounding cannot make it jump
_DIPOLE_RANGE = 8.0  # Ry above the gap; higher bands add under a thousandth to the head


class _BinnedSum:
    """The sum of x x† Δ² / (Δ² + u²) at some frequencies, and then of its slopes in u² if there are several."""

    def __init__(self, size: int, frequencies: Array, dtype: type, room: int) -> None:
        """`room` is the number of bytes of the x that may wait for their products."""
        self._squares, self._room = frequencies[:, None] ** 2, room
        matrices = len(frequencies) * (2 if len(frequencies) > 1 else 1)
        self._total: Array = np.zeros((matrices, size * (size + 1) // 2), dtype)  # packed
        self._rows: list[Array] = []
        self._bins: list[Array] = []

    def add(self, rows: Array, gaps: Array) -> None:
        """Add the x (transition, G), which may be overwritten, with their Δ."""
        places = np.log(gaps) / _BIN_WIDTH if len(self._total) > 1 else np.zeros(len(gaps))
        bins = np.rint(places)
        shares_beyond = (abs(places - bins) - 0.5) / _SEAM + 0.5
        shared = np.flatnonzero(shares_beyond > 0)
        shares = shares_beyond[shared, None].astype(np.float32)
        self._rows += [rows, rows[shared] * np.sqrt(shares)]
        self._bins += [bins, (bins + np.sign(places - bins))[shared]]
        rows[shared] *= np.sqrt(1 - shares)
        if sum(rows.nbytes for rows in self._rows) > self._room:
            self._flush()

    def _flush(self) -> None:
        if not self._rows:
            return
        rows, bins = np.concatenate(self._rows), np.concatenate(self._bins)
        self._rows, self._bins = [], []
        present, counts = np.unique(bins, return_counts=True)
        members = np.split(np.argsort(bins, kind="stable"), np.cumsum(counts)[:-1])
        squares = np.exp(2 * _BIN_WIDTH * present)
        factors = squares / (squares + self._squares)
        factors = np.vstack([factors, -factors / (squares + self._squares)])[: len(self._total)].astype(np.float32)
        for part in blocks(len(present), BINS_AT_ONCE):
            products = np.array([packed_outer_products(rows[chosen]) for chosen in members[part]])
            self._total += (factors[:, part] @ products.view(np.float32)).view(rows.dtype)

    def packed(self) -> Array:
        self._flush()
        return self._total


def _transitions(grid: RitzGrid, k_steps: Array, q_steps: Array, miller: Array, weight: float) -> tuple[Array, Array]:
    """Return ρ_vc √(weight / Δ) as (transition, G), and Δ. At Γ the dipoles follow as three more columns.

    Real states give coefficients in `real_waves`, and their dipoles, which are imaginary, divided by i.
    """
    solver, filled = grid.solver, grid.solver.filled
    left, right = grid.at(k_steps, filled), grid.at(k_steps + q_steps)
    gaps = right.energies[filled:] - left.energies[:, None]
    rows: Array = np.zeros((*gaps.shape, len(miller) + 3 * (not q_steps.any())), grid.dtype)
    for row, densities in zip(
        rows, grid.pair_densities(left, slice(0, filled), right, miller, grid.is_real), strict=True
    ):
        row[:, : len(miller)] = densities[filled:]
    if not q_steps.any():
        rows[..., np.flatnonzero(~miller.any(axis=1))] = 0
        leader = grid.leaders[grid.stars.star[grid.stars.number(k_steps)]]
        count = int(np.searchsorted(leader.energies, leader.energies[filled] + _DIPOLE_RANGE))
        dipoles = solver.velocities(leader, slice(count), filled)[..., filled:] / gaps[:, : count - filled]
        rows[:, : count - filled, -3:] = np.moveaxis(dipoles.imag if grid.is_real else dipoles, 0, -1)
    rows *= np.sqrt(weight / gaps).astype(np.float32)[..., None]
    return rows.reshape(gaps.size, -1), gaps.ravel()


def _resonant_sum(
    grids: Sequence[RitzGrid], q: Array, cutoff: float, frequencies: Array, ctx: Context
) -> Polarisability:
    stars = grids[0].stars
    miller, q_steps = sphere(grids[0].solver.crystal.reciprocal, cutoff**0.5, q), np.rint(q * stars.shape).astype(int)
    points, counts = stars.distinct_for(q) if q.any() else (stars.leaders, stars.sizes)
    tasks = [(grid, stars.steps[k], count) for grid in grids for k, count in zip(points, counts, strict=True)]
    mine, count = tasks[ctx.comm.rank :: ctx.comm.size], len(miller)

    def of_thread(number: int) -> Array:
        total = _BinnedSum(count + 3 * (not q.any()), frequencies, grids[0].dtype, WAITING_BYTES // ctx.threads)
        for grid, k_steps, weight in mine[number :: ctx.threads]:
            total.add(*_transitions(grid, k_steps, q_steps, miller, weight))
        return total.packed()

    my_sums = np.sum(list(ctx.map(of_thread, range(ctx.threads))), axis=0)
    sums = np.array([unpacked(packed) for packed in ctx.comm.sum(my_sums)])
    if grids[0].is_real:
        sums = RealWaves.of(miller, q, sums.shape[1] - count).plane_wave_matrix(sums)
        sums[:, :count, count:] *= -1j
    return with_named_parts(sums, miller, frequencies)


def polarisability(
    grids: Sequence[RitzGrid], transfers: Stars, cutoff: float, frequencies: Array, ctx: Context
) -> IrreduciblePolarisability:
    """Return χ₀ at the irreducible q, from the states of each spin channel. With several frequencies it has slopes."""
    crystal, points = grids[0].solver.crystal, ctx.log.progress(list(transfers.points), "Polarisability")
    resonant = [_resonant_sum(grids, q, cutoff, frequencies, ctx) for q in points]
    electrons_per_state = 2 / (grids[0].leaders[0].spins * len(grids))
    prefactor = electrons_per_state / (crystal.volume * math.prod(grids[0].stars.shape))
    return IrreduciblePolarisability.of_resonant(crystal, transfers, cutoff, resonant, prefactor)
