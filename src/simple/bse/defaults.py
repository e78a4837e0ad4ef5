"""The bands and the k-grid of the BSE, worked out from the crystal and its gap. Energies are in Ry."""

import math
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.bse import constants
from simple.bse.constants import Effort
from simple.crystal.kgrid import grid_for_spacing, grid_in_material
from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Geometry

_TRIED_SPACINGS = 16


def highest_transition(gap: float, photon: float | None, effort: Effort) -> float:
    """Return up to which energy the bands must hold every transition, for a direct gap and any highest photon."""
    top = gap + effort.reach if photon is None else max(photon, gap)
    return top + constants.WINDOW_MARGIN + constants.MARGIN_PER_GAP * gap


def bands_with_transitions(energies: Array, filled: int, top: float) -> tuple[int, int]:
    """Return how many filled and how many empty bands have a transition below `top`, for energies (k, band).

    GW only moves more transitions above it.
    """
    lowest = (energies[:, None, filled:] - energies[:, :filled, None]).min(axis=0)  # (valence, conduction)
    is_inside = lowest <= max(top, lowest.min())
    return int(is_inside.any(axis=1).sum()), int(is_inside.any(axis=0).sum())


@dataclass(frozen=True)
class GridChoice:
    """The finest k-grid that the slope of the bands asks for, or a coarser one if the bands are many."""

    crystal: Crystal
    geometry: Geometry
    gap: float  # the direct one, of the Kohn-Sham bands
    pairs: int  # of a filled and an empty band, in all spin channels
    components: int  # of a spinor
    is_augmented: bool
    effort: Effort
    has_lifetimes: bool = False

    def _shape_for(self, spacing: float) -> Shape:
        across = self.geometry.across
        if self.geometry.sheet_or_wire:
            return grid_in_material(self.crystal, constants.SHEET_SHARE * spacing, across)
        return shape3(np.where(across, 1, grid_for_spacing(self.crystal, spacing)))

    @property
    def spacing(self) -> float:
        """The step of the grid, in 1/bohr."""
        coarseness = self.effort.coarseness
        finest = min(constants.SPACING + constants.SPACING_PER_GAP * self.gap, constants.WIDEST_SPACING)
        if self.has_lifetimes:
            finest *= math.sqrt(constants.WIDTH_BESIDE_LIFETIMES)
        cost = constants.COST_OF_AUGMENTATION if self.is_augmented else 1.0
        enough = constants.ENOUGH_TRANSITIONS * self.components**2 / cost / coarseness**3
        spacings = coarseness * np.geomspace(finest, constants.SPACING_OF_MANY_BANDS, _TRIED_SPACINGS)
        affordable = (step for step in spacings if self.pairs * math.prod(self._shape_for(step)) <= enough)
        return next(affordable, spacings[-1])

    @property
    def shape(self) -> Shape:
        return self._shape_for(self.spacing)

    def width_on(self, shape: Shape) -> float:
        """Return the half width that lines need beside their lifetimes, on a grid that may be finer than this one."""
        share = (math.prod(self.shape) / math.prod(shape)) ** (2 / 3)  # of the steps, squared
        return self.effort.width * float(np.clip(share, constants.WIDTH_BESIDE_LIFETIMES, 1))

    @property
    def rough_shape(self) -> Shape:
        """A grid for excitons whose binding energies are not asked for."""
        return self._shape_for(max(constants.WIDEST_SPACING * max(self.effort.coarseness, 1), self.spacing))

    @property
    def first_base(self) -> Shape | None:
        """Where a refinement starts, if the cost has made the grid coarser than any gap would."""
        if self.spacing <= constants.WIDEST_SPACING:
            return None
        return self._shape_for(constants.FIRST_BASE * self.spacing)

    @property
    def is_dear_to_refine(self) -> bool:
        """Whether a uniform grid should be tried first. It does for the small excitons of NiO."""
        return self.pairs > constants.MANY_PAIRS * self.components**2 or self.first_base is not None


def has_resonances(geometry: Geometry, indirect_gap: float, direct_gap: float) -> bool:
    """Return whether the lowest vertical excitons lie far above an indirect gap, as in silicon.

    The bands are then parallel over much of the zone. There is no small valley in which to refine the k-grid, and the
    excitons are short-lived resonances.
    """
    return geometry.is_bulk and direct_gap - indirect_gap > constants.FAR_INDIRECT
