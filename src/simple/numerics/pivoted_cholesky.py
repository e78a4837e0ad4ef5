"""A low-rank factorisation A ≈ LᵀL of a real positive matrix that is too large to form. The ranks divide its columns.

Each pivot μ takes a_μ a_μᵀ / A_μμ off what is left of A (Harbrecht, Peters and Schneider, Appl. Numer. Math. 62, 428
(2012)). That lowers the trace by |a_μ|² / A_μμ, and the pivot that lowers it most needs fewer successors than the
largest diagonal element does. |a_μ|² is estimated on a sample of the columns, from which a block of pivots is chosen
at a time; their rows of L then come from one GEMM.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simple.arrays import Array
from simple.runtime.memory import Footprint, nbytes
from simple.runtime.parallel import Comm

_SAMPLE = 512  # columns; four times the largest block, so that its last pivots still have a choice
_SMALLEST_BLOCK = 32
_LARGEST_BLOCK = 128
_ROUNDING = 1e-12  # of the largest diagonal element
_SOUND_PIVOT = 0.1  # of the largest one left; smaller ones give huge fits that cancel, which ruins single precision


class Gram(Protocol):
    def diagonal(self) -> Array:
        """Return the diagonal elements of my columns."""

    def among(self, indices: Array) -> Array:
        """Return the square block of some columns, on every rank."""

    def rows(self, indices: Array) -> Array:
        """Return some rows, as (row, my column)."""


@dataclass(frozen=True)
class Factor:
    pivots: Array
    rows: Array  # (pivot, my column) L
    trace: float
    residual: float  # the share of the trace that is left

    def interpolation(self, comm: Comm) -> Array:
        """Return A_pivots,pivots⁻¹ A_pivots,all as (pivot, my column). It writes any column through the pivots."""
        square = comm.pick(self.rows.T, self.pivots).T
        return np.linalg.inv(square) @ self.rows


def _sample(remaining: Array, floor: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the columns drawn in proportion to their residual, and how many columns each stands for.

    This is priority sampling (Duffield, Lund and Thorup, J. ACM 54, 32 (2007)).
    """
    priority = remaining / rng.uniform(1e-12, 1, len(remaining))
    ranked = np.argsort(-priority)
    columns = np.sort(ranked[:_SAMPLE])
    threshold = priority[ranked[: _SAMPLE + 1][-1]]
    return columns, np.maximum(1, threshold / np.maximum(remaining[columns], floor))


def _choose(block: Array, importance: Array, count: int, floor: float, noise: Array) -> list[int]:
    """Return the pivots within the sample, each the one that takes the most off the estimated trace."""
    chosen: list[int] = []
    rows = np.zeros((count, len(block)))  # of L; what is left of the block is block - LᵀL
    diagonal = block.diagonal().copy()
    norms = importance @ block**2

    def left_times(vector: Array) -> Array:
        return block @ vector - (rows @ vector) @ rows

    while len(chosen) < count and diagonal.max() > floor:
        sound = diagonal > max(floor, _SOUND_PIVOT * diagonal.max())
        best = int((norms * noise * sound / np.maximum(diagonal, floor)).argmax())
        row = (block[best] - rows[:, best] @ rows) / np.sqrt(diagonal[best])
        norms += row * (row * (importance @ row**2) - 2 * left_times(importance * row))  # of the columns, less row rowᵀ
        diagonal -= row**2
        rows[len(chosen)] = row
        chosen.append(best)
    return chosen


def pivoted_cholesky(gram: Gram, tolerance: float, comm: Comm, watch: Callable[[Footprint], None]) -> Factor:
    """Stop when a share `tolerance` of the trace is left. The rank is not known ahead, so `watch` sees it grow."""
    rng = np.random.default_rng(0)
    mine = gram.diagonal()
    remaining = comm.concatenate(mine)
    trace = remaining.sum()
    floor = _ROUNDING * remaining.max()
    pivots = np.empty(0, int)
    factor = np.empty((0, len(mine)))
    while remaining.sum() > tolerance * trace:
        watch(Footprint(divided=4 * nbytes(float, len(pivots) + _LARGEST_BLOCK, len(remaining))))  # L and its copies
        sample, importance = _sample(remaining, floor, rng)
        known = comm.pick(factor.T, sample)
        block = comm.agreed(gram.among(sample) - known @ known.T)

        count = int(np.clip(len(pivots) // 4, _SMALLEST_BLOCK, _LARGEST_BLOCK))
        noise = 1 + 1e-3 * rng.random(len(sample))  # breaks ties in the same way on any number of ranks
        chosen = comm.broadcast(_choose(block, importance, count, floor, noise))
        if not chosen:
            break

        left_of_rows = gram.rows(sample[chosen]) - known[chosen] @ factor
        new = np.linalg.inv(np.linalg.cholesky(block[np.ix_(chosen, chosen)])) @ left_of_rows
        trace_after_each = remaining.sum() - np.cumsum(comm.sum((new**2).sum(axis=1)))
        new = new[: 1 + np.count_nonzero(trace_after_each > tolerance * trace)]

        remaining = np.maximum(remaining - comm.concatenate((new**2).sum(axis=0)), 0)
        pivots = np.append(pivots, sample[chosen[: len(new)]])
        factor = np.vstack([factor, new])
    return Factor(pivots, factor, float(trace), float(remaining.sum() / trace))
