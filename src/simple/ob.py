"""Threshold Gram-Schmidt, and the optimal basis that it makes from Bloch states.

Functions are columns, and their rows are divided among the ranks.
"""

from collections.abc import Iterable

import numpy as np

from simple.arrays import Array, abs2, dagger, flat
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.saved_states import States
from simple.runtime.context import Context
from simple.runtime.parallel import Comm

THRESHOLD_FLOOR = 1e-9  # below this a Gram matrix cannot tell a new direction from rounding


def _accept(gram: Array, threshold: float) -> tuple[list[int], Array]:
    """Gram-Schmidt on a Gram matrix: the columns kept, in order, and the coefficients that orthonormalise them."""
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


def threshold_gram_schmidt(blocks: Iterable[Array], threshold: float, comm: Comm) -> Array:
    """An orthonormal basis (row, function) that holds every column of every block but for a squared norm
    below the threshold."""
    threshold = max(threshold, THRESHOLD_FLOOR)
    bras, size = np.empty((0, 0), complex), 0  # conjugated functions as rows, with room to grow
    for block in blocks:
        if not size:
            bras = np.empty((block.shape[1], len(block)), complex)
        basis = bras[:size]
        overlaps = comm.sum(basis @ block)
        # Most columns are in the span already, and their norms alone show it.
        fresh = comm.agreed(comm.sum(abs2(block).sum(axis=0)) - abs2(overlaps).sum(axis=0) > threshold - 1e-11)
        if not fresh.any():
            continue
        new = dagger(block[:, fresh]) - dagger(overlaps[:, fresh]) @ basis
        kept, mix = comm.broadcast(_accept(comm.sum(new @ dagger(new)), threshold))
        new = dagger(mix) @ new[kept]
        new -= dagger(comm.sum(basis @ dagger(new))) @ basis
        kept, mix = comm.broadcast(_accept(comm.sum(new @ dagger(new)), 0.1))
        if size + len(kept) > len(bras):
            bras = np.concatenate([basis, np.empty((size // 2 + len(kept), len(block)), complex)])
        bras[size : size + len(kept)] = dagger(mix) @ new[kept]
        size += len(kept)
    return np.conjugate(bras[:size].T, order="C")


def optimal_basis(states: States, threshold: float, ctx: Context) -> Basis:
    """The b_i, from the periodic parts of the states, one k-point after another."""
    blocks = (flat(states[k]) for k in ctx.log.progress(range(len(states)), "Optimal basis"))
    columns = threshold_gram_schmidt(blocks, threshold, ctx.comm)
    spins = states.state.components
    return Basis(states.gset, columns.reshape(len(columns) // spins, spins, columns.shape[1]), ctx.comm)
