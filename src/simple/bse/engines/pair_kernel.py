"""Matrices between the transitions at any k-points, of the form

    K(cvk, c'v'k') = Σ_G g(k' - k + G) ⟨u_ck|u_c'k'⟩ ⟨u_v'k'|u_vk⟩,

for a function g of short reach. That is the direct term of an interaction that varies slowly within a cell. The matrix
is kept as tiles between compact groups of k-points, and the ranks divide the tiles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from simple.arrays import Array, dagger, flat
from simple.crystal.gvectors import sphere
from simple.runtime.context import Context
from simple.states.overlaps import Overlaps

_TILE = 400  # transitions along a side, at most


@dataclass(frozen=True)
class Tiles:
    """A matrix as my tiles. It acts on amplitudes (k, c v, column), and returns this rank's contribution."""

    tiles: list[tuple[Array, Array, Array]]  # the k-points of the rows and of the columns, and the tile

    def times(self, amplitudes: Array) -> Array:
        result = np.zeros_like(amplitudes)
        for rows, columns, tile in self.tiles:
            result[rows] += (tile @ flat(amplitudes[columns])).reshape(len(rows), *amplitudes.shape[1:])
        return result

    def adjoint_times(self, amplitudes: Array) -> Array:
        result = np.zeros_like(amplitudes)
        for rows, columns, tile in self.tiles:
            result[columns] += dagger(dagger(flat(amplitudes[rows])) @ tile).reshape(
                len(columns), *amplitudes.shape[1:]
            )
        return result

    def hermitian_times(self, amplitudes: Array) -> Array:
        """Apply the matrix plus its adjoint."""
        return self.times(amplitudes) + self.adjoint_times(amplitudes)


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

    def _groups(self, members: Array) -> list[Array]:
        """Halve a set of k-points along its longest axis, until the parts are small."""
        if len(members) and (is_other := (self._wraps[members] != self._wraps[members[0]]).any(axis=1)).any():
            return self._groups(members[~is_other]) + self._groups(members[is_other])
        if len(members) * self.pairs <= _TILE or len(members) < 2:
            return [members] if len(members) else []
        places = self.points[members] @ self.lattice
        along = places[:, np.ptp(places, axis=0).argmax()]
        is_low = along < (along.min() + along.max()) / 2
        return self._groups(members[is_low]) + self._groups(members[~is_low])

    def _strip(
        self, rows: Array, groups: list[Array], g: Callable[[Array], Array], reach: float
    ) -> list[tuple[Array, Array, Array]]:
        """Return the tiles of K = Σ_G g(k' - k + G) ⟨u_ck|u_c'k'⟩ ⟨u_v'k'|u_vk⟩ for one group of rows k, if they are
        not zero.
        """
        sides = (self.electrons, self.holes)
        strip = []

        @cache
        def bras(side: Overlaps, image: tuple[int, ...]) -> Array:
            return side.rows_at(rows).conj() @ side.metric(np.array(image))

        for columns in groups:
            differences = self.points[columns] - self.points[rows, None]
            kets = [side.rows_at(columns).T for side in sides]
            centre = differences.mean(axis=(0, 1))
            tile = None
            offsets = ((differences - centre) @ self.lattice).astype(np.float32)
            squares = np.einsum("ija,ija->ij", offsets, offsets)
            for image in sphere(self.lattice, reach + np.sqrt(squares.max()), centre):
                shift = ((centre + image) @ self.lattice).astype(np.float32)
                if not (within := squares + 2 * offsets @ shift + shift @ shift < reach**2).any():
                    continue
                values = np.zeros(within.shape, np.float32)
                values[within] = g(((differences[within] + image) @ self.lattice).astype(np.float32))
                of_electrons = image + self._wraps[rows[0]] - self._wraps[columns[0]]
                both_bras = bras(self.electrons, tuple(of_electrons)), bras(self.holes, tuple(image))
                electrons, holes = (
                    (bra @ ket).reshape(len(rows), -1, len(columns), ket.shape[1] // len(columns))
                    for bra, ket in zip(both_bras, kets, strict=True)
                )
                term = (values[:, None, :, None] * electrons)[:, :, None, :, :, None] * holes.conj()[
                    :, None, :, :, None
                ]
                tile = term if tile is None else np.add(tile, term, out=tile)
            if tile is not None:
                tile = tile.reshape(len(rows) * self.pairs, -1)
                strip.append((rows, columns, tile / 2 if rows is columns else tile))
        return strip

    def tiles(
        self, rows: Array, columns: Array | None, g: Callable[[Array], Array], reach: float, ctx: Context
    ) -> Tiles:
        """Return the matrix between two sets of k-points. Without `columns` it is a half of that among the rows."""
        left = self._groups(rows)
        right = left if columns is None else self._groups(columns)

        def strip(number: int) -> list[tuple[Array, Array, Array]]:
            return self._strip(left[number], right[number * (columns is None) :], g, reach)

        return Tiles(
            [tile for tiles in ctx.map(strip, range(ctx.comm.rank, len(left), ctx.comm.size)) for tile in tiles]
        )
