"""`simple-bse` with task = 1: from prefix.bse.h5 to a spectrum."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from simple.arrays import Array, antisymmetric_tensor
from simple.bse.directions import averaging, equal_directions, symmetric_tensor
from simple.bse.prepared import BseInput
from simple.bse.solvers import haydock
from simple.bse.solvers.coupled_haydock import CoupledChain, coupled_haydock
from simple.bse.solvers.excitons import lowest_excitons
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.jobs.bse.fit_error import report_fit_error, with_tight_fit
from simple.jobs.bse.instability import SEARCH, check_lowest_exciton
from simple.jobs.bse.problem import Problem, load_problem
from simple.jobs.optics_report import report_axes, report_background, report_optics
from simple.jobs.settings import BseSettings
from simple.numerics.line_shape import LineShape
from simple.optics.background import Background
from simple.optics.dielectric import Dielectric
from simple.optics.properties import Sample, measure
from simple.results import BseSpectrum
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context, Reporter
from simple.screening.rpa import RpaScreening
from simple.states.correction import frontier
from simple.units import RY_EV

_TOO_FEW_TO_JUDGE = 10  # Haydock steps
_FEWEST_STEPS, _MOST_STEPS = 30, 3000  # when the spectrum decides
_FEW_TRANSITIONS, _FREE_STEPS = 500, 200  # so many steps then take under a second, and resolve every line
_CONVERGED = 0.002  # its change over the last fifth of the steps; about as much is still to come
_CONVERGED_GYRATION, _FAINT = 0.01, 1e-3  # the same for the antisymmetric part, or for this share of the diagonal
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
    space, terms = problem.space, problem.terms
    start, footprint = space.dipoles @ directions.T, haydock.footprint(space)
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
    space, frequencies, data = problem.space, problem.frequencies, problem.data
    directions, equals = problem.directions, np.arange(len(problem.directions))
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


def _sample(data: BseInput, log: Reporter) -> Sample:
    sample = Sample(data.geometry, data.rotations, data.electrons / data.crystal.volume, bool(data.magnetic))
    if sample.has_kerr_effect and not data.grid.holds_opposites:
        log.warn(
            "The k-grid lacks the opposite of each point, and that alone gives Kerr angles. For those, shift it by 0 "
            "or by half a step."
        )
    return sample


def _backgrounds(problem: Problem) -> tuple[Background, Background] | None:
    """Return what the transitions beyond the window add to ε, for independent particles and with the kernel."""
    data, terms = problem.data, problem.terms
    if not data.background or problem.is_spin_forbidden:
        return None
    kohn_sham_gap = min(float(np.diff(frontier(each.energies, each.window.shape[1])).min()) for each in data.channels)
    opening = float(problem.space.diagonal.min()) - kohn_sham_gap
    with_kernel = data.background.raised(opening, keeps_static=terms.direct)
    if terms.exchange_weight and isinstance(rpa := data.screening, RpaScreening):
        with_kernel = with_kernel.with_local_fields(
            rpa.epsilon_without_local_fields, rpa.macroscopic_tensor(data.coulomb)
        )
    return data.background.raised(opening), with_kernel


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


def solve_haydock(source: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> BseSpectrum:
    ctx = ctx.recording()
    if settings.binding_tolerance:
        ctx.log.warn("binding_tolerance has no effect here: it needs task = 0. A spectrum keeps the uniform k-grid.")
    problem = load_problem(source, settings, ctx)
    space, frequencies, line = problem.space, problem.frequencies, problem.line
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

    tensor, independent_tensor = whole_tensor(resonant, frequencies), whole_tensor(independent, frequencies)
    if problem.data.magnetic:
        tensor += antisymmetric_tensor(space.scale * line.broadened(recursion.gyration, frequencies))
    static, along_axes = whole_tensor(resonant, np.zeros(1))[0].real, chain.of_directions(np.arange(3))
    background = np.zeros((len(frequencies), 3, 3))
    if backgrounds := _backgrounds(problem):
        of_independent, with_kernel = backgrounds
        background = with_kernel(frequencies)
        tensor, static = tensor + background, static + with_kernel.static.sum(axis=0)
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
