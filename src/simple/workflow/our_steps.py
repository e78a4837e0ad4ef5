"""The inputs of simple, simple-ip and simple-bse that suit a material, with the reason for each key."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.crystal.kgrid import grid_for_spacing, grid_in_material
from simple.errors import SimpleError
from simple.gw.defaults import default_grid
from simple.jobs.edges import INVERTED_GAP
from simple.jobs.keys import assignments
from simple.jobs.photon_range import within_bands
from simple.jobs.settings import BseSettings, IpSettings, PrepareSettings
from simple.jobs.settings.prepare import GW_OUTPUT
from simple.jobs.vacuum import oblique_cell
from simple.states.filled_bands import filled_bands
from simple.units import RY_EV
from simple.workflow.choices import Choices
from simple.workflow.gaps import Gaps
from simple.workflow.material import Material
from simple.workflow.pw_steps import OUTDIR

Entries = list[tuple[str, dict[str, Any]]]  # a comment, and the keys that it explains


@dataclass(frozen=True)
class _Effort:
    reach: float  # eV above the direct gap, of the spectrum of the BSE
    coarseness: float  # factor on the spacing of its k-grid
    width: float  # eV, of its lines
    binding_tolerance: float  # meV for each eV of the gap; 0 leaves the grid as it is


_EFFORTS = {
    "quick": _Effort(reach=4.0, coarseness=1.4, width=0.3, binding_tolerance=0.0),
    "normal": _Effort(reach=4.0, coarseness=1.0, width=0.2, binding_tolerance=5.0),
    "accurate": _Effort(reach=6.0, coarseness=0.7, width=0.1, binding_tolerance=1.5),
}
# Transitions above the spectrum lend it weight, and the more so the stronger the excitons of a wide gap are bound.

# In eV, and as a share.
_WINDOW_MARGIN = 0.3
_MARGIN_PER_GAP = 0.35


# 1/bohr; across a wide gap the bands are flat.
_SPACING = 0.075
_SPACING_PER_EV = 0.012
_WIDEST_SPACING = 0.2

_SHEET_SHARE = 0.5  # of that spacing, for a sheet or a wire
_ENOUGH_TRANSITIONS = 40_000
_SPACING_OF_MANY_BANDS = 0.28
_TRIED_SPACINGS = 16
_FIRST_BASE = 1.25  # times the spacing of such a coarse grid, for the refinement to start from
_MANY_PAIRS = 64  # of a filled and an empty band, in all spin channels; AlN has 18, and NiO 104
_OFF_SYMMETRY = (0.11, 0.21, 0.31)

# For each spin channel or component.
_EXCITONS = 3
_MOLECULAR_EXCITONS = 6

_FAR_INDIRECT = 1.0  # eV, from the indirect gap to the direct one
_TIGHT_BASIS = 2e-4
_PATCH_TOLERANCE = 0.5  # meV
_QUICK_IP_WIDTH = 0.2  # eV


def level_of(material: Material, choices: Choices) -> str:
    if material.is_inverted and choices.level != "ip":
        raise SimpleError(
            f"{INVERTED_GAP} GW cannot open such a gap, since the wrong states are filled.",
            "Open it in pw.x, with DFT+U or a smaller lattice constant. For a true semimetal, such as grey tin, or "
            "for the spectrum well above the gap, give --level ip.",
        )
    body = material.geometry.sheet_or_wire
    if body and body.axis is None and choices.level != "ip" and not material.is_metal:
        finding, remedy = oblique_cell(body)
        raise SimpleError(f"This is {material.kind}, whose images cannot be parted, since {finding}.", remedy)
    if choices.level in ("gw", "bse") and material.is_metal:
        raise SimpleError(
            f"This is {material.kind}, and the level {choices.level} needs a gap.",
            "Leave the level out, which gives independent particles. If a gap is expected, open it with DFT+U.",
        )
    return choices.level if choices.level != "auto" else "ip" if material.is_metal else "bse"


def _namelist(kind: Any, prefix: str, entries: Entries) -> str:
    lines = [f"&{kind.GROUP}"]
    for comment, keys in [("These two name the pw.x run.", {"prefix": prefix, "outdir": f"./{OUTDIR}"}), *entries]:
        rounded = {key: float(f"{value:.6g}") if isinstance(value, float) else value for key, value in keys.items()}
        lines += [f"  ! {comment}", *assignments(kind, rounded)]
    return "\n".join([*lines, "/\n"])


def _transitions(material: Material) -> list[Array]:
    """Return for each spin channel the lowest energy, in eV, of each transition (valence, conduction)."""
    assert material.state
    by_channel = zip(RY_EV * material.state.energies, filled_bands(material.state), strict=True)
    return [(bands[:, None, filled:] - bands[:, :filled, None]).min(axis=0) for bands, filled in by_channel]


def _window(material: Material, choices: Choices) -> dict[str, Any]:
    """Return the bands that have a transition within the spectrum. GW only moves more of them out of it."""
    gap = Gaps.of_pw_x(material).direct
    reach = _EFFORTS[choices.effort].reach
    top = (max(choices.highest_photon, gap) if choices.energies else gap + reach) + _WINDOW_MARGIN
    top += _MARGIN_PER_GAP * gap
    if material.state is None:
        empty = material.bands_within((top - gap) / RY_EV)
        return {"num_val": min(material.filled, empty), "num_cond": empty}
    inside = [each <= max(top, each.min()) for each in _transitions(material)]
    valence, conduction = (tuple(int(each.any(axis=axis).sum()) for each in inside) for axis in (1, 0))
    return {"num_val": valence, "num_cond": conduction}


def _pairs_of_bands(material: Material, choices: Choices) -> int:
    window = _window(material, choices)
    return int(np.broadcast_to(np.multiply(window["num_val"], window["num_cond"]), material.channels).sum())


def _grid_for(material: Material, spacing: float) -> Shape:
    if material.geometry.sheet_or_wire:
        return grid_in_material(material.crystal, _SHEET_SHARE * spacing, material.geometry.across)
    return shape3(np.where(material.geometry.across, 1, grid_for_spacing(material.crystal, spacing)))


def _spacing(material: Material, choices: Choices) -> float:
    """Return the step of the k-grid of the spectrum. Many bands put their transitions close together on any grid."""
    coarseness = _EFFORTS[choices.effort].coarseness
    pairs = _pairs_of_bands(material, choices)
    finest = min(_SPACING + _SPACING_PER_EV * Gaps.of_pw_x(material).direct, _WIDEST_SPACING)
    enough = _ENOUGH_TRANSITIONS * material.components**2 / material.cost_of_potentials / coarseness**3
    spacings = coarseness * np.geomspace(finest, _SPACING_OF_MANY_BANDS, _TRIED_SPACINGS)
    return next((step for step in spacings if pairs * math.prod(_grid_for(material, step)) <= enough), spacings[-1])


def bse_grid(material: Material, choices: Choices) -> Shape:
    return _grid_for(material, _spacing(material, choices))


def transition_count(material: Material, choices: Choices) -> int:
    return _pairs_of_bands(material, choices) * math.prod(bse_grid(material, choices))


def _is_shifted(material: Material, choices: Choices) -> bool:
    """Return whether the spectrum gets a k-grid of its own. A quick run shares one with the excitons."""
    return material.geometry.is_bulk and choices.effort != "quick"


def _bse_states(material: Material, choices: Choices) -> Entries:
    entries: Entries = [
        ("The filled and the empty bands that have transitions within the spectrum.", _window(material, choices)),
        ("The k-grid of the BSE. A finer one has fewer ripples.", {"interp_grid": bse_grid(material, choices)}),
    ]
    if _is_shifted(material, choices):
        entries.append(("Off all symmetry, each k-point has energies of its own.", {"interp_shift": _OFF_SYMMETRY}))
    return entries


def edges_input(prefix: str) -> str:
    entries: Entries = [
        ("1 makes a basis for the bands, and searches the whole zone for their edges.", {"calc_mode": 1}),
        ("The step simple checks the basis of the spectrum.", {"check_interpolation": False}),
    ]
    return _namelist(PrepareSettings, prefix, entries)


def _basis(material: Material, choices: Choices) -> Entries:
    if choices.effort == "quick" or material.is_molecule:
        return []
    return [
        ("A larger basis than the default one keeps the bands within about 10 meV of pw.x.", {"s_bands": _TIGHT_BASIS})
    ]


def gw_input(prefix: str, material: Material, choices: Choices) -> str:
    entries: Entries = [("2 corrects the band energies with GW, and writes them into a table.", {"calc_mode": 2})]
    return _namelist(PrepareSettings, prefix, entries + _basis(material, choices))


def simple_input(prefix: str, material: Material, choices: Choices, quasiparticles: str | None) -> str:
    """`quasiparticles` is the file that the step gw has left, if its energies are to be used."""
    level = level_of(material, choices)
    is_from_gw = bool(quasiparticles and quasiparticles.endswith(GW_OUTPUT))
    entries: Entries = [("0 prepares for simple-bse, and 1 for simple-ip.", {"calc_mode": int(level != "bse")})]
    if is_from_gw:
        entries.append(
            ("The basis, the band energies and the screening of the step gw.", {"quasiparticles": quasiparticles})
        )
    else:
        entries += _basis(material, choices)
    if quasiparticles and not is_from_gw:
        entries.append(("The band energies from the step gw.", {"quasiparticles": quasiparticles}))
    if level == "bse" and not is_from_gw and _basis(material, choices):
        entries.append(("In meV. It would else shrink with s_bands.", {"patch_tolerance": _PATCH_TOLERANCE}))
    if level == "bse" and not is_from_gw:
        entries.append(("2 computes how the other electrons screen the attraction.", {"w_type": 2}))
        if material.geometry.is_bulk:
            grid = default_grid(material.crystal, Gaps.of_pw_x(material).direct / RY_EV)
            entries.append(("The screening needs no finer grid than GW does.", {"rpa_qgrid": grid}))
    if level == "bse" and not material.is_molecule:
        entries += _bse_states(material, choices)
    return _namelist(PrepareSettings, prefix, entries)


def ip_input(prefix: str, choices: Choices) -> str:
    entries: Entries = [("Without interp_grid, the k-grid is refined up to twice, while its error is over 3 %.", {})]
    if choices.energies:
        low, high = (energy / RY_EV for energy in choices.energies)
        entries.append(("The photon energies, in Ry.", {"wmin": low, "wmax": high}))
    if choices.effort == "quick":
        entries.append(("Wider lines, in Ry, need fewer k-points.", {"inter_broadening": _QUICK_IP_WIDTH / RY_EV}))
    return _namelist(IpSettings, prefix, entries)


def _beyond_tamm_dancoff(material: Material) -> Entries:
    return [("A molecule needs the antiresonant transitions too.", {"coupling": True})] if material.is_molecule else []


def spectrum_input(prefix: str, material: Material, choices: Choices, gaps: Gaps, covered: float) -> str:
    """`covered` is how far above the direct gap the bands hold every transition, in eV."""
    effort = _EFFORTS[choices.effort]
    top = within_bands(gaps.direct + effort.reach, 0.0, gaps.direct, gaps.direct + covered)
    low, high = choices.energies or (0.0, round(top, 1))
    entries: Entries = [
        ("1 gives the spectrum.", {"task": 1}),
        (
            "The photon energies, in eV. Higher ones need more bands in simple.in.",
            {"omega_min": low, "omega_max": high},
        ),
        (f"The half width of the lines, in Ry. This is {effort.width:g} eV.", {"eta": effort.width / RY_EV}),
    ]
    return _namelist(BseSettings, prefix, entries + _beyond_tamm_dancoff(material))


def has_resonances(material: Material, gaps: Gaps) -> bool:
    """Return whether the lowest excitons lie far above an indirect gap, as in silicon.

    The bands are then parallel over much of the zone. There is no small valley in which to refine the k-grid, and the
    excitons are short-lived resonances.
    """
    return material.geometry.is_bulk and gaps.direct - gaps.indirect > _FAR_INDIRECT


def may_refine(material: Material, choices: Choices, gaps: Gaps) -> bool:
    """Return whether the k-grid of the excitons is to be refined, if they need it."""
    is_wanted = bool(_EFFORTS[choices.effort].binding_tolerance)
    return is_wanted and not material.is_molecule and not has_resonances(material, gaps)


def _is_coarsened(material: Material, choices: Choices) -> bool:
    """Return whether the cost has made the k-grid of the spectrum coarser than any gap would."""
    return _spacing(material, choices) > _WIDEST_SPACING


def has_many_bands(material: Material, choices: Choices) -> bool:
    """Return whether refining is so dear that a uniform grid is tried first. It does for the small excitons of NiO."""
    return _pairs_of_bands(material, choices) > _MANY_PAIRS * material.components**2 or _is_coarsened(material, choices)


def excitons_input(prefix: str, material: Material, choices: Choices, gaps: Gaps, refines: bool) -> str:
    count = (_MOLECULAR_EXCITONS if material.is_molecule else _EXCITONS) * material.channels * material.components**2
    entries: Entries = [("0 gives the lowest excitons, as many as nvec.", {"task": 0, "nvec": count})]
    if refines:
        tolerance = _EFFORTS[choices.effort].binding_tolerance * gaps.direct
        comment = "The k-grid is refined until the binding energies have settled to so many meV."
        entries.append((comment, {"binding_tolerance": float(f"{tolerance:.2g}")}))
        if _is_coarsened(material, choices):
            base = _grid_for(material, _FIRST_BASE * _spacing(material, choices))
            entries.append(("With so many bands, the refinement starts from a coarse grid.", {"interp_grid": base}))
    elif _is_shifted(material, choices):
        centred = {"interp_grid": bse_grid(material, choices), "interp_shift": (0.0, 0.0, 0.0)}
        entries.append(("The polarisations need a k-grid with the symmetry of the crystal.", centred))
    return _namelist(BseSettings, prefix, entries + _beyond_tamm_dancoff(material))
