"""The grids and the bands of GW, worked out from the crystal."""

import numpy as np

from simple.arrays import Shape, shape3
from simple.crystal.kgrid import grid_for_spacing, grid_in_material
from simple.crystal.lattice import Crystal
from simple.crystal.stars import keeping_grid
from simple.crystal.tight_cell import TightCell
from simple.crystal.vacuum import Geometry, half_step_in
from simple.gw.constants import (
    BAND_RATIO,
    METAL_SPACING,
    QUICK_COARSENESS,
    SHEET_SPACING,
    SMALL_CELL,
    SMALL_GRID_SPACING,
    SPACING,
    SPACING_PER_GAP,
    WIDEST_SPACING,
    WIRE_SPACING,
)
from simple.gw.cutoffs import gw_cutoffs
from simple.gw.limits import GwGrids
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context
from simple.screening.ritz_rpa import RitzRpa
from simple.states.windows import semicore_bands

_EMPTY_BANDS = 4  # that get a self-energy, at least


def default_grid(crystal: Crystal, gap: float | None) -> Shape:
    """Return the grid of GW for a crystal with this direct gap, in Ry. A metal has none."""
    spacing = METAL_SPACING if gap is None else min(SPACING + SPACING_PER_GAP * gap, WIDEST_SPACING)
    counts = np.array(grid_for_spacing(crystal, spacing))
    if crystal.volume < SMALL_CELL:
        counts += (counts > 1) * (counts % 2)  # an even grid holds the faces of the zone, and the coarse grid
    return shape3(counts)


def gw_grid(
    state: GroundState, geometry: Geometry, given: Shape | None, is_molecule: bool, gap: float | None, is_quick: bool
) -> Shape:
    """Return the grid of k and q, which has one point across any vacuum. `gap` is the direct one."""
    across = geometry.across | is_molecule
    if given:
        counts = np.array(given)
    elif geometry.sheet_or_wire:
        spacing = SHEET_SPACING if geometry.sheet else WIRE_SPACING
        counts = np.array(grid_in_material(state.crystal, QUICK_COARSENESS * spacing if is_quick else spacing, across))
    elif is_quick:
        usual = np.array(default_grid(state.crystal, gap))
        counts = np.minimum(usual, np.maximum(np.ceil(usual / QUICK_COARSENESS), 2))
    else:
        counts = np.array(default_grid(state.crystal, gap))
    return shape3(np.where(across, 1, counts))


def _coarse_grid(shape: Shape, geometry: Geometry, is_metal: bool) -> Shape:
    """Return the second grid for the limit. A sheet, a wire or a metal needs a fine one for a steady error."""
    counts = np.array(shape)
    if geometry.wire:  # an even grid holds the end of the zone
        return shape3(np.maximum(2 * (counts // 3), 1))
    return shape3(np.maximum(2 * counts // 3, 1) if geometry.sheet or is_metal else np.where(counts > 2, 2, 1))


def wanted_bands(state: GroundState, rpa: RitzRpa) -> list[slice]:
    """Return the same bands for each spin channel: the valence bands without the semicore ones, and some empty ones."""
    filled = [solver.filled for solver in rpa.solvers]
    first = min(semicore_bands(energies, count) for energies, count in zip(state.energies, filled, strict=True))
    empty = max(_EMPTY_BANDS * state.components, (max(filled) - first) // 3)
    return [slice(first, max(filled) + empty)] * len(filled)


def plan_gw(
    state: GroundState,
    geometry: Geometry,
    rpa: RitzRpa,
    shape: Shape,
    cutoff: float | None,
    cell: TightCell | None,
    is_molecule: bool,
    is_quick: bool,
    ctx: Context,
) -> GwGrids:
    """Return all grids and cutoffs for the limits of GW on one grid. Without a `cutoff` the atoms decide on it."""
    wanted = wanted_bands(state, rpa)
    reciprocal = state.crystal.reciprocal
    # At most two points along each axis keep the states real.
    small = shape3(np.minimum(np.minimum(grid_for_spacing(state.crystal, SMALL_GRID_SPACING), 2), shape))
    if len(keeping_grid(rpa.symmetry, shape)) < len(rpa.symmetry):
        ctx.log.warn(
            f"gw_grid = {shape} lacks the symmetry of the crystal, so equivalent k-points will differ a little."
        )
    is_sampled = np.array(shape) > 1 if len(geometry.vacuum) or is_molecule else np.ones(3, bool)
    coarse = _coarse_grid(shape, geometry, rpa.is_metal)
    return GwGrids(
        shape=shape,
        coarse=coarse,
        partners=coarse if rpa.is_metal else shape3(np.minimum(shape, 3 if geometry.sheet else 2)),
        small=small,
        shift=half_step_in(geometry.sheet_or_wire, reciprocal) * is_sampled,
        head=shape3(np.where(is_sampled, 2, 1) * shape),
        cutoffs=gw_cutoffs(state, geometry, cutoff, rpa, small, wanted[0], cell, is_quick, ctx),
        band_ratio=BAND_RATIO,
        wanted=wanted,
        is_metal=rpa.is_metal,
        cell=cell,
    )
