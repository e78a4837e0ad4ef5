"""`simple-bse` with task = 1 and a momentum: from prefix.bse.h5 to ε(Q, ω) and the loss function."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from simple.arrays import Array
from simple.bse.problem import Problem
from simple.bse.solvers.recursion import haydock_chain
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.errors import SimpleError
from simple.jobs.bse.momentum import at_momentum, check_momentum, checkpoint_at
from simple.jobs.bse.problem import load_problem
from simple.jobs.momentum import MomentumPath, report_loss
from simple.jobs.settings import BseSettings
from simple.optics.media import loss_function
from simple.results import LossSpectrum
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.screening.coulomb import share_of_whole
from simple.units import RY_EV

_FEW_BANDS = 0.7  # of the f-sum rule


def _spectra(problem: Problem, steps: int | None, checkpoint: Checkpoint, ctx: Context) -> Array:
    """Return ε of the BSE and of independent particles, as (2, frequency). At Q = 0 they are means over x, y and z."""
    space = problem.space
    line = problem.line
    _, chain = haydock_chain(problem, steps, checkpoint, ctx)
    independent = partial(pole_sum, space.diagonal, space.bare_strengths(problem.directions), line=line)
    resonant = (lambda omega: 1 - space.scale * line.broadened(chain.resolvent, omega)), independent
    return np.array([with_mirror_image(each, problem.frequencies)[:, :3].mean(axis=1) for each in resonant])


def solve_bse_loss(
    source: Path, settings: BseSettings, path: MomentumPath, checkpoint: Checkpoint, ctx: Context
) -> LossSpectrum:
    """Return ε and the loss function at some momenta. The keys give everything else."""
    ctx = ctx.recording()
    vertical = load_problem(source, replace(settings, momentum=path.reach), ctx)
    data = vertical.data
    reciprocal = vertical.data.crystal.reciprocal
    spectra = []
    oscillators = []
    if vertical.is_spin_forbidden:
        raise SimpleError("Triplets carry no charge, and so have no loss function.", "Use task = 0, or spin_state = 1.")
    for momentum in path.momenta:  # before the long work
        check_momentum(vertical, momentum)
    for momentum in path.momenta:
        ctx.log.say(path.described(momentum, reciprocal))
        problem = at_momentum(vertical, momentum, False, ctx)
        spectra.append(_spectra(problem, settings.lanczos_step, checkpoint_at(problem, checkpoint), ctx))
        summed = sum(channel.oscillators.sum() for channel in problem.space.channels)
        oscillators.append(summed / (1 if momentum.any() else 3))
    eps, independent = np.swapaxes(spectra, 0, 1)
    truncations = np.array([[share_of_whole(data.coulomb, q @ reciprocal)] for q in path.momenta])
    result = LossSpectrum(
        energies=RY_EV * vertical.frequencies,
        eps=eps,
        loss=loss_function(eps, truncations),
        eps_independent=independent,
        loss_independent=loss_function(independent, truncations),
        f_sum=np.array(oscillators) / (16 * np.pi * data.electrons / data.crystal.volume),
        is_bse=True,
        settings={**vertical.record, "momentum": settings.momentum, "labels": list(path.labels)},
        origin=vertical.origin,
        **path.fields(reciprocal),
    )
    report_loss(result, data.coulomb.is_truncated, ctx.log)
    if result.f_sum.min() < _FEW_BANDS:
        ctx.log.warn(
            "The bands that are left out would add to Re eps, and so would move the peaks of the loss function down. "
            "Im eps does not suffer from that. For the loss function raise num_val and num_cond in the input of simple."
        )
    return replace(result, diagnostics={**ctx.diagnostics(), "simple": data.diagnostics})
