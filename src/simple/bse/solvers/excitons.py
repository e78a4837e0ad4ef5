"""The lowest eigenpairs of the BSE Hamiltonian. The ranks divide the transitions, except in the operator."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Operator, blocks
from simple.bse.transitions import AllTransitions
from simple.numerics import eigensolver
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes

COLUMNS = 32  # vectors that go through the operator together, each whole on every rank
_LEVEL_SPACING = 1e-4  # Ry; a residual r leaves an error of r² over the distance to the nearest state not found
_SOFTENING = 0.02  # Ry, about a binding energy; keeps the preconditioner finite at an uncoupled transition
_ADMIXTURE = 0.3  # of all transitions in each first guess


@dataclass(frozen=True)
class Search:
    count: int
    accuracy: float  # of the energies
    max_steps: int
    conjugate: bool  # see eigensolver.iterations

    def block_size(self, space: AllTransitions) -> int:
        """Spare vectors let a degenerate level at the edge converge."""
        return min(space.size, self.count + max(2, self.count // 4))

    def footprint(self, space: AllTransitions) -> Footprint:
        block = self.block_size(space)
        iterates = 20 * nbytes(complex, space.size, block)  # x, p and the new directions, with H on each: old and new
        in_operator = 6 * nbytes(complex, space.size, min(block, COLUMNS))
        result = 2 * nbytes(complex, space.size, self.count)
        small_problem = 4 * nbytes(complex, 3 * block, 3 * block)
        return Footprint(iterates, in_operator + result + small_problem)


@dataclass(frozen=True)
class Eigenpairs:
    energies: Array
    vectors: Array  # (transition, exciton)
    residuals: Array
    converged: Array  # (exciton,)
    steps: int


def _guess(diagonal: Array, size: int, mine: slice) -> Array:
    """The lowest transitions, with some of every other so that no symmetry is missed."""
    rng, guess = np.random.default_rng(0), np.empty((mine.stop - mine.start, size), complex)
    envelope = 1 / (diagonal - diagonal.min() + _SOFTENING)
    for column, lowest in enumerate(np.argsort(diagonal, kind="stable")[:size]):
        phases = np.exp(2j * np.pi * rng.random(len(diagonal)))
        vector = _ADMIXTURE * envelope / np.linalg.norm(envelope) * phases
        vector[lowest] += 1
        guess[:, column] = vector[mine]
    return guess


def lowest_excitons(
    hamiltonian: Operator, space: AllTransitions, search: Search, checkpoint: Checkpoint, ctx: Context
) -> Eigenpairs:
    comm, mine, wanted = ctx.comm, ctx.comm.share(space.size), slice(search.count)
    tolerance = np.sqrt(search.accuracy * _LEVEL_SPACING)

    def apply(vectors: Array) -> Array:
        parts = blocks(vectors.shape[1], COLUMNS)
        return np.hstack([hamiltonian(comm.concatenate(vectors[:, part]))[mine] for part in parts])

    def precondition(residuals: Array, values: Array) -> Array:
        return residuals / np.hypot(space.diagonal[mine, None] - values, _SOFTENING)

    if saved := checkpoint.restore():
        state = eigensolver.Iterate(*(saved[name][mine] for name in ("x", "hx", "p", "hp")))
        done = int(saved["step"][0])
    else:
        state = eigensolver.first_iterate(apply, _guess(space.diagonal, search.block_size(space), mine), comm)
        done = 0
    solver = eigensolver.iterations(apply, precondition, state, tolerance, comm, search.conjugate)
    for step in ctx.log.progress(range(done, max(done, search.max_steps) + 1), "Exciton steps (at most)"):
        state, values, norms = next(solver)
        if norms[wanted].max() <= tolerance:
            break
        if checkpoint.due():
            checkpoint.save(step=np.array([step]), **vars(state))
    vectors = comm.concatenate(state.x[:, wanted])
    return Eigenpairs(values[wanted], vectors, norms[wanted], norms[wanted] <= tolerance, step)
