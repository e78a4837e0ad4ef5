"""The optimal engine: both kernels in the optimal product basis, where a pair density is ρ^α = C† F^α C'.

    Kx = Σ_αβ ρ^α_vc(k)* ⟨B_α|v|B_β⟩ ρ^β_v'c'(k')
    Kd = -Σ_αβ ρ^α_vv'(k, k')* ⟨B_α|W(k' - k)|B_β⟩ ρ^β_cc'(k, k')

Kx has the rank of the basis, and is applied factor by factor. Kd is built as tiles (k, k') of its Hermitian half.
Each rank holds some of the α, and some of the tiles. The coupling has ρ_vc' and ρ_cv' in the place of ρ_vv' and
ρ_cc', and is symmetric. Below, a and b are the bands at k' that go with c and with v.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simple.arrays import WORK_BYTES, Array, dagger, dealt, flat, rows, work_blocks
from simple.bse.engines.product_basis import SINGLE_ABOVE, OptimalProducts
from simple.bse.hamiltonian import TransitionDensities
from simple.bse.interaction import Interaction
from simple.bse.transitions import TransitionSpace
from simple.numerics.tiles import COMPILED_ABOVE_BYTES, adjoint_times, both_ways, times
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes


def _precision(space: TransitionSpace) -> Any:
    return np.complex64 if space.size > SINGLE_ABOVE else np.complex128


def _is_large(space: TransitionSpace) -> bool:
    return nbytes(_precision(space), space.size, space.size) / 2 > COMPILED_ABOVE_BYTES


def exchange_footprint(products: OptimalProducts, space: TransitionSpace) -> Footprint:
    count = products.count
    return Footprint(divided=nbytes(complex, count, space.size + len(products.functions)))


def transition_densities(
    products: OptimalProducts, space: TransitionSpace, interaction: Interaction, ctx: Context
) -> TransitionDensities:
    """Return the densities ρ_vc(G) = Σ_α B_α(G) ρ^α_vc of all transitions. The ranks divide the α."""
    comm = ctx.comm
    (points, _, valence) = space.shape
    products = products.in_precision(_precision(space))
    large = _is_large(space)
    functions = products.on_waves(interaction.gset, np.zeros(3))
    mine = ctx.comm.share(products.count)
    by_band = np.empty((mine.stop - mine.start, *space.shape), functions.dtype)
    for k in range(points):
        at_k = products.densities(k, slice(valence), mine)(np.array([k]), slice(valence, None))
        by_band[:, k] = at_k[:, 0].swapaxes(1, 2)
    densities = by_band.reshape(len(by_band), space.size)  # (my α, transition)
    my_functions = np.ascontiguousarray(functions[:, mine])

    def total(amplitudes: Array) -> Array:
        return comm.sum(my_functions @ times(densities, flat(amplitudes), large))

    def matrix_elements(potentials: Array) -> Array:
        return adjoint_times(densities, adjoint_times(my_functions, potentials, False), large)

    return TransitionDensities(total, matrix_elements)


@dataclass(frozen=True)
class Tiling:
    """The sizes of the direct kernel, which are known before it is built."""

    products: OptimalProducts
    space: TransitionSpace
    ranks: int

    @cached_property
    def order(self) -> Array:
        """The order that sorts the k-points.

        With it, the half that is built does not depend on their order in the run.
        """
        return np.lexsort(self.space.grid.indices.T[::-1])

    @cached_property
    def indices(self) -> Array:
        return self.space.grid.indices[self.order]

    @cached_property
    def steps(self) -> Array:
        """Every k' - k of the half that is built, in steps of the grid."""
        by_row = [np.unique(self.indices[k:] - self.indices[k], axis=0) for k in range(len(self.indices))]
        return np.unique(np.concatenate(by_row), axis=0)

    @property
    def dtype(self) -> Any:
        return _precision(self.space)

    @property
    def splits_bands(self) -> bool:
        """Whether the ranks divide the bands b of each tile, as they do if there are too few k-points to go round."""
        return len(self.indices) < 2 * self.ranks

    @property
    def tile_bytes(self) -> float:
        _, conduction, valence = self.space.shape
        return nbytes(self.dtype, conduction * valence, conduction * valence)

    @property
    def density_bytes(self) -> float:
        """The size of the pair densities of one tile, three times over: as they are made, as they are sent, and as they
        arrive.
        """
        _, conduction, valence = self.space.shape
        return 3 * nbytes(self.dtype, self.products.count, valence**2 + conduction**2)

    def footprint(self) -> Footprint:
        """Return the memory of the direct term without the tiles that are stored."""
        waves = len(self.products.functions)
        count = self.products.count
        (_, size, bands) = self.products.coefficients.shape
        functions = nbytes(complex, waves, count)
        overlaps = nbytes(complex, len(self.products.overlaps), size, size + bands)  # F, and C† F of one k-point
        interactions = nbytes(self.dtype, len(self.steps), count, count)
        in_the_making = 2 * (self.density_bytes + (not self.splits_bands) * self.tile_bytes) + 2 * WORK_BYTES
        return Footprint(overlaps + interactions + 2 * functions + 2 * self.tile_bytes, functions + in_the_making)

    def stored_bytes(self, rows: int) -> float:
        """Return the memory that one rank needs to store so many of the shortest rows of tiles."""
        return self.tile_bytes * rows * (rows + 1) / 2 / self.ranks

    def rows_within(self, memory: float) -> int:
        return sum(self.stored_bytes(rows) <= memory for rows in range(1, len(self.indices) + 1))


