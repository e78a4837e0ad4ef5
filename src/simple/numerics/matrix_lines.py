"""Sums of many broadened lines with matrix weights, Σ_i w_i x_i x_i† f(ω - Δ_i).

As in `lines`, f is interpolated in Δ, so that the lines collect at a few nodes. But a node now holds a matrix, and must
be used sparingly. So the axis is cut into bins with Chebyshev nodes. A bin is as wide as a line within the range of ω,
and beyond it as wide as half its distance from that range. Each bin takes one matrix product for all its lines.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from simple.arrays import Array

_NODES = chebpts1(5)  # in a bin; they give a single Lorentzian to 0.2 %, and a sum of many far better
_LAGRANGE = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_GROWTH = 1.5


class MatrixLines:
    def __init__(self, width: float, top: float, size: int) -> None:
        """Make empty bins for lines of this width, which will be evaluated within ±top, and for vectors of a size."""
        within = width * np.arange(np.ceil(top / width) + 3)
        edges = np.append(within, top + (within[-1] - top) * _GROWTH ** np.arange(1, 50))
        self._edges = np.append(-edges[:0:-1], edges)
        self._size = size
        self.bins: dict[int, Array] = {}  # (node, size, size), of those that hold a line

    @staticmethod
    def node_count(width: float, top: float) -> float:
        """Return about how many nodes the lines on one side of zero fill."""
        return len(_NODES) * (top / width + 20)

    def add(self, gaps: Array, weights: Array, vectors: Array) -> None:
        """Add lines at some energies, with real weights and their vectors x as (line, size)."""
        bins = np.searchsorted(self._edges, gaps) - 1
        places = 2 * (gaps - self._edges[bins]) / np.diff(self._edges)[bins] - 1
        shares = (chebvander(places, len(_NODES) - 1) @ _LAGRANGE * weights[:, None]).astype(np.float32)
        present, counts = np.unique(bins, return_counts=True)
        for number, members in zip(present, np.split(np.argsort(bins), np.cumsum(counts)[:-1]), strict=False):
            x = vectors[members]
            products = (shares[members, :, None] * x[:, None]).reshape(len(x), -1).T @ x.conj()
            self.bins[number] = self.bins.get(number, 0) + products.reshape(-1, self._size, self._size)

    def collected(self, numbers: Array) -> tuple[Array, Array]:
        """Empty the bins with these numbers, and return their nodes and their matrices (node, size, size)."""
        matrices = np.zeros((len(numbers), len(_NODES), self._size, self._size), np.complex64)
        for of_bin, number in zip(matrices, numbers, strict=True):
            of_bin += self.bins.pop(number, 0)
        nodes = self._edges[numbers, None] + np.diff(self._edges)[numbers, None] * (_NODES + 1) / 2
        return nodes.ravel(), matrices.reshape(-1, self._size, self._size)
