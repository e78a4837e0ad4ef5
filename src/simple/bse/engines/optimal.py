"""The optimal engine: both kernels in the optimal product basis.

Each rank holds some of the product functions α, and some tiles (k, k') of the Hermitian half of the direct kernel.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, dagger, flat, work_blocks
from simple.bse.engines.product_basis import OptimalProducts
from simple.bse.hamiltonian import Kernel
from simple.bse.interaction import Interaction
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, gigabytes

SINGLE_ABOVE = 2000  # transitions


def _half_transformed(overlaps: Array, coefficients: Array) -> Array:
    """Σ_i C*_in F^α_ij as (α, n, j)."""
    return dagger(coefficients) @ overlaps


def exchange_kernel(products: OptimalProducts, valence: int, interaction: Interaction, ctx: Context) -> Kernel:
    comm, functions = ctx.comm, products.functions
    mine = comm.share(functions.shape[1])
    overlaps, (points, _, bands) = products.overlaps[mine], products.coefficients.shape
    densities = np.empty((len(overlaps), points, bands - valence, valence), complex)
    for k, states in enumerate(products.coefficients):
        densities[:, k] = (_half_transformed(overlaps, states[:, :valence]) @ states[:, valence:]).swapaxes(1, 2)
    densities = densities.reshape(len(overlaps), points * (bands - valence) * valence)
    coulomb = dagger(interaction.exchange()[:, None] * functions[:, mine]) @ functions

    def apply(amplitudes: Array) -> Array:
        potential = coulomb @ comm.concatenate(densities @ flat(amplitudes))
        return dagger(dagger(potential) @ densities)

    return apply


@dataclass(frozen=True)
class _Strip:
    """The tiles between one k-point and some later ones, for some of the valence bands v' of those."""

    k: int
    partners: slice
    bands: slice


