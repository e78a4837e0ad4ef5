"""The lowest eigenpairs of the BSE Hamiltonian. The ranks divide the transitions, except in the operator."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from simple.arrays import Array, Operator, blocks
from simple.bse.solvers.stability import unstable
from simple.numerics import eigensolver, paired_eigensolver
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes

COLUMNS = 32  # vectors that go through the operator together, each whole on every rank
_LEVEL_SPACING = 1e-4  # Ry; a residual r leaves an error of r² over the distance to the nearest state not found
_SOFTENING = 0.02  # Ry, about a binding energy; keeps the preconditioner finite at an uncoupled transition
_ADMIXTURE = 0.3  # of all transitions in each first guess


class Space(Protocol):
    """What the search needs to know of the transitions."""

    @property
    def size(self) -> int: ...

    @property
    def diagonal(self) -> Array: ...


class Hamiltonian(Protocol):
    @property
    def space(self) -> Space: ...

    def __call__(self, vectors: Array) -> Array: ...

    def coupling(self, vectors: Array) -> Array: ...


@dataclass(frozen=True)
class Search:
    count: int
    accuracy: float  # of the energies
    max_steps: int
    conjugate: bool  # see eigensolver.iterations
    coupled: bool = False
    level_width: float = 0.0  # spare vectors this close to the last wanted one are converged and returned too
    softening: float = _SOFTENING

    @property
    def tolerance(self) -> float:
        """The norm that the residuals must fall below."""
        return float(np.sqrt(self.accuracy * _LEVEL_SPACING))

    def block_size(self, space: Space) -> int:
        """Return the number of vectors that are iterated.

        The spare ones let a degenerate level at the edge converge.
        """
        return min(space.size, self.count + max(2, self.count // 4))

    def footprint(self, space: Space) -> Footprint:
        block = self.block_size(space)
        iterates = 20 * nbytes(complex, space.size, block)  # x, p and the new directions, with H on each: old and new
        iterates *= 2.5 if self.coupled else 1  # five blocks for three, each with A and B on it
        in_operator = 6 * nbytes(complex, space.size, min(block, COLUMNS))
        result = (2 + 2 * self.coupled) * nbytes(complex, space.size, self.count)
        small_problem = 4 * nbytes(complex, *2 * [(10 if self.coupled else 3) * block])
        return Footprint(iterates, in_operator + result + small_problem)


@dataclass(frozen=True)
class Eigenpairs:
    energies: Array
    vectors: Array  # (transition, exciton) X
    antiresonant: Array | None  # the same, y = Y*
    residuals: Array
    converged: Array  # (exciton,)
    steps: int

    def lowest(self, count: int) -> "Eigenpairs":
        y = None if self.antiresonant is None else self.antiresonant[:, :count]
        return Eigenpairs(
            self.energies[:count],
            self.vectors[:, :count],
            y,
            self.residuals[:count],
            self.converged[:count],
            self.steps,
        )


def _guess(diagonal: Array, size: int, softening: float, mine: slice) -> Array:
    """Return first vectors: the lowest transitions, with some of every other so that no symmetry is missed."""
    rng = np.random.default_rng(0)
    guess = np.empty((mine.stop - mine.start, size), complex)
    envelope = 1 / (diagonal - diagonal.min() + softening)
    for column, lowest in enumerate(np.argsort(diagonal, kind="stable")[:size]):
        phases = np.exp(2j * np.pi * rng.random(len(diagonal)))
        vector = _ADMIXTURE * envelope / np.linalg.norm(envelope) * phases
        vector[lowest] += 1
        guess[:, column] = vector[mine]
    return guess


def _iterations(
    operators: list[Operator], space: Space, search: Search, saved: dict[str, Array] | None, ctx: Context
) -> Iterator[tuple[Any, Array, Array]]:
    comm = ctx.comm
    mine = ctx.comm.share(space.size)
    solver: Any = paired_eigensolver if search.coupled else eigensolver

    def on_my_rows(operator: Operator) -> Operator:
        return lambda vectors: np.hstack(
            [operator(comm.concatenate(vectors[:, part]))[mine] for part in blocks(vectors.shape[1], COLUMNS)]
        )

    def precondition(residuals: Array, values: Array) -> Array:
        return residuals / np.hypot(space.diagonal[mine, None] - values, search.softening)

    divided = [on_my_rows(operator) for operator in operators]
    try:
        if saved:
            state = solver.Iterate(*(saved[block.name][mine] for block in fields(solver.Iterate)))
        else:
            state = solver.first_iterate(
                *divided, _guess(space.diagonal, search.block_size(space), search.softening, mine), comm
            )
        yield from solver.iterations(*divided, precondition, state, search.tolerance, comm, search.conjugate)
    except paired_eigensolver.NotPositiveError:
        raise unstable() from None


def lowest_excitons(
    hamiltonian: Hamiltonian, search: Search, checkpoint: Checkpoint, ctx: Context, label: str = "Exciton steps"
) -> Eigenpairs:
    """Return the lowest solutions of H x = E x, or with coupling those of the paired problem, by block iterations."""
    wanted = slice(search.count)
    saved = checkpoint.restore()
    operators: list[Operator] = [hamiltonian, hamiltonian.coupling] if search.coupled else [hamiltonian]
    solver = _iterations(operators, hamiltonian.space, search, saved, ctx)
    done = int(saved["step"][0]) if saved else 0
    for step in ctx.log.progress(range(done, max(done, search.max_steps) + 1), label, may_end_early=True):
        state, values, norms = next(solver)
        wanted = slice(
            search.count + int(np.sum(values[search.count :] < values[search.count - 1] + search.level_width))
        )
        if norms[wanted].max() <= search.tolerance:
            break
        if checkpoint.due():
            checkpoint.save(step=np.array([step]), **vars(state))
    vectors = ctx.comm.concatenate(state.x[:, wanted])
    antiresonant = ctx.comm.concatenate(state.y[:, wanted]) if search.coupled else None
    return Eigenpairs(values[wanted], vectors, antiresonant, norms[wanted], norms[wanted] <= search.tolerance, step)
