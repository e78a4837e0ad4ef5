"""The lowest eigenpairs of the BSE Hamiltonian."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.bse.hamiltonian import BseHamiltonian
from simple.numerics import eigensolver
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context

_LEVEL_SPACING = 1e-4  # Ry; a residual r leaves an error of r² over the distance to the nearest state not found
_SOFTENING = 0.02  # Ry; keeps the preconditioner finite at an uncoupled transition


@dataclass(frozen=True)
class Eigenpairs:
    energies: Array
    vectors: Array  # (transition, exciton)
    residuals: Array
    converged: Array  # (exciton,)
    steps: int


def block_size(count: int, transitions: int) -> int:
    """Spare vectors let a degenerate level at the edge converge."""
    return min(transitions, count + max(2, count // 4))


def _guess(diagonal: Array, size: int, mine: slice) -> Array:
    """The lowest transitions, with some of every other so that no symmetry is missed."""
    rng, guess = np.random.default_rng(0), np.empty((mine.stop - mine.start, size), complex)
    envelope = 1 / (diagonal - diagonal.min() + _SOFTENING)
    for column, lowest in enumerate(np.argsort(diagonal, kind="stable")[:size]):
        vector = 0.3 * envelope / np.linalg.norm(envelope) * np.exp(2j * np.pi * rng.random(len(diagonal)))
        vector[lowest] += 1
        guess[:, column] = vector[mine]
    return guess


def lowest_excitons(
    hamiltonian: BseHamiltonian,
    count: int,
    accuracy: float,
    max_steps: int,
    conjugate: bool,
    checkpoint: Checkpoint,
    ctx: Context,
) -> Eigenpairs:
    comm, diagonal = ctx.comm, hamiltonian.diagonal.ravel()
    mine, tolerance = comm.share(len(diagonal)), np.sqrt(accuracy * _LEVEL_SPACING)

    def apply(vectors: Array) -> Array:
        return np.hstack(
            [hamiltonian(comm.concatenate(vectors[:, part]))[mine] for part in blocks(vectors.shape[1], 32)]
        )

    def precondition(residuals: Array, values: Array) -> Array:
        return residuals / np.hypot(diagonal[mine, None] - values, _SOFTENING)

    if saved := checkpoint.restore():
        state, done = (
            eigensolver.Iterate(*(saved[name][mine] for name in ("x", "hx", "p", "hp"))),
            int(saved["step"][0]),
        )
    else:
        state, done = (
            eigensolver.first_iterate(apply, _guess(diagonal, block_size(count, len(diagonal)), mine), comm),
            0,
        )
    solver = eigensolver.iterations(apply, precondition, state, tolerance, comm, conjugate)
    for step in ctx.log.progress(range(done, max(done, max_steps) + 1), "Exciton steps (at most)"):
        state, values, norms = next(solver)
        if norms[:count].max() <= tolerance:
            break
        if checkpoint.due():
            checkpoint.save(step=np.array([step]), **vars(state))
    return Eigenpairs(
        values[:count], comm.concatenate(state.x[:, :count]), norms[:count], norms[:count] <= tolerance, step
    )
