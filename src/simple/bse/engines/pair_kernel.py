"""Matrices between the transitions at any k-points, of the form

    K(cvk, c'v'k') = Σ_G g(k' - k + G) ⟨u_ck|u_c'k'⟩ ⟨u_v'k'|u_vk⟩,

for a function g of short reach. That is the direct term of an interaction that varies slowly within a cell. The matrix
is kept as tiles between compact groups of k-points, and the ranks divide the tiles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from simple.arrays import Array, ceil_div
from simple.crystal.gvectors import sphere
from simple.numerics.tiles import COMPILED_ABOVE_BYTES, both_ways, strip_adjoint_times, strip_times
from simple.runtime.context import Context
from simple.states.overlaps import Overlaps

_TILE = 384  # transitions along a side, at most
_ABSENT = -1  # fills the last group of k-points, so that all tiles have one size


class _Strip(NamedTuple):
    """The tiles of one group of rows. Along a side of a tile the transitions are (c, v, k)."""

    rows: Array  # (k,)
    columns: Array  # (tile, k)
    tiles: Array  # (tile, transition, transition)


class _Amplitudes:
    """Amplitudes (k, c v, column), taken and added by groups of k-points."""

    def __init__(self, amplitudes: Array) -> None:
        self._values = np.concatenate([amplitudes, np.zeros_like(amplitudes[:1])])  # the last stands for `_ABSENT`

    @property
    def values(self) -> Array:
        return self._values[:-1]

    def of(self, groups: Array) -> Array:
        return self._values[groups].swapaxes(-3, -2).reshape(*groups.shape[:-1], -1, self._values.shape[2])

    def add(self, groups: Array, values: Array) -> None:
        by_pair = values.reshape(*groups.shape[:-1], -1, groups.shape[-1], values.shape[-1])
        self._values[groups] += by_pair.swapaxes(-3, -2)


@dataclass(frozen=True)
class Tiles:
    """A matrix as my tiles. It acts on amplitudes (k, c v, column), and returns this rank's contribution."""

    strips: list[_Strip]

    @cached_property
    def _is_large(self) -> bool:
        return sum(strip.tiles.nbytes for strip in self.strips) > COMPILED_ABOVE_BYTES

    def times(self, amplitudes: Array) -> Array:
        given = _Amplitudes(amplitudes)
        result = _Amplitudes(np.zeros_like(amplitudes))
        for rows, columns, tiles in self.strips:
            result.add(rows, strip_times(tiles, given.of(columns), self._is_large))
        return result.values

    def adjoint_times(self, amplitudes: Array) -> Array:
        given = _Amplitudes(amplitudes)
        result = _Amplitudes(np.zeros_like(amplitudes))
        for rows, columns, tiles in self.strips:
            result.add(columns, strip_adjoint_times(tiles, given.of(rows), self._is_large))
        return result.values

    def hermitian_times(self, amplitudes: Array) -> Array:
        """Apply the matrix plus its adjoint."""
        given = _Amplitudes(amplitudes)
        result = _Amplitudes(np.zeros_like(amplitudes))
        for rows, columns, tiles in self.strips:
            forward, backward = both_ways(tiles, given.of(columns), given.of(rows), self._is_large)
            result.add(rows, forward)
            result.add(columns, backward)
        return result.values

    def among(self, points: Array, pairs: int) -> Array:
        """Return my part of the matrix in full, between the transitions (k, c v) of some ascending k-points."""
        matrix = np.zeros((len(points), pairs, len(points), pairs), np.complex64)
        for rows, columns, tiles in self.strips:
            left = np.searchsorted(points, rows[rows != _ABSENT])
            for group, tile in zip(columns, tiles, strict=True):
                right = np.searchsorted(points, group[group != _ABSENT])
                by_points = tile.reshape(pairs, len(rows), pairs, len(group)).transpose(1, 3, 0, 2)
                matrix[left[:, None], :, right] = by_points[: len(left), : len(right)]
        return matrix.reshape(len(points) * pairs, len(points) * pairs)


