"""Convolution over the k-grid with a kernel that is real on the lattice of cells R.

The DFTs are short, so they are done as real GEMMs on separate real and imaginary planes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, Shape, grid_indices, shape3
from simple.crystal.kgrid import KGrid


@dataclass(frozen=True)
class Convolution:
    box: Shape  # the k-points sit in this box
    period: Shape  # the length of the DFTs: the box itself, or the box padded with zeros
    slots: Array  # (k,) flat positions in the box

    @classmethod
    def over(cls, grid: KGrid, periodic: bool) -> "Convolution":
        indices = grid.indices % grid.shape if periodic else grid.indices
        box = shape3(indices.max(axis=0) + 1)
        return cls(box, box if periodic else shape3(2 * np.array(box) - 1), np.ravel_multi_index(tuple(indices.T), box))

    @property
    def size(self) -> int:
        return int(np.prod(self.box))

    @property
    def cells(self) -> int:
        return int(np.prod(self.period))

    @property
    def _half(self) -> Shape:
        return (*self.period[:2], self.period[2] // 2 + 1)

    @property
    def steps(self) -> Array:
        """The shortest k' - k, in grid steps, for the half of the differences that fixes the kernel."""
        index = grid_indices(self._half)
        return np.where(2 * index > self.period, index - self.period, index)

    def to_cells(self, kernel: Array) -> Array:
        """From values (step, ...) at `steps` to real weights (R, ...)."""
        shaped = kernel.reshape(*self._half, -1).conj()
        return np.fft.irfftn(shaped, self.period, axes=(0, 1, 2)).reshape(self.cells, *kernel.shape[1:])

    @cached_property
    def _stages(self) -> list[tuple[Array, int]]:
        """For each axis: exp(ikR) in real form, from (k, plane) to (plane, R), and the size of the earlier axes."""
        stages = []
        for axis, (length, period) in enumerate(zip(self.box, self.period, strict=True)):
            wave = np.exp(2j * np.pi * np.outer(np.arange(period), np.arange(length)) / period)
            real = np.array([[wave.real, -wave.imag], [wave.imag, wave.real]]).transpose(0, 2, 3, 1)
            if period > 1:
                stages.append((real.reshape(2 * period, 2 * length).astype(np.float32), int(np.prod(self.box[:axis]))))
        return stages

    def apply(self, data: Array, weights: Array, spare: Array) -> None:
        """data[k] ← Σ_k' kernel(k' - k) data[k'], in place.

        data is (k, plane, column, pair) and weights (R, pair). spare holds two arrays of (R, plane, column, pair).
        """
        width, stages = data[0, 0].size, self._stages
        buffers = [spare[0], spare[1]] * 3
        current = data.reshape(-1)
        for (matrix, outer), target in zip(reversed(stages), buffers, strict=False):
            current = _transform(matrix, outer, width, current, target)
        current.reshape(2, self.cells, *data.shape[2:])[...] *= weights[:, None]
        for (matrix, outer), target in zip(stages, [*buffers[len(stages) :][: len(stages) - 1], data], strict=False):
            current = _transform(matrix.T, outer, width, current, target.reshape(-1))


def _transform(matrix: Array, outer: int, width: int, source: Array, target: Array) -> Array:
    """One axis. BLAS is fastest on matrices that it need not repack, so long rows go in pieces of `width`."""
    target = target[: source.size // matrix.shape[1] * len(matrix)]
    pieces = (
        array.reshape(outer, rows, -1, width).swapaxes(1, 2)
        for array, rows in ((source, matrix.shape[1]), (target, len(matrix)))
    )
    np.matmul(matrix, *pieces)
    return target
