"""The separable engine: both kernels at a cost that grows as Nk^(4/3).

It works in single precision, whose error is far below that of the fit. The ranks divide the conduction points of
the direct term, and the grid and the k-points of the exchange term.
"""

from functools import partial

import numpy as np

from simple.arrays import Array, blocks, dagger, flat, work_blocks
from simple.bse.engines.convolution import Convolution
from simple.bse.engines.isdf import FittedBands, SeparableProducts
from simple.bse.hamiltonian import Kernel
from simple.bse.interaction import Interaction
from simple.crystal.kgrid import KGrid
from simple.kohn_sham.basis import Basis
from simple.runtime.context import Context
from simple.states.pairs import PairGrid, PairSum

_TILE_BYTES = 2**20
_TILE_WIDTH = 32  # valence points
_COLUMNS = 4  # vectors that go through the convolution together


def exchange_bytes(products: SeparableProducts, interaction: Interaction) -> float:
    sets = (products.valence, products.conduction)
    on_grid = PairGrid(interaction.gset, interaction.gset.miller).size * sum(bands.values[0].size for bands in sets)
    return 24.0 * on_grid + 3.0 * sum(bands.coefficients.nbytes for bands in sets)


def exchange_kernel(products: SeparableProducts, interaction: Interaction, ctx: Context) -> Kernel:
    """It needs no fit: all transitions add up to one density."""
    comm, gset, (holes, electrons) = ctx.comm, interaction.gset, (products.valence, products.conduction)
    bases = (Basis(gset, bands.functions).divided(comm) for bands in (holes, electrons))
    pairs = PairSum(PairGrid(gset, gset.miller, np.complex64), *bases)
    coulomb, my_k = interaction.exchange(), comm.share(len(interaction.grid))
    bra_v, bra_c = flat(dagger(holes.coefficients[my_k])), dagger(electrons.coefficients[my_k])
    ket_v = dagger(bra_v).copy()

    def one(amplitudes: Array) -> Array:
        matrix = comm.sum(flat((electrons.coefficients[my_k] @ amplitudes).swapaxes(1, 2)).T @ bra_v)
        potential = pairs.matrix(coulomb * pairs.density(matrix))
        back = (potential @ ket_v).reshape(len(matrix), len(amplitudes), amplitudes.shape[2])
        return bra_c @ back.swapaxes(0, 1)

    def apply(amplitudes: Array) -> Array:
        result = np.zeros_like(amplitudes)
        for column in range(amplitudes.shape[-1]):
            result[my_k, ..., column] = one(amplitudes[my_k, ..., column].astype(np.complex64))
        return result

    return apply


def direct_bytes(products: SeparableProducts, convolution: Convolution) -> tuple[float, float]:
    """What the ranks divide, and what each holds."""
    holes, electrons = products.valence, products.conduction
    states = [8.0 * convolution.size * s.values[..., 0].size * s.coefficients.shape[2] for s in (holes, electrons)]
    weights = 8.0 * len(convolution.steps) * len(holes.points) * len(electrons.points)
    return weights + 2 * states[1] + 4.0 * electrons.fits.nbytes, 2 * states[0] + 2**27


def _bloch_values(bands: FittedBands, points: slice, grid: KGrid, convolution: Convolution) -> Array:
    """ψ_nk(r_μ) as (k in the box, μ spin, band), zero where the box has no k-point."""
    values = flat(bands.values[points]).astype(np.complex64)
    result = np.zeros((convolution.size, len(values), bands.coefficients.shape[2]), np.complex64)
    for part in work_blocks(len(grid), 2 * result[0].nbytes):
        phases = np.exp(2j * np.pi * grid.points[part] @ bands.points[points].T).repeat(bands.values.shape[1], axis=1)
        result[convolution.slots[part]] = phases[..., None] * (values @ bands.coefficients[part])
    return result


