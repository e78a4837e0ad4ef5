"""Haydock's recursion for a problem, with or without coupling, until its spectrum has converged."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.bse.directions import equal_directions
from simple.bse.problem import Problem
from simple.bse.solvers import haydock
from simple.bse.solvers.coupled_haydock import CoupledChain, coupled_haydock
from simple.bse.solvers.excitons import lowest_excitons
from simple.bse.solvers.instability import SEARCH, check_lowest_exciton
from simple.bse.spectrum import pole_sum
from simple.numerics.line_shape import LineShape
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context

_TOO_FEW_TO_JUDGE = 10  # Haydock steps

# When the spectrum decides.
_FEWEST_STEPS = 30
_MOST_STEPS = 3000


# So many steps then take under a second, and resolve every line.
_FEW_TRANSITIONS = 500
_FREE_STEPS = 200

_CONVERGED = 0.002  # its change over the last fifth of the steps; about as much is still to come

# The same for the antisymmetric part, or for this share of the diagonal.
_CONVERGED_GYRATION = 0.01
_FAINT = 1e-3

_JUDGED_FREQUENCIES = 2000
_UNCONVERGED = 0.05  # a change of the spectrum that shows in a plot
Recursion = haydock.Chain | CoupledChain


def _absorption(chain: Recursion, frequencies: Array, line: LineShape) -> Array:
    return line.broadened(chain.response, frequencies).imag


def _recent_change(chain: Recursion, frequencies: Array, line: LineShape) -> float:
    """Return how much the last fifth of the steps changed the spectrum, as Σ|a - b| / Σ|b|."""
    now, before = (_absorption(each, frequencies, line) for each in (chain, chain.shortened(4 * chain.steps // 5)))
    return float(abs(before - now).sum() / max(now.sum(), 1e-30))


def _gyration_has_converged(chain: Recursion, frequencies: Array, line: LineShape) -> bool:
    """Return whether the antisymmetric part of ε has converged.

    It is small, and its error falls only half as fast as that of the diagonal.
    """
    now, before = (
        line.broadened(each.gyration, frequencies) for each in (chain, chain.shortened(4 * chain.steps // 5))
    )
    size = max(abs(now).sum(), _FAINT * _absorption(chain, frequencies, line).sum())
    return abs(before - now).sum() <= _CONVERGED_GYRATION * size


def _report_chain(chain: Recursion, problem: Problem, ctx: Context) -> None:
    if chain.steps <= _TOO_FEW_TO_JUDGE:
        return
    change = _recent_change(chain, problem.frequencies, problem.line)
    ctx.log.say(f"The last fifth of the {chain.steps} Haydock steps changed the spectrum by {100 * change:.2f} %")
    ctx.log.note(haydock_change=change)
    if change > _UNCONVERGED:
        ctx.log.warn("The spectrum has not converged in the number of Haydock steps. Raise lanczos_step, or eta.")


def _recursion(
    problem: Problem,
    directions: Array,
    most_steps: int,
    is_done: Callable[[Recursion], bool] | None,
    checkpoint: Checkpoint,
    ctx: Context,
) -> Recursion:
    space = problem.space
    terms = problem.terms
    start = space.dipoles @ directions.T
    footprint = haydock.footprint(space)
    search = replace(SEARCH, coupled=terms.coupling)
    if terms.direct:
        footprint += search.footprint(space)
    hamiltonian = problem.hamiltonian(footprint, ctx)
    if not terms.coupling:
        chain = haydock.haydock(hamiltonian, start, most_steps - 1, is_done, checkpoint, ctx)  # x₀ counts
        if terms.direct:
            check_lowest_exciton(problem, hamiltonian, chain, ctx)
        return chain
    if terms.direct:  # the chains would miss an instability that light does not reach
        lowest_excitons(hamiltonian, search, Checkpoint(), ctx, "Stability steps")
    return coupled_haydock(hamiltonian.metric, start, most_steps - 1, is_done, checkpoint, ctx)


def _converged_chain(problem: Problem, checkpoint: Checkpoint, ctx: Context) -> tuple[Recursion, Array]:
    """Return a recursion that has converged, and which of its chains serves for each direction of the problem."""
    space = problem.space
    frequencies = problem.frequencies
    data = problem.data
    directions = problem.directions
    equals = np.arange(len(problem.directions))
    if data.coulomb.keeps_symmetry and not data.magnetic and not problem.momentum.any():
        absorption = pole_sum(space.diagonal, space.bare_strengths(directions), frequencies, problem.line).imag
        equals = ctx.comm.on_root(lambda: equal_directions(data.crystal, space, directions, absorption))
    distinct, copies = np.unique(equals, return_inverse=True)
    if len(set(equals[:3])) < len(equals[:3]):
        ctx.log.say(f"By symmetry, x, y and z take the chains along {', '.join('xyz'[axis] for axis in equals[:3])}")
    judged = frequencies[:: max(1, len(frequencies) // _JUDGED_FREQUENCIES)], problem.line

    slower = 2 if problem.terms.coupling else 1  # the chain must then resolve the negative energies too
    fewest = slower * (_FREE_STEPS if space.size <= _FEW_TRANSITIONS else _FEWEST_STEPS)

    def is_done(chain: Recursion) -> bool:
        if chain.steps < fewest or chain.steps % (10 * slower) or _recent_change(chain, *judged) >= _CONVERGED:
            return False
        return not data.magnetic or bool(problem.momentum.any()) or _gyration_has_converged(chain, *judged)

    return _recursion(problem, directions[distinct], slower * _MOST_STEPS, is_done, checkpoint, ctx), copies


def haydock_chain(
    problem: Problem, steps: int | None, checkpoint: Checkpoint, ctx: Context
) -> tuple[Recursion, haydock.Chain]:
    """Return the recursion, and the chain of its resonant poles for each direction of the problem."""
    if steps:
        recursion = _recursion(problem, problem.directions, steps, None, checkpoint, ctx)
        copies = np.arange(len(problem.directions))
    else:
        recursion, copies = _converged_chain(problem, checkpoint, ctx)
    _report_chain(recursion, problem, ctx)
    return recursion, ctx.comm.on_root(lambda: recursion.resonant().of_directions(copies))
