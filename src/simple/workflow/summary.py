"""The page that ends a run: its numbers with their errors, its warnings, and what to cite."""

import textwrap
from collections.abc import Iterator

import numpy as np

from simple.arrays import Array
from simple.optics.axes import along, name_of_axis
from simple.optics.colour import colours_of_crystal, distinct_faces, hex_code
from simple.optics.media import Medium
from simple.results import Excitons, IpSpectrum, Quasiparticles, Results
from simple.states.levels import BY_FIT
from simple.units import RY_EV
from simple.workflow.gaps import Gaps
from simple.workflow.material import Material

_WIDTH = 110
_DARK = 1e-3  # of the strength of the brightest exciton or of 1 eV, whichever is less
_NO_STRENGTH = 5e-5  # eV; it is printed as 0
_LEVEL_SHARE = 0.005  # of the binding energy, by which a level may be split
_LAST_DIGIT = 0.001  # eV
_MAIN_SHARE = 0.1  # of an exciton's largest strength, from which an axis is named
_RESONANCES = (
    "These excitons lie far above the indirect gap. They are short-lived, and spread over too much of the zone for its "
    "k-grid to be refined in useful time. So they get no binding energy."
)
_NO_ESTIMATE = "error not estimated"


def _line(name: str, value: str) -> str:
    return f"  {name:<34}{value}"


def _by_axis(values: Array, directions: Array, share: float | None, unit: str = "") -> str:
    """Return values along the principal axes, once if they are equal. `share` is their relative error."""
    error = f"{unit} ({_NO_ESTIMATE})" if share is None else f" +- {max(share * values.max(), 0.01):.2f}{unit}"
    if np.ptp(values) < 0.005 * values.max():
        return f"{values.mean():.2f}{error}"
    by_name = sorted(zip(map(name_of_axis, directions), values, strict=True))
    return ", ".join(f"{value:.2f} ({axis})" for axis, value in by_name) + error


def _gaps(energies: Quasiparticles, material: Material) -> Iterator[str]:
    error = f" +- {sum(energies.errors.values()):.2f} eV"
    yield _line("Gap", f"{energies.indirect_gap:.2f}{error}")
    if not material.is_molecule:
        yield _line("Smallest direct gap", f"{energies.direct_gap:.2f}{error}")


def _uncorrected_gaps(material: Material) -> Iterator[str]:
    # Plane waves have given the energies at the edges.
    gaps = Gaps.of_pw_x(material)
    error = " +- 0.01 eV"
    yield _line("Gap of pw.x", f"{gaps.indirect:.2f}{error}")
    yield _line("Its smallest direct gap", f"{gaps.direct:.2f}{error}")


def _screening(notes: dict, material: Material) -> Iterator[str]:
    """Yield the static response of the RPA, which has all bands and the local fields."""
    share = notes.get("static_response_error")
    if "polarisability" in notes:
        values, axes = np.linalg.eigh(np.real(notes["polarisability"]))
        name, unit = ("Polarisability", "^3") if material.is_molecule else ("Polarisability per length", "^2")
        yield _line(f"{name} (RPA)", _by_axis(values, axes.T, share, f" Angstrom{unit}"))
    elif "screening_length" in notes:
        length = np.array([notes["screening_length"]])
        yield _line("Screening length (RPA)", _by_axis(length, np.eye(1, 3), share, " Angstrom"))
    elif "epsilon_with_local_fields" in notes:
        values, axes = np.linalg.eigh(np.real(notes["epsilon_with_local_fields"]))
        share_of_eps = share and share * (1 - 1 / values.max())
        yield _line("Dielectric constant eps_inf (RPA)", _by_axis(values, axes.T, share_of_eps))


def _described(lab: Array, srgb: Array, error: str = "") -> str:
    return "L*a*b* = {:.1f}, {:.1f}, {:.1f}".format(*lab) + f"{error}; sRGB #{hex_code(srgb)}"


