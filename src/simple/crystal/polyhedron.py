"""The cell of space that belongs to one point of a lattice."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array
from simple.crystal.reduction import obtuse_superbases

_NEGLIGIBLE = 1e-9  # of the cell's size; right angles between lattice vectors shrink sides and faces to nothing


@dataclass(frozen=True)
class Polyhedron:
    """A convex body around the origin, as the sides of its faces. A side runs anticlockwise, seen from outside."""

    starts: Array  # (side, 3)
    stops: Array  # (side, 3)
    centres: Array  # (side, 3) of the face that the side bounds
    normals: Array  # (side, 3) of that face, outward and of length 1

    @classmethod
    def of_faces(cls, faces: Sequence[tuple[Array, Array]]) -> "Polyhedron":
        """Return the body whose faces have these outward normals, and these corners in any order."""
        size = max(np.linalg.norm(corners, axis=1).max() for _, corners in faces)
        sides = []
        for normal, corners in faces:
            normal = normal / np.linalg.norm(normal)
            centre = corners.mean(axis=0)
            spokes = corners - centre
            longest = spokes[np.linalg.norm(spokes, axis=1).argmax()]
            starts = corners[np.argsort(np.arctan2(spokes @ np.cross(normal, longest), spokes @ longest))]
            stops = np.roll(starts, -1, axis=0)
            areas = np.cross(starts - centre, stops - centre) @ normal / 2
            sides += [(starts[n], stops[n], centre, normal) for n in np.flatnonzero(areas > _NEGLIGIBLE * size**2)]
        return cls(*np.array(sides).swapaxes(0, 1))

    @cached_property
    def radius(self) -> float:
        return float(np.linalg.norm(self.starts, axis=1).max())

    @cached_property
    def _tetrahedra(self) -> Array:
        """The volume of the tetrahedron that each side spans with the centre of its face and the origin."""
        return np.vecdot(self.centres, np.cross(self.starts, self.stops)) / 6

    @property
    def volume(self) -> float:
        return float(self._tetrahedra.sum())

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The means of x_a x_b as (3, 3), and of x_a x_b x_c x_d as (ab, cd).

        Each tetrahedron is a collapsed cube, on which four Gauss points along each edge are exact.
        """
        nodes, weights = np.polynomial.legendre.leggauss(4)
        u, v, w = (np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij")).reshape(3, -1, 1, 1) + 1) / 2
        on_side = self.starts + w * (self.stops - self.starts)
        on_face = self.centres + v * (on_side - self.centres)
        points = (u * on_face).reshape(-1, 3)
        in_tetrahedron = 6 * (u**2 * v).ravel() * np.einsum("i,j,k", weights, weights, weights).ravel() / 8
        shares = np.outer(in_tetrahedron, self._tetrahedra / self.volume).ravel()
        products = (points[:, :, None] * points[:, None]).reshape(-1, 9)
        return (shares @ products).reshape(3, 3), (products.T * shares) @ products

    def reach(self, directions: Array) -> Array:
        """Return the distance from the origin to the surface, along each unit vector."""
        heights = np.vecdot(self.centres, self.normals)
        return 1 / (directions @ self.normals.T / heights).max(axis=1)


def wigner_seitz(basis: Array) -> Polyhedron:
    """Return the points nearer to the origin than to any other point of the lattice.

    Adding up the four vectors of an obtuse superbase, in any of 24 orders, walks from the origin through three
    lattice points and back. The point equally far from those four is a corner of the cell. The face halfway to a
    lattice point has the corners of the walks that pass through that point (Conway and Sloane 1992).
    """
    vectors = obtuse_superbases(basis)[0] @ basis
    corners_by_face: dict[tuple[int, ...], list[Array]] = {}
    for order in itertools.permutations(range(4)):
        walk = np.cumsum(vectors[list(order[:3])], axis=0)
        corner = np.linalg.solve(walk, np.vecdot(walk, walk) / 2)
        for steps in (1, 2, 3):
            corners_by_face.setdefault(tuple(sorted(order[:steps])), []).append(corner)
    return Polyhedron.of_faces(
        [(vectors[list(face)].sum(axis=0), np.array(corners)) for face, corners in corners_by_face.items()]
    )


def parallelepiped(basis: Array) -> Polyhedron:
    """Return the cell that the three vectors span, centred on the origin. It lacks the symmetry of the lattice."""
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    normals = np.linalg.inv(basis).T
    return Polyhedron.of_faces(
        [(side * normals[axis], corners[corners[:, axis] == side] @ basis) for axis in range(3) for side in (-0.5, 0.5)]
    )
