"""`simple-bse` with task = 1: from prefix.bse.h5 to a spectrum."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from simple.arrays import Array, antisymmetric_tensor
from simple.bse.directions import averaging, symmetric_tensor
from simple.bse.engines.fit_error import report_fit_error, with_tight_fit
from simple.bse.prepared import BseInput
from simple.bse.problem import backgrounds_of
from simple.bse.solvers.recursion import haydock_chain
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.jobs.bse.problem import load_problem
from simple.jobs.optics_report import report_axes, report_background, report_optics
from simple.jobs.settings import BseSettings
from simple.optics.dielectric import Dielectric
from simple.optics.properties import Sample, measure
from simple.results import BseSpectrum
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context, Reporter
from simple.units import RY_EV


def _sample(data: BseInput, log: Reporter) -> Sample:
    sample = Sample(data.geometry, data.rotations, data.electrons / data.crystal.volume, bool(data.magnetic))
    if sample.has_kerr_effect and not data.grid.holds_opposites:
        log.warn(
            "The k-grid lacks the opposite of each point, and that alone gives Kerr angles. For those, shift it by 0 "
            "or by half a step."
        )
    return sample


def solve_haydock(source: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> BseSpectrum:
    ctx = ctx.recording()
    if settings.binding_tolerance:
        ctx.log.warn("binding_tolerance has no effect here: it needs task = 0. A spectrum keeps the uniform k-grid.")
    problem = load_problem(source, settings, ctx)
    space = problem.space
    frequencies = problem.frequencies
    line = problem.line
    recursion, chain = haydock_chain(problem, settings.lanczos_step, checkpoint, ctx)
    binding = float(space.diagonal.min()) - ctx.comm.on_root(chain.lowest_energy)
    if (tighter := with_tight_fit(problem, binding, ctx)) is not problem:
        problem = tighter
        recursion, chain = haydock_chain(problem, settings.lanczos_step, Checkpoint(), ctx)
    report_fit_error(problem, binding, ctx.log)

    mean = np.eye(len(problem.directions))
    if problem.data.restoring is not None:
        mean = averaging(problem.directions, problem.data.restoring)

    def resonant(omega: Array) -> Array:
        return 1 - space.scale * line.broadened(chain.resolvent, omega) @ mean

    def independent(omega: Array) -> Array:
        return pole_sum(space.diagonal, space.bare_strengths(problem.directions) @ mean, omega, line)

    def whole_tensor(along_directions: Callable[[Array], Array], omega: Array) -> Array:
        return symmetric_tensor(with_mirror_image(along_directions, omega), problem.directions)

    tensor = whole_tensor(resonant, frequencies)
    independent_tensor = whole_tensor(independent, frequencies)
    if problem.data.magnetic:
        tensor += antisymmetric_tensor(space.scale * line.broadened(recursion.gyration, frequencies))
    static = whole_tensor(resonant, np.zeros(1))[0].real
    along_axes = chain.of_directions(np.arange(3))
    background = np.zeros((len(frequencies), 3, 3))
    if backgrounds := backgrounds_of(problem):
        of_independent, with_kernel = backgrounds
        background = with_kernel(frequencies)
        tensor = tensor + background
        static = static + with_kernel.static.sum(axis=0)
        independent_tensor = independent_tensor + of_independent(frequencies)
        report_background(with_kernel, ctx.log)
    oscillators = np.diag(np.sum([channel.oscillators for channel in space.channels], axis=0))
    optics, axes, sheet = measure(Dielectric(frequencies, tensor, static, oscillators), _sample(problem.data, ctx.log))
    if problem.is_spin_forbidden:
        ctx.log.warn(
            "Triplets are spin-forbidden, so these files are no absorption spectrum. As in the Fortran, they show "
            "where the triplets lie, with the dipoles of singlets. For the absorption set spin_state = 1."
        )
    else:
        report_optics(optics, RY_EV * frequencies, ctx.log)
        report_axes(axes, f"{settings.prefix}.eps_principal_bse.dat", ctx.log)
    return BseSpectrum(
        energies=RY_EV * frequencies,
        eps=resonant(frequencies)[:, :3],
        eps_independent=independent(frequencies)[:, :3],
        eps_total=tensor.diagonal(axis1=1, axis2=2).copy(),
        eps_independent_total=independent_tensor.diagonal(axis1=1, axis2=2).copy(),
        eps_tensor=tensor,
        background=background,
        eps_independent_tensor=independent_tensor,
        norms=along_axes.norms,
        a=along_axes.a,
        b=along_axes.b,
        settings={**problem.record, "lanczos_step": chain.steps},
        origin=problem.origin,
        sheet=sheet,
        optics=optics,
        principal=axes,
        diagnostics={**ctx.diagnostics(), "simple": problem.data.diagnostics},
    )