def _colour(spectrum: IpSpectrum) -> Iterator[str]:
    """Yield the colour. Its error is how far it moves if the interband part of ε grows by the error of the k-grid."""
    if spectrum.colour_lab is None or spectrum.colour_srgb is None:
        return
    assert spectrum.principal and spectrum.face_lab is not None and spectrum.face_srgb is not None
    axes = spectrum.principal
    energies = spectrum.energies
    change = spectrum.diagnostics.get("grid_error_spectrum", 0.0) * (along(spectrum.eps_interband, axes.directions) - 1)
    moved = colours_of_crystal(energies, Medium(axes.eps + change, energies[:, None]).reflectivity)
    assert moved
    error = max(float(np.linalg.norm(moved[0][0] - spectrum.colour_lab)), 0.1)
    yield _line("Colour", _described(spectrum.colour_lab, spectrum.colour_srgb, f" +- {error:.1f}"))
    for alike in distinct_faces(spectrum.face_lab):
        normals = " or ".join(map(name_of_axis, axes.directions[alike]))
        yield _line(
            f"  of a face across {normals} ", _described(spectrum.face_lab[alike[0]], spectrum.face_srgb[alike[0]])
        )


def _independent(spectrum: IpSpectrum, material: Material, has_gw: bool) -> Iterator[str]:
    notes = spectrum.diagnostics
    axes = spectrum.principal
    assert axes
    if not (material.is_metal or has_gw):
        gap = Gaps.of_pw_x(material).indirect
        yield _line("Gap of pw.x", f"{gap:.2f} eV, which is too small; the level gw corrects it")
    if correction := spectrum.settings.get("correction"):
        yield _line(
            "Gap with your scissor", f"{correction['bottom'] + correction['scissor'] - correction['top']:.2f} eV"
        )
    if axes.drude is not None and not material.is_inverted:
        drude = np.sqrt(np.maximum(axes.drude, 1e-12))
        yield _line("Drude frequency", _by_axis(drude, axes.directions, notes.get("grid_error_drude"), " eV"))
    if axes.static is not None and not spectrum.sheet:
        static = _by_axis(axes.static, axes.directions, notes.get("grid_error_static"))
        yield _line("eps_inf without local fields", static)
    yield from _colour(spectrum)
    if "grid_error_spectrum" in notes:
        yield _line("Error of the spectrum", f"{100 * notes['grid_error_spectrum']:.1f} %, from the k-grid")


def _polarisation(strengths: Array, directions: Array, threshold: float) -> str:
    if strengths.max() < threshold:
        return "dark"
    return ", ".join(map(name_of_axis, directions[strengths > _MAIN_SHARE * strengths.max()]))


def _levels(excitons: Excitons) -> list[Array]:
    """Return the excitons of each level. Only the sum over a level has a polarisation that errors do not change."""
    width = max(RY_EV * BY_FIT, _LEVEL_SHARE * excitons.binding_energies.max())
    return np.split(np.arange(len(excitons.energies)), np.flatnonzero(np.diff(excitons.energies) > width) + 1)


def _excitons(excitons: Excitons, gap_error: float, are_resonances: bool) -> Iterator[str]:
    assert excitons.principal and excitons.principal_strengths is not None
    errors = excitons.whole_binding_errors
    assert errors is not None
    strengths = excitons.principal_strengths
    threshold = max(_DARK * min(strengths.max(), 1.0), _NO_STRENGTH)
    yield ""
    yield f"  {'Excitons':<10}{'Energy (eV)':<17}{'Binding (eV)':<19}{'Strength (eV)':<15}Polarisation"
    for level in _levels(excitons):
        numbers = "-".join(map(str, np.unique(level[[0, -1]] + 1)))
        error = max(errors[level].max(), _LAST_DIGIT)
        place = f"{excitons.energies[level].mean():.2f} +- {gap_error + error:.2f}"
        bound = "-" if are_resonances else f"{excitons.binding_energies[level].mean():.3f} +- {error:.3f}"
        of_level = strengths[level].sum(axis=0)
        light = _polarisation(of_level, excitons.principal.directions, threshold)
        yield f"  {numbers:<10}{place:<17}{bound:<19}{of_level.max():<15.4f}{light}"


