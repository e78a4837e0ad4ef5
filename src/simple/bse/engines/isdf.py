"""Interpolative separable density fitting (Lu and Ying, J. Comput. Phys. 302, 329 (2015); for the BSE, Henneke et al.,
Commun. Appl. Math. Comput. Sci. 15, 89 (2020)). Every pair density is written through its values at a few points:

    u*_nk(r) u_mk'(r) ≈ Σ_μ ζ_μ(r) u*_nk(r_μ) u_mk'(r_μ).

Least squares over all pairs needs only their Gram matrix between points, and the double sum in that factorises:

    A(r, r') = Σ_pairs ρ(r) ρ*(r') = |P(r, r')|²,   P(r, r') = Σ_nk u_nk(r) u*_nk(r').

The r_μ are the pivots of its Cholesky factorisation, and ζ = A(μ, ν)⁻¹ A(ν, r). The ranks divide the real-space grid.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import WORK_BYTES, Array, abs2, blocks, dagger, dealt, flat, work_blocks
from simple.bse.engines.atom_fit import AtomFit, fit_atoms
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.kohn_sham.augmentation import Charges
from simple.kohn_sham.basis import Basis
from simple.numerics.pivoted_cholesky import pivoted_cholesky
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.states.bloch import Bands
from simple.states.pairs import PairGrid

# States near the gap make the excitons and most of the spectrum, so they weigh more in the fit. The weight halves
# at this distance from the band edge, and has a floor so that the top of the spectrum stays right too.
_DEPTH = 0.25  # Ry
_LEAST_WEIGHT = 0.25
_BASIS_SHARE = 1e-3  # of the fit's tolerance may go into dropping basis functions that these bands hardly use
_ATOMS_SHARE = 0.25  # of the error of the smooth fit may be added by that of the augmentation charges
_CACHE_BYTES = 2**19
_STRIP = 64  # columns


@dataclass(frozen=True)
class FittedBands:
    """The valence or the conduction states, in a basis of their own, and the fit of their pair densities."""

    residual: float  # the share of the pairs' squared norm that the fit misses
    points: Array  # (μ, 3) crystal coordinates
    values: Array  # (μ, spin, function) the basis at the points
    functions: Array  # (G, spin, function)
    coefficients: Array  # (k, function, band)
    fits: Array  # (μ, G) ζ_μ
    atoms: AtomFit | None  # for the augmentation charges


@dataclass(frozen=True)
class SeparableProducts:
    valence: FittedBands
    conduction: FittedBands
    gset: GSet | None  # of their functions, if it is not that of the fits
    charges: Charges
    near_field: bool = True  # is to be taken exactly; older files keep the numbers of their fit alone


@dataclass(frozen=True)
class _Windows:
    """A periodic kernel pairs k with the nearest image of k'. Every such pair lies within one of eight windows: the
    grid itself, and the grid with its lower half moved up by a reciprocal lattice vector along any of the axes. A is
    the sum over the windows. The k-points of a group move alike.
    """

    axes: Array  # (axis, 3) the reciprocal lattice vectors along which the grid has halves
    images: Array  # (group, 3) of the listed points, from those of the grid
    halves: Array  # (group, axis) 1 in the lower half

    @classmethod
    def of(cls, grid: KGrid, periodic: bool) -> tuple["_Windows", Array]:
        """And the group of each k-point."""
        divided = periodic & (np.array(grid.shape) > 1)
        image, index = np.divmod(grid.indices * periodic, grid.shape)
        in_lower_half = (index < np.array(grid.shape) // 2)[:, divided]
        kinds, group = np.unique(np.hstack([image, in_lower_half]), axis=0, return_inverse=True)
        return cls(np.eye(3)[divided], kinds[:, :3], kinds[:, 3:]), group.ravel()

    def __len__(self) -> int:
        return 2 ** len(self.axes)

    def squares(self, groups: Array, phase: Callable[[Array], Array]) -> Array:
        """Σ_window |P|², from the P of each group. Moving a group by -G₀ multiplies its P by phase(G₀).

        The windows are made an axis at a time, as in a Hadamard transform.
        """
        windows = np.zeros((2,) * len(self.axes) + groups.shape[1:], complex)
        for group, image, halves in zip(groups, self.images, self.halves, strict=True):
            windows[tuple(halves)] += group * phase(image) if image.any() else group
        for number, axis in enumerate(self.axes):
            upper, lower = np.moveaxis(windows, number, 0)
            moved = lower * phase(-axis)
            moved += upper
            upper += lower
            lower[...] = moved
        reals = windows.reshape(len(self), -1).view(float)
        squares = np.einsum("wx,wx->x", reals, reals)
        return (squares[::2] + squares[1::2]).reshape(groups.shape[1:])


@dataclass(frozen=True)
class PairSpace:
    """The pairs to be fitted."""

    basis: Basis  # the part of the optimal basis that these bands need
    coefficients: Array  # (my k, function, band)
    projectors: Array  # (group, i, j) P in that basis, over the k-points of a group
    windows: _Windows
    grid: PairGrid
    gset: GSet  # of the fits
    bands: Bands
    weights: Array  # (my k, band) of the states

    def footprint(self) -> Footprint:
        """Without the Cholesky factor. Each rank holds the grid's points, and four numbers for each in the sampling."""
        values = self.grid.values_bytes(self.basis.spins, self.basis.size)
        return Footprint(2 * values, nbytes(float, self.grid.size, 3 + 4) + WORK_BYTES)


