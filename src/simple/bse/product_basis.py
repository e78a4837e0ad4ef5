"""The optimal product basis: threshold Gram-Schmidt on the products b_i* b_j."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simple.base import store
from simple.base.arrays import Array, dagger
from simple.base.context import Context
from simple.base.errors import SimpleError
from simple.crystal.gvectors import Fourier, GSet
from simple.ob import threshold_gram_schmidt


@dataclass(frozen=True)
class OptimalProducts:
    functions: Array = store.divided()  # (G, α) B_α
    overlaps: Array = store.divided()  # (α, i, j) ⟨B_α|b_i* b_j⟩
    coefficients: Array = store.divided()  # (k, i, band) ⟨b_i|u_nk⟩


def optimal_products(gset: GSet, basis: Array, coefficients: Array, threshold: float, ctx: Context) -> OptimalProducts:
    """`basis` holds my G, and `coefficients` my k-points."""
    comm, (_, spins, size) = ctx.comm, basis.shape
    fourier = Fourier(gset.miller, gset.product_grid)
    remedy = "Raise s_bands or s_product, or set product_basis = 'separable'."
    on_grid = 16.0 * size * (spins * fourier.size + 4 * len(gset))
    ctx.require("the products", on_grid, 2**25, remedy)
    columns = comm.to_columns(basis)
    batches = [fourier.to_grid(columns[..., part]) for part in fourier.batches(columns.shape[-1], spins)]

    def products(label: str) -> Iterator[Array]:
        """For each i, the products with every j, summed over spin: (my G, j)."""
        for i in ctx.log.progress(range(size), label):
            left = fourier.to_grid(comm.concatenate(basis[..., i])).conj()[..., None]
            parts = [
                fourier.from_grid(left[:, 0] * right[:, 0] if spins == 1 else (left * right).sum(axis=1))
                for right in batches
            ]
            yield comm.to_rows(np.concatenate([np.empty((len(gset), 0), complex), *parts], axis=1))

    # They are needed twice, and kept in between if that is cheap.
    kept = list(products("Products")) if 16 * size**2 * len(gset) / comm.size < min(2**29, ctx.memory / 4) else []
    functions = threshold_gram_schmidt(kept or products("Product basis"), threshold, comm)
    count = functions.shape[1]
    if not count:
        raise SimpleError(f"s_product = {threshold:g} leaves no function in the product basis.", "Lower s_product.")
    ctx.log.say(f"Optimal product basis: {count} functions for {size**2} products")
    ctx.require("the product overlaps", on_grid + 16.0 * count * (size**2 + 2 * len(gset)), 2**25, remedy)
    mine, bras = comm.share(count), dagger(functions)
    overlaps = np.empty((mine.stop - mine.start, size, size), complex)
    for i, block in enumerate(kept or products("Product overlaps")):
        overlaps[:, i] = comm.sum(bras @ block)[mine]
    return OptimalProducts(functions, overlaps, coefficients)
