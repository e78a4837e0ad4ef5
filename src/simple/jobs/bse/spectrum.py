"""`simple-bse` with task = 1: from prefix.bse.h5 to a spectrum."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from simple.arrays import Array, abs2, antisymmetric_tensor
from simple.bse.directions import averaging, symmetric_tensor
from simple.bse.engines.fit_error import report_fit_error, with_tight_fit
from simple.bse.grid_error import error_of_bound_lines
from simple.bse.nested.edge import Edge, edge_of
from simple.bse.prepared import BseInput
from simple.bse.problem import Problem, backgrounds_of
from simple.bse.solvers.haydock import Chain
from simple.bse.solvers.recursion import haydock_chain
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.jobs.bse.problem import load_problem
from simple.jobs.optics_report import report_axes, report_background, report_edge_lines, report_optics
from simple.jobs.phonons.temperature import assisted_part, report_lifetimes, wanted_parts
from simple.jobs.settings import BseSettings
from simple.optics.dielectric import Dielectric
from simple.optics.edge_lines import EDGE_RANGE
from simple.optics.properties import Sample, measure, molecule_response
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


def _mean_over_symmetry(problem: Problem, is_wanted: bool) -> Array:
    """Return the matrix that gives ε along the directions the symmetry of the crystal, if it lacks that.

    For a shifted grid, that is the mean over all the grids that symmetry makes of it.
    """
    data = problem.data
    if data.restoring is not None:
        return averaging(problem.directions, data.restoring)
    if is_wanted and data.model:
        return averaging(problem.directions, data.model.symmetry.point_group(data.crystal.cell))
    return np.eye(len(problem.directions))


def _report_edge(edge: Edge, chain: Chain, top: float, log: Reporter) -> None:
    lines = edge.lines
    if edge.bands:
        finest = tuple(edge.grid.shapes[-1].tolist())
        points = len(edge.grid) - edge.grid.base_size
        log.say(f"At the direct gap the k-grid was refined to {finest}, with {points} more points")
        log.note(edge_grid=finest)
    at_edge, in_all = (
        edge.noise.error(lines, end) + error_of_bound_lines(lines, *chain.poles(), end)
        for end in (lines.gap + EDGE_RANGE, top)
    )
    report_edge_lines(lines, at_edge, in_all, log)
    log.note(grid_error_static=edge.noise.static_error)


def solve_haydock(source: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> BseSpectrum:
    ctx = ctx.recording()
    if settings.binding_tolerance:
        ctx.log.warn("binding_tolerance has no effect here: it needs task = 0. A spectrum keeps the uniform k-grid.")
    problem = load_problem(source, settings, ctx)
    space = problem.space
    frequencies = problem.frequencies
    line = problem.line
    is_adaptive = settings.line_shape == "adaptive"
    edge = edge_of(problem, ctx) if is_adaptive and not (settings.coupling or problem.data.magnetic) else None
    thermal = wanted_parts(problem.data.thermal, settings)
    if edge and thermal:
        edge = replace(edge, lines=replace(edge.lines, lifetimes=thermal.lifetimes))
    recursion, chain = haydock_chain(problem, settings.lanczos_step, checkpoint, ctx, edge)
    binding = (edge.lines.gap if edge else float(space.diagonal.min())) - ctx.comm.on_root(chain.lowest_energy)
    if (tighter := with_tight_fit(problem, binding, ctx)) is not problem:
        problem = tighter
        recursion, chain = haydock_chain(problem, settings.lanczos_step, Checkpoint(), ctx, edge)
    report_fit_error(problem, binding, ctx.log)
    if edge:
        _report_edge(edge, chain, float(frequencies[-1]), ctx.log)
    mean = _mean_over_symmetry(problem, is_adaptive)

    if edge:
        poles, residues = chain.poles()
        lines = edge.lines
        report_lifetimes(lines.lifetimes, ctx.log)
        if thermal and thermal.polar and settings.lattice_screening and problem.terms.direct:
            poles = thermal.polar.moved(poles, lines.gap)

    def resonant(omega: Array) -> Array:
        resolvent = lines.summed(poles, residues, omega) if edge else line.broadened(chain.resolvent, omega)
        return 1 - space.scale * resolvent @ mean

    def independent(omega: Array) -> Array:
        if edge:
            strengths = space.scale * abs2(edge.dipoles @ problem.directions.T)
            return 1 - lines.summed(edge.energies, strengths @ mean, omega)
        return pole_sum(space.diagonal, space.bare_strengths(problem.directions) @ mean, omega, line)

    def whole_tensor(along_directions: Callable[[Array], Array], omega: Array) -> Array:
        return symmetric_tensor(with_mirror_image(along_directions, omega), problem.directions)

    def absorption(omega: Array) -> Array:
        return whole_tensor(resonant, omega).imag.trace(axis1=1, axis2=2) / 3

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
    if thermal and thermal.assisted and (model := problem.data.model) and model.edges:
        at = np.append(0.0, frequencies)
        of_lowest = max(binding, 0.0) if problem.terms.direct else None
        assisted = assisted_part(thermal.assisted, at, model.edges, problem.correction, of_lowest, absorption, ctx.log)
        static, tensor = static + assisted[0].real, tensor + assisted[1:]
    oscillators = np.diag(np.sum([channel.oscillators for channel in space.channels], axis=0))
    eps = Dielectric(frequencies, tensor, static, oscillators)
    optics, axes, sheet = measure(eps, _sample(problem.data, ctx.log))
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
        molecule=molecule_response(eps, problem.data.geometry, problem.data.crystal.volume),
        optics=optics,
        principal=axes,
        diagnostics={**ctx.diagnostics(), "simple": problem.data.diagnostics},
    )
