"""The cell and its atoms."""

import itertools
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array

CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
NEIGHBOURS = np.array(list(itertools.product((0, -1, 1), repeat=3)))


@dataclass(frozen=True)
class Crystal:
    cell: Array  # (3, 3) lattice vectors as rows, bohr
    positions: Array  # (atom, 3) crystal coordinates
    species: Array  # (atom,) index into the run's species
    alat: float  # pw.x's unit of length, bohr

    @property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.cell)))

    @property
    def atomic_distance(self) -> float:
        """The edge of a cube with the volume of one atom."""
        return float(np.cbrt(self.volume / len(self.species)))

    @property
    def reciprocal(self) -> Array:
        """Reciprocal lattice vectors as rows, with 2π."""
        return 2 * np.pi * np.linalg.inv(self.cell).T


def trilinear_weights(fraction: Array) -> Array:
    """Return the weight of each of CORNERS at a point of the unit cube, or at each of several."""
    return np.where(CORNERS, fraction[..., None, :], 1 - fraction[..., None, :]).prod(axis=-1)
