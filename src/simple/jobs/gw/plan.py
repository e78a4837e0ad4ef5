"""The grids, the bands and the interaction of GW, worked out from the crystal."""

import numpy as np

from simple.arrays import Shape, shape3
from simple.crystal.kgrid import grid_for_spacing, grid_in_material
from simple.crystal.lattice import Crystal
from simple.crystal.stars import keeping_grid
from simple.crystal.vacuum import Geometry
from simple.errors import SimpleError
from simple.gw.convergence import GwGrids
from simple.jobs.bands import semicore_bands
from simple.jobs.gw.cutoffs import BAND_RATIO, gw_cutoffs
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import half_step_in, molecule_coulomb, noun_of, oblique_cell, periodic_coulomb
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb
from simple.screening.ritz_rpa import RitzRpa
from simple.units import RY_EV

_SPACING, _SPACING_PER_GAP, _WIDEST_SPACING = 0.30, 0.01 * RY_EV, 0.42  # 1/bohr; a wide gap makes Σ short-ranged
_SMALL_CELL = 400.0  # bohr³; a larger one would pay dearly for a few more k-points
_SHEET_SPACING, _WIRE_SPACING = 0.17, 0.08
_SMALL_SPACING = 0.75  # which makes a supercell of 8 bohr or more
_EXCHANGE_REACH = 2.0  # times the cutoff of the states; LiF's gap is then within 2 meV
_EMPTY_BANDS = 4  # that get a self-energy, at least


def _is_molecule(geometry: Geometry, settings: PrepareSettings) -> bool:
    return bool(settings.l_truncated_coulomb) or geometry.is_molecule


def bare_interaction(state: GroundState, geometry: Geometry, settings: PrepareSettings) -> Coulomb:
    """Return the interaction of the self-energy. It is truncated wherever the cell holds vacuum."""
    if _is_molecule(geometry, settings):
        return molecule_coulomb(state.crystal, settings)
    if (body := geometry.sheet_or_wire) and body.axis is None:
        finding, remedy = oblique_cell(body)
        raise SimpleError(f"GW must truncate the interaction of a {noun_of(body)}, and {finding}.", remedy)
    return periodic_coulomb(body, state.crystal.reciprocal)


def default_grid(crystal: Crystal, gap: float) -> Shape:
    """Return the grid of GW for a crystal with this direct gap, in Ry."""
    counts = np.array(grid_for_spacing(crystal, min(_SPACING + _SPACING_PER_GAP * gap, _WIDEST_SPACING)))
    if crystal.volume < _SMALL_CELL:
        counts += (counts > 1) * (counts % 2)  # an even grid holds the faces of the zone, and the coarse grid
    return shape3(counts)


def _grid(state: GroundState, geometry: Geometry, settings: PrepareSettings, gap: float) -> Shape:
    across = np.ones(3, bool) if _is_molecule(geometry, settings) else geometry.across
    if settings.gw_grid:
        counts = np.array(settings.gw_grid)
    elif geometry.sheet_or_wire:
        counts = np.array(grid_in_material(state.crystal, _SHEET_SPACING if geometry.sheet else _WIRE_SPACING, across))
    else:
        counts = np.array(default_grid(state.crystal, gap))
    return shape3(np.where(across, 1, counts))


def _coarse_grid(shape: Shape, geometry: Geometry) -> Shape:
    """Return the second grid for the limit. A sheet or a wire needs a finer one before its error falls steadily."""
    counts = np.array(shape)
    if geometry.wire:  # an even grid holds the end of the zone
        return shape3(np.maximum(2 * (counts // 3), 1))
    return shape3(np.maximum(2 * counts // 3, 1) if geometry.sheet else np.where(counts > 2, 2, 1))


def _wanted_bands(state: GroundState, rpa: RitzRpa) -> list[slice]:
    """Return the same bands for each spin channel: the valence bands without the semicore ones, and some empty ones."""
    filled = [solver.filled for solver in rpa.solvers]
    first = min(semicore_bands(energies, count) for energies, count in zip(state.energies, filled, strict=True))
    empty = max(_EMPTY_BANDS * state.components, (max(filled) - first) // 3)
    return [slice(first, max(filled) + empty)] * len(filled)


def grid_and_bands(
    state: GroundState, geometry: Geometry, settings: PrepareSettings, rpa: RitzRpa, direct_gap: float
) -> tuple[Shape, list[slice]]:
    """Return the states that get quasiparticle energies."""
    return _grid(state, geometry, settings, direct_gap), _wanted_bands(state, rpa)


def plan_gw(
    state: GroundState, geometry: Geometry, settings: PrepareSettings, rpa: RitzRpa, direct_gap: float, ctx: Context
) -> GwGrids:
    shape, wanted = grid_and_bands(state, geometry, settings, rpa, direct_gap)
    reciprocal = state.crystal.reciprocal
    # At most two points along each axis keep the states real.
    small = shape3(np.minimum(np.minimum(grid_for_spacing(state.crystal, _SMALL_SPACING), 2), shape))
    if len(keeping_grid(rpa.symmetry, shape)) < len(rpa.symmetry):
        ctx.log.warn(
            f"gw_grid = {shape} lacks the symmetry of the crystal, so equivalent k-points will differ a little."
        )
    is_sampled = np.array(shape) > 1 if len(geometry.vacuum) or settings.l_truncated_coulomb else np.ones(3, bool)
    return GwGrids(
        shape=shape,
        coarse=_coarse_grid(shape, geometry),
        partners=shape3(np.minimum(shape, 3 if geometry.sheet else 2)),
        small=small,
        shift=half_step_in(geometry.sheet_or_wire, reciprocal) * is_sampled,
        head=shape3(np.where(is_sampled, 2, 1) * shape),
        cutoffs=gw_cutoffs(state, geometry, settings.gw_cutoff, rpa, small, wanted[0], ctx),
        band_ratio=BAND_RATIO,
        exchange_cutoff=lambda of_states: state.ecutrho if state.is_augmented else _EXCHANGE_REACH * of_states,
        wanted=wanted,
    )
