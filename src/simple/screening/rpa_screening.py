"""RPA screening S = ε⁻¹, carried from its coarse q-grid to any q.

Between the nodes. ε_GG'(q) - δ_GG' falls steeply with |q+G| and |q+G'|, too steeply for a coarse grid. So it is
divided by a model of that decay, f(|q+G|) f(|q+G'|), with 1/f² = c₀ + c₁ p² + c₂ p⁴ as in the model dielectric
function of Cappellini et al., PRB 47, 9892 (1993). What is left varies slowly. It is interpolated linearly, which
keeps it positive, the model at q is put back, and then ε is inverted. On a node the model cancels.

At q → 0. With the head H (3, 3), the wings U (G, 3) and the body B of ε, inversion by blocks gives, along q̂,

    S_00 = 1 / (q̂·M·q̂),   M = H - U† B⁻¹ U,   S_GG' = B⁻¹ + (B⁻¹U q̂) S_00 (B⁻¹U q̂)†

(Pick, Cohen and Martin, PRB 1, 910 (1970)). M is the macroscopic tensor. The wings of S are odd in q̂, so their mean
over the cell around q = 0 vanishes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, Operator, Shape, dagger
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import grid_points
from simple.crystal.lattice import CORNERS, trilinear_weights
from simple.crystal.reduction import obtuse_superbases, tetrahedral_weights
from simple.screening.coulomb import Coulomb

HEAD = 3  # rows and columns before those of the G. They are zero except at Γ, where those of G = 0 are.
_DIRECTIONS = 4000  # give the mean over a cell to better than 1e-3
_ON_NODE = 1e-9


def _directions() -> Array:
    """Evenly spread over the sphere, along a Fibonacci spiral."""
    z = (2 * np.arange(_DIRECTIONS) + 1) / _DIRECTIONS - 1
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS)
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def union(spheres: list[Array]) -> tuple[Array, list[Array]]:
    """All G of several nodes, each of which has a sphere of its own, and where each node's are among them."""
    listed = np.concatenate(spheres)
    _, first, slots = np.unique(listed @ [2**40, 2**20, 1], return_index=True, return_inverse=True)
    return listed[first], np.split(slots, np.cumsum([len(own) for own in spheres])[:-1])


def sum_on_union(size: int, places: list[Array], matrices: list[Array]) -> Array:
    """Add matrices, each at its places among the G of a `union`."""
    total = np.zeros(size * size, matrices[0].dtype)
    for slots, matrix in zip(places, matrices, strict=True):
        total[(size * slots[:, None] + slots).ravel()] += matrix.ravel()
    return total.reshape(size, size)