def pair_space(bands: Bands, edge: float, gset: GSet, grid: KGrid, periodic: bool, tolerance: float) -> PairSpace:
    """`bands` are at my k-points, with my G of the basis. `edge` is the energy at which they border the gap."""
    comm = bands.basis.comm
    windows, group = _Windows.of(grid, periodic)
    group = group[comm.share(len(grid))]
    weights = np.maximum(1 / (1 + abs(bands.energies - edge) / _DEPTH), _LEAST_WEIGHT)
    weighted = bands.vectors * weights[:, None]
    members = [flat(weighted[group == g].swapaxes(1, 2)) for g in range(len(windows.images))]
    projectors = comm.sum(np.stack([states.T @ states.conj() for states in members]))

    occupations, axes = np.linalg.eigh(projectors.sum(axis=0))
    axes = comm.broadcast(axes[:, np.cumsum(occupations) > _BASIS_SHARE * tolerance * occupations.sum()])
    return PairSpace(
        basis=bands.basis.rotated(axes),
        coefficients=dagger(axes) @ bands.vectors,
        projectors=dagger(axes) @ projectors @ axes,
        windows=windows,
        grid=PairGrid(bands.basis.gset, gset.miller, shifted=True),
        gset=gset,
        bands=bands,
        weights=weights,
    )


class _PairGram:
    """A(r, r'). For spinors P is a 2×2 matrix, and A the sum of its squared elements."""

    def __init__(self, space: PairSpace, ctx: Context) -> None:
        self._space, self._ctx, self._comm = space, ctx, ctx.comm
        self._points = space.grid.pairs.points
        self.values = space.grid.my_values(space.basis)  # (my r, spin, function)

    def diagonal(self) -> Array:
        """At r = r' the phases of the windows cancel."""
        projector, result = self._space.projectors.sum(axis=0), np.empty(len(self.values))
        for part in work_blocks(len(self.values), 2 * self.values[:1].nbytes):
            values = self.values[part]
            result[part] = abs2(np.tensordot(values, projector, 1) @ dagger(values)).sum(axis=(1, 2))
        return len(self._space.windows) * result

    def _kets(self, values: Array) -> Array:
        """P b* at some points, as (group, function, point and spin)."""
        return self._space.projectors @ dagger(flat(values))

    def _block(self, values: Array, points: Array, kets: Array, other_points: Array) -> Array:
        """A between two sets of points, given the basis at the first and the kets of the second."""
        spins, count = values.shape[1], len(other_points)

        def piece(part: slice) -> Array:
            def phase(image: Array) -> Array:
                """exp(iG₀·(r - r'))"""
                here, there = (np.exp(2j * np.pi * (own @ image)) for own in (points[part], -other_points))
                return np.outer(here, there)[:, None, :, None]

            groups = (flat(values[part]) @ kets).reshape(len(kets), -1, spins, count, spins)
            squares = self._space.windows.squares(groups, phase)
            return squares.sum(axis=(1, 3)) if spins > 1 else squares[:, 0, :, 0]

        per_point = int(nbytes(complex, len(kets), spins, count, spins))
        pieces = self._ctx.map(piece, work_blocks(len(points), per_point, _CACHE_BYTES))
        return np.concatenate([np.empty((0, count)), *pieces])

    def among(self, indices: Array) -> Array:
        """A is symmetric, so each strip of columns starts at the diagonal. The ranks take the strips in turn."""
        values, points = self._comm.pick(self.values, indices), self._points[indices]
        lower = np.zeros((len(indices), len(indices)))
        for strip in dealt(list(blocks(len(indices), _STRIP)), self._comm.size)[self._comm.rank]:
            below = slice(strip.start, None)
            lower[below, strip] = self._block(values[below], points[below], self._kets(values[strip]), points[strip])
        lower = np.tril(self._comm.sum(lower))
        return lower + np.tril(lower, -1).T

    def rows(self, indices: Array) -> Array:
        my_points = self._points[self._comm.share(len(self._points))]
        kets = self._kets(self._comm.pick(self.values, indices))
        return self._block(self.values, my_points, kets, self._points[indices]).T


def fit_pairs(space: PairSpace, tolerance: float, watch: Callable[[Footprint], None], ctx: Context) -> FittedBands:
    """The result holds my share of the first axis of `functions`, `coefficients` and `fits`."""
    comm, fourier = space.basis.comm, space.grid.pairs
    gram = _PairGram(space, ctx)
    factor = pivoted_cholesky(gram, tolerance, comm, watch)
    my_fits = fourier.from_grid(comm.to_columns(factor.interpolation(comm).T))
    atoms, bands = None, space.bands
    if bands.charges:
        squared_norm = factor.trace / (space.grid.size * len(space.windows))  # of all smooth pairs, as a sum over G
        allowed = _ATOMS_SHARE * tolerance * squared_norm
        atoms = fit_atoms(bands.charges, bands.projections, space.weights, space.gset, allowed, comm)
    return FittedBands(
        residual=factor.residual,
        points=fourier.points[factor.pivots],
        values=comm.pick(gram.values, factor.pivots),
        functions=space.basis.functions,
        coefficients=space.coefficients.astype(np.complex64),
        fits=my_fits.T.astype(np.complex64),
        atoms=atoms,
    )
