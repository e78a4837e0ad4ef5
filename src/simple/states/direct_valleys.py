"""The valleys of the smallest direct gap, and how many levels of a nested k-grid it takes to resolve them."""

from collections.abc import Callable

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.nested_grid import MOST_LEVELS, Zone
from simple.crystal.symmetry import Symmetry
from simple.states.edges import DIRECT, BandEdges
from simple.units import RY_EV

AT_EDGE = 0.3 / RY_EV  # a valley that lies within this of the direct gap is a part of the edge
_DIGITS = 4


def valley_centres(edges: BandEdges, symmetry: Symmetry, across: Array) -> Array:
    """Return the k-points of the direct gap with all their equivalents, for each spin channel that is at the edge."""
    gaps = np.diff(edges.edge_energies[:, DIRECT])[:, 0]
    points = edges.points[gaps < gaps.min() + AT_EDGE, DIRECT]
    stars = (points @ symmetry.on_k).reshape(-1, 3) * ~across % 1
    return stars[np.unique(stars.round(_DIGITS) % 1, axis=0, return_index=True)[1]]


def rise_in_one_step(zone: Zone, shape: Shape, centres: Array, lowest: Callable[[Array], Array]) -> float:
    """Return the most that one step of a grid from a centre raises the `lowest` transition."""
    neighbours = centres[:, None] + zone.neighbours(shape) / shape
    return float((lowest(neighbours.reshape(-1, 3) % 1).reshape(len(centres), -1) - lowest(centres)[:, None]).max())


def levels_to_resolve(zone: Zone, base: Shape, centres: Array, lowest: Callable[[Array], Array], rise: float) -> int:
    """Return how often a grid must be doubled until `rise_in_one_step` is at most this."""
    shape = base
    levels = 0
    while rise_in_one_step(zone, shape, centres, lowest) > rise and levels < MOST_LEVELS - 1:
        shape = zone.doubled(shape)
        levels += 1
    return levels
