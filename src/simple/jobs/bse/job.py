"""The jobs of `simple-bse` as a whole: their default keys, their k-grid and their checkpoint."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from simple.jobs.bse.binding import with_indirect_exciton
from simple.jobs.bse.defaults import exciton_plan, with_defaults
from simple.jobs.bse.excitons import solve_excitons
from simple.jobs.bse.loss import solve_bse_loss
from simple.jobs.bse.regrid import prepared_for_grid
from simple.jobs.bse.spectrum import solve_haydock
from simple.jobs.momentum import MomentumPath
from simple.jobs.restart import restartable
from simple.jobs.settings import BseSettings
from simple.results import BseSpectrum, Excitons, LossSpectrum
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context

T = TypeVar("T")
Publish = Callable[[T], object]  # gets a result while its checkpoint is still there


def _solved(
    solve: Callable[[Path, BseSettings, Checkpoint, Context], T],
    source: Path,
    settings: BseSettings,
    ctx: Context,
    publish: Publish[T] | None,
) -> T:
    path = source if settings.refines else prepared_for_grid(source, settings, ctx)
    with restartable(path, settings, ctx) as checkpoint:
        result = solve(path, settings, checkpoint, ctx)
        if publish:
            publish(result)
    return result


def spectrum(
    source: Path, settings: BseSettings, ctx: Context, publish: Publish[BseSpectrum] | None = None
) -> BseSpectrum:
    return _solved(solve_haydock, source, with_defaults(source, settings, ctx), ctx, publish)


def loss(
    source: Path, settings: BseSettings, ctx: Context, publish: Publish[LossSpectrum] | None = None
) -> LossSpectrum:
    def solve(path: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> LossSpectrum:
        return solve_bse_loss(path, settings, MomentumPath.single(settings.momentum), checkpoint, ctx)

    return _solved(solve, source, with_defaults(source, settings, ctx), ctx, publish)


def excitons(source: Path, settings: BseSettings, ctx: Context, publish: Publish[Excitons] | None = None) -> Excitons:
    plan = exciton_plan(source, settings, ctx)
    solve = partial(solve_excitons, are_resonances=plan.are_resonances, may_refine=plan.refined is not None)
    found = _solved(solve, source, plan.first, ctx, publish)
    if plan.refined and any(found.diagnostics["grid_too_coarse"]):
        ctx.log.say("These excitons meet their periodic images, so their k-grid is refined")
        found = _solved(solve_excitons, source, plan.refined, ctx, publish)
    if not plan.seeks_indirect:
        return found
    whole = with_indirect_exciton(found, source, plan.first, ctx)
    if publish and whole is not found:
        publish(whole)
    return whole
