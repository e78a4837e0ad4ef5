"""Convolution over the k-grid: Y_k = Σ_k' W(k' - k) X_k'.

On the lattice of cells R it is a product. With X(R) = Σ_k exp(ik·R) X_k,

    Y_k = Σ_R exp(-ik·R) w(R) X(R),     w(R) = (1/N) Σ_q exp(-iq·R) W(q).

w is the interaction of two charges a vector R apart. It is real because W(-q) = W(q)*, so half of the q fix it. A
kernel that is periodic in q needs one R for each k-point. Any other needs 2n - 1 along an axis of n points, so that
no difference wraps round (Hockney and Eastwood, Computer Simulation Using Particles, section 6-5-4).

The DFTs are short, so they are done as real GEMMs, an axis at a time, on separate real and imaginary planes.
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
        current = data.reshape(-1)
        # Each stage moves the plane axis past one axis of the grid, and writes to the other spare array.
        for number, (matrix, outer) in enumerate(reversed(stages)):
            current = _transform(matrix, outer, width, current, spare[number % 2])
        current.reshape(2, self.cells, *data.shape[2:])[...] *= weights[:, None]
        for number, (matrix, outer) in enumerate(stages):
            target = data.reshape(-1) if number == len(stages) - 1 else spare[(len(stages) + number) % 2]
            current = _transform(matrix.T, outer, width, current, target)


def _transform(matrix: Array, outer: int, width: int, source: Array, target: Array) -> Array:
    """One axis. BLAS is fastest on matrices that it need not repack, so long rows go in pieces of `width`."""
    target = target[: source.size // matrix.shape[1] * len(matrix)]
    source_pieces = source.reshape(outer, matrix.shape[1], -1, width).swapaxes(1, 2)
    target_pieces = target.reshape(outer, len(matrix), -1, width).swapaxes(1, 2)
    np.matmul(matrix, source_pieces, out=target_pieces)
    return target