class DirectKernel:
    """k-points are sorted inside, so that the half that is built does not depend on their order in the run."""

    def __init__(
        self, products: OptimalProducts, valence: int, interaction: Interaction, reserved: float, ctx: Context
    ) -> None:
        """`reserved` is the memory that the rest of the job takes on a rank."""
        self._ctx, self._valence, comm = ctx, valence, ctx.comm
        self._order = np.lexsort(interaction.grid.indices.T[::-1])
        self._indices = interaction.grid.indices[self._order]
        self._coefficients = products.coefficients
        points, size, bands = products.coefficients.shape
        self._conduction = bands - valence
        functions, count = products.functions, len(products.overlaps)
        mine = comm.share(count)
        self._overlaps = products.overlaps[mine]

        steps = np.unique(
            np.concatenate([np.unique(self._indices[k:] - self._indices[k], axis=0) for k in range(points)]), axis=0
        )
        # A large kernel is bound by memory, and rounding it to 1e-7 costs nothing beside the error of the basis.
        single = points * valence * self._conduction > SINGLE_ABOVE
        self._dtype = np.complex64 if single else np.complex128
        tile = (8.0 if single else 16.0) * (valence * self._conduction) ** 2
        self._strip_bytes = tile + 48.0 * count * (valence**2 + self._conduction**2)
        divided = 16.0 * count * (size * (size + bands) + len(steps) * count + 2 * len(functions)) + 2 * tile
        self._split_bands = points < 2 * comm.size  # too few k-points to go round
        workspace = 2 * (self._strip_bytes - self._split_bands * tile) + 2**26
        copied = reserved + 16.0 * count * len(functions) + workspace
        ctx.require(
            "the optimal engine",
            Footprint(divided, copied),
            "Raise s_bands or s_product, or set product_basis = 'separable'.",
        )
        # Rows are kept from the shortest on, for as long as they fit.
        sizes = np.cumsum(tile * np.arange(1, points + 1)) / comm.size
        kept = int(np.searchsorted(sizes, ctx.memory - divided / comm.size - copied, "right"))
        ctx.log.say(f"Memory needed for the direct kernel: {gigabytes(sizes[-1])} per rank")
        if kept < points:
            share = 1 - (sizes[kept - 1] / sizes[-1] if kept else 0)
            ctx.log.say(
                f"It does not fit: {100 * share:.0f} % of it is rebuilt block by block at every step, which is slow"
            )

        # ⟨B_α|W(q)|B_β⟩ for my β, transposed, to act on conjugated valence densities.
        bras = dagger(functions)
        self._interaction = {tuple(step): (bras @ interaction.direct(step)(functions[:, mine])).T for step in steps}
        rows = ctx.log.progress(range(points - kept, points), "Direct kernel")
        self._stored = {k: [(strip, self._build(strip, *given)) for strip, *given in self._row(k)] for k in rows}

    def _strip(self, k: int, partners: slice, rank: int) -> _Strip:
        comm = self._ctx.comm
        if self._split_bands:
            return _Strip(k, partners, comm.share(self._valence, rank))
        share = comm.share(partners.stop - partners.start, (rank + k) % comm.size)
        return _Strip(k, slice(partners.start + share.start, partners.start + share.stop), slice(0, self._valence))

    def _row(self, k: int) -> Iterator[tuple[_Strip, Array, Array]]:
        """My strips of row k, each with its screened valence densities (α, k', v, v') and conduction ones."""
        comm, valence = self._ctx.comm, self._valence
        half = _half_transformed(self._overlaps, self._coefficients[self._order[k]])
        halves = [np.ascontiguousarray(part) for part in (half[:, :valence], half[:, valence:])]
        for part in work_blocks(len(self._order) - k, int(self._strip_bytes) // comm.size):
            partners = slice(k + part.start, k + part.stop)
            states = self._coefficients[self._order[partners]]
            holes, electrons = (
                np.tensordot(left, right, (2, 1)).swapaxes(1, 2)
                for left, right in zip(halves, (states[..., :valence], states[..., valence:]), strict=True)
            )
            everyone = comm.concatenate(holes).conj()
            for n, step in enumerate(self._indices[partners] - self._indices[k]):
                holes[:, n] = np.tensordot(self._interaction[tuple(step)], everyone[:, n], 1)
            strips = [self._strip(k, partners, rank) for rank in range(comm.size)]
            among = [slice(s.partners.start - partners.start, s.partners.stop - partners.start) for s in strips]
            holes = np.concatenate(comm.exchange([holes[:, p, :, s.bands] for p, s in zip(among, strips, strict=True)]))
            yield strips[comm.rank], holes, np.concatenate(comm.exchange([electrons[:, p] for p in among]))

    def _build(self, strip: _Strip, holes: Array, electrons: Array) -> Array:
        """Tiles (k', c v, c' v'). The diagonal one is halved, as it is applied with its adjoint like the rest."""
        count, partners, valence, some = holes.shape
        holes, electrons = holes.astype(self._dtype, copy=False), electrons.astype(self._dtype, copy=False)
        conduction = electrons.shape[2]
        left = electrons.reshape(count, partners, conduction**2).transpose(1, 2, 0)
        tiles = left @ -holes.reshape(count, partners, valence * some).swapaxes(0, 1)
        if partners and strip.partners.start == strip.k:
            tiles[0] /= 2
        tiles = tiles.reshape(partners, conduction, conduction, valence, some).swapaxes(2, 3)
        return np.ascontiguousarray(tiles).reshape(partners, conduction * valence, conduction * some)

    def __call__(self, amplitudes: Array) -> Array:
        x = np.ascontiguousarray(amplitudes[self._order], self._dtype)
        y = np.zeros(x.shape, complex)
        for k in range(len(x)):
            strips = self._stored.get(k) or ((strip, self._build(strip, *given)) for strip, *given in self._row(k))
            for strip, tiles in strips:
                if tiles.size:
                    sources = x[strip.partners, :, strip.bands]
                    forward, backward = _both_ways(tiles, sources.reshape(len(tiles), tiles.shape[2], -1), flat(x[k]))
                    y[k] += forward.reshape(y[k].shape)
                    y[strip.partners, :, strip.bands] += backward.reshape(sources.shape)
        return y[np.argsort(self._order)]


def _both_ways(tiles: Array, right: Array, left: Array) -> tuple[Array, Array]:
    """Σ_p tile_p @ right_p, and each tile_p† @ left.

    With few columns this is bound by memory. Both products use a tile while it is in cache, and they are written
    as real GEMMs small enough for BLAS to skip repacking, which halves the time.
    """
    count, height, width = tiles.shape
    columns, real = 2 * left.shape[1], tiles.real.dtype
    step = next((n for n in range(height, 15, -1) if height % n == 0 and 2 * n * width * columns <= 10**6), height)
    pieces = tiles.view(real).reshape(count, -1, step, 2 * width)
    right = np.ascontiguousarray(np.stack([right, 1j * right], axis=2)).view(real).reshape(count, 1, 2 * width, columns)
    left = left.view(real).reshape(-1, step, columns).swapaxes(1, 2).copy()
    forward, backward = np.zeros((height // step, step, columns)), np.empty((count, columns, 2 * width), real)
    for part in work_blocks(count, tiles[0].nbytes, 2**20):
        forward += (pieces[part] @ right[part]).sum(axis=0)
        backward[part] = (left @ pieces[part]).sum(axis=1)
    planes = backward.view(tiles.dtype).conj()
    return forward.view(complex), (planes[:, ::2] + 1j * planes[:, 1::2]).swapaxes(1, 2)