@dataclass(frozen=True)
class PairKernel:
    points: Array  # (k, 3) crystal coordinates, of the holes
    lattice: Array  # the reciprocal one, in which distances are measured
    holes: Overlaps
    electrons: Overlaps

    @cached_property
    def _wraps(self) -> Array:
        """The G by which each electron at k + Q has been brought back into the unit cube, less that of the first."""
        ahead = self.electrons.points - self.points
        return np.rint(ahead - ahead[0]).astype(int)

    @property
    def pairs(self) -> int:
        """The number of transitions at a k-point."""
        return self.holes.columns.shape[2] * self.electrons.columns.shape[2]

    def _groups(self, members: Array, size: int) -> list[Array]:
        """Halve a set of k-points along its longest axis, until the parts have this size."""
        if len(members) and (is_other := (self._wraps[members] != self._wraps[members[0]]).any(axis=1)).any():
            return self._groups(members[~is_other], size) + self._groups(members[is_other], size)
        if len(members) <= size:
            return [np.pad(members, (0, size - len(members)), constant_values=_ABSENT)] if len(members) else []
        places = (self.points[members] @ self.lattice).round(6)
        order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
        low, high = np.split(members[order], [ceil_div(len(members), size) // 2 * size])
        return self._groups(low, size) + self._groups(high, size)

    def _strip(self, rows: Array, groups: list[Array], g: Callable[[Array], Array], reach: float) -> _Strip:
        """Return the tiles of K = Σ_G g(k' - k + G) ⟨u_ck|u_c'k'⟩ ⟨u_v'k'|u_vk⟩ for one group of rows k, if they are
        not zero.
        """
        size = len(rows)
        sides = (self.electrons, self.holes)
        shape = 2 * (self.electrons.columns.shape[2], self.holes.columns.shape[2], size)
        tiles = np.empty((len(groups), *shape), np.complex64)  # the pages of those that stay unused cost nothing
        term = np.empty(shape, np.complex64)
        used: list[Array] = []

        def present(group: Array) -> Array:
            return np.where(group == _ABSENT, group[0], group)

        @cache
        def bras(side: Overlaps, image: tuple[int, ...]) -> Array:
            return side.rows_at(present(rows)).conj() @ side.metric(np.array(image))

        for columns in groups:
            differences = self.points[present(columns)] - self.points[present(rows), None]
            is_pair = (rows != _ABSENT)[:, None] & (columns != _ABSENT)
            kets = [side.rows_at(present(columns)).T for side in sides]
            centre = differences.mean(axis=(0, 1))
            offsets = ((differences - centre) @ self.lattice).astype(np.float32)
            squares = np.einsum("ija,ija->ij", offsets, offsets)
            tile = None
            for image in sphere(self.lattice, reach + np.sqrt(squares.max()), centre):
                shift = ((centre + image) @ self.lattice).astype(np.float32)
                if not (within := is_pair & (squares + 2 * offsets @ shift + shift @ shift < reach**2)).any():
                    continue
                values = np.zeros(within.shape, np.float32)
                values[within] = g(((differences[within] + image) @ self.lattice).astype(np.float32))
                values /= 2 if rows is columns else 1
                of_electrons = image + self._wraps[rows[0]] - self._wraps[columns[0]]
                electrons = bras(self.electrons, tuple(of_electrons)) @ kets[0]
                holes = bras(self.holes, tuple(image)) @ kets[1]
                electrons = electrons.reshape(shape[0], 1, size, shape[0], 1, size) * values[:, None, None]
                holes = holes.conj().reshape(1, shape[1], size, 1, shape[1], size)
                if tile is None:
                    tile = np.multiply(electrons, holes, out=tiles[len(used)])
                else:
                    tile += np.multiply(electrons, holes, out=term)
            if tile is not None:
                used.append(columns)
        side = size * self.pairs
        return _Strip(rows, np.array(used), tiles[: len(used)].reshape(len(used), side, side))

    def tiles(
        self, rows: Array, columns: Array | None, g: Callable[[Array], Array], reach: float, ctx: Context
    ) -> Tiles:
        """Return the matrix between two sets of k-points. Without `columns` it is a half of that among the rows."""
        size = max(_TILE // self.pairs, 1)
        left = self._groups(rows, size)
        right = left if columns is None else self._groups(columns, size)

        def strip(number: int) -> _Strip:
            return self._strip(left[number], right[number * (columns is None) :], g, reach)

        strips = ctx.map(strip, range(ctx.comm.rank, len(left), ctx.comm.size))
        return Tiles([strip for strip in strips if len(strip.tiles)])
