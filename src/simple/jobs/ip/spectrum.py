"""`simple-ip`: from prefix.ip.h5 to spectra."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from simple.arrays import Array, antisymmetric_part
from simple.ip.grid_error import error_with_edge_lines
from simple.ip.prepared import IpInput
from simple.ip.response import Response
from simple.jobs.edges import INVERTED_GAP
from simple.jobs.gap_correction import record_of
from simple.jobs.ip.grid_sums import GridSums, load_ip_input, report_filling, sums_over_grid
from simple.jobs.ip.plan import ALL_TERMS, IpPlan, plan_ip, with_defaults
from simple.jobs.optics_report import report_axes, report_background, report_edge_lines, report_optics
from simple.jobs.phonons.temperature import assisted_part, report_lifetimes, wanted_parts
from simple.jobs.photon_range import report_top
from simple.jobs.provenance import origin_of_results
from simple.jobs.settings import IpSettings
from simple.jobs.settings.ip import USUAL_WMAX
from simple.jobs.vacuum import report_vacuum
from simple.optics.axes import name_of_axis
from simple.optics.colour import colours_of_crystal, distinct_faces, hex_code
from simple.optics.dielectric import Dielectric
from simple.optics.edge_lines import EDGE_RANGE
from simple.optics.media import Medium, mean_of_axes
from simple.optics.properties import PrincipalAxes, Sample, measure, molecule_response
from simple.results import IpSpectrum
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context, Recorder, Reporter, Silence
from simple.units import RY_EV

_LEVEL_TOLERANCE = 0.05 / RY_EV  # twice kT at room temperature
_LARGE_GRID_ERROR = 0.1


def _report_grid_error(result: Response, plan: IpPlan, ctx: Context) -> None:
    error = result.grid_error
    if max(plan.shape) == 1:
        return
    other = (
        f"{100 * error.static:.1f} % of eps(0)"
        if result.occupation.has_gap
        else f"{100 * error.drude:.1f} % of the Drude term"
    )
    report_lifetimes(plan.widths.lifetimes, ctx.log)
    if (lines := result.sums.edge_lines) and plan.widths.direct_gap is not None:
        at_edge = error_with_edge_lines(result.sums, plan.shape, lines, lines.gap + EDGE_RANGE)
        report_edge_lines(lines, at_edge, error.spectrum, ctx.log)
    else:
        ctx.log.say(f"Estimated error of the k-grid: {100 * error.spectrum:.1f} % of the interband spectrum, {other}")
    ctx.log.note(grid_error=error.largest, **{f"grid_error_{name}": value for name, value in asdict(error).items()})
    if error.largest > _LARGE_GRID_ERROR:
        remedy = (
            "Raise interp_grid, or leave it and nkpoints out" if plan.is_given else "Set a finer one as interp_grid"
        )
        worst = {error.static: "eps(0)", error.drude: "the Drude term", error.spectrum: "the spectrum"}[error.largest]
        ctx.log.warn(
            f"The k-grid is too coarse, with an error of about {100 * error.largest:.0f} % in {worst}. "
            f"{remedy}; wider lines need fewer points."
        )


def _warn_of_pitfalls(result: Response, plan: IpPlan, ctx: Context) -> None:
    occupation = result.occupation
    widths = result.sums.widths
    level = result.occupation.level
    offset = level - occupation.neutral_level
    if abs(offset) > _LEVEL_TOLERANCE and not (occupation.insulating and occupation.edges == occupation.gap):
        keys = "fermi_ngauss, fermi_degauss and tetrahedron_method" if plan.filling.level is None else "fermi_energy"
        ctx.log.warn(
            f"The Fermi level lies {1000 * RY_EV * abs(offset):.0f} meV {'above' if offset > 0 else 'below'} the one "
            f"at which the occupations at elec_temp hold the electrons. Leave out {keys} to use that one."
        )
    is_given_too_wide = not widths.drude_may_narrow and widths.drude > 1.5 * widths.temperature
    if occupation.edges and is_given_too_wide and not occupation.insulating:
        top, bottom = occupation.edges
        if top - 2 * widths.drude < level < bottom + 2 * widths.drude:
            ctx.log.warn(
                "The Fermi level lies close to a band edge, where a drude_degauss above elec_temp counts too many "
                "carriers. Leave drude_degauss out."
            )
    ctx.log.note(bands_cover=RY_EV * result.covered)
    if result.frequencies[-1] > result.covered:
        ctx.log.warn(
            f"wmax is {RY_EV * result.frequencies[-1]:.1f} eV, but the bands cover all transitions only up to "
            f"{RY_EV * result.covered:.1f} eV. Raise nbnd in pw.x and num_cond, or lower wmax."
        )


def _colours(energies: Array, principal: PrincipalAxes, log: Reporter) -> dict[str, Array]:
    """Return the fields of the result that hold colours, if the energies in eV cover the visible range."""
    colours = colours_of_crystal(energies, Medium(principal.eps, energies[:, None]).reflectivity)
    if colours is None:
        return {}
    (lab, srgb), *faces = colours
    face_lab, face_srgb = (np.array(values) for values in zip(*faces, strict=True))

    def described(lab: Array, srgb: Array) -> str:
        return f"L* {lab[0]:.1f}, a* {lab[1]:.1f}, b* {lab[2]:.1f}; sRGB #{hex_code(srgb)}"

    log.say(f"Colour (D65, 2 degrees): {described(lab, srgb)}")
    for alike in distinct_faces(face_lab):
        normals = " or ".join(name_of_axis(principal.directions[face]) for face in alike)
        log.say(f"A face across {normals} has {described(*faces[alike[0]])}")
    return {"colour_lab": lab, "colour_srgb": srgb, "face_lab": face_lab, "face_srgb": face_srgb}


def _background(data: IpInput, plan: IpPlan, settings: IpSettings, frequencies: Array, log: Reporter) -> Array:
    """Return what the transitions beyond the bands add to ε, as (frequency, 3, 3)."""
    if not data.background or settings.h_level < ALL_TERMS:
        return np.zeros((len(frequencies), 3, 3))
    background = data.background.raised(plan.gap_correction.scissor if plan.gap_correction else 0.0)
    report_background(background, log)
    return background(frequencies)


def _sample(data: IpInput) -> Sample:
    cell = data.crystal.cell
    allowed = data.symmetry.average(np.eye(9).reshape(9, 3, 3), cell)
    is_magnet = abs(antisymmetric_part(allowed)).max() > 1e-3
    return Sample(data.geometry, data.symmetry.point_group(cell), data.electrons / data.crystal.volume, is_magnet)


def _spectrum(data: IpInput, grid: GridSums, settings: IpSettings, origin: dict[str, str], ctx: Context) -> IpSpectrum:
    """Return what is measured, from the sums over a grid, and report it."""
    plan = grid.plan
    result = grid.response
    frequencies = grid.response.frequencies
    report_filling(result, plan, ctx)
    _report_grid_error(result, plan, ctx)
    _warn_of_pitfalls(result, plan, ctx)
    top = float(frequencies[-1])
    report_top("wmax", bool(settings.wmax), RY_EV * USUAL_WMAX, RY_EV * top, RY_EV * result.onset, ctx.log)
    at_rest, background = np.split(_background(data, plan, settings, np.append(0.0, frequencies), ctx.log), [1])
    static = result.static + at_rest[0] if result.occupation.insulating else None
    interband = result.interband
    damping: Array | float = settings.intra_broadening
    thermal = data.thermal
    if thermal and thermal.scattering:
        damping = thermal.scattering.damping(frequencies, thermal.temperature)
        ctx.log.say(f"The phonons damp the Drude term by {RY_EV * settings.intra_broadening:.4f} eV in the visible")
        ctx.log.note(has_phonon_damping=True)
    if thermal and thermal.assisted and data.edges and static is not None:
        at = np.append(0.0, frequencies)
        assisted = assisted_part(
            thermal.assisted, at, data.edges, plan.gap_correction, None, result.absorption, ctx.log
        )
        static, interband = static + assisted[0].real, interband + assisted[1:]
    eps = Dielectric(
        frequencies,
        interband + background,
        static,
        result.oscillators,
        result.drude,
        result.hall,
        damping,
        plan.widths.line,
    )
    optics, principal, sheet = measure(eps, _sample(data))
    mean = Medium(mean_of_axes(eps.along(np.eye(3))), RY_EV * frequencies)
    is_inverted = bool(data.edges and data.edges.is_inverted and data.geometry.is_bulk)
    if is_inverted:
        ctx.log.warn(f"{INVERTED_GAP} If so, this spectrum is wrong at low energies. It gets no colour.")
    is_mirror = not result.occupation.has_gap and data.geometry.is_bulk and not is_inverted
    colours = _colours(RY_EV * frequencies, principal, ctx.log) if is_mirror else {}
    report_optics(optics, RY_EV * frequencies, ctx.log)
    report_axes(principal, f"{settings.prefix}.eps_principal.dat", ctx.log)
    resolved = {
        "interp_grid": list(plan.shape),
        "wmax": top,
        "drude_degauss": result.sums.widths.drude,
        "nonlocal_commutator": plan.commutator,
        **record_of(plan.gap_correction),
    }
    return IpSpectrum(
        energies=RY_EV * frequencies,
        eps_interband=result.interband,
        eps_total=eps.tensor(),
        background=background,
        loss=optics.loss,
        refractive_index=mean.index,
        reflectivity=mean.reflectivity,
        jdos=result.jdos / RY_EV,
        dos_energies=RY_EV * result.dos_energies,
        dos=result.dos / RY_EV,
        drude_tensor=RY_EV**2 * result.drude,
        hall_tensor=RY_EV * result.hall,
        fermi_energy=RY_EV * result.occupation.level,
        colour_lab=colours.get("colour_lab"),
        colour_srgb=colours.get("colour_srgb"),
        face_lab=colours.get("face_lab"),
        face_srgb=colours.get("face_srgb"),
        settings={**asdict(settings), **resolved, "simple": data.settings},
        origin=origin,
        sheet=sheet,
        molecule=molecule_response(eps, data.geometry, data.crystal.volume),
        optics=optics,
        principal=principal,
        diagnostics={**ctx.diagnostics(), "simple": data.diagnostics},
    )


def solve_ip(
    source: Path,
    settings: IpSettings,
    checkpoint: Checkpoint,
    ctx: Context,
    write_preliminary: Callable[[IpSpectrum], None] | None = None,
) -> IpSpectrum:
    """Return the spectrum of the last grid. `write_preliminary` gets that of each coarser one as it is finished."""
    data = load_ip_input(source, ctx)
    thermal = wanted_parts(data.thermal, settings)
    if thermal and settings.intra_broadening is not None:
        thermal = replace(thermal, scattering=None)
    data = replace(data, thermal=thermal)
    settings = with_defaults(settings, data)
    ctx = ctx.recording()
    origin = origin_of_results(source, data, ctx)
    report_vacuum(data.geometry, False, False, ctx.log)

    def keep(grid: GridSums) -> None:
        if write_preliminary:  # in silence, since workflows expect the Fermi and the Drude lines once
            write_preliminary(
                _spectrum(data, grid, settings, origin, replace(ctx, log=Recorder(Silence(), ctx.log.notes())))
            )

    grid = sums_over_grid(data, plan_ip(data, settings, ctx), keep, checkpoint, ctx)
    return _spectrum(data, grid, settings, origin, ctx)
