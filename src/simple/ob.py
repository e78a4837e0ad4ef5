"""Threshold Gram-Schmidt, and the optimal basis that it makes from Bloch states.

Take the functions in order. From each remove its part in the basis so far, and add what is left to the basis if its
squared norm reaches the threshold (Prandini et al., Comput. Phys. Commun. 240, 106 (2019)). Here a block of functions
goes through at once: GEMMs remove the old basis, and the walk through the block is done on its small Gram matrix.
That keeps the same functions as going one by one.

Functions are columns, and their rows are divided among the ranks.
"""

from collections.abc import Iterable

import numpy as np

from simple.arrays import Array, abs2, dagger, flat
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.saved_states import SavedStates
from simple.runtime.context import Context
from simple.runtime.parallel import Comm

THRESHOLD_FLOOR = 1e-9  # below this a Gram matrix cannot tell a new direction from rounding
_ROUNDING = 1e-11  # of a squared norm found as a difference; a column this close to the threshold gets a closer look
_ROWS_IN_CACHE = 64
_INDEPENDENT = 0.1  # in the second pass every column has a squared norm near 1, unless it was only rounding


def _accept(gram: Array, threshold: float) -> tuple[list[int], Array]:
    """Return the columns kept, in order, and the coefficients that orthonormalise them.

    This is the Cholesky factorisation gram = R†R, which skips a column whose pivot is below the threshold.
    """
    factor = np.zeros_like(gram)
    remaining = gram.diagonal().real.copy()
    kept: list[int] = []
    for column in range(len(gram)):
        if remaining[column] >= threshold:
            done = factor[: len(kept)]
            row = (gram[column] - done[:, column].conj() @ done) / np.sqrt(remaining[column])
            factor[len(kept)] = row
            remaining -= abs2(row)
            kept.append(column)
    return kept, np.linalg.inv(np.triu(factor[: len(kept), kept]))


def _orthonormalised(bras: Array, threshold: float, comm: Comm) -> Array:
    kept, coefficients = comm.broadcast(_accept(comm.sum(bras @ dagger(bras)), threshold))
    return dagger(coefficients) @ bras[kept]


def _additions(known: Array, block: Array, threshold: float, comm: Comm) -> Array:
    """Return what a block of columns adds to a basis.

    The basis and the result are bras: conjugated functions, as rows.
    """
    overlaps = comm.sum(known @ block)
    # Most columns are in the span already, and their norms alone show it.
    outside = comm.sum(abs2(block).sum(axis=0)) - abs2(overlaps).sum(axis=0)
    fresh = comm.agreed(outside > threshold - _ROUNDING)
    if not fresh.any():
        return np.empty((0, len(block)), complex)
    new = dagger(block[:, fresh]) - dagger(overlaps[:, fresh]) @ known
    new = _orthonormalised(new, threshold, comm)
    # Normalising a small remainder has magnified its rounding errors, which a second pass removes.
    new -= dagger(comm.sum(known @ dagger(new))) @ known
    return _orthonormalised(new, _INDEPENDENT, comm)


def threshold_gram_schmidt(blocks: Iterable[Array], threshold: float, comm: Comm) -> Array:
    """Return an orthonormal basis (row, function) that misses less than `threshold` of the squared norm of any
    column.
    """
    threshold = max(threshold, THRESHOLD_FLOOR)
    # With room to grow.
    bras = np.empty((0, 0), complex)
    size = 0
    for block in (np.asarray(block, complex) for block in blocks):
        if not size:
            bras = np.empty((block.shape[1], len(block)), complex)
        new = _additions(bras[:size], block, threshold, comm)
        if size + len(new) > len(bras):
            bras.resize((size + size // 2 + len(new), len(block)), refcheck=False)  # no view of it is left
        bras[size : size + len(new)] = new
        size += len(new)
    columns = np.empty((bras.shape[1], size), complex)
    for start in range(0, len(columns), _ROWS_IN_CACHE):
        columns[start : start + _ROWS_IN_CACHE] = dagger(bras[:size, start : start + _ROWS_IN_CACHE])
    return columns


def optimal_basis(states: SavedStates, threshold: float, ctx: Context) -> Basis:
    """Return the optimal basis b_i, from the periodic parts of the states, one k-point after another."""
    blocks = (flat(states[k]) for k in ctx.log.progress(range(len(states)), "Optimal basis"))
    columns = threshold_gram_schmidt(blocks, threshold, ctx.comm)
    spins = states.state.components
    return Basis(states.gset, columns.reshape(len(columns) // spins, spins, columns.shape[1]), ctx.comm)
