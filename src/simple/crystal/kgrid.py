"""Uniform k-grids, in crystal coordinates."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Shape, grid_indices, shape3, work_blocks
from simple.crystal.lattice import CORNERS, NEIGHBOURS, Crystal
from simple.crystal.reduction import reduction
from simple.crystal.symmetry import space_group
from simple.errors import SimpleError

K_TOLERANCE = 1e-5
_SLACK = 0.2  # points; a count just above a whole number is not rounded up
_TYPED = 2e-3  # grid steps; people type a third as 0.3333
_STRAIN = 0.1  # a cell that is strained by less keeps the default grids of the unstrained one


def grid_points(shape: Shape, shift: Array | tuple[float, ...] = (0.0, 0.0, 0.0)) -> Array:
    """Return the points k_a = (i_a + shift_a) / n_a of a grid, with the last axis fastest."""
    return (grid_indices(shape) + np.asarray(shift)) / shape


def grid_for_spacing(crystal: Crystal, spacing: float) -> Shape:
    """Return a grid about this fine that has the symmetry of the lattice, whichever vectors the lattice was given by.

    The counts belong to the shortest reciprocal vectors.
    """
    shortest = reduction(crystal.reciprocal, _STRAIN)
    wanted = np.ceil(np.linalg.norm(shortest @ crystal.reciprocal, axis=1) / spacing - _SLACK)
    return with_symmetry_of(crystal, np.where(shortest != 0, wanted[:, None], 1).max(axis=0))


def grid_for_width(crystal: Crystal, width: float) -> Shape:
    """Return a grid with the symmetry of the lattice, whose supercell has no vector shorter than a width."""
    shortest = reduction(crystal.cell, _STRAIN)
    wanted = np.ceil(width / np.linalg.norm(shortest @ crystal.cell, axis=1))
    return with_symmetry_of(crystal, np.where(shortest != 0, wanted[:, None], 1).max(axis=0))


def with_symmetry_of(crystal: Crystal, shape: Array) -> Shape:
    """Return a grid with its counts raised so that axes that a rotation, or the shortest vectors, mix share one."""
    shortest = reduction(crystal.reciprocal, _STRAIN)
    mixed = space_group(crystal, crystal.species).rotations.any(axis=0) | (abs(shortest).T @ abs(shortest) > 0)
    for _ in range(2):  # a link may pass through the third axis
        shape = np.where(mixed | mixed.T, shape, 1).max(axis=1)
    return shape3(shape)


def grid_in_material(crystal: Crystal, spacing: float, across: Array) -> Shape:
    """Return a grid about this fine, with one point along the axes that cross vacuum.

    In a sheet the other counts are multiples of three, so that it holds the K point of a hexagonal lattice. Along a
    wire the count is even, so that it holds the end of the zone.
    """
    counts = np.array(grid_for_spacing(crystal, spacing))
    multiple = 3 if across.sum() == 1 else 2
    return shape3(np.where(across, 1, multiple * np.ceil(counts / multiple)))


def half_step(reciprocal: Array) -> Array:
    """Return the shift of a grid, in steps, that is ½, ½, ½ along the shortest reciprocal vectors."""
    return reduction(reciprocal, _STRAIN).sum(axis=0) % 2 / 2


def _into_first_zone(points: Array, reciprocal: Array) -> Array:
    shortest = reduction(reciprocal)
    nearest = np.rint(points @ np.rint(np.linalg.inv(shortest)))
    images = points[:, None] + (NEIGHBOURS - nearest[:, None]) @ shortest
    lengths = ((images @ reciprocal) ** 2).sum(axis=-1)
    first_of_the_shortest = (lengths <= lengths.min(axis=1, keepdims=True) + 1e-9).argmax(axis=1)
    return images[np.arange(len(points)), first_of_the_shortest]


def missing_corners(points: Array, reciprocal: Array, flat_axis: int | None = None) -> tuple[Array, Array]:
    """Return the images that make the points span the unit cube: those of Γ, or else of the points closest to Γ.

    With a flat axis they span only the square of the other two.
    Returns their positions, and the point that each is an image of.
    """
    images = _into_first_zone(points, reciprocal)
    lengths = np.linalg.norm(images @ reciprocal, axis=1)
    added: list[Array] = []
    sources = []
    for corner in CORNERS if flat_axis is None else CORNERS[CORNERS[:, flat_axis] == 0]:
        for source in np.flatnonzero(lengths < lengths.min() + K_TOLERANCE):
            image = images[source] + corner
            if abs(np.vstack([points, *added]) - image).max(axis=1).min() > K_TOLERANCE:
                added.append(image)
                sources.append(source)
    return np.reshape(added, (-1, 3)), np.array(sources, int)


def without_images(points: Array) -> Array:
    """Return one of each set of points that differ by lattice vectors, at its image in the unit cube."""
    _, first = np.unique(np.rint(points / K_TOLERANCE) % round(1 / K_TOLERANCE), axis=0, return_index=True)
    return points[np.sort(first)] - np.floor(points[np.sort(first)] + K_TOLERANCE)


def distance_to(points: Array, basis_points: Array, reciprocal: Array) -> Array:
    """Return the distance from each point to the nearest of those of a basis."""
    targets = basis_points @ reciprocal
    result = np.empty(len(points))
    for part in work_blocks(len(points), 64 * len(basis_points)):
        cartesian = points[part] @ reciprocal
        nearest = ((targets**2).sum(axis=1) - 2 * cartesian @ targets.T).min(axis=1)  # of |k - a|² - k²
        result[part] = np.sqrt(abs(nearest + (cartesian**2).sum(axis=1)))
    return result


@dataclass(frozen=True)
class KGrid:
    """A uniform grid k = origin + indices / (shape · shrink), in any order and with any choice of periodic images."""

    shape: Shape
    indices: Array  # (k, 3), not negative
    origin: Array
    shrink: int = 1

    @classmethod
    def in_unit_cube(cls, shape: Shape, shift: Array) -> "KGrid":
        """Return the points of `grid_points` in their order, each at its image in the unit cube."""
        whole_steps, fraction = np.divmod(shift, 1)
        return cls(shape, (grid_indices(shape) + whole_steps.astype(int)) % shape, fraction / shape)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def weight(self) -> float:
        """The share of the zone that one point stands for. With `shrink` the points cover only a section of it."""
        return 1 / (len(self) * self.shrink**3)

    @property
    def step(self) -> Array:
        return 1 / (np.array(self.shape) * self.shrink)

    @property
    def points(self) -> Array:
        return self.origin + self.indices * self.step

    @property
    def holds_opposites(self) -> bool:
        """Whether -k is a point for every k. That is not asked of a section of the zone."""
        steps = 2 * self.origin / self.step
        return self.shrink > 1 or bool(abs(steps - np.rint(steps)).max() < 2 * _TYPED)

    def numbers_of(self, indices: Array) -> Array:
        """Return the number of the point at each of some indices (..., 3), or -1 if neither it nor an image is
        there.
        """
        periods = np.multiply(self.shape, self.shrink)
        ours, wanted = (
            np.ravel_multi_index(tuple(np.moveaxis(x, -1, 0)), periods, "wrap") for x in (self.indices, indices)
        )
        order = np.argsort(ours)
        nearest = order[np.searchsorted(ours, wanted, sorter=order).clip(max=len(ours) - 1)]
        return np.where(ours[nearest] == wanted, nearest, -1)

    def edges(self, reciprocal: Array) -> Array:
        """Return the steps of the grid as Cartesian rows."""
        return self.step[:, None] * reciprocal


def recognise_grid(points: Array, shape: Shape | None = None, shrink: int = 1) -> KGrid:
    """Find the uniform grid that the points fill once, and check it against the stated shape."""
    offsets = points - points[0]

    def fit(sizes: Shape) -> KGrid | None:
        scaled = offsets * sizes * shrink
        indices = np.rint(scaled).astype(int)
        if len(points) != np.prod(sizes) or abs(scaled - indices).max() > _TYPED:
            return None
        indices -= indices.min(axis=0)
        if len(np.unique(indices % sizes, axis=0)) < len(points) or (shrink > 1 and (indices >= sizes).any()):
            return None
        return KGrid(sizes, indices, points[0] - indices[0] / np.array(sizes) / shrink, shrink)

    # Count the different coordinates along each axis. The offset keeps 0.9999 and 0 together.
    gaps = np.diff(np.sort((offsets * shrink + _TYPED / 2) % 1, axis=0), axis=0)
    grid = fit(shape3(1 + (gaps > _TYPED / 4).sum(axis=0)))
    if grid is None:
        raise SimpleError(
            f"The {len(points)} k-points of the pw.x run are not a uniform grid"
            + (f" shrunk by n_shrink = {shrink}." if shrink > 1 else "."),
            "Run pw.x with K_POINTS automatic, or list every point of a grid once (simple-tools kgrid --no-images), "
            "or set interp_grid to interpolate.",
        )
    if shape is not None and shape != grid.shape:
        raise SimpleError(
            f"nkpoints is {shape}, but the k-points of the pw.x run form a {grid.shape} grid.",
            "Correct nkpoints, or leave it out.",
        )
    return grid