@dataclass(frozen=True)
class _Strip:
    """The tiles between one k-point and some later ones, for some of the bands b of those."""

    k: int
    partners: slice
    bands: slice


def interactions(tiling: Tiling, interaction: Interaction, ctx: Context) -> dict[tuple[int, ...], Array]:
    """Return ⟨B_α|W(q)|B_β⟩ for each step q, as (my β, α). It acts on the conjugated densities of the holes."""
    products = tiling.products.in_precision(tiling.dtype)
    mine = ctx.comm.share(tiling.products.count)

    def in_product_basis(step: Array) -> Array:
        functions = products.on_waves(interaction.gset, step * interaction.grid.step)
        return (dagger(interaction.direct(step)(functions[:, mine])) @ functions).conj()

    return dict(zip(map(tuple, tiling.steps), ctx.map(in_product_basis, tiling.steps), strict=True))


class DirectKernel:
    """The direct term as an operator.

    The shortest `stored_rows` rows of tiles are kept, and the others are built again for each product.
    """

    def __init__(
        self, tiling: Tiling, interaction: dict[tuple[int, ...], Array], stored_rows: int, crossed: bool, ctx: Context
    ) -> None:
        """Build the direct term of A, or with `crossed` that of the coupling B."""
        self._tiling = tiling
        self._interaction = interaction
        self._ctx = ctx
        self._comm = ctx.comm
        self._products = tiling.products.in_precision(tiling.dtype)
        points, conduction, valence = tiling.space.shape
        self._v = slice(0, valence)
        self._c = slice(valence, valence + conduction)
        self._crossed = crossed
        self._a, self._b = (self._v, self._c) if crossed else (self._c, self._v)
        self._mine = ctx.comm.share(tiling.products.count)
        kept = ctx.log.progress(range(points - stored_rows, points), "Direct kernel")
        self._stored = {k: list(self._row(k)) for k in kept}

    def _strip(self, k: int, partners: slice, rank: int) -> _Strip:
        """Return a rank's part of some tiles.

        The shares rotate with k, so that the short rows do not all go to one rank.
        """
        bands = self._b.stop - self._b.start
        if self._tiling.splits_bands:
            return _Strip(k, partners, self._comm.share(bands, rank))
        share = self._comm.share(partners.stop - partners.start, (rank + k) % self._comm.size)
        return _Strip(k, slice(partners.start + share.start, partners.start + share.stop), slice(0, bands))

    def _screened(self, holes: Array, k: int, partners: slice) -> Array:
        """Return Σ_α ρ^α_vb* W_αβ for my β. It overwrites the densities (my α, k', v, b)."""
        conjugates = self._comm.concatenate(holes).conj()
        for n, step in enumerate(self._tiling.indices[partners] - self._tiling.indices[k]):
            holes[:, n] = np.tensordot(self._interaction[tuple(step)], conjugates[:, n], 1)
        return holes

    def _row(self, k: int) -> Iterator[tuple[_Strip, Array]]:
        """Yield my strips of row k, each with its tiles."""
        comm = self._comm
        tiling = self._tiling
        with_valence = self._products.densities(tiling.order[k], self._v, self._mine)
        with_conduction = self._products.densities(tiling.order[k], self._c, self._mine)
        per_partner = int(tiling.tile_bytes + tiling.density_bytes) // comm.size
        for part in work_blocks(len(tiling.indices) - k, per_partner):
            partners = slice(k + part.start, k + part.stop)
            holes = self._screened(with_valence(tiling.order[partners], self._b), k, partners)
            electrons = with_conduction(tiling.order[partners], self._a)

            # From my α of every strip to every α of my strip.
            strips = [self._strip(k, partners, rank) for rank in range(comm.size)]
            among = [slice(s.partners.start - partners.start, s.partners.stop - partners.start) for s in strips]
            holes = np.concatenate(comm.exchange([holes[:, p, :, s.bands] for p, s in zip(among, strips, strict=True)]))
            electrons = np.concatenate(comm.exchange([electrons[:, p] for p in among]))
            yield strips[comm.rank], self._tiles(strips[comm.rank], holes, electrons)

    def _tiles(self, strip: _Strip, holes: Array, electrons: Array) -> Array:
        """Return the tiles of a strip as (k', c v, a b).

        The diagonal one is halved, since it is applied both ways like the rest.
        """
        _, partners, valence, some = holes.shape
        conduction, others = electrons.shape[2:]
        tiles = np.empty((partners, conduction, valence, others, some), holes.dtype)

        def fill(n: int) -> None:
            weight = -0.5 if strip.partners.start + n == strip.k else -1
            tile = rows(electrons[:, n]).T @ (weight * rows(holes[:, n]))  # (c a, v b)
            tiles[n] = tile.reshape(conduction, others, valence, some).swapaxes(1, 2)

        list(self._ctx.map(fill, range(partners)))
        return tiles.reshape(partners, conduction * valence, others * some)

    def _add_row(self, k: int, x: Array, y: Array) -> None:
        """Add to y what the tiles of row k and their mirror images make of x.

        The coupling applies each tile and its transpose to x*, and tileᵀ x* is the conjugate of tile† x.
        """
        x_ab, y_ab = (x.swapaxes(1, 2), y.swapaxes(1, 2)) if self._crossed else (x, y)
        for strip, tiles in self._stored.get(k) or self._row(k):
            if tiles.size:
                sources = x_ab[strip.partners, :, strip.bands]
                right = (sources.conj() if self._crossed else sources).reshape(len(tiles), tiles.shape[2], -1)
                forward, backward = both_ways(tiles, right, flat(x[k]), _is_large(self._tiling.space))
                backward = backward.conj() if self._crossed else backward
                y[k] += forward.reshape(y[k].shape)
                y_ab[strip.partners, :, strip.bands] += backward.reshape(sources.shape)

    def __call__(self, amplitudes: Array) -> Array:
        x = np.ascontiguousarray(amplitudes[self._tiling.order], self._tiling.dtype)

        def through(points: Iterable[int]) -> Array:
            y = np.zeros_like(x)
            for k in points:
                self._add_row(k, x, y)
            return y

        # The ranks build a row together, so only the stored ones can go to threads.
        total = through(k for k in range(len(x)) if k not in self._stored)
        total = sum(self._ctx.map(through, dealt(list(self._stored), self._ctx.threads)), total.astype(complex))
        return total[np.argsort(self._tiling.order)]
