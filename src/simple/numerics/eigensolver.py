"""Preconditioned block iterations for the lowest eigenpairs of a large Hermitian operator.

A step takes the lowest Ritz vectors in the span of three blocks: the vectors x, the preconditioned residuals
T(Hx - xλ), and the previous step p (LOBPCG; Knyazev, SIAM J. Sci. Comput. 23, 517 (2001)). As x converges, these
become nearly dependent. So all three are kept orthonormal, and the small problem is an ordinary one (Hetmaniuk and
Lehoucq, J. Comput. Phys. 218, 324 (2006)). H is applied to the new directions only. Hx and Hp are combined
like x and p.

Vectors are columns, and their rows are divided among the ranks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2, dagger
from simple.runtime.parallel import Comm

_DEPENDENT = 1e-10  # eigenvalue of a normalised Gram matrix; the second pass mends the 1e-6 that rounding leaves of it
_VANISHED = 1e-20  # share of its squared norm; no more is left of a vector that lay in the known span


@dataclass(frozen=True)
class Iterate:
    """Orthonormal Ritz vectors x, the last search directions p, and the operator applied to both."""

    x: Array
    hx: Array
    p: Array
    hp: Array


def _whitening(gram: Array) -> Array:
    """Return the coefficients that make vectors with this Gram matrix orthonormal, dropping dependent ones."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    sound = values > _DEPENDENT
    return scale[:, None] * vectors[:, sound] / np.sqrt(values[sound])


def new_directions(vectors: Array, known: Array, comm: Comm) -> Array:
    """Return an orthonormal basis for what `vectors` add to the orthonormal `known`."""
    for _ in range(2):
        before = comm.sum(abs2(vectors).sum(axis=0))
        vectors = vectors - known @ comm.sum(dagger(known) @ vectors)
        gram = comm.sum(dagger(vectors) @ vectors)
        adds = gram.diagonal().real > _VANISHED * before
        vectors = vectors[:, adds] @ comm.agreed(_whitening(gram[np.ix_(adds, adds)]))
    return vectors


def _rayleigh_ritz(space: Array, image: Array, count: int, conjugate: bool, comm: Comm) -> Iterate:
    matrix = comm.sum(dagger(space) @ image)
    vectors = comm.agreed(np.linalg.eigh((matrix + dagger(matrix)) / 2)[1])
    low = vectors[:, :count]
    high = vectors[:, count:]
    step = high[:, :0]
    if conjugate:
        # The old x are the first unit vectors of the small space. Their part outside the new x is the step just taken.
        old_outside_new = dagger(high[:count])
        step = comm.agreed(high @ np.linalg.qr(old_outside_new)[0])
    return Iterate(space @ low, image @ low, space @ step, image @ step)


def first_iterate(apply: Callable[[Array], Array], guess: Array, comm: Comm) -> Iterate:
    space = new_directions(guess, guess[:, :0], comm)
    return _rayleigh_ritz(space, apply(space), space.shape[1], False, comm)


def iterations(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array, Array], Array],
    state: Iterate,
    tolerance: float,
    comm: Comm,
    conjugate: bool = True,
) -> Iterator[tuple[Iterate, Array, Array]]:
    """Yield the state, its eigenvalues and its residual norms, for as long as the caller asks.

    With `conjugate` this is LOBPCG, and without it block steepest descent; the step length is exact in both.
    precondition(residuals, values) approximates (H - value)⁻¹. Vectors within `tolerance` get no new direction.
    """
    while True:
        values = comm.sum((state.x.conj() * state.hx).real.sum(axis=0))
        residuals = state.hx - state.x * values
        norms = np.sqrt(comm.sum(abs2(residuals).sum(axis=0)))
        yield state, values, norms
        active = norms > tolerance
        known = np.hstack([state.x, state.p])
        new = new_directions(precondition(residuals[:, active], values[active]), known, comm)
        if new.shape[1]:
            image = np.hstack([state.hx, state.hp, apply(new)])
            state = _rayleigh_ritz(np.hstack([known, new]), image, len(values), conjugate, comm)
