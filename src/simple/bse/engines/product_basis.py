"""The optimal product basis: threshold Gram-Schmidt on the products b_i* b_j."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks, dagger
from simple.crystal.gvectors import Fourier, GSet
from simple.errors import SimpleError
from simple.ob import threshold_gram_schmidt
from simple.runtime.context import Context
from simple.runtime.memory import Footprint

_BATCH = 8  # functions transformed together


@dataclass(frozen=True)
class OptimalProducts:
    functions: Array  # (G, α) B_α
    overlaps: Array  # (α, i, j) ⟨B_α|b_i* b_j⟩
    coefficients: Array  # (k, i, band) ⟨b_i|u_nk⟩


def optimal_products(gset: GSet, basis: Array, coefficients: Array, threshold: float, ctx: Context) -> OptimalProducts:
    """`basis` holds my G, and `coefficients` my k-points."""
    comm, (_, spins, size) = ctx.comm, basis.shape
    fourier = Fourier(gset.miller, gset.product_grid)
    remedy = "Raise s_bands or s_product, or set product_basis = 'separable'."
    on_grid = 16.0 * size * (spins * fourier.size + 4 * len(gset))
    ctx.require("the products", Footprint(on_grid, 2**25), remedy)
    columns, first = comm.to_columns(basis), comm.share(size).start
    batches = [(first + part.stop, fourier.to_grid(columns[..., part])) for part in blocks(columns.shape[-1], _BATCH)]

    def row(i: int, start: int = 0) -> Array:
        """b_i* b_j summed over spin, as (G, my j), leaving out the batches that end before j = start."""
        left = fourier.to_grid(comm.concatenate(basis[..., i])).conj()[..., None]
        parts = [
            fourier.from_grid(left[:, 0] * right[:, 0] if spins == 1 else (left * right).sum(axis=1))
            for stop, right in batches
            if stop > start
        ]
        return np.concatenate([np.empty((len(gset), 0), complex), *parts], axis=1)

    # The products are needed twice. If they can be kept, half of them follow from the other half.
    kept = None
    if 16 * size**2 * len(gset) / comm.size < min(2**29, ctx.memory / 4):
        kept = np.empty((size, size, len(basis)), complex)
        for i in ctx.log.progress(range(size), "Products"):
            later = row(i, i)
            kept[i, i:] = comm.to_rows(later)[:, i - size :].T
            kept[i:, i] = comm.to_rows(later[::-1].conj())[:, i - size :].T

    def products(label: str) -> Iterator[Array]:
        """For each i, (my G, j)."""
        for i in ctx.log.progress(range(size), label):
            yield comm.to_rows(row(i)) if kept is None else kept[i].T

    functions = threshold_gram_schmidt(products("Product basis"), threshold, comm)
    count = functions.shape[1]
    if not count:
        raise SimpleError(f"s_product = {threshold:g} leaves no function in the product basis.", "Lower s_product.")
    ctx.log.say(f"Optimal product basis: {count} functions for {size**2} products")
    ctx.require("the product overlaps", Footprint(on_grid + 16.0 * count * (size**2 + 2 * len(gset)), 2**25), remedy)
    mine, bras = comm.share(count), dagger(functions)
    overlaps = np.empty((mine.stop - mine.start, size, size), complex)
    for i, block in enumerate(products("Product overlaps")):
        overlaps[:, i] = comm.sum(bras @ block)[mine]
    return OptimalProducts(functions, overlaps, coefficients)
