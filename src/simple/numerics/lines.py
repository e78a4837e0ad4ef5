"""Sums of many broadened lines, Σ_i w_i f(ω - x_i), at a cost that does not multiply lines by frequencies.

f is smooth on the scale of its width, so Lagrange interpolation between the nodes nh of a fine grid gives

    f(ω - x) ≈ Σ_n L_n(x) f(ω - nh),     and the sum is Σ_n b_n f(ω - nh),     b_n = Σ_i w_i L_n(x_i).

The bins b collect the lines as they come (the "extirpolation" of Press and Rybicki, Astrophys. J. 338, 277 (1989)).
At ω = mh the sum is a discrete convolution, which one FFT gives for all m. The same weights L carry it to any ω.
"""

from collections.abc import Callable

import numpy as np

from simple.arrays import Array, blocks
from simple.runtime.memory import Footprint, nbytes

# Together these leave an error of about 1e-7 of the peak of a Lorentzian.
NODES_PER_WIDTH = 12
_ORDER = 8
_OFFSETS = np.arange(_ORDER) - (_ORDER // 2 - 1)
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS.astype(float), increasing=True))
_LINES_IN_CACHE = 2**13


def _stencil(positions: Array) -> tuple[Array, Array]:
    """Return the nodes and weights, both (position, _ORDER), for positions in units of the grid spacing."""
    below = np.floor(positions)
    powers = np.vander(positions - below, _ORDER, increasing=True)
    return below.astype(int)[:, None] + _OFFSETS, powers @ _LAGRANGE


def footprint(width: float, columns: int, extent: float, window: float, points: float) -> Footprint:
    """Return the memory for lines up to `extent`, evaluated at so many points within a range `window`."""
    nodes, evaluated = (NODES_PER_WIDTH * span / width for span in (extent, window))
    bins = 2 * nbytes(float, columns, nodes)  # they are copied as they grow
    transforms = 7 * nbytes(complex, 2 ** int(nodes + evaluated).bit_length())
    return Footprint(copied=bins + transforms + 4 * nbytes(complex, points, _ORDER))


class Lines:
    """Bins for the weights of lines, at positions that are not negative. The grid of bins grows as needed."""

    def __init__(self, width: float, columns: int) -> None:
        self.spacing = width / NODES_PER_WIDTH
        self.bins = np.zeros((columns, 2 * _ORDER))  # node 0 is at index _ORDER

    @property
    def nodes(self) -> Array:
        """The position of each bin. The bins are lines themselves, for any shape that is smooth between them."""
        return self.spacing * (np.arange(self.bins.shape[1]) - _ORDER)

    def grow(self, size: int) -> None:
        if size > self.bins.shape[1]:
            self.bins = np.pad(self.bins, ((0, 0), (0, size - self.bins.shape[1])))

    def add(self, positions: Array, weights: Array) -> None:
        """Add lines at some positions, with their weights as (column, line)."""
        # Each part makes a pass over all bins, so it must not be much shorter than they are.
        for part in blocks(len(positions), max(_LINES_IN_CACHE, self.bins.shape[1] // _ORDER)):
            nodes, shares = _stencil(positions[part] / self.spacing + _ORDER)
            self.grow(nodes.max() + 1)
            for column, weight in zip(self.bins, weights[:, part], strict=True):
                column += np.bincount(nodes.ravel(), (shares * weight[:, None]).ravel(), len(column))

    def evaluate(self, shape: Callable[[Array], Array], at: Array, columns: slice, mirror: int = 0) -> Array:
        """Return Σ weight·[shape(at - position) + mirror·shape(at + position)], as (at, column)."""
        nodes, shares = _stencil(at / self.spacing)
        first = nodes.min()
        size = self.bins.shape[1]
        count = nodes.max() - first + 1
        length = 1 << int(size + count).bit_length()  # long enough that nothing wraps round

        # The shape at every m - n that occurs, and at every m + n, for which the bins are reversed.
        lags = np.arange(size + count - 1)
        lowest_node = -_ORDER
        highest_node = size - 1 - _ORDER
        direct = np.fft.fft(shape((first - highest_node + lags) * self.spacing), length)
        mirrored = np.fft.fft(shape((first + lowest_node + lags) * self.spacing), length) if mirror else 0

        result = []
        for column in self.bins[columns]:
            product = direct * np.fft.fft(column, length)
            if mirror:
                product += mirror * mirrored * np.fft.fft(column[::-1], length)
            at_nodes = np.fft.ifft(product)[size - 1 :]
            result.append((at_nodes[nodes - first] * shares).sum(axis=1))
        return np.stack(result, axis=1)