@dataclass(frozen=True)
class RpaScreening:
    shape: Shape
    reciprocal: Array
    counts: Array  # (q,) how many G each q has
    miller: Array  # (q, G, 3), padded
    matrices: Array  # (q, HEAD + G, HEAD + G) ε - 1, padded
    trilinear: bool  # interpolate in the parallelepiped of the q-grid, which lacks the crystal's symmetry
    periodic = True

    def node(self, node: int) -> tuple[Array, Array]:
        count = self.counts[node]
        return self.miller[node, :count], self.matrices[node, : HEAD + count, : HEAD + count]

    @cached_property
    def _gamma(self) -> tuple[Array, Array, Array]:
        """B⁻¹, B⁻¹U and M."""
        matrix = self.node(0)[1]
        epsilon = np.eye(len(matrix)) + matrix
        head, wings, body = epsilon[:HEAD, :HEAD], epsilon[HEAD:, :HEAD], epsilon[HEAD:, HEAD:]
        inverse_body = np.linalg.inv(body)
        screened_wings = inverse_body @ wings
        return inverse_body, screened_wings, (head - dagger(wings) @ screened_wings).real

    @property
    def epsilon(self) -> Array:
        """ε∞ (3, 3) with local fields."""
        return self._gamma[2]

    @property
    def epsilon_without_local_fields(self) -> Array:
        return np.eye(3) + self.matrices[0, :HEAD, :HEAD].real

    def _at_gamma(self, coulomb: Coulomb) -> tuple[Array, Array]:
        """S averaged over the directions of q → 0, each with its weight in the mean interaction."""
        miller = self.node(0)[0]
        inverse_body, screened_wings, macroscopic = self._gamma
        directions = _directions()
        heads = coulomb.direction_weights(directions) / np.vecdot(directions @ macroscopic, directions)
        mean_of_outer_products = (directions.T * heads) @ directions
        matrix = inverse_body + screened_wings @ mean_of_outer_products @ dagger(screened_wings)
        zero = ~miller.any(axis=1)
        matrix[zero, zero] = heads.sum()
        return miller, matrix

    @cached_property
    def _decay(self) -> Array:
        """c₀ from the head, and c₁ and c₂ by least squares on (ε_GG - 1) / f² = 1."""
        waves = (grid_points(self.shape)[:, None] + self.miller) @ self.reciprocal
        squares = (waves**2).sum(axis=-1).ravel()
        diagonal = self.matrices.diagonal(axis1=1, axis2=2)[:, HEAD:].real.ravel()
        c0 = 3 / max(self.matrices[0, :HEAD, :HEAD].trace().real, 1e-9)
        weights = diagonal / (1 + diagonal)  # the share that is screened, which is what matters
        design = np.column_stack([squares, squares**2]) * (diagonal * weights)[:, None]
        c1, c2 = np.maximum(np.linalg.lstsq(design, (1 - c0 * diagonal) * weights)[0], 0)
        return np.array([c0, c1, c2])

    def _model(self, points: Array) -> Array:
        """f at wave vectors in crystal coordinates."""
        squares = ((points @ self.reciprocal) ** 2).sum(axis=1)
        return np.polynomial.polynomial.polyval(squares, self._decay) ** -0.5

    @cached_property
    def _superbases(self) -> Array:
        return obtuse_superbases(self.reciprocal / np.array(self.shape)[:, None])

    def _neighbours(self, q: Array) -> tuple[Array, Array]:
        """The nodes of the q-grid around q, in steps of that grid, and their weights."""
        if not self.trilinear:
            return tetrahedral_weights(q * self.shape, self._superbases)
        below = np.floor(q * self.shape + _ON_NODE).astype(int)
        return below + CORNERS, trilinear_weights(q * self.shape - below)

    def _carried(self, corner: Array, q: Array) -> tuple[Array, Array]:
        """The G of a neighbouring node, measured from q, and its ε - 1 with the model's decay moved to q."""
        image, node = np.divmod(corner, self.shape)
        miller, matrix = self.node(int(np.ravel_multi_index(tuple(node), self.shape)))
        if node.any():
            matrix = matrix[HEAD:, HEAD:]
        else:  # Γ is approached along the way to q, which makes the row of G = 0 from the three of the head
            direction = (q - image) @ self.reciprocal
            into_zero = np.outer(~miller.any(axis=1), direction / np.linalg.norm(direction))
            fold = np.hstack([into_zero, np.eye(len(miller))])
            matrix = fold @ matrix @ fold.T
        scale = self._model(q + miller - image) / self._model(node / self.shape + miller)
        return miller - image, scale[:, None] * matrix * scale

    def matrix(self, q: Array, coulomb: Coulomb) -> tuple[Array, Array]:
        """The G that are screened at q, and S(q) on them."""
        if abs(q - np.rint(q)).max() < _ON_NODE:
            miller, matrix = self._at_gamma(coulomb)
            return miller - np.rint(q).astype(int), matrix
        neighbours = zip(*self._neighbours(q), strict=True)
        terms = [(weight, *self._carried(corner, q)) for corner, weight in neighbours if weight >= 10 * _ON_NODE]
        miller, places = union([own for _, own, _ in terms])
        epsilon = np.eye(len(miller)) + sum_on_union(len(miller), places, [weight * own for weight, _, own in terms])
        return miller, np.linalg.inv(epsilon)

    def at(self, q: Array, gset: GSet, coulomb: Coulomb) -> Operator:
        """f → S(q) f on functions (G, column). Beyond the RPA's cutoff S is 1."""
        miller, matrix = self.matrix(q, coulomb)
        slots = gset.index(miller)
        in_set = slots >= 0
        matrix, slots = matrix[np.ix_(in_set, in_set)], slots[in_set]

        def apply(functions: Array) -> Array:
            result = functions.copy()
            result[slots] = matrix.astype(functions.dtype) @ functions[slots]
            return result

        return apply
