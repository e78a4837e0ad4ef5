"""The local potential, which is diagonal in real space."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simple.arrays import Array, blocks, dagger, flat, grid_indices, shape3
from simple.device import Device, beside, identity, summed_products
from simple.kohn_sham.basis import Basis, BasisAtK
from simple.kohn_sham.waves import Waves

_COLUMNS_AT_ONCE = 64  # for each rank


@dataclass(frozen=True)
class Local:
    """The local potential on plane waves.

    A transform needs all G of a function, so the ranks trade their G for a share of the columns and back.
    """

    potential: Array  # (nx, ny, nz), or (nx, ny, nz, 2, 2) in a noncollinear magnet
    map: Callable[..., Iterable[Array]] = field(default_factory=lambda: map)  # which may deal batches out to threads

    def _by_batches(self, waves: Waves, columns: Array, finish: Callable[[Array, Array], Array]) -> Array:
        """Return what `finish` makes of f(r) and V(r) f(r), for batches of the columns and joined again."""
        fourier = waves.fourier(shape3(self.potential.shape[:3]))
        potential = self.potential.reshape(fourier.size, *(self.potential.shape[3:] or (1, 1)))
        dtype = fourier.dtype if np.iscomplexobj(potential) else np.finfo(fourier.dtype).dtype
        potential = beside(columns, potential, dtype)

        def of_batch(part: slice) -> Array:
            values = fourier.to_grid(columns[..., part])
            if potential.shape[1] == 1:
                return finish(values, values * potential)
            return finish(values, potential[:, :, :1] * values[:, :1] + potential[:, :, 1:] * values[:, 1:])

        batches = fourier.batches(columns.shape[2], columns.shape[1], columns) or [slice(0)]
        deal = map if waves.device.is_gpu else self.map
        return np.concatenate(list(deal(of_batch, batches)), axis=-1)

    def apply(self, waves: Waves, functions: Array) -> Array:
        comm = waves.comm
        fourier = waves.fourier(shape3(self.potential.shape[:3]))
        result = self._by_batches(waves, comm.to_columns(functions), lambda _, product: fourier.from_grid(product))
        return comm.to_rows(result.astype(functions.dtype, copy=False), comm.gather(len(functions)))

    def expectation_values(self, waves: Waves, functions: Array) -> Array:
        """Return ⟨f|V|f⟩ for each column, as a mean over the grid, which spares the transform back."""

        def mean(values: Array, product: Array) -> Array:
            planes = self.potential.shape[0]  # summed one by one, which keeps each sum short
            shape = planes, len(values) // planes * values.shape[1], 2 * values.shape[2]
            first, second = (array.view(array.real.dtype).reshape(shape) for array in (values, product))
            sums = summed_products(first, second).sum(axis=0, dtype=float)  # Re·Re and Im·Im in turn
            return sums.reshape(-1, 2).sum(axis=1) / len(values)

        return waves.comm.concatenate(self._by_batches(waves, waves.comm.to_columns(functions), mean))

    @cached_property
    def _coefficients(self) -> Array:
        return np.fft.fftn(self.potential, axes=(0, 1, 2), norm="forward")

    def between_waves(self, waves: Waves, chosen: Array, spins: int) -> Array:
        """Return V(G - G'). A difference beyond the grid is folded back into it, as a transform does."""
        miller = waves.miller[chosen]
        reach = np.ptp(miller, axis=0) if len(miller) else np.zeros(3, int)
        differences = (grid_indices(2 * reach + 1) - reach) % self.potential.shape[:3]
        in_box = waves.device.put(self._coefficients[tuple(differences.T)], np.complex64)
        strides = np.cumprod([1, *(2 * reach[:0:-1] + 1)])[::-1]  # in a box, one subtraction gives the place of G - G'
        places = waves.device.put(miller @ strides, np.int32)
        matrix = in_box[(places + int(reach @ strides))[:, None] - places]
        if matrix.ndim == 4:
            return matrix.swapaxes(1, 2).reshape(2 * len(miller), -1)
        return np.kron(matrix, identity(spins, matrix)) if spins > 1 else matrix

    def in_basis(self, basis: Basis) -> "LocalMatrix":
        """Return the matrix. It is Hermitian, so a block of its rows needs only the columns up to its diagonal."""
        every_wave = Waves(basis.gset, np.zeros(3), np.inf, basis.comm, basis.matrix_precision, basis.device)
        functions: Array = basis.functions.astype(basis.matrix_precision, copy=False)
        lower = np.zeros((basis.size,) * 2, complex, like=functions)
        for part in blocks(basis.size, _COLUMNS_AT_ONCE * basis.comm.size):
            applied = self.apply(every_wave, functions[..., part])
            lower[part, : part.stop] = dagger(flat(applied)) @ flat(functions)[:, : part.stop]
        lower = basis.comm.sum(lower)
        return LocalMatrix(np.tril(lower, -1) + dagger(np.tril(lower, -1)) + np.diag(lower.diagonal().real))


@dataclass(frozen=True)
class LocalMatrix:
    matrix: Array  # (i, j) ⟨b_i|V|b_j⟩
    projector_count = 0

    def add_matrix(self, matrix: Array, at_k: BasisAtK) -> None:
        matrix += self.matrix

    def derivative(self, at_k: BasisAtK, vectors: Array) -> float:
        return 0.0

    def in_single_precision(self) -> "LocalMatrix":
        return LocalMatrix(self.matrix.astype(np.complex64))

    def on(self, device: Device) -> "LocalMatrix":
        return LocalMatrix(device.kept(self.matrix))

    def rotated(self, vectors: Array) -> "LocalMatrix":
        return LocalMatrix(dagger(vectors) @ self.matrix @ vectors)
