"""`momentum` in simple-bse: what it needs of the prepared file."""

from simple.arrays import Array
from simple.bse.momentum import is_on_grid, moved_problem
from simple.bse.problem import Problem
from simple.errors import SimpleError
from simple.jobs.keys import settings_from
from simple.jobs.momentum import MomentumPath
from simple.jobs.prepare.states import bse_tolerance
from simple.jobs.settings import PrepareSettings
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context


def checkpoint_at(problem: Problem, checkpoint: Checkpoint) -> Checkpoint:
    """Return no checkpoint if the electrons were interpolated anew, since a second run would give them other phases."""
    return checkpoint if is_on_grid(problem.momentum, problem.data.grid) else Checkpoint()


def check_momentum(problem: Problem, momentum: Array) -> None:
    data = problem.data
    MomentumPath.single(momentum).check_in_material(data.geometry)
    if problem.terms.coupling:
        raise SimpleError("The BSE at a finite momentum has no coupling.", "Leave out coupling or momentum.")
    if not data.channels[0].products.fit:
        raise SimpleError(
            "A finite momentum needs the dense or the separable engine, and simple has prepared the optimal one.",
            "Run simple again without s_product and product_basis.",
        )
    if not problem.terms.periodic:
        raise SimpleError("A finite momentum needs the whole zone.", "Run simple without n_shrink and legacy_coulomb.")
    if not is_on_grid(momentum, data.grid) and not (data.model and (data.made_from or data.settings["interp_grid"])):
        raise SimpleError(
            f"The momentum is no difference of two points of the grid {data.grid.shape} of pw.x.",
            "Choose multiples of its steps, or run simple with interp_grid.",
        )


def at_momentum(problem: Problem, momentum: Array, with_long_range: bool, ctx: Context) -> Problem:
    if not momentum.any():
        return problem
    check_momentum(problem, momentum)
    patch_tolerance = bse_tolerance(settings_from(PrepareSettings, problem.data.settings))
    return moved_problem(problem, momentum, with_long_range, patch_tolerance, ctx)