class DirectKernel:
    """X_k(μ,ν) = Σ_cv ψ_ck(r_μ) A_cvk ψ*_vk(r_ν) is convolved with W_μν over k, and contracted back."""

    def __init__(
        self, products: SeparableProducts, interaction: Interaction, convolution: Convolution, ctx: Context
    ) -> None:
        self._ctx, self._convolution = ctx, convolution
        holes, electrons, grid = products.valence, products.conduction, interaction.grid
        mine = ctx.comm.share(len(electrons.points))
        self._spins = holes.values.shape[1]
        self._conduction = _bloch_values(electrons, mine, grid, convolution)
        self._weights = self._cell_weights(products, mine, interaction)
        # Tiles of (μ, ν) are sized to stay in cache through the whole convolution.
        pairs = max(_TILE_WIDTH, _TILE_BYTES // (8 * 3 * self._spins**2 * convolution.cells))
        parts = -(-len(holes.points) // _TILE_WIDTH)
        width = -(-len(holes.points) // parts)
        self._tile_rows = max(1, pairs // width)
        self._rows = list(blocks(mine.stop - mine.start, self._tile_rows * -(-16 // self._tile_rows)))
        self._valence = []
        for part in blocks(len(holes.points), width):
            values = _bloch_values(holes, part, grid, convolution)
            by_spin = values.reshape(len(values), -1, self._spins, values.shape[2]).swapaxes(1, 2)
            real = np.ascontiguousarray(by_spin).view(np.float32).reshape(len(values), values.shape[1], -1)
            self._valence.append((part, real, real.swapaxes(1, 2).copy()))

    def _cell_weights(self, products: SeparableProducts, mine: slice, interaction: Interaction) -> Array:
        """-W_μν(R) as (my μ, R, ν), built in the memory that first holds it for each q."""
        holes, convolution, steps = products.valence, self._convolution, self._convolution.steps
        fits, points = np.ascontiguousarray(products.conduction.fits[mine].T), products.conduction.points[mine]
        kernel = np.empty((len(points), len(steps), len(holes.points)), np.complex64)

        def fill(number: int) -> None:
            q = steps[number] * interaction.grid.step
            screened = interaction.direct(steps[number])(fits).T.conj()
            for part in work_blocks(len(holes.points), holes.fits[0].nbytes):
                kernel[:, number, part] = (screened @ holes.fits[part].T).conj()
            kernel[:, number] *= -np.outer(np.exp(-2j * np.pi * points @ q), np.exp(2j * np.pi * holes.points @ q))

        list(self._ctx.map(fill, self._ctx.log.progress(range(len(steps)), "Screened interaction")))
        weights = kernel.view(np.float32).reshape(len(points), 2 * len(steps), len(holes.points))[
            :, : convolution.cells
        ]
        for row, values in zip(weights, kernel, strict=True):
            row[...] = convolution.to_cells(values)
        return weights

    def _strips(self, amplitudes: Array, strips: list[slice]) -> Array:
        """The part of the product (k, c, column v) that passes through some of my points μ."""
        convolution, spins = self._convolution, self._spins
        size, _, columns, valence = amplitudes.shape
        amplitudes = amplitudes.reshape(size, -1, columns * valence)
        result = np.zeros_like(amplitudes)
        largest = 2 * spins * columns * self._tile_rows * self._valence[0][1].shape[1]
        buffer, spare = np.empty(size * largest, np.float32), np.empty((2, convolution.cells * largest), np.float32)
        for strip in strips:
            count = strip.stop - strip.start
            states = self._conduction[:, spins * strip.start : spins * strip.stop]
            mixed = (states @ amplitudes).reshape(size, count, spins * columns, valence)
            for tile in blocks(count, self._tile_rows):
                self._tile(mixed[:, tile].swapaxes(1, 2), self._weights[strip][tile], buffer, spare)
            result += dagger(states) @ mixed.reshape(size, spins * count, -1)
        return result

    def _tile(self, mixed: Array, weights: Array, buffer: Array, spare: Array) -> None:
        """Replace T = ψ_c A, as (k, spin column, μ, v), by the convolved X contracted with ψ_v."""
        size, columns, count, valence = mixed.shape
        # Rows T and -iT give the real and the imaginary plane of X from one real GEMM.
        left = np.empty((size, 2, columns, count, valence), np.complex64)
        left[:, 0] = mixed
        np.multiply(left[:, 0], -1j, out=left[:, 1])
        rows = left.view(np.float32).reshape(size, -1, 2 * valence)
        back = np.zeros_like(rows)
        for part, values, transposed in self._valence:
            x = buffer[: size * rows.shape[1] * values.shape[1]].reshape(size, rows.shape[1], -1)
            np.matmul(rows, transposed, out=x)
            pairs = np.concatenate([weights[:, :, part].swapaxes(0, 1)] * self._spins, axis=2).reshape(
                weights.shape[1], -1
            )
            self._convolution.apply(x.reshape(size, 2, columns, -1), pairs, spare)
            back += x @ values
        planes = back.view(np.complex64).reshape(left.shape)
        mixed[...] = planes[:, 0] + 1j * planes[:, 1]

    def __call__(self, amplitudes: Array) -> Array:
        result, slots = np.zeros_like(amplitudes), self._convolution.slots
        groups = [self._rows[part] for part in blocks(len(self._rows), -(-len(self._rows) // self._ctx.threads))]
        for part in blocks(amplitudes.shape[-1], _COLUMNS):
            columns = amplitudes[..., part].swapaxes(2, 3)
            boxed = np.zeros((self._convolution.size, *columns.shape[1:]), np.complex64)
            boxed[slots] = columns
            for piece in self._ctx.map(partial(self._strips, boxed), groups):
                result[..., part] += piece.reshape(boxed.shape)[slots].swapaxes(2, 3)
        return result
