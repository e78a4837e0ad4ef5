"""The band edges: the top of the filled bands, the bottom of the empty ones, and the smallest direct gap.

They may lie between the points of any grid, as the valleys of silicon and the cones of a strained sheet do. So each
valley that a coarse grid shows is followed down, in ever smaller steps. That needs no derivative, which a band lacks
where it is degenerate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simple.arrays import Array, shape3
from simple.crystal.kgrid import grid_for_spacing, grid_points
from simple.crystal.lattice import Crystal
from simple.crystal.nested_grid import Zone
from simple.states.constants import CLOSED, NEAR_GAMMA, SEARCH_SPACING, SLIGHT_OVERLAP
from simple.units import RY_EV, RY_MEV

TOP, BOTTOM, DIRECT = range(3)
FLAT = 4 / RY_MEV  # a descent ends where it can gain no more than this
_SAME = 1 / RY_MEV  # heights that differ by less are equal
_TWELFTHS = 12  # the points of high symmetry have such coordinates
_SMOOTH = 4  # between some points, a smooth band dips below the lowest by less than this share of their spread

# Of the steps; longer ones than the second may pass over a side valley.
_SHRINKING = 2.5
_TRUSTED_STEPS = 0.5

_MOST_VALLEYS = 6
_MOST_STEPS = 60
_STEP_PARTS = 16
_LAST_STEPS = 1 / 32  # of those of the grid; about so far from its edge a descent ends

# For k-points (k, 3): the highest filled and the lowest empty energy of each spin channel, as (channel, k, 2).
EdgeEnergies = Callable[[Array], Array]


def heights(edge_energies: Array) -> Array:
    """Return -E_v, E_c and E_c - E_v as (..., 3), from (E_v, E_c). The edges are the minima of these."""
    valence, conduction = np.moveaxis(edge_energies, -1, 0)
    return np.stack([-valence, conduction, conduction - valence], axis=-1)


def _bottom_of_parabola(steps: Array, rises: Array) -> tuple[Array, float]:
    """Return the step to the lowest point of g·x + x·H·x / 2, as fitted to the rises at some steps, and its rise.

    It goes no farther than those steps do, and downhill along a direction that has no minimum.
    """
    terms = np.hstack([steps, (steps[:, :, None] * steps[:, None]).reshape(-1, 9) / 2])
    gradient, curvature = np.split(np.linalg.lstsq(terms, rises, rcond=1e-9)[0], [3])
    values, axes = np.linalg.eigh(curvature := curvature.reshape(3, 3))
    step = -axes @ (gradient @ axes / np.maximum(abs(values), 1e-12))
    step /= max(abs(step).max(), 1)
    step = (
        np.rint(_STEP_PARTS * step) / _STEP_PARTS
    )  # so that the rounding of other ranks or threads leads the same way
    return step, float(gradient @ step + step @ curvature @ step / 2)


@dataclass(frozen=True)
class BandEdges:
    filled: Array  # (channel,) the bands below the gap
    points: Array  # (channel, 3, 3) the k of the top, of the bottom and of the smallest direct gap
    edge_energies: Array  # (channel, 3, 2) E_v and E_c at those points
    has_two_levels: bool = False  # the moment is fixed, so that no electron passes from one channel to the other

    @classmethod
    def among(
        cls,
        filled: Sequence[int] | Array,
        points: Array,
        edge_energies: Array,
        has_two_levels: bool = False,
        noise: float = 0.0,
    ) -> "BandEdges":
        """Return the edges among some k-points, which have these energies beside the gap (channel, k, 2).

        A point of high symmetry is the edge unless another beats it by more than the `noise` of the energies.
        """
        is_general = abs(points * _TWELFTHS - np.rint(points * _TWELFTHS)).max(axis=1) > 1e-6
        best = (heights(edge_energies).round(7) + (_SAME + noise) * is_general[:, None]).argmin(axis=1)
        return cls(
            np.array(filled), points[best], np.take_along_axis(edge_energies, best[..., None], axis=1), has_two_levels
        )

    @classmethod
    def of_channels(cls, channels: Sequence["BandEdges"], has_two_levels: bool) -> "BandEdges":
        filled, points, edge_energies = zip(
            *((each.filled, each.points, each.edge_energies) for each in channels), strict=True
        )
        return cls(np.concatenate(filled), np.concatenate(points), np.concatenate(edge_energies), has_two_levels)

    def as_record(self) -> dict[str, Any]:
        """Return the edges as lists, with the energies in eV."""
        arrays = {"filled": self.filled, "points": self.points, "edge_energies": RY_EV * self.edge_energies}
        return {name: array.tolist() for name, array in arrays.items()} | {"has_two_levels": self.has_two_levels}

    @classmethod
    def of_record(cls, record: dict[str, Any]) -> "BandEdges":
        filled, points, edge_energies = (np.array(record[name]) for name in ("filled", "points", "edge_energies"))
        return cls(filled, points, edge_energies / RY_EV, record["has_two_levels"])

    @property
    def top(self) -> float:
        return float(self.edge_energies[..., 0].max())

    @property
    def bottom(self) -> float:
        return float(self.edge_energies[..., 1].min())

    @property
    def gap(self) -> float:
        """It is negative where the bands overlap."""
        if self.has_two_levels:
            return float((self.edge_energies[:, BOTTOM, 1] - self.edge_energies[:, TOP, 0]).min())
        return self.bottom - self.top

    @property
    def direct_gap(self) -> float:
        return float(np.diff(self.edge_energies).min())

    @property
    def has_gap(self) -> bool:
        return self.gap > CLOSED

    @property
    def only_touch(self) -> bool:
        """Whether the filled and the empty bands touch or barely overlap, as in a semimetal."""
        return -SLIGHT_OVERLAP < self.gap <= CLOSED

    @property
    def is_inverted(self) -> bool:
        """Whether they touch at Γ. So they do in germanium, where the functional puts the s level below the p one."""
        at_gamma = abs(self.points - np.rint(self.points)).max(axis=2) < NEAR_GAMMA
        return self.only_touch and bool((np.diff(self.edge_energies)[at_gamma] <= CLOSED).any())

    def point_of(self, edge: int) -> Array:
        """Return the k of TOP, BOTTOM or DIRECT, in the spin channel that sets it."""
        return self.points[heights(self.edge_energies)[:, edge, edge].argmin(), edge]


class EdgeSearch:
    """Remembers every k-point that it has looked at. Its coarse grid is even, and so holds the faces of the zone."""

    def __init__(
        self,
        edge_energies_at: EdgeEnergies,
        filled: Sequence[int] | Array,
        crystal: Crystal,
        across: Array,
        has_two_levels: bool = False,
        noise: float = 0.0,
    ) -> None:
        """`across` marks the axes along which the bands are flat."""
        counts = np.array(grid_for_spacing(crystal, SEARCH_SPACING))
        self._edge_energies_at = edge_energies_at
        self._filled = filled
        self._has_two_levels = has_two_levels
        self._noise = noise
        self._shape = shape3(np.where(across, 1, counts + counts % 2))
        self._neighbours = Zone.of(crystal.reciprocal, across).neighbours(self._shape)
        self._points: list[Array] = []
        self._edge_energies: list[Array] = []

    @property
    def edges(self) -> BandEdges:
        points = np.vstack(self._points)
        edge_energies = np.concatenate(self._edge_energies, axis=1)
        return BandEdges.among(self._filled, points, edge_energies, self._has_two_levels, self._noise)

    def look_at(self, points: Array) -> Array:
        """Return the heights (channel, k, 3) at some k-points."""
        self._points.append(points % 1)
        self._edge_energies.append(self._edge_energies_at(self._points[-1]))
        return heights(self._edge_energies[-1])

    def descend(self, point: Array, channel: int, edge: int, size: float, flat: float = FLAT) -> None:
        """Follow one valley down from a k-point. The first steps have this size, as a share of those of the grid.

        Each round fits a parabola to the neighbours of the point, and tries its bottom.
        """
        for _ in range(_MOST_STEPS):
            trials = np.vstack([point, point + size * self._neighbours / self._shape])
            around = self.look_at(trials)[channel]
            step, foretold = _bottom_of_parabola(self._neighbours, around[1:, edge] - around[0, edge])
            trials = np.vstack([trials, point + size * step / self._shape])
            height = np.append(around[:, edge], self.look_at(trials[-1:])[channel, 0, edge])
            best = int(height.argmin()) if height.min() < height[0] - flat / 100 else 0
            point = trials[best]
            is_inside = best == 0 or (best == len(trials) - 1 and abs(step).max() < 1)

            # How much deeper the valley may go. Where the bands may touch it is a cone, and no parabola.
            may_touch = around[:, DIRECT].min() < np.ptp(around[:, DIRECT])
            error = np.ptp(height) if may_touch else np.ptp(height) / _SMOOTH
            if is_inside and not may_touch and size < _TRUSTED_STEPS:
                error = min(error, abs(height[best] - height[0] - foretold))
            if height[best] - error > heights(self.edges.edge_energies)[channel, edge, edge] + _SAME:
                return  # another one is deeper
            if error < flat:
                break
            size /= _SHRINKING if is_inside else 1
        self.look_at(np.rint(_TWELFTHS * point[None]) / _TWELFTHS)

    def go_on_from(self, found: BandEdges, flat: float) -> None:
        """Look at the edges of an earlier search, and follow each direct gap down until it is as flat as this."""
        self.look_at(found.points.reshape(-1, 3))
        for channel, point in enumerate(found.points[:, DIRECT]):
            if len(self._neighbours) and found.filled[channel]:
                self.descend(point, channel, DIRECT, _LAST_STEPS, flat)

    def _valleys(self, height: Array) -> Array:
        """Return the points of the grid near which the lowest height may lie: one of each star, the lowest first."""
        on_grid = height.reshape(self._shape)
        around = np.array([np.roll(on_grid, step, axis=(0, 1, 2)).ravel() for step in self._neighbours])
        rise = around.max(axis=0) - height
        is_promising = (height <= around.min(axis=0)) & (height - rise <= height.min()) & (rise > FLAT)
        _, first_of_star = np.unique(height[is_promising].round(7), return_index=True)
        return np.flatnonzero(is_promising)[first_of_star[:_MOST_VALLEYS]]

    def over_zone(self, known: Array) -> BandEdges:
        """Return the edges. A metal that the `known` k-points give away is spared the search."""
        self.look_at(known)
        if self.edges.gap < -SLIGHT_OVERLAP or not len(self._neighbours):
            return self.edges
        grid = grid_points(self._shape)
        on_grid = self.look_at(grid)
        for channel, edge in np.argwhere(np.isfinite(on_grid).all(axis=1)):  # an empty channel has no top
            for point in grid[self._valleys(on_grid[channel, :, edge])]:
                if self.edges.gap > -SLIGHT_OVERLAP:
                    self.descend(point, channel, edge, size=1)
        return self.edges
