"""Preconditioned block iterations for the lowest eigenpairs of a large Hermitian operator.

Vectors are columns, and their rows are divided among the ranks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2, dagger
from simple.runtime.parallel import Comm


@dataclass(frozen=True)
class Iterate:
    """Orthonormal Ritz vectors x, the last search directions p, and the operator applied to both."""

    x: Array
    hx: Array
    p: Array
    hp: Array


def _whitening(gram: Array) -> Array:
    """Coefficients that make vectors with this Gram matrix orthonormal, dropping dependent ones."""
    scale = 1 / np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    sound = values > 1e-10
    return scale[:, None] * vectors[:, sound] / np.sqrt(values[sound])


def _new_directions(vectors: Array, known: Array, comm: Comm) -> Array:
    """An orthonormal basis for what `vectors` add to the orthonormal `known`."""
    for _ in range(2):
        before = comm.sum(abs2(vectors).sum(axis=0))
        vectors = vectors - known @ comm.sum(dagger(known) @ vectors)
        gram = comm.sum(dagger(vectors) @ vectors)
        real = gram.diagonal().real > 1e-20 * before
        vectors = vectors[:, real] @ comm.agreed(_whitening(gram[np.ix_(real, real)]))
    return vectors


def _rayleigh_ritz(space: Array, image: Array, count: int, conjugate: bool, comm: Comm) -> Iterate:
    matrix = comm.sum(dagger(space) @ image)
    vectors = comm.agreed(np.linalg.eigh((matrix + dagger(matrix)) / 2)[1])
    low, high = vectors[:, :count], vectors[:, count:]
    # The step just taken, made orthogonal to the new vectors in the small space.
    step = comm.agreed(high @ np.linalg.qr(dagger(high[:count]))[0]) if conjugate else high[:, :0]
    return Iterate(space @ low, image @ low, space @ step, image @ step)


def first_iterate(apply: Callable[[Array], Array], guess: Array, comm: Comm) -> Iterate:
    space = _new_directions(guess, guess[:, :0], comm)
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
        new = _new_directions(precondition(residuals[:, active], values[active]), known, comm)
        if new.shape[1]:
            image = np.hstack([state.hx, state.hp, apply(new)])
            state = _rayleigh_ritz(np.hstack([known, new]), image, len(values), conjugate, comm)
