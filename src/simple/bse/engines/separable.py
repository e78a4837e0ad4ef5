"""The direct term of the separable engine, at a cost that grows as Nk^(4/3).

The fits (see `isdf`) leave the states only at the points r_μ of the conduction pairs and r_ν of
the valence pairs. With ψ = exp(ik·r) u,

    X_k(μ, ν) = Σ_cv ψ_ck(r_μ) A_cvk ψ*_vk(r_ν),
    Y_k(μ, ν) = -Σ_k' W_μν(k' - k) X_k'(μ, ν),     W_μν(q) = exp(-iq·(r_μ - r_ν)) ⟨ζ_ν|W(q)|ζ_μ⟩,
    (Kd A)_cvk = Σ_μν ψ*_ck(r_μ) Y_k(μ, ν) ψ_vk(r_ν).

The middle step is a convolution over k for each pair of points (Henneke et al., Commun. Appl. Math. Comput. Sci. 15,
89 (2020)). X is too large to keep, so it goes through all three steps a small tile of (μ, ν) at a time.

All of it is in single precision, whose error is far below that of the fit. The ranks divide the μ.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from simple.arrays import WORK_BYTES, Array, blocks, ceil_div, dagger, flat, real_matmul, work_blocks
from simple.bse.engines.convolution import Convolution
from simple.bse.engines.isdf import FittedBands, SeparableProducts
from simple.bse.interaction import Interaction
from simple.crystal.kgrid import KGrid
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes

_TILE_BYTES = 2**20  # of X, so that a tile stays in the second-level cache through the whole convolution
_TILE_WIDTH = 32  # points ν; narrower tiles make the GEMMs with the valence states too small
_STRIP_ROWS = 16  # points μ, at least, in a GEMM with the conduction states
_COLUMNS = 4  # vectors that go through the convolution together


class Factors:
    """The points of some bands: those of the smooth fit, and then those on the atoms."""

    def __init__(self, bands: FittedBands) -> None:
        self._bands = bands
        self.spins, self.band_count = bands.values.shape[1], bands.coefficients.shape[2]
        self.points = np.concatenate([bands.points, bands.atoms.points]) if bands.atoms else bands.points

    def _on_atoms(self, points: slice) -> slice:
        smooth = len(self._bands.points)
        return slice(max(0, points.start - smooth), max(0, points.stop - smooth))

    def states_bytes(self, convolution: Convolution) -> float:
        return nbytes(np.complex64, convolution.size, len(self.points), self.spins, self.band_count)

    def bloch_values(self, points: slice, grid: KGrid, convolution: Convolution) -> Array:
        """ψ_nk(r_μ) as (k in the box, μ spin, band), zero where the box has no k-point."""
        bands = self._bands
        sources = [(flat(bands.values[points]).astype(np.complex64), bands.coefficients)]
        if bands.atoms:
            sources.append((flat(bands.atoms.values(self.spins)[self._on_atoms(points)]), bands.atoms.projections))
        result = np.zeros((convolution.size, self.spins * (points.stop - points.start), self.band_count), np.complex64)
        for part in work_blocks(len(grid), 4 * result[0].nbytes):
            periodic = np.concatenate([values @ states[part] for values, states in sources], axis=1)
            phases = np.exp(2j * np.pi * grid.points[part] @ self.points[points].T).repeat(self.spins, axis=1)
            result[convolution.slots[part]] = phases[..., None] * periodic
        return result

    def fits(self, points: slice, charges_on_waves: Array) -> list[Array]:
        """ζ as (μ, G), in pieces."""
        pieces = [self._bands.fits[points]]
        if self._bands.atoms:
            weights = self._bands.atoms.weights[self._on_atoms(points)].astype(np.float32)
            pieces.append(real_matmul(weights, charges_on_waves.T))
        return pieces


def direct_footprint(products: SeparableProducts, interaction: Interaction, convolution: Convolution) -> Footprint:
    holes, electrons = Factors(products.valence), Factors(products.conduction)
    waves = len(interaction.gset)
    weights = nbytes(np.complex64, len(electrons.points), len(convolution.steps), len(holes.points))
    screened_fits = 4 * nbytes(np.complex64, len(electrons.points), waves)  # on their way through √v S √v
    charges = 3 * nbytes(complex, waves, products.charges.count)
    divided = weights + 2 * electrons.states_bytes(convolution) + screened_fits
    return Footprint(divided, 2 * holes.states_bytes(convolution) + charges + 4 * WORK_BYTES)


def screened_fits(products: SeparableProducts, points: slice, interaction: Interaction, step: Array) -> Array:
    """-W_μν(q) as (μ, ν) for some of the μ, with q in steps of the grid."""
    holes, electrons, gset = Factors(products.valence), Factors(products.conduction), interaction.gset
    q = step * interaction.grid.step
    charges = products.charges.on_waves(q @ gset.reciprocal, gset.cartesian)
    screened = dagger(interaction.direct(step)(np.concatenate(electrons.fits(points, charges)).T))
    elements = np.hstack([screened @ fits.T for fits in holes.fits(slice(0, len(holes.points)), charges)]).conj()
    phases = np.outer(np.exp(-2j * np.pi * electrons.points[points] @ q), np.exp(2j * np.pi * holes.points @ q))
    return -phases.astype(np.complex64) * elements


def _cell_weights(
    products: SeparableProducts, mine: slice, interaction: Interaction, convolution: Convolution, ctx: Context
) -> Array:
    """-W_μν(R) as (my μ, R, ν), built in the memory that first holds it for each q."""
    steps, count, others = convolution.steps, mine.stop - mine.start, len(Factors(products.valence).points)
    kernel = np.empty((count, len(steps), others), np.complex64)

    def fill(number: int) -> None:
        kernel[:, number] = screened_fits(products, mine, interaction, steps[number])

    list(ctx.map(fill, ctx.log.progress(range(len(steps)), "Screened interaction")))
    as_reals = kernel.view(np.float32).reshape(count, 2 * len(steps), others)
    weights = as_reals[:, : convolution.cells]
    for row, values in zip(weights, kernel, strict=True):
        row[...] = convolution.to_cells(values)
    return weights


@dataclass(frozen=True)
class _ValenceTile:
    """ψ_vk(r_ν) at some ν, with the real and the imaginary part of each band side by side."""

    points: slice
    values: Array  # (k, spin ν, 2v)
    transposed: Array

    @classmethod
    def of(cls, holes: Factors, points: slice, grid: KGrid, convolution: Convolution) -> "_ValenceTile":
        values = holes.bloch_values(points, grid, convolution)
        size, rows, bands = values.shape
        by_spin = values.reshape(size, -1, holes.spins, bands).swapaxes(1, 2)
        real = np.ascontiguousarray(by_spin).view(np.float32).reshape(size, rows, 2 * bands)
        return cls(points, real, real.swapaxes(1, 2).copy())


class DirectKernel:
    def __init__(
        self, products: SeparableProducts, interaction: Interaction, convolution: Convolution, ctx: Context
    ) -> None:
        self._ctx, self._convolution = ctx, convolution
        holes, electrons, grid = Factors(products.valence), Factors(products.conduction), interaction.grid
        mine = ctx.comm.share(len(electrons.points))
        self._spins = holes.spins
        self._conduction = electrons.bloch_values(mine, grid, convolution)
        self._weights = _cell_weights(products, mine, interaction, convolution, ctx)

        width = ceil_div(len(holes.points), ceil_div(len(holes.points), _TILE_WIDTH))  # all tiles about equally wide
        self._valence = [_ValenceTile.of(holes, part, grid, convolution) for part in blocks(len(holes.points), width)]
        pair_bytes = nbytes(np.complex64, convolution.cells, 3, self._spins, self._spins)  # for three directions
        self._tile_rows = max(1, max(_TILE_WIDTH, int(_TILE_BYTES // pair_bytes)) // width)
        self._strips = list(blocks(mine.stop - mine.start, self._tile_rows * ceil_div(_STRIP_ROWS, self._tile_rows)))

    def _through_strips(self, amplitudes: Array, strips: list[slice]) -> Array:
        """The part of the product (k, c, column v) that passes through some of my points μ."""
        convolution, spins = self._convolution, self._spins
        size, _, columns, valence = amplitudes.shape
        amplitudes = amplitudes.reshape(size, -1, columns * valence)
        result = np.zeros_like(amplitudes)
        largest = 2 * spins * columns * self._tile_rows * self._valence[0].values.shape[1]
        buffer, spare = np.empty(size * largest, np.float32), np.empty((2, convolution.cells * largest), np.float32)
        for strip in strips:
            count = strip.stop - strip.start
            states = self._conduction[:, spins * strip.start : spins * strip.stop]
            electron = (states @ amplitudes).reshape(size, count, spins * columns, valence)  # T = ψ_c A
            for tile in blocks(count, self._tile_rows):
                self._through_holes(electron[:, tile].swapaxes(1, 2), self._weights[strip][tile], buffer, spare)
            result += dagger(states) @ electron.reshape(size, spins * count, -1)
        return result

    def _through_holes(self, electron: Array, weights: Array, buffer: Array, spare: Array) -> None:
        """Replace T, as (k, spin column, μ, v), by Σ_ν Y ψ_v.

        With ψ_v as pairs of reals, a real GEMM on the row T gives Re(T ψ_v†), and on the row -iT it gives Im(T ψ_v†).
        So X arises as the separate real and imaginary planes that the convolution takes.
        """
        size, columns, count, valence = electron.shape
        both = np.empty((size, 2, columns, count, valence), np.complex64)
        both[:, 0] = electron
        np.multiply(both[:, 0], -1j, out=both[:, 1])
        rows = both.view(np.float32).reshape(size, -1, 2 * valence)
        back = np.zeros_like(rows)
        for tile in self._valence:
            x = buffer[: size * rows.shape[1] * tile.values.shape[1]].reshape(size, rows.shape[1], -1)
            np.matmul(rows, tile.transposed, out=x)
            by_cell = weights[:, :, tile.points].swapaxes(0, 1)
            for_each_spin = np.concatenate([by_cell] * self._spins, axis=2).reshape(len(by_cell), -1)
            self._convolution.apply(x.reshape(size, 2, columns, -1), for_each_spin, spare)  # X becomes Y
            back += x @ tile.values
        planes = back.view(np.complex64).reshape(both.shape)
        electron[...] = planes[:, 0] + 1j * planes[:, 1]

    def __call__(self, amplitudes: Array) -> Array:
        result, slots, strips = np.zeros_like(amplitudes), self._convolution.slots, self._strips
        by_thread = [strips[part] for part in blocks(len(strips), ceil_div(len(strips), self._ctx.threads))]
        for part in blocks(amplitudes.shape[-1], _COLUMNS):
            columns = amplitudes[..., part].swapaxes(2, 3)
            boxed = np.zeros((self._convolution.size, *columns.shape[1:]), np.complex64)
            boxed[slots] = columns
            for piece in self._ctx.map(partial(self._through_strips, boxed), by_thread):
                result[..., part] += piece.reshape(boxed.shape)[slots].swapaxes(2, 3)
        return result
