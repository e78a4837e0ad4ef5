"""A k-grid that is refined around the bottoms of some valleys, as a rule for integrals over the zone.

Level l is the Γ-centred grid with 2^l times the points of the base along each axis. A smooth function c_l(k), which is
1 near the valleys and falls to 0 a few steps away, says how much of an integrand is left to the levels from l on. So
level l sums the share φ_l = c_l - c_l+1 of it, and

    ∫ f = Σ_l Σ_(k on level l) φ_l(k) f(k) / (points of level l).

Each of these sums is that of a smooth function over a uniform grid, and is far better than one over cells with a sharp
border. A point of a level lies on all finer ones too, and its weight is the sum of its shares. The levels and the
shares have the symmetry of the energies that they are made from, so every equivalent valley is treated alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from simple.arrays import Array, Shape, grid_indices, shape3
from simple.crystal.gvectors import sphere
from simple.crystal.kgrid import KGrid
from simple.crystal.reduction import obtuse_superbases, reduction
from simple.errors import SimpleError

# Steps of the coarser level: the σ with which c falls, and from its middle to its end.
_FADING = 0.45
_FADED = 1.05

_UNRESOLVED = 4.5  # a point is at the bottom of a valley if a neighbour lies this many times as high above the floor
MOST_LEVELS = 9
_FAR = 1e3  # 1/bohr
_MOST_BOTTOMS = 3000  # on one level; a point, or a line along a heavy direction, has far fewer


def neighbour_steps(edges: Array) -> Array:
    """Return the steps to the nearest neighbours on a lattice, one of each ±b."""
    vectors = obtuse_superbases(edges)[0]
    return np.vstack([vectors, vectors[0] + vectors[1:]])


@dataclass(frozen=True)
class Zone:
    """The reciprocal lattice in which distances are measured. Across a vacuum its images are very far away."""

    lattice: Array
    across: Array  # (3,) whether an axis crosses a vacuum

    @classmethod
    def of(cls, reciprocal: Array, across: Array) -> "Zone":
        normals = reciprocal[across]
        in_material = reciprocal - reciprocal @ np.linalg.pinv(normals) @ normals
        far_away = _FAR * reciprocal / np.linalg.norm(reciprocal, axis=1)[:, None]
        return cls(np.where(across[:, None], far_away, in_material), across)

    def edges(self, shape: Shape) -> Array:
        return self.lattice / np.array(shape)[:, None]

    def spacing(self, shape: Shape) -> float:
        """Return the longest of the shortest steps of a grid."""
        steps = reduction(self.edges(shape))
        return float(np.linalg.norm(steps[~steps[:, self.across].any(axis=1)] @ self.edges(shape), axis=1).max())

    def neighbours(self, shape: Shape) -> Array:
        steps = neighbour_steps(self.edges(shape))
        steps = steps[~steps[:, self.across].any(axis=1)]
        return np.vstack([steps, -steps])

    def doubled(self, shape: Shape) -> Shape:
        return shape3(np.where(self.across, 1, 2 * np.array(shape)))

    def _nearest(self, points: Array, targets: Array, reach: float) -> tuple[Array, Array]:
        margins = np.where(self.across, 0, reach * np.linalg.norm(np.linalg.inv(self.lattice), axis=0))
        most = np.ceil(margins).astype(int)
        images = (targets * ~self.across % 1 + (grid_indices(2 * most + 1) - most)[:, None]).reshape(-1, 3)
        kept = np.flatnonzero((abs(images - 0.5) <= 0.5 + margins).all(axis=1))  # those within reach of the unit cube
        places = points * ~self.across % 1 @ self.lattice
        distances, numbers = scipy.spatial.KDTree(images[kept] @ self.lattice).query(places, distance_upper_bound=reach)
        return distances, kept[numbers % len(kept)] % len(targets)

    def distances(self, points: Array, targets: Array, reach: float) -> Array:
        """Return the distance from each point to the nearest image of a target, or infinity beyond a reach."""
        return self._nearest(points, targets, reach)[0]

    def nearest(self, points: Array, grid: Array) -> Array:
        """Return the number of the point of a grid over the whole zone that is nearest to each of some points."""
        return self._nearest(points, grid, self.spacing((2, 2, 2)))[1]


@dataclass(frozen=True)
class _Levels:
    """Level l + 1 reaches `radius` steps of level l from the bottoms of that level."""

    zone: Zone
    shapes: list[Shape]
    bottoms: list[Array]
    radius: float

    def remaining(self, points: Array) -> Array:
        """Return c as (level, point)."""
        factors = [np.ones(len(points))]
        for shape, centres in zip(self.shapes, self.bottoms, strict=False):
            step = self.zone.spacing(shape)
            beyond = self.zone.distances(points, centres, (self.radius + _FADED) * step) / step - self.radius
            factor, least = (scipy.special.ndtr(-x / _FADING) for x in (beyond, _FADED))
            factors.append(np.clip((factor - least) / (1 - 2 * least), 0, 1))
        return np.cumprod(factors, axis=0)

    def indices_of(self, number: int) -> Array:
        """Return the integer coordinates of the points of a level above the base."""
        shape = self.shapes[number]
        step = self.zone.spacing(self.shapes[number - 1])
        around = sphere(self.zone.edges(shape), (self.radius + _FADED + 0.5) * step)
        nearest = np.unique(np.rint(self.bottoms[number - 1] * shape).astype(int), axis=0)
        candidates = np.unique((nearest[:, None] + around).reshape(-1, 3) % shape, axis=0)
        return candidates[self.remaining(candidates / shape)[number] > 0]

    def grid(self) -> "NestedGrid":
        shapes = np.array(self.shapes)
        by_level = [grid_indices(self.shapes[0]), *map(self.indices_of, range(1, len(shapes)))]
        on_finest = np.vstack([some * (shapes[-1] // shape) for shape, some in zip(shapes, by_level, strict=True)])
        on_finest = on_finest[np.sort(np.unique(on_finest, axis=0, return_index=True)[1])]
        return NestedGrid(shapes, on_finest, -np.diff(self.remaining(on_finest / shapes[-1]), axis=0, append=0))


@dataclass(frozen=True)
class NestedGrid:
    """The points of the base come first, in the order of `grid_points`."""

    shapes: Array  # (level, 3)
    indices: Array  # (k, 3) on the finest level
    shares: Array  # (level, k) φ, also at the points that are not on that level

    @classmethod
    def around(cls, zone: Zone, base: Shape, centres: Array, levels: int, radius: float) -> "NestedGrid":
        """Add so many levels around some centres. Each reaches `radius` steps of the level before it."""
        shapes = [base]
        for _ in range(levels):
            shapes.append(zone.doubled(shapes[-1]))
        return _Levels(zone, shapes, levels * [centres], radius).grid()

    @classmethod
    def around_valleys(cls, zone: Zone, base: Shape, heights: Callable[[Array], Array], radius: float) -> "NestedGrid":
        """Refine a grid until it resolves the `heights`, which are positive, at the bottoms of all their valleys."""
        levels = _Levels(zone, [base], [], radius)
        level = KGrid(base, grid_indices(base), np.zeros(3))
        while len(levels.shapes) < MOST_LEVELS:
            height = np.append(heights(level.points), 0)  # for a missing neighbour
            highest = height[level.numbers_of(level.indices[:, None] + zone.neighbours(level.shape))].max(axis=1)
            is_bottom = (highest > _UNRESOLVED * height[:-1]) & (levels.remaining(level.points)[-1] > 0.5)
            if not is_bottom.any():
                break
            if is_bottom.sum() > _MOST_BOTTOMS:
                raise SimpleError(
                    "The lowest transitions lie along a whole surface of the zone, which is too much to refine.",
                    "Raise binding_tolerance, or use a uniform interp_grid in its place.",
                )
            finer = zone.doubled(level.shape)
            levels = _Levels(zone, [*levels.shapes, finer], [*levels.bottoms, level.points[is_bottom]], radius)
            level = KGrid(finer, levels.indices_of(len(levels.bottoms)), np.zeros(3))
        # A valley may lie between the points of a level. That level must leave all of its very bottom to the next.
        bottoms = [np.vstack(levels.bottoms[number:]) for number in range(len(levels.bottoms))]
        return replace(levels, bottoms=bottoms).grid()

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def base_size(self) -> int:
        return int(self.shapes[0].prod())

    @property
    def finest(self) -> KGrid:
        return KGrid(shape3(self.shapes[-1]), self.indices, np.zeros(3))

    @property
    def points(self) -> Array:
        return self.finest.points

    @cached_property
    def level_weights(self) -> Array:
        """What each level adds to the weight of each point, as (level, k). A whole cell of the base weighs 1."""
        is_on = ~(self.indices % (self.shapes[-1] // self.shapes)[:, None]).any(axis=2)
        return self.shares * is_on * self.base_size / self.shapes.prod(axis=1)[:, None]

    @property
    def weights(self) -> Array:
        return self.level_weights.sum(axis=0)

    def level(self, number: int) -> tuple[Array, KGrid]:
        """Return the numbers of the points that a level sums over, and those points as a part of a uniform grid."""
        members = np.flatnonzero(self.level_weights[number] > 0)
        shape = self.shapes[number]
        return members, KGrid(shape3(shape), self.indices[members] // (self.shapes[-1] // shape), np.zeros(3))
