"""Block iterations for the lowest positive ω of  A x + B y* = ω x,  A y + B x* = -ω y.

A is Hermitian and B symmetric. Both x and y are sought in the span of one orthonormal block u, as x = u α and y = u β*.
That keeps the form of the problem, and so its pairs ±ω: with a = u†A u and b = u†B u*,

    M v = ω σ v,        M = [[a, b], [b*, a*]],    σ = diag(1, -1),    v = (α, β).

If M = C C† is positive, ω is an eigenvalue of the Hermitian C†σC. From its unit eigenvector w comes v = σ C w / √ω,
with |α|² - |β|² = 1. Each such ω bounds a true one from above. As in `eigensolver`, a step keeps the Ritz vectors and
those before them, and adds preconditioned residuals. Vectors are columns, and their rows are divided among the ranks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Operator, abs2, dagger
from simple.numerics.eigensolver import new_directions
from simple.runtime.parallel import Comm


class NotPositiveError(Exception):
    """M is not positive, so some ω may be imaginary. Every rank raises it."""


@dataclass(frozen=True)
class Iterate:
    """The Ritz vectors, and a block u whose first columns span them, with A u and B u*."""

    x: Array
    y: Array
    u: Array
    au: Array
    bu: Array


def _lowest_modes(a: Array, b: Array, count: int) -> tuple[Array, Array] | None:
    """Return the lowest modes of the small problem, with their coefficients α and β*."""
    size = len(a)
    matrix = np.block([[a, b], [b.conj(), a.conj()]])
    try:
        factor = np.linalg.cholesky((matrix + dagger(matrix)) / 2)
    except np.linalg.LinAlgError:
        return None
    signed = np.repeat([1, -1], size)[:, None] * factor
    values, vectors = np.linalg.eigh(dagger(factor) @ signed)
    lowest_positive = slice(size, size + count)
    modes = signed @ vectors[:, lowest_positive] / np.sqrt(values[lowest_positive])
    return modes[:size], modes[size:].conj()


def _rayleigh_ritz(u: Array, au: Array, bu: Array, count: int, conjugate: bool, comm: Comm) -> Iterate:
    a = comm.sum(dagger(u) @ au)
    b = comm.sum(dagger(u) @ bu)
    if (modes := comm.on_root(lambda: _lowest_modes(a, b, count))) is None:
        raise NotPositiveError
    earlier = np.eye(len(a))[:, : 2 * count * conjugate]
    kept = comm.agreed(np.linalg.qr(np.hstack([*modes, earlier]))[0])
    return Iterate(u @ modes[0], u @ modes[1], u @ kept, au @ kept, bu @ kept.conj())


def first_iterate(apply: Operator, couple: Operator, guess: Array, comm: Comm) -> Iterate:
    u = new_directions(guess, guess[:, :0], comm)
    return _rayleigh_ritz(u, apply(u), couple(u), u.shape[1], False, comm)


def iterations(
    apply: Operator,
    couple: Operator,
    precondition: Callable[[Array, Array], Array],
    state: Iterate,
    tolerance: float,
    comm: Comm,
    conjugate: bool = True,
) -> Iterator[tuple[Iterate, Array, Array]]:
    """Yield the steps of the search as `eigensolver.iterations` does, for apply(u) = A u and couple(u) = B u*."""

    def products(bras: Array, kets: Array) -> Array:
        return comm.sum((bras.conj() * kets).real.sum(axis=0))

    while True:
        x = state.x
        y = state.y
        u = state.u
        au = state.au
        bu = state.bu
        of_x = comm.sum(dagger(u) @ x)
        of_y = comm.sum(dagger(u) @ y)
        upper = au @ of_x + bu @ of_y.conj()
        lower = au @ of_y + bu @ of_x.conj()
        values = products(x, upper) + products(y, lower)
        upper = upper - values * x
        lower = lower + values * y
        norms = np.sqrt(comm.sum((abs2(upper) + abs2(lower)).sum(axis=0)))
        yield state, values, norms
        # A pair gets one new direction, for x or for y, whichever lowers ω more. y is small, and needs few.
        for_x = precondition(upper, values)
        for_y = precondition(lower, -values)
        better = np.where(products(upper, for_x) >= products(lower, for_y), for_x, for_y)
        new = new_directions(better[:, norms > tolerance], u, comm)
        if new.shape[1]:
            grown = np.hstack([u, new]), np.hstack([au, apply(new)]), np.hstack([bu, couple(new)])
            state = _rayleigh_ritz(*grown, len(values), conjugate, comm)