def _citations(material: Material, results: Results) -> Iterator[str]:
    yield "Quantum ESPRESSO: P. Giannozzi et al., J. Phys.: Condens. Matter 21, 395502 (2009)"
    yield "The optimal basis: G. Prandini, M. Galante, N. Marzari and P. Umari, Comput. Phys. Commun. 240, 106 (2019)"
    if results.quasiparticles:
        yield "GW: L. Hedin, Phys. Rev. 139, A796 (1965); M. S. Hybertsen and S. G. Louie, Phys. Rev. B 34, 5390 (1986)"
    if results.bse:
        yield "The BSE: M. Rohlfing and S. G. Louie, Phys. Rev. B 62, 4927 (2000)"
    if (results.quasiparticles or results.bse) and material.geometry.sheet:
        yield "The truncated interaction of a sheet: S. Ismail-Beigi, Phys. Rev. B 73, 233103 (2006)"
    if (results.quasiparticles or results.bse) and material.geometry.wire:
        yield "The truncated interaction of a wire: C. A. Rozzi et al., Phys. Rev. B 73, 205119 (2006)"


def _listed(heading: str, items: list[str]) -> Iterator[str]:
    yield from ("", heading) if items else ()
    yield from (textwrap.fill(item, _WIDTH, initial_indent="  - ", subsequent_indent="    ") for item in items)


def summary(prefix: str, material: Material, results: Results, warnings: list[str]) -> str:
    energies = results.quasiparticles
    source = str(energies.settings["quasiparticles"]) if energies else "pw.x"
    source = source.upper() if source in ("g0w0", "gw0") else source  # the user may have changed gw.in
    theory = "excitons from the Bethe-Salpeter equation (BSE)" if results.bse else "independent particles"
    lines = [
        f"{prefix} is {material.kind}.",
        f"Theory: {theory}, with the band energies of {source}.",
        "",
    ]
    if energies:
        lines += _gaps(energies, material)
    elif results.bse:
        lines += _uncorrected_gaps(material)
    if results.ip:
        lines += _independent(results.ip, material, bool(energies))
    if results.bse:
        lines += _screening(results.bse.diagnostics.get("simple", {}), material)
    if results.excitons:
        gap_error = sum(energies.errors.values()) if energies else 0.0
        are_resonances = results.excitons.diagnostics["are_resonances"]
        lines += _excitons(results.excitons, gap_error, are_resonances)
        if are_resonances:
            lines.append(textwrap.fill(_RESONANCES, _WIDTH, initial_indent="  ", subsequent_indent="  "))
    scope = (
        "The errors are those of the numerical methods. They leave out those of the theory, of the pseudopotentials "
        "and of your scf run."
    )
    if material.edges and material.edges.only_touch:
        scope += (
            " The filled and the empty bands only touch or barely overlap, as in a semimetal. If you know this "
            "material to have a gap, the functional has closed it, and the spectrum is wrong at low energies."
        )
    elif material.is_metal:
        scope += (
            " The LDA and the GGA put filled d bands too high. That moves the edge of the absorption, by 0.5 eV in "
            "gold, and can change the colour. The widths of the lines are keys of ip.in, and no results."
        )
    else:
        scope += " They also leave out the motion of the nuclei, which lowers a gap by 0.1 to 0.5 eV."
    lines += ["", textwrap.fill(scope, _WIDTH), *_listed("Warnings", warnings)]
    return "\n".join([*lines, *_listed("Please cite", list(_citations(material, results)))]) + "\n"
