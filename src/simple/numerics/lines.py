"""Sums of many broadened lines, at a cost that does not multiply lines by frequencies.

Lines are spread over the nearest nodes of a fine grid with Lagrange weights. One FFT convolution then gives the
sum at the nodes, and the same weights carry it to any frequency. The error is about 1e-7 of the peak.
"""

from collections.abc import Callable

import numpy as np

from simple.arrays import Array, blocks

NODES_PER_WIDTH = 12
_ORDER = 8
_OFFSETS = np.arange(_ORDER) - (_ORDER // 2 - 1)
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS.astype(float), increasing=True))


def _stencil(positions: Array) -> tuple[Array, Array]:
    """Nodes and weights, both (position, _ORDER), for positions in units of the grid spacing."""
    below = np.floor(positions)
    return below.astype(int)[:, None] + _OFFSETS, np.vander(positions - below, _ORDER, increasing=True) @ _LAGRANGE


class Lines:
    """Weights at positions that are not negative. The grid grows as needed."""

    def __init__(self, width: float, columns: int) -> None:
        self.spacing = width / NODES_PER_WIDTH
        self.bins = np.zeros((columns, 2 * _ORDER))  # node 0 is at index _ORDER

    def grow(self, size: int) -> None:
        if size > self.bins.shape[1]:
            self.bins = np.pad(self.bins, ((0, 0), (0, size - self.bins.shape[1])))

    def add(self, positions: Array, weights: Array) -> None:
        """`weights` is (column, line)."""
        for part in blocks(len(positions), max(2**13, self.bins.shape[1] // _ORDER)):
            nodes, shares = _stencil(positions[part] / self.spacing + _ORDER)
            self.grow(nodes.max() + 1)
            for column, weight in zip(self.bins, weights[:, part], strict=True):
                column += np.bincount(nodes.ravel(), (shares * weight[:, None]).ravel(), len(column))

    def evaluate(self, shape: Callable[[Array], Array], at: Array, columns: slice, mirror: int = 0) -> Array:
        """Σ weight·[shape(at - position) + mirror·shape(at + position)], as (at, column)."""
        nodes, shares = _stencil(at / self.spacing)
        first, count, size = nodes.min(), nodes.max() - nodes.min() + 1, self.bins.shape[1]
        length = 1 << int(size + count).bit_length()
        lags = np.arange(size + count - 1) + first
        direct = np.fft.fft(shape((lags - (size - 1) + _ORDER) * self.spacing), length)
        mirrored = np.fft.fft(shape((lags - _ORDER) * self.spacing), length) if mirror else 0
        result = []
        for column in self.bins[columns]:
            product = direct * np.fft.fft(column, length)
            if mirror:
                product += mirror * mirrored * np.fft.fft(column[::-1], length)
            result.append((np.fft.ifft(product)[nodes - first + size - 1] * shares).sum(axis=1))
        return np.stack(result, axis=1)
