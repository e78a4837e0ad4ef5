"""Convolution over the k-grid with a kernel that is real on the lattice of cells R.

The DFTs are short, so they are done as real GEMMs on separate real and imaginary planes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.base.arrays import Array, Shape, shape3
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
        index = np.indices(self._half).reshape(3, -1).T
        return np.where(2 * index > self.period, index - self.period, index)

    def to_cells(self, kernel: Array) -> Array:
        """From values (step, ...) at `steps` to real weights (R, ...)."""
        shaped = kernel.reshape(*self._half, -1).conj()
        return np.fft.irfftn(shaped, self.period, axes=(0, 1, 2)).reshape(self.cells, *kernel.shape[1:])

    @cached_property
    def _matrices(self) -> list[Array]:
        """For each axis, the real form of exp(ikR) that takes (k, plane) to (plane, R)."""
        matrices = []
        for length, period in zip(self.box, self.period, strict=True):
            wave = np.exp(2j * np.pi * np.outer(np.arange(period), np.arange(length)) / period)
            real = np.array([[wave.real, -wave.imag], [wave.imag, wave.real]]).transpose(0, 2, 3, 1)
            matrices.append(real.reshape(2 * period, 2 * length).astype(np.float32))
        return matrices

    def apply(self, data: Array, weights: Array, spare: Array) -> None:
        """data[k] ← Σ_k' kernel(k' - k) data[k'], in place.

        data is (k, plane, ...), weights (R, ...) broadcasts over it, and spare is a buffer of twice 2·R·(...).
        """
        inner = data.shape[2:]
        stages = [
            (matrix, int(np.prod(self.box[:axis]))) for axis, matrix in enumerate(self._matrices) if len(matrix) > 2
        ]
        current, buffers = data.reshape(-1), spare.reshape(2, -1)
        for number, (matrix, outer) in enumerate([*reversed(stages), (None, 0), *((m.T, o) for m, o in stages)]):
            if matrix is None:
                current.reshape(2, self.cells, *inner)[...] *= weights
                continue
            target = data.reshape(-1) if number == 2 * len(stages) else buffers[(number - (number > len(stages))) % 2]
            target = target[: current.size // matrix.shape[1] * matrix.shape[0]]
            np.matmul(matrix, current.reshape(outer, matrix.shape[1], -1), out=target.reshape(outer, len(matrix), -1))
            current = target
