"""Whether a cell holds a crystal, or a sheet, a wire or a molecule in vacuum."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.crystal.gvectors import sphere
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import reduction

# Bohr, between the planes of nuclei. Layered crystals reach 4.5 Å (8.5 bohr), and few runs give a sheet under 6 Å.
_VACUUM_WIDTH = 10.0


def _widest_gaps(crystal: Crystal, miller: Array) -> tuple[Array, Array]:
    """For each G, the widest layer without nuclei normal to it, and where that ends, as shares of the period 2π/|G|."""
    fractions = np.sort(miller @ crystal.positions.T % 1, axis=1)
    gaps = np.diff(fractions, axis=1, prepend=fractions[:, -1:] - 1)
    return gaps.max(axis=1), fractions[np.arange(len(miller)), gaps.argmax(axis=1)]


def _by_width(crystal: Crystal, radius: float) -> tuple[Array, Array]:
    """One of each G and -G within a radius, that with the widest empty layer first, and those widths."""
    candidates = sphere(crystal.reciprocal, radius)
    candidates = candidates[len(candidates) // 2 + 1 :]
    widths = _widest_gaps(crystal, candidates)[0] * 2 * np.pi / np.linalg.norm(candidates @ crystal.reciprocal, axis=1)
    order = np.argsort(-widths, kind="stable")
    return candidates[order], widths[order]


def vacuum_directions(crystal: Crystal) -> Array:
    """Independent reciprocal lattice vectors (0 to 3, 3), as Miller indices, that are normal to a layer of vacuum."""
    candidates, widths = _by_width(crystal, 2 * np.pi / _VACUUM_WIDTH)
    found = np.empty((0, 3), int)
    for candidate in candidates[widths > _VACUUM_WIDTH]:
        if np.linalg.matrix_rank(more := np.vstack([found, candidate])) > len(found):
            found = more
    return found


@dataclass(frozen=True)
class Sheet:
    miller: Array  # (3,) of the shortest reciprocal lattice vector across it
    normal: Array  # (3,) Cartesian, of length 1
    height: float  # L, from one sheet to the next
    thickness: float  # between its outermost nuclei
    centre: float  # along the normal

    @classmethod
    def of(cls, crystal: Crystal) -> "Sheet":
        """The atoms between two of the widest empty layers of the cell."""
        lengths = np.linalg.norm(reduction(crystal.reciprocal) @ crystal.reciprocal, axis=1)
        miller = _by_width(crystal, max(lengths.max(), 2 * np.pi / _VACUUM_WIDTH))[0][0]
        (gap,), (bottom,) = _widest_gaps(crystal, miller[None])
        across = miller @ crystal.reciprocal
        height = 2 * np.pi / float(np.linalg.norm(across))
        thickness = max(0.0, float(1 - gap)) * height
        return cls(miller, across * height / (2 * np.pi), height, thickness, float(bottom) * height + thickness / 2)

    @property
    def axis(self) -> int | None:
        """The lattice vector that crosses the vacuum, if the other two lie in the plane."""
        return int(abs(self.miller).argmax()) if np.count_nonzero(self.miller) == 1 else None

    def in_plane(self, vectors: Array) -> Array:
        return vectors - (vectors @ self.normal)[..., None] * self.normal

    def upright(self, basis: Array) -> Array:
        """A reciprocal basis with its two vectors projected on the plane, and a third as long along the normal."""
        result = self.in_plane(basis)
        result[self.axis] = np.linalg.norm(result, axis=1).max() * self.normal
        return result


def find_sheet(crystal: Crystal, stated: bool | None) -> Sheet | None:
    """What the user has stated counts before the geometry."""
    is_sheet = len(vacuum_directions(crystal)) == 1 if stated is None else stated
    return Sheet.of(crystal) if is_sheet else None
