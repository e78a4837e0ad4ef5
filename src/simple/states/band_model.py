"""Bands and velocities at any k-point of the unit cube, from the Hamiltonian in the optimal basis."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple import ob
from simple.arrays import Array, abs2, blocks, dagger, flat
from simple.crystal.gvectors import GSet
from simple.kohn_sham.hamiltonian import Hamiltonian
from simple.kohn_sham.projectors import Projectors
from simple.numerics.lapack import lowest_eigenpairs
from simple.runtime.context import Context

FULL_HAMILTONIAN = 2


@dataclass(frozen=True)
class Bands:
    """The lowest states at one k-point."""

    energies: Array  # (band,)
    vectors: Array  # (basis function, band)
    momentum: Array  # (3, band, band) ⟨n|2(k + G)|m⟩
    commutator: Array | None  # (3, band, band) ⟨n|d(β†Dβ)/dk|m⟩

    @property
    def velocity(self) -> Array:
        return self.momentum if self.commutator is None else self.momentum + self.commutator


@dataclass(frozen=True)
class Window:
    """Valence and conduction states at several k-points."""

    energies: Array  # (k, band), of every band from the lowest
    vectors: Array  # (k, basis function, valence then conduction)
    momentum: Array  # (k, 3, c, v)
    commutator: Array  # (k, 3, c, v)


@dataclass(frozen=True)
class BandModel:
    """H(k) = k² + k·K1 + K0 + V + β(k)†Dβ(k) for one spin channel. Nothing in it depends on a k-grid."""

    gset: GSet
    projectors: Projectors
    k0: Array  # ⟨b_i|G²|b_j⟩
    k1: Array  # (3, i, j) 2⟨b_i|G|b_j⟩
    local: Array  # ⟨b_i|V|b_j⟩
    basis: Array  # (G, spin, function)

    @property
    def size(self) -> int:
        return len(self.k0)

    @property
    def batch(self) -> int:
        """How many k-points to project at once."""
        return int(np.clip(2**26 // (64 * max(1, self.projectors.count) * self.basis.shape[1] * self.size), 1, 8))

    def projections(self, points: Array, derivatives: bool) -> Array:
        """β(k) and its gradient in the basis, as (k, 1 or 4, row, function)."""
        return self.projectors.overlaps(points @ self.gset.reciprocal, self.gset.cartesian, self.basis, derivatives)

    def eigenstates(self, point: Array, beta: Array, count: int, level: int = FULL_HAMILTONIAN) -> tuple[Array, Array]:
        """Level 0 is the kinetic energy alone, 1 adds the local potential, and 2 the projectors β."""
        k = point @ self.gset.reciprocal
        matrix = (k @ self.k1.view(float).reshape(3, -1)).view(complex).reshape(self.k0.shape)
        matrix += self.k0
        if level >= 1:
            matrix += self.local
        if level >= FULL_HAMILTONIAN:
            matrix += dagger(beta) @ self.projectors.couple(beta)
        energies, vectors = lowest_eigenpairs(matrix, count)
        return energies + k @ k, vectors

    @cached_property
    def _k1_for_velocities(self) -> Array:
        return self.k1.astype(np.complex64) if self.projectors.many else self.k1

    def momentum(self, point: Array, vectors: Array) -> Array:
        vectors = vectors.astype(self._k1_for_velocities.dtype, copy=False)
        result = dagger(vectors) @ (self._k1_for_velocities @ vectors)
        diagonal = np.arange(vectors.shape[1])
        result[:, diagonal, diagonal] += 2 * (point @ self.gset.reciprocal)[:, None]
        return result

    def solve(self, points: Array, count: int, commutator: bool, level: int = FULL_HAMILTONIAN) -> Iterator[Bands]:
        commutator = commutator and level >= FULL_HAMILTONIAN
        for part in blocks(len(points), self.batch):
            for point, beta in zip(points[part], self.projections(points[part], commutator), strict=True):
                energies, vectors = self.eigenstates(point, beta[0], count, level)
                extra = commutator_matrix(self.projectors, beta @ vectors) if commutator else None
                yield Bands(energies, vectors, self.momentum(point, vectors), extra)

    def solve_share(
        self, points: Array, count: int, valence: slice, conduction: slice, ctx: Context, label: str
    ) -> Window:
        """Solve for my share of the points."""
        mine, v, c = points[ctx.comm.share(len(points))], valence, conduction
        sizes = c.stop - c.start, v.stop - v.start
        window = Window(
            np.empty((len(mine), count)),
            np.empty((len(mine), self.size, sum(sizes)), complex),
            *np.empty((2, len(mine), 3, *sizes), complex),
        )

        def fill(part: slice) -> None:
            for k, found in enumerate(self.solve(mine[part], count, True), part.start):
                assert found.commutator is not None
                window.energies[k], window.vectors[k] = found.energies, found.vectors[:, v.start : c.stop]
                window.momentum[k], window.commutator[k] = found.momentum[:, c, v], found.commutator[:, c, v]

        list(ctx.map(fill, ctx.log.progress(list(blocks(len(mine), self.batch)), label)))
        return window


Solver = Callable[[Array], Iterator[Bands]]


def commutator_matrix(projectors: Projectors, projections: Array) -> Array:
    """⟨n|d(β†Dβ)/dk|m⟩ as (3, n, m), from β and its gradient applied to the states: (4, row, n)."""
    half = dagger(projections[1:]) @ projectors.couple(projections[0])
    return half + dagger(half)


def build_model(hamiltonian: Hamiltonian, basis: Array) -> BandModel:
    """The model holds only my G of the basis. Saving and loading it gives the whole."""
    comm, gset = hamiltonian.comm, hamiltonian.gset
    g = gset.cartesian[comm.share(len(gset))]
    k1 = np.stack([ob.matrix_of(2 * axis, basis, comm) for axis in g.T])
    k0 = ob.matrix_of((g**2).sum(axis=1), basis, comm)
    return BandModel(gset, hamiltonian.projectors, k0, k1, hamiltonian.matrix_of_local(basis), basis)


def interpolation_error(model: BandModel, hamiltonian: Hamiltonian, point: Array, count: int) -> Array:
    """Three rows: the interpolated energies, how far they lie above the plane-wave ones, and the cutoff's share.

    That share is of the kinetic energy that the basis misses of each exact state, and lies near or beyond the cutoff.
    It is large when states end abruptly at their spheres, which differ from one k-point to the next.
    """
    comm, gset, basis = hamiltonian.comm, model.gset, model.basis
    g, k = gset.cartesian[comm.share(len(gset))], point @ gset.reciprocal
    beta = comm.sum(model.projectors.overlaps(k[None], g, basis, False))[0, 0]
    energies, vectors = model.eigenstates(point, beta, min(model.size, count + 2))  # spare states speed up the last
    exact, states = hamiltonian.relax(point, np.tensordot(basis, comm.agreed(vectors), 1), tolerance=0.01, steps=12)
    missed = states - np.tensordot(basis, dagger(comm.sum(dagger(flat(states)) @ flat(basis))), 1)
    kinetic = ((k + g) ** 2).sum(axis=1)
    outer, whole = comm.sum(
        np.stack([kinetic * (kinetic > 0.7 * hamiltonian.ecutwfc), kinetic]) @ abs2(missed).sum(axis=1)
    )
    return np.stack([energies[: len(exact)], energies[: len(exact)] - exact, outer / np.maximum(whole, 1e-30)])[
        :, :count
    ]
