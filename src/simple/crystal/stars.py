"""The points of a small grid sorted into stars, with the operation that leads to each point."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np

from simple.arrays import Array, Shape, grid_indices, work_blocks
from simple.crystal.kgrid import K_TOLERANCE, distance_to, grid_points
from simple.crystal.symmetry import Symmetry


def _images(shape: Shape, shift: Array, on_k: Array) -> Array:
    """Return the number of the point that each operation takes each point of a grid to, or -1 if that is off
    the grid.
    """
    points = grid_points(shape, shift)
    images = []
    for part in work_blocks(len(on_k), 4 * points.nbytes):
        steps = np.moveaxis(points @ on_k[part] * shape - shift, 2, 0)
        numbers = np.ravel_multi_index(tuple(np.rint(steps).astype(int)), shape, mode="wrap")
        images.append(np.where(reduce(np.maximum, abs(steps - np.rint(steps))) < K_TOLERANCE, numbers, -1))
    return np.concatenate(images)


def keeping_grid(symmetry: Symmetry, shape: Shape) -> Symmetry:
    """Return the operations that take the unshifted grid of this shape to itself."""
    on_steps = symmetry.on_k * shape / np.array(shape)[:, None]
    return symmetry.select(abs(on_steps - np.rint(on_steps)).max(axis=(1, 2)) < 1e-9)


def little_group(symmetry: Symmetry, point: Array) -> Array:
    """Return the numbers of the operations that leave a point where it is, but for a reciprocal lattice vector."""
    moves = point @ symmetry.on_k - point
    return np.flatnonzero(abs(moves - np.rint(moves)).max(axis=1) < K_TOLERANCE)


def coset_chain(symmetry: Symmetry, group: Array) -> list[list[int]]:
    """Return a few short lists of operations, such that the mean over each in turn is the mean over a whole group.

    Each list has one operation of each coset of a subgroup in the next larger one. For the 96 operations of a cubic
    crystal that makes 7 operations beside the identity.
    """
    members = np.column_stack([symmetry.rotations[group].reshape(-1, 9), symmetry.reverses_time[group]])
    return [group[cosets].tolist() for cosets in _chain(members.astype(np.int64).tobytes())]


@lru_cache(maxsize=256)
def _chain(group: bytes) -> list[Array]:
    """Return the chain of a group, of which each member is a rotation and whether it reverses time."""
    members = np.frombuffer(group, np.int64).reshape(-1, 10)
    rotations = members[:, :9].reshape(-1, 3, 3)
    reverses_time = members[:, 9]
    digits = 31 ** np.arange(10, dtype=np.int64)
    codes = members @ digits
    products = (rotations[:, None] @ rotations).reshape(len(codes), -1, 9) @ digits[:9]
    products += (reverses_time[:, None] ^ reverses_time) * digits[9]
    table = np.argsort(codes)[np.searchsorted(np.sort(codes), products)]

    def generated(elements: Array) -> Array:
        while len(larger := np.unique(table[np.ix_(elements, elements)])) > len(elements):
            elements = larger
        return elements

    subgroup = np.zeros(1, int)
    chain = []
    while len(subgroup) < len(codes):
        cosets = np.unique(table[:, subgroup].min(axis=1))[1:]
        larger = min((generated(np.append(subgroup, element)) for element in cosets), key=len)
        chain.append(np.unique(table[np.ix_(larger, subgroup)].min(axis=1)))
        subgroup = larger
    return chain


@dataclass(frozen=True)
class Stars:
    """The points k = (steps + shift) / shape, numbered as in `grid_points`.

    A star holds those that symmetry relates.
    """

    shape: Shape
    shift: Array
    symmetry: Symmetry
    irreducible: Array  # (star,) the number of the point that stands for each
    star: Array  # (point,)
    operation: Array  # (point,) that takes the irreducible point of its star there
    images: Array  # (operation, point) where each point goes, or -1 if it leaves the grid

    @classmethod
    def of(cls, shape: Shape, shift: Array, symmetry: Symmetry, basis_points: Array, reciprocal: Array) -> "Stars":
        """Return the stars, each with its member nearest to the k-points of the basis as its irreducible point."""
        points = grid_points(shape, shift)
        preferred = np.argsort(distance_to(points, basis_points, reciprocal).round(6), kind="stable")
        rank = np.append(np.argsort(preferred), len(points))
        images = _images(shape, shift, symmetry.on_k)
        ranks, star = np.unique(rank[images].min(axis=0), return_inverse=True)
        irreducible = preferred[ranks]
        operation = np.zeros(len(points) + 1, int)
        for op in reversed(range(len(symmetry))):  # the identity last, so that it wins
            operation[images[op, irreducible]] = op
        return cls(shape, shift, symmetry, irreducible, star, operation[:-1], images)

    def __len__(self) -> int:
        return len(self.irreducible)

    @cached_property
    def steps(self) -> Array:
        """The integer coordinates of every point."""
        return grid_indices(self.shape)

    @property
    def points(self) -> Array:
        """The crystal coordinates of the irreducible points."""
        return (self.steps[self.irreducible] + self.shift) / self.shape

    @property
    def sizes(self) -> Array:
        return np.bincount(self.star)

    def number(self, steps: Array) -> int:
        """Return the number of a point, which may be given outside the grid."""
        return int(np.ravel_multi_index(tuple(steps), self.shape, mode="wrap"))

    def _first_related(self, q: Array) -> Array:
        """Return for each point k the first one whose pair (k, k + q) symmetry relates to its own."""
        images = self.images[little_group(self.symmetry, q)]
        return np.where(images < 0, len(self.star), images).min(axis=0)

    def distinct_for(self, q: Array) -> tuple[Array, Array]:
        """Return the points k whose pairs (k, k + q) no symmetry relates, and how many points each stands for."""
        return np.unique(self._first_related(q), return_counts=True)

    def summed_for(self, q: Array, values: Array) -> Array:
        """Return for each point of `distinct_for` the sum of some values (point,) over those that it stands for."""
        return np.bincount(np.unique(self._first_related(q), return_inverse=True)[1], values)
