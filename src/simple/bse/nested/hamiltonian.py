"""The BSE Hamiltonian on a nested k-grid, where the bands near the gap get more points in their valleys.

With the weights w of the points, and amplitudes that have √w taken into them,

    H = E + √w [K_L + I† (K - K_L) I] √w.

K is the whole kernel on the base of the grid, from any engine. K_L is the direct term of the long-ranged W_L, which is
formed between all points and has its Madelung terms on the diagonal. The rest, with the exchange and the local fields,
acts only where the electron is near the hole. There the pair ψ_ck(r) ψ*_vk(r') of a new point is a mixture of the pairs
of the base around it. I gives that mixture, by least squares under a Gaussian in r - r'. The normal equations of that
fit have the form of K_L, with a Gaussian in p for W_L. So no phase of a state matters, nor how bands cross.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from simple.arrays import Array, flat, shape3
from simple.bse.engines.pair_kernel import PairKernel
from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.nested.long_range import LongRange
from simple.crystal.nested_grid import NestedGrid
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.states.bloch import Bands
from simple.states.overlaps import Overlaps

_FIT_REACH = 3.0  # steps of the base; the Gaussian in p is one step wide
_RIDGE = 1e-3  # keeps the fit from magnifying the errors of the states


@dataclass(frozen=True)
class RefinedBands:
    """The bands of one spin channel that get the new points. They are the nearest to the gap of those of the base."""

    holes: Bands  # at all points of the grid
    electrons: Bands
    transitions: Array  # (k, c, v) the energies of all transitions, with those of the other bands of the base

    @property
    def pairs(self) -> int:
        """The number of transitions at a new point."""
        return self.electrons.vectors.shape[2] * self.holes.vectors.shape[2]

    @property
    def chosen(self) -> tuple[slice, slice]:
        """Their places among the conduction and among the valence bands of the base."""
        return slice(self.electrons.vectors.shape[2]), slice(-self.holes.vectors.shape[2], None)


@dataclass(frozen=True)
class NestedSpace:
    """A vector has the transitions of the base, and then for each spin channel those of the new points."""

    diagonal: Array

    @property
    def size(self) -> int:
        return len(self.diagonal)


def points_near_new_ones(grid: NestedGrid, long_range: LongRange) -> Array:
    """Return the numbers of the points of the base that the fit of the new points reaches."""
    base, new = np.split(grid.points, [grid.base_size])
    reach = _FIT_REACH * long_range.step
    return np.flatnonzero(long_range.zone.distances(base, new, reach) < reach) if len(new) else np.empty(0, int)


def footprint(grid: NestedGrid, near: int, pairs: Sequence[int]) -> Footprint:
    """Return the memory of the tiles and of the fit, for so many transitions at a new point of each spin channel."""
    squares = sum(count**2 for count in pairs)
    new = len(grid) - grid.base_size
    tiles = nbytes(np.complex64, squares, (near + new) ** 2 / 2 + near * new)
    return Footprint(
        tiles, nbytes(np.complex64, squares, near, near), 2 * nbytes(np.complex64, max(pairs) ** 2, near, near)
    )


class _Channel:
    """K_L and I of one spin channel. They act on amplitudes (k, c v, column) of the refined bands."""

    def __init__(self, grid: NestedGrid, bands: RefinedBands, long_range: LongRange, prefactor: float, ctx: Context):
        self._near = points_near_new_ones(grid, long_range)
        self._comm = ctx.comm
        near = self._near
        new = np.arange(grid.base_size, len(grid))
        step = long_range.step
        kernel = PairKernel(
            bands.holes.points, long_range.zone.lattice, Overlaps(bands.holes), Overlaps(bands.electrons)
        )
        self._base, self._mixed, self._new = (
            kernel.tiles(rows, columns, lambda p: -prefactor * long_range(p), long_range.reach, ctx)
            for rows, columns in ((near, None), (near, new), (new, None))
        )

        def gaussian(p: Array) -> Array:
            return np.exp(-np.vecdot(p, p) / step**2) - np.exp(-(_FIT_REACH**2))

        self._fit = kernel.tiles(near, new, gaussian, _FIT_REACH * step, ctx)
        gram = ctx.comm.sum(kernel.tiles(near, None, gaussian, _FIT_REACH * step, ctx).among(near, kernel.pairs))
        gram += gram.conj().T
        gram[np.diag_indices(len(gram))] += _RIDGE
        # The transpose has the order of LAPACK, which then works in place.
        self._factors = scipy.linalg.lu_factor(gram.T, overwrite_a=True, check_finite=False)

    def _solved(self, amplitudes: Array, is_adjoint: bool = False) -> Array:
        """Apply the inverse of the Gram matrix. Its adjoint differs by rounding, which would leave H not Hermitian."""
        result = np.zeros_like(amplitudes)
        near = amplitudes[self._near]
        if is_adjoint:
            solved = scipy.linalg.lu_solve(self._factors, flat(near).conj(), check_finite=False).conj()
        else:
            solved = scipy.linalg.lu_solve(self._factors, flat(near), trans=1, check_finite=False)
        result[self._near] = solved.reshape(near.shape)
        return result

    def to_base(self, amplitudes: Array) -> Array:
        """Return what the new points add to the amplitudes of the base."""
        return self._solved(self._comm.sum(self._fit.times(amplitudes)))

    def from_base(self, amplitudes: Array) -> Array:
        """Return the adjoint of `to_base`, which is not zero at the new points only."""
        return self._comm.sum(self._fit.adjoint_times(self._solved(amplitudes, is_adjoint=True)))

    def long_range(self, amplitudes: Array) -> Array:
        parts = (tiles.hermitian_times(amplitudes) for tiles in (self._base, self._mixed, self._new))
        return self._comm.sum(sum(parts))

    def long_range_of_base(self, amplitudes: Array) -> Array:
        return self._comm.sum(self._base.hermitian_times(amplitudes))


class NestedHamiltonian:
    def __init__(
        self,
        base: BseHamiltonian,
        grid: NestedGrid,
        bands: Sequence[RefinedBands],
        long_range: LongRange,
        prefactor: float,
        ctx: Context,
    ) -> None:
        """Add the new points to a Hamiltonian whose interaction is a `PointScreening`. `prefactor` is 8π / Ω Nk."""
        self._base = base
        self._grid = grid
        self._channels = [_Channel(grid, each, long_range, prefactor, ctx) for each in bands]
        # For each channel, the place in a vector of each transition (k, c, v), or -1 if the grid lacks it.
        self.places = []
        self._refined = []
        on_base = base.space.split(np.arange(base.space.size)[:, None])
        size = base.space.size
        for of_base, each in zip(on_base, bands, strict=True):
            places = np.full(each.transitions.shape, -1)
            new = (slice(grid.base_size, None), *each.chosen)
            places[: grid.base_size] = of_base[..., 0]
            places[new] = size + np.arange(places[new].size).reshape(places[new].shape)
            size += places[new].size
            self.places.append(places)
            self._refined.append(places[(slice(None), *each.chosen)].reshape(len(grid), -1))
        # The latter are √w.
        self._energies = np.empty(size)
        self.roots = np.ones(size)
        madelung = np.full(size, long_range.missed(long_range.base, np.zeros((1, 3)))[0])
        for places, refined, each in zip(self.places, self._refined, bands, strict=True):
            self._energies[places[places >= 0]] = each.transitions[places >= 0]
            self.roots[refined] = np.sqrt(grid.weights)[:, None]
            madelung[refined] = _madelung(grid, long_range)[:, None]
        self.space = NestedSpace(self._energies - prefactor * madelung)

    def _to_base(self, weighted: Array) -> Array:
        result = np.zeros_like(weighted)
        result[: self._base.space.size] = weighted[: self._base.space.size]
        for channel, refined in zip(self._channels, self._refined, strict=True):
            result[refined] += channel.to_base(weighted[refined].astype(np.complex64))
        return result

    def _from_base(self, on_base: Array) -> Array:
        result = np.pad(on_base, ((0, self.space.size - len(on_base)), (0, 0)))
        for channel, refined in zip(self._channels, self._refined, strict=True):
            result[refined] += channel.from_base(result[refined].astype(np.complex64))
        return result

    def on_base(self, vectors: Array) -> Array:
        """Return I √w x, which is all that the short-ranged terms see of some vectors."""
        return self._to_base(self.roots[:, None] * vectors)[: self._base.space.size]

    def __call__(self, vectors: Array) -> Array:
        weighted = self.roots[:, None] * vectors
        size = self._base.space.size
        gathered = self._to_base(weighted)
        long_range = np.zeros_like(vectors)
        rest = np.zeros_like(vectors)
        rest[:size] = self._base(gathered[:size]) - self._base.space.diagonal[:, None] * gathered[:size]
        for channel, refined in zip(self._channels, self._refined, strict=True):
            rest[refined] -= channel.long_range_of_base(gathered[refined].astype(np.complex64))
            long_range[refined] = channel.long_range(weighted[refined].astype(np.complex64))
        return self.space.diagonal[:, None] * vectors + self.roots[:, None] * (
            long_range + self._from_base(rest[:size])
        )

    def coupling(self, vectors: Array) -> Array:
        """Return B x*, which is short-ranged."""
        return self.roots[:, None] * self._from_base(self._base.coupling(self.on_base(vectors)))

    def parts(self, energies: Array, x: Array, y: Array | None) -> Array:
        """Return the diagonal, the exchange and the direct part of the energies of some eigenvectors."""
        diagonal = self._energies @ (abs(x) ** 2 + (0 if y is None else abs(y) ** 2))
        exchange = self._base.parts(self.on_base(x), None if y is None else self.on_base(y))[:, 1]
        return np.column_stack([diagonal, exchange, energies - diagonal - exchange])


def _madelung(grid: NestedGrid, long_range: LongRange) -> Array:
    """Return what the sums of all levels miss of W_L around each point."""
    total = np.zeros(len(grid))
    for shape, shares in zip(grid.shapes, grid.shares, strict=True):
        some = np.flatnonzero(shares > 0)
        total[some] += shares[some] * long_range.missed(shape3(shape), grid.indices[some] * shape / grid.shapes[-1] % 1)
    return total
