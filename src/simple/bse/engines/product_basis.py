"""The optimal product basis B_α: threshold Gram-Schmidt on the products b_i* b_j.

With F^α_ij = ⟨B_α|b_i* b_j⟩, the pair density of any two states is Σ_α B_α (C† F^α C'). The augmentation
charges of ultrasoft and PAW atoms are more functions of the same kind, with their moments for C† F C'.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simple.arrays import WORK_BYTES, Array, blocks, dagger, rows, work_blocks
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.kohn_sham.augmentation import Charges
from simple.kohn_sham.basis import Basis
from simple.ob import threshold_gram_schmidt
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.states.bloch import Bands
from simple.states.pair_densities import by_transform
from simple.states.pairs import PairGrid

# Transitions. A large kernel is bound by memory, and rounding it to 1e-7 costs nothing beside the error of the basis.
SINGLE_ABOVE = 2000
_BATCH = 8  # functions transformed together, so that their grids stay in cache
_CACHE_BYTES = 2**19
_KEPT_BYTES = 2**29  # a rank keeps no more products than this, as making them again costs only time


@dataclass(frozen=True)
class OptimalProducts:
    functions: Array  # (G, α) B_α
    overlaps: Array  # (α, i, j) F
    coefficients: Array  # (k, i, band) C
    charges: Charges
    projections: Array  # (k, row, band)
    basis: Array | None  # (G, spin, i) the b_i, which only the pictures of excitons need
    gset: GSet | None  # of those
    fit = None  # it is no separable one

    def holes_and_electrons(self, gset: GSet, grid: KGrid, energies: Array, filled: int) -> tuple[Bands, Bands] | None:
        """Return the states with these energies (k, band), of which so many are filled, if the basis has been kept."""
        if self.gset is None or self.basis is None:
            return None
        basis = Basis(self.gset, self.basis)

        def some(bands: slice) -> Bands:
            vectors = self.coefficients[..., bands]
            return Bands(basis, grid.points, energies[:, bands], vectors, self.charges, self.projections[..., bands])

        return some(slice(filled)), some(slice(filled, None))

    @property
    def count(self) -> int:
        return len(self.overlaps) + self.charges.count

    def in_precision(self, dtype: Any) -> "OptimalProducts":
        names = ("functions", "coefficients")  # F is large and shared, and is converted piece by piece
        return replace(self, **{name: getattr(self, name).astype(dtype, copy=False) for name in names})

    def on_waves(self, gset: GSet, q: Array) -> Array:
        """Return the B_α and then the charges, as (G, α), for pairs of states that lie q apart."""
        if not self.charges:
            return self.functions
        charges = self.charges.on_waves(q @ gset.reciprocal, gset.cartesian)
        return np.hstack([self.functions, charges], dtype=self.functions.dtype)

    def densities(self, k: int, bands: slice, functions: slice) -> Callable[[Array, slice], Array]:
        """Return a function from other k-points and their bands to the ρ^α with some bands at k, as (α, k', n, m) for
        some α.
        """
        bras = dagger(self.coefficients[k, :, bands])
        overlaps = self.overlaps[functions]
        half = np.empty((len(overlaps), *bras.shape), bras.dtype)  # (α, n, j)
        for part in work_blocks(len(overlaps), overlaps[:1].nbytes, _CACHE_BYTES):
            half[part] = bras @ overlaps[part].astype(bras.dtype, copy=False)
        moments = slice(*(max(0, end - len(self.overlaps)) for end in (functions.start, functions.stop)))

        def with_others(points: Array, other_bands: slice) -> Array:
            result = np.tensordot(half, self.coefficients[points][..., other_bands], (2, 1))  # (α, n, k', m)
            if moments.stop > moments.start:
                others = rows(self.projections[points][..., other_bands].swapaxes(0, 1))
                added = self.charges.moments(self.projections[k, :, bands], others)[moments]
                result = np.concatenate([result, added.reshape(len(added), *result.shape[1:])], dtype=half.dtype)
            return result.swapaxes(1, 2)

        return with_others


@dataclass(frozen=True)
class ProductPlan:
    """How the products of the basis functions are made.

    They are needed twice. If they can be kept, half of them follow from the other half.
    """

    basis: Basis
    gset: GSet  # of the products
    grid: PairGrid
    keep: bool

    @classmethod
    def within(cls, memory: float, basis: Basis, gset: GSet, precision: Any) -> "ProductPlan":
        grid = PairGrid(basis.gset, gset.miller, precision)
        ranks = basis.comm.size
        needed, with_all = (cls(basis, gset, grid, keep).footprint().per_rank(ranks) for keep in (False, True))
        return cls(basis, gset, grid, with_all - needed < min(_KEPT_BYTES, (memory - needed) / 4))

    def footprint(self, functions: int = 0) -> Footprint:
        """Return the memory for the products, and for this many B_α with their overlaps."""
        size = self.basis.size
        waves = len(self.gset)
        on_grid = self.grid.values_bytes(self.basis.spins, size)
        in_rows = nbytes(self.grid.precision, 8 + self.keep * size, size, waves)  # some are in the making
        result = nbytes(complex, functions, size, size) + 2 * nbytes(complex, functions, waves)
        return Footprint(on_grid + in_rows + result, WORK_BYTES)


class Products:
    """The products b_i* b_j, summed over spin. The ranks divide the j to make them, and the G to use them."""

    def __init__(self, plan: ProductPlan, ctx: Context) -> None:
        self._basis = plan.basis
        self._grid = plan.grid
        self._ctx = ctx
        self._waves = len(plan.gset)
        columns = ctx.comm.to_columns(plan.basis.functions)
        first = ctx.comm.share(plan.basis.size).start
        parts = blocks(columns.shape[-1], _BATCH)
        self._batches = [(first + part.stop, plan.grid.values(columns[..., part])) for part in parts]
        self._kept = self._all_rows() if plan.keep else None

    def _row(self, i: int, start: int = 0) -> Array:
        """Return the products of b_i as (G, my j), without the batches that end before j = start."""
        bra = self._grid.values(self._ctx.comm.concatenate(self._basis.functions[..., i])).conj()

        def with_batch(kets: Array) -> Array:
            return by_transform(bra[..., None], kets, self._grid.pairs, self._ctx.block_bytes)[0].T

        parts = self._ctx.map(with_batch, [kets for stop, kets in self._batches if stop > start])
        return np.concatenate([np.empty((self._waves, 0), bra.dtype), *parts], axis=1)

    def _all_rows(self) -> Array:
        """Return all products as (i, j, my G).

        Half follow from ρ_ji(G) = ρ_ij(-G)*, since reversing the set turns G into -G.
        """
        size = self._basis.size
        to_rows = self._ctx.comm.to_rows
        mine = self._ctx.comm.share(self._waves)
        kept = np.empty((size, size, mine.stop - mine.start), self._grid.precision)
        for i in self._ctx.log.progress(range(size), "Products"):
            later = self._row(i, start=i)
            kept[i, i:] = to_rows(later)[:, i - size :].T
            kept[i:, i] = to_rows(later[::-1].conj())[:, i - size :].T
        return kept

    def _rows(self, label: str) -> Iterator[Array]:
        """Yield the products of each b_i in turn, as (my G, j)."""
        for i in self._ctx.log.progress(range(self._basis.size), label):
            yield self._ctx.comm.to_rows(self._row(i)) if self._kept is None else self._kept[i].T

    def optimal_functions(self, threshold: float) -> Array:
        """Return the product basis B_α as (my G, α)."""
        return threshold_gram_schmidt(self._rows("Product basis"), threshold, self._ctx.comm)

    def overlaps(self, functions: Array) -> Array:
        """Return the overlaps F^α_ij = ⟨B_α|b_i* b_j⟩ as (my α, i, j)."""
        comm = self._ctx.comm
        size = self._basis.size
        mine = comm.share(functions.shape[1])
        bras = dagger(functions).astype(self._grid.precision)
        overlaps = np.empty((mine.stop - mine.start, size, size), complex)
        for i, row in enumerate(self._rows("Product overlaps")):
            overlaps[:, i] = comm.sum(bras @ row)[mine]
        return overlaps
