"""RPA screening, carried from its coarse q-grid to any q.

ε - 1 is divided by a model f(|q+G|) f(|q+G'|) that takes out its steep decay. What is left varies slowly and is
interpolated linearly, which keeps it positive; then ε is inverted. On the coarse grid the model cancels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, Operator, Shape, dagger, grid_indices
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import CORNERS, trilinear_weights
from simple.crystal.reduction import obtuse_superbases, tetrahedral_weights
from simple.screening.coulomb import Coulomb


def _directions(count: int = 4000) -> Array:
    """Evenly spread over the sphere."""
    z = (2 * np.arange(count) + 1) / count - 1
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])


@dataclass(frozen=True)
class RpaScreening:
    """The first three rows and columns of a matrix are the head and wings: ρ(q)/|q| → q̂·d at Γ, and zero elsewhere."""

    shape: Shape
    reciprocal: Array
    counts: Array  # (q,) how many G each q has
    miller: Array  # (q, G, 3), padded
    matrices: Array  # (q, 3 + G, 3 + G) ε - 1, padded
    trilinear: bool  # interpolate in the parallelepiped of the q-grid, which lacks the crystal's symmetry
    periodic = True

    @cached_property
    def _superbases(self) -> Array:
        return obtuse_superbases(self.reciprocal / np.array(self.shape)[:, None])

    def _neighbours(self, q: Array) -> tuple[Array, Array]:
        """The nodes of the q-grid around q, in steps of that grid, and their weights."""
        if not self.trilinear:
            return tetrahedral_weights(q * self.shape, self._superbases)
        below = np.floor(q * self.shape + 1e-9).astype(int)
        return below + CORNERS, trilinear_weights(q * self.shape - below)

    def _node(self, node: int) -> tuple[Array, Array]:
        count = self.counts[node]
        return self.miller[node, :count], self.matrices[node, : 3 + count, : 3 + count]

    @cached_property
    def _gamma(self) -> tuple[Array, Array, Array]:
        """At Γ: the inverse of the body, that times the wings, and the macroscopic tensor."""
        matrix = self._node(0)[1]
        body = np.linalg.inv(np.eye(len(matrix) - 3) + matrix[3:, 3:])
        wings = body @ matrix[3:, :3]
        return body, wings, np.eye(3) + (matrix[:3, :3] - matrix[:3, 3:] @ wings).real

    @property
    def epsilon(self) -> Array:
        """ε∞ (3, 3) with local fields."""
        return self._gamma[2]

    @property
    def epsilon_without_local_fields(self) -> Array:
        return np.eye(3) + self.matrices[0, :3, :3].real

    @cached_property
    def _decay(self) -> Array:
        """Coefficients of 1/f² = c0 + c1 p² + c2 p⁴, fitted to the diagonal of ε - 1."""
        points = grid_indices(self.shape) / self.shape
        squares = (((points[:, None] + self.miller) @ self.reciprocal) ** 2).sum(axis=-1).ravel()
        values = self.matrices.diagonal(axis1=1, axis2=2)[:, 3:].real.ravel()
        c0 = 3 / max(self.matrices[0, :3, :3].trace().real, 1e-9)
        weights = values / (1 + values)  # the share that is screened, which is what matters
        design = np.column_stack([squares, squares**2]) * (values * weights)[:, None]
        return np.array([c0, *np.maximum(np.linalg.lstsq(design, (1 - c0 * values) * weights)[0], 0)])

    def _model(self, points: Array) -> Array:
        return np.polynomial.polynomial.polyval(((points @ self.reciprocal) ** 2).sum(axis=1), self._decay) ** -0.5

    def _at_gamma(self, coulomb: Coulomb) -> tuple[Array, Array]:
        """S averaged over the directions of q → 0, each weighted by its part of ∫ 1/q² over the cell."""
        miller, (body, wings, epsilon) = self._node(0)[0], self._gamma
        directions = _directions()
        heads = coulomb.direction_weights(directions) / ((directions @ epsilon) * directions).sum(axis=1)
        matrix = body + wings @ ((directions.T * heads) @ directions) @ dagger(wings)
        zero = ~miller.any(axis=1)
        matrix[zero, zero] = heads.sum()
        return miller, matrix

    def matrix(self, q: Array, coulomb: Coulomb) -> tuple[Array, Array]:
        """The G that are screened at q, and S(q) on them."""
        if abs(q - np.rint(q)).max() < 1e-9:
            miller, matrix = self._at_gamma(coulomb)
            return miller - np.rint(q).astype(int), matrix
        terms = []
        for corner, weight in zip(*self._neighbours(q), strict=True):
            if weight < 1e-8:
                continue
            image, node = np.divmod(corner, self.shape)
            miller, matrix = self._node(int(np.ravel_multi_index(tuple(node), self.shape)))
            if not node.any():
                direction = (q - image) @ self.reciprocal
                fold = np.hstack(
                    [np.outer(~miller.any(axis=1), direction / np.linalg.norm(direction)), np.eye(len(miller))]
                )
                matrix = fold @ matrix @ fold.T
            else:
                matrix = matrix[3:, 3:]
            scale = np.sqrt(weight) * self._model(q + miller - image) / self._model(node / self.shape + miller)
            terms.append((miller - image, scale[:, None] * matrix * scale))
        listed = np.concatenate([miller for miller, _ in terms])
        _, first, slots = np.unique(listed @ [2**40, 2**20, 1], return_index=True, return_inverse=True)
        epsilon = np.eye(len(first), dtype=complex)
        for _, matrix in terms:
            own, slots = np.split(slots, [len(matrix)])
            epsilon[np.ix_(own, own)] += matrix
        return listed[first], np.linalg.inv(epsilon)

    def at(self, q: Array, gset: GSet, coulomb: Coulomb) -> Operator:
        miller, matrix = self.matrix(q, coulomb)
        slots = gset.index(miller)
        matrix, slots = matrix[np.ix_(slots >= 0, slots >= 0)], slots[slots >= 0]

        def apply(functions: Array) -> Array:
            result = functions.copy()
            result[slots] = matrix.astype(functions.dtype) @ functions[slots]
            return result

        return apply
