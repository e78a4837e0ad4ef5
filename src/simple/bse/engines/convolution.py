"""Convolution over the k-grid: Y_k = Σ_k' W(k' - k) X_k'.

On the lattice of cells R it is a product. With X(R) = Σ_k exp(ik·R) X_k,

    Y_k = Σ_R exp(-ik·R) w(R) X(R),     w(R) = (1/N) Σ_q exp(-iq·R) W(q).

w is the interaction of two charges a vector R apart. It is real because W(-q) = W(q)*, so half of the q fix it. A
kernel that is periodic in q needs one R for each k-point. Any other needs 2n - 1 along an axis of n points, so that
no difference wraps round (Hockney and Eastwood, Computer Simulation Using Particles, section 6-5-4).
"""

from dataclasses import dataclass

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
        """Return the real weights w(R) as (R, ...), from the values W(q) at `steps`."""
        shaped = kernel.reshape(*self._half, -1).conj()
        return np.fft.irfftn(shaped, self.period, axes=(0, 1, 2)).reshape(self.cells, *kernel.shape[1:])

    def apply(self, values: Array, weights: Array) -> Array:
        """Return Σ_k' kernel(k' - k) values[k'], for values (k in the box, ...) and weights (R, ...)."""
        axes = (0, 1, 2)
        boxed = values.reshape(*self.box, *values.shape[1:])
        by_cell = np.fft.ifftn(boxed, self.period, axes, "forward") * weights.reshape(*self.period, *weights.shape[1:])
        return np.fft.fftn(by_cell, axes=axes)[tuple(map(slice, self.box))].reshape(values.shape)
