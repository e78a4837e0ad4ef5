"""The optimal product basis B_α: threshold Gram-Schmidt on the products b_i* b_j.

With F^α_ij = ⟨B_α|b_i* b_j⟩, the pair density of any two states is Σ_α B_α (C† F^α C').
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import WORK_BYTES, Array, blocks, dagger
from simple.kohn_sham.basis import Basis
from simple.ob import threshold_gram_schmidt
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.states.pairs import PairGrid

_BATCH = 8  # functions transformed together, so that their grids stay in cache
_KEPT_BYTES = 2**29  # a rank keeps no more products than this, as making them again costs only time


@dataclass(frozen=True)
class OptimalProducts:
    functions: Array  # (G, α) B_α
    overlaps: Array  # (α, i, j) F
    coefficients: Array  # (k, i, band) C


@dataclass(frozen=True)
class ProductPlan:
    """The products are needed twice. If they can be kept, half of them follow from the other half."""

    basis: Basis
    grid: PairGrid
    keep: bool

    @classmethod
    def within(cls, memory: float, basis: Basis) -> "ProductPlan":
        grid, ranks = PairGrid(basis.gset, basis.gset.miller), basis.comm.size
        needed, with_all = (cls(basis, grid, keep).footprint().per_rank(ranks) for keep in (False, True))
        return cls(basis, grid, with_all - needed < min(_KEPT_BYTES, (memory - needed) / 4))

    def footprint(self, functions: int = 0) -> Footprint:
        """With this many B_α and their overlaps."""
        size, waves = self.basis.size, len(self.basis.gset)
        on_grid = self.grid.values_bytes(self.basis.spins, size)
        rows = nbytes(complex, 4 + self.keep * size, size, waves)  # four are in the making
        result = nbytes(complex, functions, size, size) + 2 * nbytes(complex, functions, waves)
        return Footprint(on_grid + rows + result, WORK_BYTES)


class Products:
    """b_i* b_j, summed over spin. The ranks divide the j to make them, and the G to use them."""

    def __init__(self, plan: ProductPlan, ctx: Context) -> None:
        self._basis, self._grid, self._ctx = plan.basis, plan.grid, ctx
        columns, first = ctx.comm.to_columns(plan.basis.functions), ctx.comm.share(plan.basis.size).start
        parts = blocks(columns.shape[-1], _BATCH)
        self._batches = [(first + part.stop, plan.grid.values(columns[..., part])) for part in parts]
        self._kept = self._all_rows() if plan.keep else None

    def _row(self, i: int, start: int = 0) -> Array:
        """(G, my j), leaving out the batches that end before j = start."""
        bra = self._grid.values(self._ctx.comm.concatenate(self._basis.functions[..., i])).conj()
        parts = [self._grid.densities(bra, kets) for stop, kets in self._batches if stop > start]
        return np.concatenate([np.empty((len(self._basis.gset), 0), complex), *parts], axis=1)

    def _all_rows(self) -> Array:
        """(i, j, my G). ρ_ji(G) = ρ_ij(-G)*, and reversing the set turns G into -G."""
        size, to_rows = self._basis.size, self._ctx.comm.to_rows
        kept = np.empty((size, size, len(self._basis.functions)), complex)
        for i in self._ctx.log.progress(range(size), "Products"):
            later = self._row(i, start=i)
            kept[i, i:] = to_rows(later)[:, i - size :].T
            kept[i:, i] = to_rows(later[::-1].conj())[:, i - size :].T
        return kept

    def _rows(self, label: str) -> Iterator[Array]:
        """For each i, (my G, j)."""
        for i in self._ctx.log.progress(range(self._basis.size), label):
            yield self._ctx.comm.to_rows(self._row(i)) if self._kept is None else self._kept[i].T

    def optimal_functions(self, threshold: float) -> Array:
        """B_α as (my G, α)."""
        return threshold_gram_schmidt(self._rows("Product basis"), threshold, self._ctx.comm)

    def overlaps(self, functions: Array) -> Array:
        """F as (my α, i, j)."""
        comm, size = self._ctx.comm, self._basis.size
        mine, bras = comm.share(functions.shape[1]), dagger(functions)
        overlaps = np.empty((mine.stop - mine.start, size, size), complex)
        for i, row in enumerate(self._rows("Product overlaps")):
            overlaps[:, i] = comm.sum(bras @ row)[mine]
        return overlaps
