"""RPA screening in a crystal or a molecule: χ₀ is carried from its coarse q-grid to any q, and screens v there.

χ₀(G, G') / (|q+G| |q+G'|) falls steeply with |q+G| and |q+G'|, too steeply for a coarse grid. So it is divided by a
model of that decay, f(|q+G|) f(|q+G'|), with 1/f² = c₀ + c₁ p² + c₂ p⁴ as in the model dielectric function of
Cappellini et al., PRB 47, 9892 (1993). What is left varies slowly. It is interpolated linearly, which keeps its sign,
and the model at q is put back. On a node the model cancels. A molecule has the one node Γ, and needs no other q.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array
from simple.crystal.kgrid import grid_points
from simple.crystal.lattice import CORNERS, trilinear_weights
from simple.crystal.reduction import obtuse_superbases, tetrahedral_weights
from simple.screening.polarisability import STATIC, Polarisability, sum_on_union, union
from simple.screening.rpa import RpaScreening

_ON_NODE = 1e-9


@dataclass(frozen=True)
class CrystalRpa(RpaScreening):
    trilinear: bool  # interpolate in the parallelepiped of the q-grid, which lacks the crystal's symmetry

    def _squares(self, points: Array) -> Array:
        return ((points @ self.grid.reciprocal) ** 2).sum(axis=-1)

    @cached_property
    def _decay(self) -> Array:
        """The coefficients c₀, c₁ and c₂.

        The first comes from the head, and the others from least squares on (ε_GG - 1) / f² = 1.
        """
        nodes = self.grid.nodes
        waves = [q + node.miller for q, node in zip(grid_points(self.grid.shape), nodes, strict=True)]
        squares = self._squares(np.concatenate(waves))
        chi = np.concatenate([node.body[0].diagonal().real for node in nodes])
        excess = -8 * np.pi * chi / np.where(squares > 0, squares, np.inf)  # ε_GG - 1
        c0 = 3 / max(self.epsilon_without_local_fields.trace() - 3, 1e-9)
        weights = excess / (1 + excess)  # the share that is screened, which is what matters
        design = np.column_stack([squares, squares**2]) * (excess * weights)[:, None]
        c1, c2 = np.maximum(np.linalg.lstsq(design, (1 - c0 * excess) * weights)[0], 0)
        return np.array([c0, c1, c2])

    def _model(self, points: Array) -> Array:
        """Return |p| f(|p|) at wave vectors in crystal coordinates. At p = 0 the factor |p| is left out."""
        squares = self._squares(points)
        return np.sqrt(np.where(squares > 0, squares, 1) / np.polynomial.polynomial.polyval(squares, self._decay))

    @cached_property
    def _superbases(self) -> Array:
        return obtuse_superbases(self.grid.reciprocal / np.array(self.grid.shape)[:, None])

    def _neighbours(self, q: Array) -> tuple[Array, Array]:
        """Return the nodes of the q-grid around q, in steps of that grid, and their weights."""
        steps = q * self.grid.shape
        if not self.trilinear:
            return tetrahedral_weights(steps, self._superbases)
        below = np.floor(steps + _ON_NODE).astype(int)
        return below + CORNERS, trilinear_weights(steps - below)

    def _carried(self, corner: Array, weight: float, q: Array) -> tuple[Array, Array]:
        """Return the G of a neighbouring node as measured from q, and its share of χ₀ at q."""
        node, miller = self.grid.node(corner)
        node_point = corner / self.grid.shape
        matrix = node.body[0]
        if node.head is not None:  # Γ is approached along the way to q
            direction = (q - node_point) @ self.grid.reciprocal
            matrix = node.towards(direction / np.linalg.norm(direction))
        scale = np.sqrt(weight) * self._model(q + miller) / self._model(node_point + miller)
        return miller, np.outer(scale, scale) * matrix

    def polarisability(self, q: Array) -> Polarisability:
        if abs(q - np.rint(q)).max() < _ON_NODE:
            gamma = self.grid.nodes[0]
            return replace(gamma, miller=gamma.miller - np.rint(q).astype(int))
        neighbours = zip(*self._neighbours(q), strict=True)
        shares = [self._carried(corner, weight, q) for corner, weight in neighbours if weight >= 10 * _ON_NODE]
        miller, places = union([waves for waves, _ in shares])
        return Polarisability(miller, STATIC, sum_on_union(len(miller), places, [share for _, share in shares])[None])
