"""A cell with vacuum in it: whether its interaction is truncated, and what users are told."""

import math
from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.crystal.kgrid import K_TOLERANCE
from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Geometry, Sheet, Wire
from simple.errors import SimpleError
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.qe_reader.setup import Setup
from simple.runtime.context import Reporter
from simple.screening.interactions import largest_radius
from simple.units import BOHR_ANGSTROM

_TRUNCATE = (
    " To part them, run pw.x at Gamma alone, and simple without interp_grid and with l_truncated_coulomb = .true."
)
_TAIL = 2.5 / BOHR_ANGSTROM  # of the charge, beyond the outermost nuclei


def geometry_of(setup: Setup, is_sheet: bool | None = None) -> Geometry:
    return Geometry.of(setup.crystal, setup.atomic_numbers, is_sheet)


def with_truncation(settings: PrepareSettings, state: GroundState, geometry: Geometry) -> PrepareSettings:
    """Return the settings with l_truncated_coulomb decided. A molecule at one k-point gets it.

    GWL's files were made with or without it, and only the user knows which.
    """
    if settings.l_truncated_coulomb is not None:
        return settings
    is_periodic = settings.w_type == 0 or settings.interp_grid or settings.n_shrink > 1
    is_alone = geometry.is_molecule and len(state.kpoints) == 1 and not (settings.calc_mode == 0 and is_periodic)
    return replace(settings, l_truncated_coulomb=is_alone)


def truncation_radius(crystal: Crystal, settings: PrepareSettings) -> float:
    return settings.truncation_radius or largest_radius(crystal)


def noun_of(body: Sheet | Wire) -> str:
    return "sheet" if isinstance(body, Sheet) else "wire"


def oblique_cell(body: Sheet | Wire) -> tuple[str, str]:
    """Return the finding and the remedy for a sheet or a wire that has no `axis`."""
    if isinstance(body, Sheet):
        return "more than one lattice vector crosses the vacuum", "Give pw.x two lattice vectors in the plane."
    return "no lattice vector runs along it", "Give pw.x one lattice vector along the wire."


def one_point_across(body: Sheet | Wire) -> str:
    return f"Give it one along axis {' and '.join(map(str, np.flatnonzero(body.across) + 1))}."


def _obstacle(body: Sheet | Wire, state: GroundState, settings: PrepareSettings) -> tuple[str, str] | None:
    """Return why the interaction of a sheet or a wire cannot be truncated and the remedy, or None if it can."""
    if body.axis is None:
        return oblique_cell(body)
    if settings.w_type != 2 and not settings.is_keldysh:
        model = ", or w_type = 1 with screening_length" if isinstance(body, Sheet) else ""
        return "the screening is that of a bulk crystal", f"Set w_type = 2{model}."
    if settings.conventions.keeps_listed_points or settings.l_truncated_coulomb:
        return "legacy_coulomb, n_shrink or l_truncated_coulomb is set", "Leave it out."
    if shape := settings.interp_grid or (state.automatic_grid and state.automatic_grid[0]):
        is_flat = np.array(shape)[body.across].max() == 1
    else:
        is_flat = np.ptp(state.kpoints[:, body.across], axis=0).max() < K_TOLERANCE
    return None if is_flat else ("the k-grid has several points across the vacuum", one_point_across(body))


def isolated_body(
    state: GroundState, geometry: Geometry, settings: PrepareSettings, log: Reporter
) -> Sheet | Wire | None:
    """Return the sheet or the wire of the cell if the BSE is to truncate its interaction, and else None."""
    body = geometry.sheet_or_wire
    obstacle = _obstacle(body, state, settings) if body else None
    if settings.is_keldysh and (obstacle or not geometry.sheet):
        finding, remedy = (
            obstacle if obstacle and geometry.sheet else ("the cell holds no sheet", "Use epsm, or set sheet.")
        )
        raise SimpleError(f"screening_length is for an isolated sheet, but {finding}.", remedy)
    if obstacle and body and not settings.l_truncated_coulomb:
        log.warn(f"The interaction of the {noun_of(body)} is not truncated, because {obstacle[0]}. {obstacle[1]}")
    return None if obstacle else body


def warn_of_small_box(geometry: Geometry, log: Reporter) -> None:
    """Warn if a truncation at half the way to the next image would cut into the charge."""
    if sheet := geometry.sheet:
        needed = BOHR_ANGSTROM * 2 * (sheet.thickness + 2 * _TAIL) - 0.01
        if BOHR_ANGSTROM * sheet.height < needed:
            log.warn(
                "There is too little vacuum for the truncation, which needs a cell twice as high as the charge is "
                f"thick. A height of {math.ceil(needed)} Angstrom would do."
            )
    elif box := geometry.box:
        spacing = BOHR_ANGSTROM * box.spacing
        needed = BOHR_ANGSTROM * 2 * (box.span + _TAIL) - 0.01
        if spacing < needed:
            log.warn(
                f"The box is too small for this {'wire' if geometry.wire else 'molecule'}, so its energies depend on "
                f"the box. Its images lie {spacing:.1f} Angstrom apart, and need {math.ceil(needed)} or more."
            )


def _vector(values: Array) -> str:
    return f"({', '.join(f'{x:.3g}' for x in values.round(6) + 0.0)})"


def report_vacuum(geometry: Geometry, is_bse: bool, truncated: bool, log: Reporter) -> None:
    """Say what the cell holds, and warn if the results depend on its vacuum."""
    if geometry.is_bulk:
        if len(geometry.layers):
            log.say("The cell is taken as a bulk crystal, since sheet = .false.")
        return
    if sheet := geometry.sheet:
        holds = f"a sheet, normal to {_vector(sheet.normal)}, and is {BOHR_ANGSTROM * sheet.height:.2f} Angstrom high"
    else:
        holds = f"{'a molecule' if geometry.is_molecule else 'a wire'} in vacuum, and eps - 1 is a mean over the cell"
    if truncated:
        holds += "; the interaction is truncated"
    log.say(f"The cell holds {holds}")
    if truncated or not sheet:
        warn_of_small_box(geometry, log)
    if is_bse and not truncated:
        remedy = _TRUNCATE if geometry.is_molecule else ""
        log.warn(f"The periodic images interact, so the energies of the excitons depend on the vacuum.{remedy}")
