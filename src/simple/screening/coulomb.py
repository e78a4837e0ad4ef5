"""The bare Coulomb interaction v of a crystal or of a molecule, without its factor 8π. That of a sheet is in `sheet`.

Wave vectors p are Cartesian, as (wave, 3). The exchange term takes v at the G themselves. The direct term takes the
screened interaction W at q + G, where each q stands for a cell of the k-grid, and so needs its mean over that cell.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from simple.arrays import Array, Operator, diagonal
from simple.crystal.gvectors import GSet
from simple.crystal.polyhedron import Polyhedron, parallelepiped, wigner_seitz
from simple.screening.cell_average import cell_average

_DIRECTIONS = 4000  # give the mean over a cell to better than 1e-3
_ZERO = 1e-20  # a p² below this is the rounding of q + G = 0

# For a q in crystal coordinates: f → W(q) f on functions (G, column).
AtPoint = Callable[[Array], Operator]


class Coulomb(Protocol):
    """What every form of the bare interaction offers."""

    @property
    def is_truncated(self) -> bool:
        """Whether the interaction is cut off, so that the periodic images do not feel each other."""

    @property
    def keeps_symmetry(self) -> bool:
        """Whether `mean` has the symmetry of the lattice."""

    @property
    def directions_at_origin(self) -> tuple[Array, Array] | None:
        """Unit vectors and their shares of the mean around p = 0, if W there depends on the direction of p."""

    def bare(self, p: Array) -> Array:
        """Return v(p). It is finite at p = 0 too."""

    def mean(self, at: AtPoint, q: Array, gset: GSet, surroundings: float) -> Operator:
        """Return the mean of W over the cell of the k-grid around q, given W at single points."""

    def on_grid(self, edges: Array) -> "Coulomb":
        """Return the same interaction for a k-grid with these steps, as Cartesian rows."""


@dataclass(frozen=True)
class CrystalCoulomb:
    """The interaction v(p) = 1/p² of a crystal."""

    edges: Array  # (3, 3) the steps of the k-grid, as Cartesian rows
    legacy: bool = False  # average over the parallelepiped of the edges as simple.x does, which breaks the symmetry
    is_truncated = False

    @property
    def keeps_symmetry(self) -> bool:
        return not self.legacy

    @cached_property
    def cell(self) -> Polyhedron:
        return parallelepiped(self.edges) if self.legacy else wigner_seitz(self.edges)

    @cached_property
    def directions_at_origin(self) -> tuple[Array, Array]:
        """The directions of a Fibonacci spiral, with their shares.

        Along a ray ∫ p² dp / p² is the length of the ray, which gives its share.
        """
        z = (2 * np.arange(_DIRECTIONS) + 1) / _DIRECTIONS - 1
        angle = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS)
        radius = np.sqrt(1 - z**2)
        directions = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
        lengths = self.cell.reach(directions)
        return directions, lengths / lengths.sum()

    def bare(self, p: Array) -> Array:
        """Return 1/p². At p = 0 it is the mean over the cell of the k-grid."""
        squares = np.vecdot(p, p)
        at_origin = squares < _ZERO
        values = 1 / np.where(at_origin, 1, squares)
        if at_origin.any():
            values[at_origin] = self.averaged(p[at_origin])
        return values

    def averaged(self, p: Array) -> Array:
        """Return the mean of 1/p² over the cell of the k-grid around each p."""
        return cell_average(p, self.cell)

    def mean(self, at: AtPoint, q: Array, gset: GSet, surroundings: float) -> Operator:
        """Return the mean of W over the cell around q.

        In W = √v ε⁻¹ √v only v changes much within a cell. So each √v is replaced by the root of its mean.
        """
        p = q @ gset.reciprocal + gset.cartesian
        rescale = diagonal(np.sqrt(self.averaged(p) / self.bare(p)))
        screened = at(q)
        return lambda functions: rescale(screened(rescale(functions)))

    def on_grid(self, edges: Array) -> "CrystalCoulomb":
        return replace(self, edges=edges)


@dataclass(frozen=True)
class MoleculeCoulomb:
    """The interaction 1/r cut off at the radius R, so that periodic images do not interact: (1 - cos pR) / p²."""

    radius: float
    is_truncated = keeps_symmetry = True
    directions_at_origin = None

    def bare(self, p: Array) -> Array:
        """Return v(p) = (1 - cos pR) / p², the transform of 1/r cut off at the radius R."""
        half_phase = np.linalg.norm(p, axis=1) * self.radius / 2
        return self.radius**2 / 2 * np.sinc(half_phase / np.pi) ** 2

    def mean(self, at: AtPoint, q: Array, gset: GSet, surroundings: float) -> Operator:
        """Return W at q itself, since a molecule has no k-grid to average over."""
        return at(q)

    def on_grid(self, edges: Array) -> "MoleculeCoulomb":
        return self


def share_of_whole(coulomb: Coulomb, p: Array) -> float:
    """Return the share of 1/p² that an interaction has at a Cartesian p. A truncated one has none as p → 0."""
    return float(coulomb.bare(p[None])[0] * (p @ p)) if coulomb.is_truncated else 1.0
