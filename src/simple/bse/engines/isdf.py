"""Interpolative separable density fitting: u*_nk(r) u_mk'(r) ≈ Σ_μ ζ_μ(r) u*_nk(r_μ) u_mk'(r_μ).

The points r_μ are the pivots of a Cholesky factorisation of the Gram matrix of all pairs, |Σ_nk u_nk(r) u*_nk(r')|².
The ranks divide the real-space grid.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2, dagger, flat, shape3, work_blocks
from simple.crystal.gvectors import Fourier, GSet
from simple.crystal.kgrid import KGrid
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.runtime.parallel import Comm

_CANDIDATES = 512
_DEPTH = 0.25  # Ry
_LEAST_WEIGHT = 0.25
_REMEDY = "Raise s_separable or s_bands, or use fewer bands."


@dataclass(frozen=True)
class FittedBands:
    """The valence or the conduction states, in a basis of their own, and the fit of their pair densities."""

    residual: float  # the share of the pairs' squared norm that the fit misses
    points: Array  # (μ, 3) crystal coordinates
    values: Array  # (μ, spin, function) the basis at the points
    functions: Array  # (G, spin, function)
    coefficients: Array  # (k, function, band)
    fits: Array  # (μ, G) ζ_μ


@dataclass(frozen=True)
class SeparableProducts:
    valence: FittedBands
    conduction: FittedBands


def on_my_points(fourier: Fourier, functions: Array, comm: Comm) -> Array:
    """From my G to my points of the grid."""
    return comm.to_rows(fourier.to_grid(comm.to_columns(functions)))


def _windows(grid: KGrid, periodic: bool) -> tuple[Array, Array]:
    """The group of each k-point, and the reciprocal lattice vector (window, group, 3) that takes it into each window.

    A periodic kernel pairs k with the nearest image of k'. Every such pair lies within one of eight windows: the
    grid itself, and the grid rolled by half its length along any of the axes.
    """
    if not periodic:
        return np.zeros(len(grid), int), np.zeros((1, 1, 3), int)
    image, index = np.divmod(grid.indices, grid.shape)
    kinds, group = np.unique(np.hstack([image, index < np.array(grid.shape) // 2]), axis=0, return_inverse=True)
    rolls = np.array(list(itertools.product(*((0, 1) if n > 1 else (0,) for n in grid.shape))))
    return group.ravel(), kinds[:, :3] - rolls[:, None] * kinds[:, 3:]


@dataclass(frozen=True)
class _PairGram:
    projectors: Array  # (group, i, j) Σ C C† over the k-points of a group
    shifts: Array  # (window, group, 3)

    def diagonal(self, values: Array) -> Array:
        total = self.projectors.sum(axis=0)
        parts = [values[part] for part in work_blocks(len(values), 2 * values[:1].nbytes)]
        squares = [abs2(np.tensordot(part, total, 1) @ dagger(part)).sum(axis=(1, 2)) for part in parts]
        return len(self.shifts) * np.concatenate([np.empty(0), *squares])

    def block(self, values: Array, points: Array, other_values: Array, other_points: Array) -> Array:
        """The Gram matrix between two sets of points, given the basis (point, spin, function) at each."""
        spins, count = values.shape[1], len(other_points)
        kets = self.projectors @ dagger(flat(other_values))
        vectors, which = np.unique(self.shifts.reshape(-1, 3), axis=0, return_inverse=True)
        result = np.zeros((len(points), count))
        for part in work_blocks(len(points), 16 * spins**2 * count * (len(kets) + len(vectors)), 2**21):
            groups = (flat(values[part]) @ kets).reshape(len(kets), -1, spins, count, spins)
            here, there = np.exp(2j * np.pi * vectors @ points[part].T), np.exp(-2j * np.pi * vectors @ other_points.T)
            phases = (here[:, :, None] * there[:, None])[:, :, None, :, None]
            for window in which.reshape(self.shifts.shape[:2]):
                total = phases[window[0]] * groups[0]
                for phase, group in zip(window[1:], groups[1:], strict=True):
                    total += phases[phase] * group
                result[part] += abs2(total).sum(axis=(1, 3))
        return result


def _choose(gram: Array, importance: Array, count: int, floor: float, noise: Array) -> list[int]:
    """Pivots among the candidates, each the one that takes the most off the estimated residual."""
    chosen: list[int] = []
    while len(chosen) < count and gram.diagonal().max() > floor:
        diagonal = gram.diagonal()
        # A small pivot would give huge ζ that cancel, which single precision cannot afford.
        sound = diagonal > max(floor, 0.1 * diagonal.max())
        # The noise breaks ties between equivalent points in the same way on any number of ranks.
        best = int(((importance @ gram**2) * noise * sound / np.maximum(diagonal, floor)).argmax())
        chosen.append(best)
        gram = gram - np.outer(gram[best], gram[best] / diagonal[best])
    return chosen


def _factorise(
    gram: _PairGram, values: Array, points: Array, tolerance: float, ctx: Context
) -> tuple[Array, Array, float]:
    """Pivots, the Cholesky factor (pivot, my point) and the relative residual."""
    comm, rng = ctx.comm, np.random.default_rng(0)
    mine = comm.share(len(points))
    remaining = comm.concatenate(gram.diagonal(values))
    total, floor = remaining.sum(), 1e-12 * remaining.max()
    pivots, factor = np.empty(0, int), np.empty((0, len(values)))
    while remaining.sum() > tolerance * total:
        if 16 * (len(pivots) + 128) * len(points) / comm.size > ctx.memory / 2:
            ctx.require("the separable fit", Footprint(32.0 * (len(pivots) + 128) * len(points), 0), _REMEDY)
        # Candidates are drawn in proportion to their residual, so that they also sample it.
        priority = remaining / rng.uniform(1e-12, 1, len(points))
        ranked = np.argsort(-priority)
        candidates = np.sort(ranked[:_CANDIDATES])
        importance = np.maximum(1, priority[ranked[: _CANDIDATES + 1][-1]] / np.maximum(remaining[candidates], floor))
        local = candidates[(candidates >= mine.start) & (candidates < mine.stop)] - mine.start
        at, known = comm.concatenate(values[local]), comm.concatenate(factor[:, local].T)
        share = comm.share(len(candidates))
        small = comm.concatenate(gram.block(at[share], points[candidates[share]], at, points[candidates]))
        small = comm.agreed(small - known @ known.T)
        count = int(np.clip(len(pivots) // 4, 32, 128))
        chosen = comm.broadcast(_choose(small, importance, count, floor, 1 + 1e-3 * rng.random(len(candidates))))
        if not chosen:
            break
        columns = gram.block(values, points[mine], at[chosen], points[candidates[chosen]]).T - known[chosen] @ factor
        new = np.linalg.solve(np.linalg.cholesky(small[np.ix_(chosen, chosen)]), columns)
        left = remaining.sum() - np.cumsum(comm.sum((new**2).sum(axis=1)))
        new = new[: 1 + np.count_nonzero(left > tolerance * total)]
        remaining = np.maximum(remaining - comm.concatenate((new**2).sum(axis=0)), 0)
        pivots, factor = np.append(pivots, candidates[chosen[: len(new)]]), np.vstack([factor, new])
    return pivots, factor, float(remaining.sum() / total)


def fit_bands(
    gset: GSet,
    basis: Array,
    coefficients: Array,
    depths: Array,
    grid: KGrid,
    periodic: bool,
    tolerance: float,
    ctx: Context,
) -> FittedBands:
    """`basis` holds my G, and `coefficients` (k, function, band) my k-points.

    `depths` (k, band) are the distances in energy from the band edge.
    """
    comm = ctx.comm
    group, shifts = _windows(grid, periodic)
    # States near the gap make the excitons and most of the spectrum, so they weigh more in the fit.
    weighted = coefficients * np.maximum(1 / (1 + depths[comm.share(len(grid)), None] / _DEPTH), _LEAST_WEIGHT)
    members = [flat(weighted[group[comm.share(len(grid))] == g].swapaxes(1, 2)) for g in range(shifts.shape[1])]
    projectors = comm.sum(np.stack([states.T @ states.conj() for states in members]))
    # These bands need only a part of the whole basis.
    weights, vectors = np.linalg.eigh(projectors.sum(axis=0))
    vectors = comm.broadcast(vectors[:, np.cumsum(weights) > 1e-3 * tolerance * weights.sum()])
    functions = np.tensordot(basis, vectors, 1)

    fourier = Fourier(gset.miller, shape3(np.add(gset.product_grid, 1)))
    ctx.require(
        "the states on the grid",
        Footprint(32.0 * fourier.size * basis.shape[1] * vectors.shape[1], 60.0 * fourier.size),
        _REMEDY,
    )
    values, points = on_my_points(fourier, functions, comm), fourier.points
    gram = _PairGram(dagger(vectors) @ projectors @ vectors, shifts)
    pivots, factor, residual = _factorise(gram, values, points, tolerance, ctx)

    mine = comm.share(fourier.size)
    local = pivots[(pivots >= mine.start) & (pivots < mine.stop)]
    unsort = np.argsort(comm.concatenate(local))[np.argsort(np.argsort(pivots))]
    square = comm.concatenate(factor[:, local - mine.start].T)[unsort].T
    fits = fourier.from_grid(comm.to_columns((np.linalg.inv(square) @ factor).T))
    return FittedBands(
        residual=residual,
        points=points[pivots],
        values=comm.concatenate(values[local - mine.start])[unsort],
        functions=functions,
        coefficients=(dagger(vectors) @ coefficients).astype(np.complex64),
        fits=fits.T.astype(np.complex64),
    )
