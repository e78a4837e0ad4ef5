"""Interpolative separable density fitting (Lu and Ying, J. Comput. Phys. 302, 329 (2015); for the BSE, Henneke et al.,
Commun. Appl. Math. Comput. Sci. 15, 89 (2020)). Every pair density is written through its values at a few points:

    u*_nk(r) u_mk'(r) ≈ Σ_μ ζ_μ(r) u*_nk(r_μ) u_mk'(r_μ).

Least squares over all pairs needs only their Gram matrix between points, and the double sum in that factorises:

    A(r, r') = Σ_pairs ρ(r) ρ*(r') = |P(r, r')|²,   P(r, r') = Σ_nk u_nk(r) u*_nk(r').

The r_μ are the pivots of its Cholesky factorisation, and ζ = A(μ, ν)⁻¹ A(ν, r). The ranks divide the real-space grid.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import WORK_BYTES, Array, abs2, dagger, flat, work_blocks
from simple.bse.engines.atom_fit import AtomFit, fit_atoms
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.kohn_sham.augmentation import Charges
from simple.kohn_sham.basis import Basis
from simple.numerics.pivoted_cholesky import pivoted_cholesky
from simple.runtime.memory import Footprint, nbytes
from simple.runtime.parallel import Comm
from simple.states.bloch import Bands
from simple.states.pairs import PairGrid

# States near the gap make the excitons and most of the spectrum, so they weigh more in the fit. The weight halves
# at this distance from the band edge, and has a floor so that the top of the spectrum stays right too.
_DEPTH = 0.25  # Ry
_LEAST_WEIGHT = 0.25
_BASIS_SHARE = 1e-3  # of the fit's tolerance may go into dropping basis functions that these bands hardly use
_ATOMS_SHARE = 0.25  # of the error of the smooth fit may be added by that of the augmentation charges
_CACHE_BYTES = 2**21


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


def _windows(grid: KGrid, periodic: bool) -> tuple[Array, Array]:
    """The group of each k-point, and the reciprocal lattice vector (window, group, 3) that takes it into each window.

    A periodic kernel pairs k with the nearest image of k'. Every such pair lies within one of eight windows: the
    grid itself, and the grid rolled by half its length along any of the axes. A is the sum over the windows.
    """
    if not periodic:
        return np.zeros(len(grid), int), np.zeros((1, 1, 3), int)
    image, index = np.divmod(grid.indices, grid.shape)
    in_lower_half = index < np.array(grid.shape) // 2
    kinds, group = np.unique(np.hstack([image, in_lower_half]), axis=0, return_inverse=True)
    images, halves = kinds[:, :3], kinds[:, 3:]
    rolls = np.array(list(itertools.product(*((0, 1) if n > 1 else (0,) for n in grid.shape))))
    return group.ravel(), images - rolls[:, None] * halves


@dataclass(frozen=True)
class PairSpace:
    """The pairs to be fitted."""

    basis: Basis  # the part of the optimal basis that these bands need
    coefficients: Array  # (my k, function, band)
    projectors: Array  # (group, i, j) P in that basis, over the k-points of a group
    shifts: Array  # (window, group, 3)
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
    group, shifts = _windows(grid, periodic)
    group = group[comm.share(len(grid))]
    weights = np.maximum(1 / (1 + abs(bands.energies - edge) / _DEPTH), _LEAST_WEIGHT)
    weighted = bands.vectors * weights[:, None]
    members = [flat(weighted[group == g].swapaxes(1, 2)) for g in range(shifts.shape[1])]
    projectors = comm.sum(np.stack([states.T @ states.conj() for states in members]))

    occupations, axes = np.linalg.eigh(projectors.sum(axis=0))
    axes = comm.broadcast(axes[:, np.cumsum(occupations) > _BASIS_SHARE * tolerance * occupations.sum()])
    return PairSpace(
        basis=bands.basis.rotated(axes),
        coefficients=dagger(axes) @ bands.vectors,
        projectors=dagger(axes) @ projectors @ axes,
        shifts=shifts,
        grid=PairGrid(bands.basis.gset, gset.miller, shifted=True),
        gset=gset,
        bands=bands,
        weights=weights,
    )


class _PairGram:
    """A(r, r'). For spinors P is a 2×2 matrix, and A the sum of its squared elements."""

    def __init__(self, space: PairSpace, comm: Comm) -> None:
        self._space, self._comm = space, comm
        self._points = space.grid.pairs.points
        self.values = space.grid.my_values(space.basis)  # (my r, spin, function)

    def diagonal(self) -> Array:
        """At r = r' the phases of the windows cancel."""
        projector, result = self._space.projectors.sum(axis=0), np.empty(len(self.values))
        for part in work_blocks(len(self.values), 2 * self.values[:1].nbytes):
            values = self.values[part]
            result[part] = abs2(np.tensordot(values, projector, 1) @ dagger(values)).sum(axis=(1, 2))
        return len(self._space.shifts) * result

    def _block(self, values: Array, points: Array, other_values: Array, other_points: Array) -> Array:
        """A between two sets of points, given the basis at each."""
        shifts, spins, count = self._space.shifts, values.shape[1], len(other_points)
        kets = self._space.projectors @ dagger(flat(other_values))
        vectors, which = np.unique(shifts.reshape(-1, 3), axis=0, return_inverse=True)
        there = np.exp(-2j * np.pi * vectors @ other_points.T)
        result = np.zeros((len(points), count))
        per_point = int(nbytes(complex, len(kets) + len(vectors), spins, count, spins))
        for part in work_blocks(len(points), per_point, _CACHE_BYTES):
            groups = (flat(values[part]) @ kets).reshape(len(kets), -1, spins, count, spins)  # P of each group
            here = np.exp(2j * np.pi * vectors @ points[part].T)
            phases = (here[:, :, None] * there[:, None])[:, :, None, :, None]  # exp(iG₀·(r - r')) of each shift
            for window in which.reshape(shifts.shape[:2]):
                projector = phases[window[0]] * groups[0]
                for shift, group in zip(window[1:], groups[1:], strict=True):
                    projector += phases[shift] * group
                result[part] += abs2(projector).sum(axis=(1, 3))
        return result

    def among(self, indices: Array) -> Array:
        values, points = self._comm.pick(self.values, indices), self._points[indices]
        mine = self._comm.share(len(indices))
        return self._comm.concatenate(self._block(values[mine], points[mine], values, points))

    def rows(self, indices: Array) -> Array:
        my_points = self._points[self._comm.share(len(self._points))]
        return self._block(self.values, my_points, self._comm.pick(self.values, indices), self._points[indices]).T


def fit_pairs(space: PairSpace, tolerance: float, watch: Callable[[Footprint], None]) -> FittedBands:
    """The result holds my share of the first axis of `functions`, `coefficients` and `fits`."""
    comm, fourier = space.basis.comm, space.grid.pairs
    gram = _PairGram(space, comm)
    factor = pivoted_cholesky(gram, tolerance, comm, watch)
    my_fits = fourier.from_grid(comm.to_columns(factor.interpolation(comm).T))
    atoms, bands = None, space.bands
    if bands.charges:
        squared_norm = factor.trace / (space.grid.size * len(space.shifts))  # of all smooth pairs, as a sum over G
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
