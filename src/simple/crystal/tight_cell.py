"""A cell cut down to its atoms, without most of the vacuum around a sheet, a wire or a molecule.

A lattice vector that crosses the vacuum is shortened to the share s. A function f of the whole cell becomes one of the
tight cell under a window w, whose soft edges overlap with those of its images. With x = c + s x' along that vector,

    f'(x') = Σ_L w(x' + L) f(c + s (x' + L)),        f'(g') = Σ_g ŵ(g s - g') exp(2πi g c) f(g).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array, Shape, dagger, rows, shape3, work_blocks
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.crystal.vacuum import widest_gaps

_MARGIN = 3.0  # bohr beyond the covalent radius of an atom, where its density is some 10⁻⁴ per bohr³
_EDGE = 0.5  # bohr, the standard deviation of the edges of the window
_WORTH_CUTTING = 0.8  # the largest share of a lattice vector; the edges need the rest
_LARGEST_VOLUME = 0.7  # as a share; with more, a second set of states does not pay


def _along_axes(matrices: Sequence[Array], values: Array, miller: Array, new_miller: Array) -> Array:
    """Return coefficients (G, ...) on other G, after a matrix (g', g) has acted along each axis.

    Their rows and their columns run from the most negative index to the most positive one.
    """
    box = tuple(matrix.shape[1] for matrix in matrices)
    slots = tuple((miller + np.array(box) // 2).T)
    new_slots = tuple((new_miller + [len(matrix) // 2 for matrix in matrices]).T)
    columns = rows(values)
    result = np.empty((len(new_miller), columns.shape[1]), complex)
    for part in work_blocks(columns.shape[1], 16 * int(np.prod(box))):
        on_box = np.zeros((*box, part.stop - part.start), complex)
        on_box[slots] = columns[:, part]
        for axis, matrix in enumerate(matrices):
            on_box = np.moveaxis(np.tensordot(matrix, on_box, (1, axis)), 0, axis)
        result[:, part] = on_box[new_slots]
    return result.reshape(len(new_miller), *values.shape[1:])


@dataclass(frozen=True)
class TightCell:
    whole: Crystal
    shares: Array  # (3,) s; it is 1 for a lattice vector that stays as it is
    centre: Array  # (3,) c, in the crystal coordinates of the whole cell

    @classmethod
    def of(cls, crystal: Crystal, radii: Array, across: Array, symmetry: Symmetry) -> "TightCell | None":
        """Return the cell for atoms with these covalent radii, or None if it would not be much smaller.

        `across` marks the lattice vectors that cross the vacuum.
        """
        gaps, bottoms = widest_gaps(crystal, np.eye(3, dtype=int))
        middles = bottoms - gaps / 2  # of the vacuum
        places = (crystal.positions - middles) % 1 + middles
        reach = np.outer(radii + _MARGIN, np.linalg.norm(crystal.reciprocal, axis=1) / (2 * np.pi))
        lowest = (places - reach).min(axis=0)
        highest = (places + reach).max(axis=0)

        shares = np.where(across, highest - lowest, 1.0)
        are_mixed = symmetry.rotations.any(axis=0) & across & across[:, None]
        for _ in range(2):  # axes that a rotation mixes must shrink alike, and a link may pass through the third
            shares = np.maximum(shares, (shares * (are_mixed | are_mixed.T)).max(axis=1))
        is_cut = shares < _WORTH_CUTTING
        cell = cls(crystal, np.where(is_cut, shares, 1.0), is_cut * (lowest + highest) / 2)
        return cell if cell.volume_share < _LARGEST_VOLUME else None

    @property
    def volume_share(self) -> float:
        return float(self.shares.prod())

    def _from_centre(self, places: Array) -> Array:
        """Return places as they lie in the tight cell. Across the vacuum their images nearest to it are taken."""
        offsets = places - self.centre
        return (offsets - np.rint(offsets) * (self.shares < 1)) / self.shares

    @cached_property
    def crystal(self) -> Crystal:
        whole = self.whole
        return replace(whole, cell=self.shares[:, None] * whole.cell, positions=self._from_centre(whole.positions))

    def symmetry(self, of_whole: Symmetry) -> Symmetry:
        """Return the operations that are left. An oblique lattice vector loses some as it shrinks."""
        stretched = of_whole.rotations * self.shares / self.shares[:, None]
        kept = of_whole.select(abs(stretched - of_whole.rotations).max(axis=(1, 2)) < 1e-9)
        return replace(kept, translations=self._from_centre(kept.rotations @ self.centre + kept.translations))

    def grid(self, shape: Shape) -> Shape:
        """Return a grid that is at least as fine as one of the whole cell."""
        return shape3(np.where(self.shares < 1, np.ceil(self.shares * shape) + 2, shape))

    def gset(self, of_whole: GSet) -> GSet:
        reciprocal = self.crystal.reciprocal
        return GSet(sphere(reciprocal, of_whole.radius), reciprocal)

    def _matrices(self, miller: Array, tight_miller: Array) -> list[Array]:
        """Return ŵ(g s - g') exp(2πi g c) as (g', g) for each axis."""
        edges = _EDGE * np.linalg.norm(self.crystal.reciprocal, axis=1)
        reaches = abs(miller).max(axis=0)
        tight_reaches = abs(tight_miller).max(axis=0)
        matrices = []
        for axis, (share, centre, edge) in enumerate(zip(self.shares, self.centre, edges, strict=True)):
            g = np.arange(-reaches[axis], reaches[axis] + 1)
            tight_g = np.arange(-tight_reaches[axis], tight_reaches[axis] + 1)
            misfit = share * g - tight_g[:, None]
            matrices.append(np.sinc(misfit) * np.exp(-((edge * misfit) ** 2) / 2 + 2j * np.pi * g * centre))
        return matrices

    def cut(self, values: Array, miller: Array, tight_miller: Array) -> Array:
        """Return the coefficients (G', ...) of functions in the tight cell, from those (G, ...) in the whole one."""
        return _along_axes(self._matrices(miller, tight_miller), values, miller, tight_miller)

    def embedded(self, values: Array, miller: Array, tight_miller: Array) -> Array:
        """Return the adjoint of `cut`."""
        return _along_axes(list(map(dagger, self._matrices(miller, tight_miller))), values, tight_miller, miller)
