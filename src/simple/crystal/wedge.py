"""The points of a dense k-grid that symmetry leaves distinct. Nothing is kept for each point of the whole grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simple.arrays import Array, Shape, blocks, shape3
from simple.crystal.kgrid import distance_to
from simple.crystal.nested_grid import NestedGrid
from simple.crystal.symmetry import Symmetry
from simple.runtime.memory import Footprint, nbytes

_POINTS_AT_ONCE = 2**15


@dataclass(frozen=True)
class _Action:
    """How some operations move the points of a grid. A point is named by its flat index."""

    shape: Shape
    matrices: Array  # (operation, 3, 3) on its integer coordinates
    moves: Array  # (operation, 3)

    def indices(self, numbers: Array) -> Array:
        return np.stack(np.unravel_index(numbers, self.shape), axis=-1)

    def images(self, numbers: Array, operations: slice = slice(None)) -> Array:
        """Return the images of some points, as (operation, point)."""
        moved = self.indices(numbers).astype(float) @ self.matrices[operations] + self.moves[operations, None]
        return np.ravel_multi_index(tuple(np.moveaxis(moved.astype(int), -1, 0)), self.shape, mode="wrap")

    def parts(self, count: int) -> list[slice]:
        return list(blocks(count, _POINTS_AT_ONCE // len(self.moves)))

    def lowest_members(self) -> Array:
        """Return the points that no operation takes to a lower one, of which each star has one."""
        found = []
        for part in blocks(math.prod(self.shape), _POINTS_AT_ONCE):
            numbers = np.arange(part.start, part.stop)
            for few in blocks(len(self.moves), 4):  # the first operations remove most points
                numbers = numbers[self.images(numbers, few).min(axis=0) >= numbers]
            found.append(numbers)
        return np.concatenate(found)


@dataclass(frozen=True)
class Wedge:
    """One representative for each star of a grid."""

    shape: Shape
    indices: Array  # (star, 3) coordinates of the representatives in steps; whole numbers but for those of `refined`
    weights: Array  # (star,), summing to 1
    contrast: Array  # (star,) its weight in the sub-grid of every second point, over its weight in the grid, less 1
    symmetry: Symmetry  # the operations that the grid respects
    shift: Array  # of the grid in its steps, from 0 to 1
    # Those that it would respect without its shift. A mean over them is the mean over all the grids that they make.
    whole_symmetry: Symmetry
    _action: _Action
    _lowest: Array  # (star,) the lowest of its members

    @cached_property
    def points(self) -> Array:
        return (self.indices + self.shift) / self.shape

    def stars_of(self, numbers: Array) -> Array:
        """Return the star that each of some points belongs to. They are given by their flat indices."""
        order = np.argsort(self._lowest)
        stars = np.empty(len(numbers), np.int32)
        for part in self._action.parts(len(numbers)):
            stars[part] = order[
                np.searchsorted(self._lowest, self._action.images(numbers[part]).min(axis=0), sorter=order)
            ]
        return stars

    @cached_property
    def star(self) -> Array:
        """The star of every point of the grid."""
        labels = np.empty(math.prod(self.shape), np.int32)
        for part in self._action.parts(len(self.weights)):
            labels[self._action.images(self._lowest[part])] = np.arange(part.start, part.stop)
        return labels


def footprint(stars: float) -> Footprint:
    return Footprint(copied=nbytes(float, stars, 16), passing=nbytes(float, _POINTS_AT_ONCE, 40))


def _sub_grid_weights(indices: Array, shape: Shape) -> Array:
    """Return the weights of some points in the sub-grid of every second point.

    Along an even axis that weight is 1 + (-1)^i. Along an odd one it is the nearest wave that is periodic.
    """
    waves = (1 + (n > 1) * np.cos(2 * np.pi * (n // 2) * np.arange(n) / n) for n in shape)
    return np.prod([wave[indices[..., axis]] for axis, wave in enumerate(waves)], axis=0)


def wedge(
    shape: Shape, symmetry: Symmetry, basis_points: Array, reciprocal: Array, shift: ArrayLike = (0, 0, 0)
) -> Wedge:
    """Reduce a grid by symmetry, keeping of each star the member nearest to the k-points of the basis."""
    size = np.array(shape)
    offset = np.asarray(shift, float) % 1
    total = math.prod(shape)
    on_indices = symmetry.on_k * size / size[:, None]
    keeps_steps = abs(on_indices - np.rint(on_indices)).max(axis=(1, 2)) < 1e-9
    moves = offset @ on_indices - offset
    keeps_grid = keeps_steps & (abs(moves - np.rint(moves)).max(axis=1) < 1e-9)
    # With time reversal and inversion, each way to move the points occurs twice.
    distinct = np.unique(np.rint(np.concatenate([on_indices, moves[:, None]], axis=1)[keeps_grid]) + 0.0, axis=0)
    action = _Action(shape, distinct[:, :3], distinct[:, 3])

    lowest = action.lowest_members()
    chosen = np.empty_like(lowest)
    (counts, contrast) = np.empty((2, len(lowest)))
    for part in action.parts(len(lowest)):
        members = action.images(lowest[part])  # each as often as the others
        indices = action.indices(members)
        distance = distance_to((indices.reshape(-1, 3) + offset) / size, basis_points, reciprocal).reshape(
            members.shape
        )
        # The nearest member, and the first of several, has the lowest of these ranks.
        chosen[part] = (np.rint(1e6 * distance).astype(np.int64) * total + members).min(axis=0) % total
        counts[part] = 1 + np.count_nonzero(np.diff(np.sort(members, axis=0), axis=0), axis=0)
        contrast[part] = _sub_grid_weights(indices, shape).mean(axis=0) - 1

    # Neighbours share most plane waves, so list the points in small cubes.
    indices = action.indices(chosen)
    order = np.lexsort((*(indices // 2).T, *(indices // 4).T))
    kept = symmetry.select(keeps_grid)
    whole = symmetry.select(keeps_steps)
    return Wedge(
        shape, indices[order], counts[order] / total, contrast[order], kept, offset, whole, action, lowest[order]
    )


def _stars_of_level(indices: Array, shape: Array, symmetry: Symmetry) -> Array:
    """Return for some points of a Γ-centred grid the flat indices of their images, as (operation, point)."""
    on_indices = np.unique(np.rint(symmetry.on_k * shape / shape[:, None]), axis=0)
    return _Action(shape3(shape), on_indices, np.zeros((len(on_indices), 3))).images(
        np.ravel_multi_index(tuple(indices.T), tuple(shape))
    )


def refined(base: Wedge, grid: NestedGrid) -> Wedge:
    """Return the stars of a Γ-centred grid, followed by those of each further level of a nested grid on it."""
    own_points = np.ravel_multi_index(tuple(base.indices.T), base.shape)
    indices = [base.indices]
    weights = [base.weights * grid.shares[0, own_points]]
    contrast = [base.contrast]
    for number in range(1, len(grid.shapes)):
        members, level = grid.level(number)
        names = _stars_of_level(level.indices, grid.shapes[number], base.symmetry).min(axis=0)
        _, first, star = np.unique(names, return_index=True, return_inverse=True)
        indices.append(level.points[first] * base.shape)
        weights.append(np.bincount(star, grid.level_weights[number, members]))
        contrast.append(np.bincount(star, _sub_grid_weights(level.indices, level.shape)) / np.bincount(star) - 1)
    # The levels take over just what the base has given up, so that the bands hold the same electrons.
    scale = (1 - weights[0].sum()) / sum(each.sum() for each in weights[1:])
    weights[1:] = [scale * each for each in weights[1:]]
    return replace(base, indices=np.vstack(indices), weights=np.concatenate(weights), contrast=np.concatenate(contrast))
