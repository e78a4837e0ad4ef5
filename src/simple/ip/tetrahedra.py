"""Linear tetrahedra, for the Fermi level and the density of states. The ranks divide the grid cells.

Within a tetrahedron a band is linear in k. The share of it that lies below E is then a cubic in E between each two
of the sorted corner energies (Blöchl, Jepsen and Andersen, PRB 49, 16223 (1994), appendix A).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.crystal.wedge import Wedge
from simple.runtime.memory import Footprint, nbytes
from simple.runtime.parallel import Comm
from simple.states.fermi import bisect


def _corner_offsets() -> Array:
    """Return the corners of six tetrahedra: the paths along the edges of a cell from corner (0, 1, 0) to corner (1, 0,
    1).
    """
    moves = np.diag([1, -1, 1])
    return np.array([np.cumsum([[0, 1, 0], *moves[list(order)]], axis=0) for order in itertools.permutations(range(3))])


def _pieces(corners: Array) -> list[tuple[Array, Array, Array, Array]]:
    """Return the filled fraction of each tetrahedron as three cubics in E - origin: (start, stop, origin,
    coefficients).
    """
    e1, e2, e3, e4 = corners
    d21, d31, d41, d32, d42, d43 = np.maximum([e2 - e1, e3 - e1, e4 - e1, e3 - e2, e4 - e2, e4 - e3], 1e-30)
    zero = np.zeros_like(e1)
    middle = np.array([d21**2, 3 * d21, 3 + zero, -(d31 + d42) / (d32 * d42)]) / (d31 * d41)
    return [
        (e1, e2, e1, np.array([zero, zero, zero, 1 / (d21 * d31 * d41)])),
        (e2, e3, e2, middle),
        (e3, e4, e4, np.array([1 + zero, zero, zero, 1 / (d41 * d42 * d43)])),
    ]


def _filled(corners: Array, level: float) -> Array:
    result = (corners[3] <= level).astype(float)
    for start, stop, origin, coefficients in _pieces(corners):
        at = (start <= level) & (level < stop)
        result[at] = np.polynomial.polynomial.polyval(level - origin[at], coefficients[:, at], tensor=False)
    return result


def footprint(points: float, stars: float, states: int) -> Footprint:
    corners = nbytes(int, points, 6, 4)  # six tetrahedra in a cell; they are copied twice as they are sorted
    return Footprint(3 * corners + nbytes(int, points, 2, 6), 2 * nbytes(float, stars, states))


@dataclass(frozen=True)
class Tetrahedra:
    energies: Array  # (band, star); bands of different spin channels are not merged
    stars: Array  # (4, my tetrahedra) the star at each corner
    weights: Array  # (my tetrahedra,)
    comm: Comm

    @classmethod
    def of(cls, wedge: Wedge, energies: Array, comm: Comm) -> "Tetrahedra":
        """Return my share of the tetrahedra of a grid, from the energies (star, band) of every star."""
        mine = comm.share(len(wedge.star))
        cells = np.array(np.unravel_index(np.arange(mine.start, mine.stop), wedge.shape))
        corners = [
            wedge.star[np.ravel_multi_index(tuple(cells + offset[:, None]), wedge.shape, mode="wrap")]
            for offset in _corner_offsets().swapaxes(0, 1).reshape(-1, 3)
        ]
        stars = np.sort(np.reshape(corners, (4, 6 * cells.shape[1])), axis=0)
        # Symmetry makes many tetrahedra alike.
        stars = stars[:, np.lexsort(stars)]
        first = np.flatnonzero(np.diff(stars, prepend=-1).any(axis=0))
        weights = np.diff(first, append=stars.shape[1]) / (6 * len(wedge.star))
        return cls(np.ascontiguousarray(energies.T), stars[:, first], weights, comm)

    def _chunks(self, band: Array) -> Iterator[tuple[Array, Array]]:
        for part in blocks(len(self.weights), 2**15):
            yield np.sort(band[self.stars[:, part]], axis=0), self.weights[part]

    def level(self, filled: float) -> float:
        """Return the energy below which there are `filled` states per cell."""
        low = np.sort(self.energies.min(axis=1))[int(np.ceil(filled - 1e-9)) - 1]
        high = np.sort(self.energies.max(axis=1))[min(int(filled + 1e-9), len(self.energies) - 1)]
        full = float((self.energies.max(axis=1) < low).sum() * self.weights.sum())
        crossing = [band for band in self.energies if band.max() >= low and band.min() <= high]
        chunks = [chunk for band in crossing for chunk in self._chunks(band)]

        def excess(level: float) -> float:
            nonlocal full
            partly = 0.0
            for corners, weights in chunks:
                cut = (corners[0] <= level) & (level < corners[3])
                partly += weights[corners[3] <= level].sum() + weights[cut] @ _filled(corners[:, cut], level)
            result = float(self.comm.sum(full + partly)) - filled
            # Tetrahedra wholly on the discarded side are settled for the rest of the bisection.
            for n, (corners, weights) in enumerate(chunks):
                left = corners[0] < level if result > 0 else corners[3] > level
                full += 0 if result > 0 else weights[~left].sum()
                chunks[n] = corners[:, left], weights[left]
            return result

        return bisect(excess, low, high)

    def density_of_states(self, first: float, spacing: float, count: int) -> Array:
        """Return the states in a cell and a Ry, at the energies first + i·spacing.

        Each piece adds a parabola to a run of rows. Adding its coefficients where the run starts and removing
        them where it ends makes the cost independent of the spacing.
        """
        result = np.zeros(count)
        for band in (self.energies - first) / spacing:
            offset = int(band.min())
            size = int(band.max()) - offset + 3
            changes = np.zeros((3, size))
            direct = np.zeros(size)
            for corners, weights in self._chunks(band - offset):
                for start, stop, origin, coefficients in _pieces(corners):
                    begin = np.ceil(start).astype(int)
                    end = np.ceil(stop).astype(int)
                    _, c1, c2, c3 = coefficients * weights * np.array([[0], [1], [2], [3]])
                    # A narrow piece has huge coefficients, which would not cancel again.
                    one = end == begin + 1
                    many = end > begin + 1
                    x = begin[one] - origin[one]
                    direct += np.bincount(begin[one], c1[one] + x * (c2[one] + x * c3[one]), size)
                    c1 = c1[many]
                    c2 = c2[many]
                    c3 = c3[many]
                    x = origin[many]
                    for change, term in zip(changes, (c1 - x * (c2 - x * c3), c2 - 2 * x * c3, c3), strict=True):
                        change += np.bincount(begin[many], term, size) - np.bincount(end[many], term, size)
            row = np.arange(size)
            values = direct + np.polynomial.polynomial.polyval(row, changes.cumsum(axis=1), tensor=False)
            inside = (row + offset < count) & (row + offset <= band.max())
            result[row[inside] + offset] += np.maximum(values[inside], 0)
        return self.comm.sum(result) / spacing
