"""Whether a cell holds a crystal, or a sheet, a wire or a molecule in vacuum."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.crystal.bonds import Network, independent_rows
from simple.crystal.gvectors import sphere
from simple.crystal.kgrid import half_step
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import reduction

_WIDEST_LAYER = 10.0  # bohr; the search for a layer that the bonds do not show goes on to periods of this length


def widest_gaps(crystal: Crystal, miller: Array) -> tuple[Array, Array]:
    """Return for each G the widest layer without nuclei normal to it, and where that ends, as shares of the period
    2π/|G|.
    """
    fractions = np.sort(miller @ crystal.positions.T % 1, axis=1)
    gaps = np.diff(fractions, axis=1, prepend=fractions[:, -1:] - 1)
    return gaps.max(axis=1), fractions[np.arange(len(miller)), gaps.argmax(axis=1)]


def empty_layers(crystal: Crystal, radius: float) -> tuple[Array, Array]:
    """Return one of each G and -G within a radius, in the order of their widest empty layers, and those widths."""
    candidates = sphere(crystal.reciprocal, radius)
    candidates = candidates[len(candidates) // 2 + 1 :]
    widths = widest_gaps(crystal, candidates)[0] * 2 * np.pi / np.linalg.norm(candidates @ crystal.reciprocal, axis=1)
    order = np.argsort(-widths, kind="stable")
    return candidates[order], widths[order]


def _normals(periods: Array) -> Array:
    """Return independent reciprocal lattice vectors, as Miller indices, that are normal to some lattice vectors."""
    unit = np.eye(3, dtype=int)
    crossed = np.cross(periods[0], periods[1:] if len(periods) > 1 else unit) if len(periods) else unit[:0]
    candidates = np.vstack([unit, crossed // np.maximum(np.gcd.reduce(crossed, axis=1), 1)[:, None]])
    return independent_rows(candidates[~(candidates @ periods.T).any(axis=1)])


@dataclass(frozen=True)
class Sheet:
    miller: Array  # (3,) of the shortest reciprocal lattice vector across it
    normal: Array  # (3,) Cartesian, of length 1
    height: float  # L, from one sheet to the next
    thickness: float  # between its outermost nuclei
    centre: float  # along the normal

    @classmethod
    def of(cls, crystal: Crystal, miller: Array | None = None) -> "Sheet":
        """Return the sheet that is normal to a reciprocal lattice vector, or else to the widest empty layer."""
        if miller is None:
            lengths = np.linalg.norm(reduction(crystal.reciprocal) @ crystal.reciprocal, axis=1)
            miller = empty_layers(crystal, max(lengths.max(), 2 * np.pi / _WIDEST_LAYER))[0][0]
        (gap,), (bottom,) = widest_gaps(crystal, miller[None])
        across = miller @ crystal.reciprocal
        height = 2 * np.pi / float(np.linalg.norm(across))
        thickness = max(0.0, float(1 - gap)) * height
        return cls(miller, across * height / (2 * np.pi), height, thickness, float(bottom) * height + thickness / 2)

    @property
    def axis(self) -> int | None:
        """The lattice vector that crosses the vacuum, if the other two lie in the plane."""
        return int(abs(self.miller).argmax()) if np.count_nonzero(self.miller) == 1 else None

    @property
    def across(self) -> Array:
        return self.miller != 0

    def in_plane(self, vectors: Array) -> Array:
        return vectors - (vectors @ self.normal)[..., None] * self.normal

    def upright(self, basis: Array) -> Array:
        """Return a reciprocal basis with its two vectors projected on the plane, and a third as long along the
        normal.
        """
        result = self.in_plane(basis)
        result[self.axis] = np.linalg.norm(result, axis=1).max() * self.normal
        return result


@dataclass(frozen=True)
class Wire:
    period: Array  # (3,) its shortest lattice vector, as integers
    direction: Array  # (3,) Cartesian, of length 1
    sides: Array  # (2, 3) the shortest vectors, across it, that span the lattice of its images

    @classmethod
    def of(cls, crystal: Crystal, period: Array) -> "Wire":
        period = period // np.gcd.reduce(period) * np.sign(period[abs(period).argmax()])
        direction = period @ crystal.cell / np.linalg.norm(period @ crystal.cell)
        images = sphere(crystal.cell, 2 * np.linalg.norm(reduction(crystal.cell) @ crystal.cell, axis=1).max())
        across = images @ crystal.cell - np.outer(images @ crystal.cell @ direction, direction)
        nearest_first = np.argsort(np.linalg.norm(across, axis=1).round(6), kind="stable")
        spanning = independent_rows(np.vstack([period, images[nearest_first]]))[1:] @ crystal.cell
        return cls(period, direction, spanning - np.outer(spanning @ direction, direction))

    @property
    def axis(self) -> int | None:
        """The lattice vector that runs along it, if one does."""
        return int(self.period.argmax()) if np.count_nonzero(self.period) == 1 else None

    @property
    def across(self) -> Array:
        return self.period == 0

    @property
    def area(self) -> float:
        """The cross-section of the cell."""
        return float(np.linalg.norm(np.cross(*self.sides)))


@dataclass(frozen=True)
class Box:
    """The room that a molecule or a wire has across its vacuum."""

    span: float  # between its farthest nuclei
    spacing: float  # from it to its nearest image

    @classmethod
    def of(cls, crystal: Crystal, places: Array, wire: Wire | None) -> "Box":
        images = wire.sides if wire else reduction(crystal.cell) @ crystal.cell
        places = places - np.outer(places @ wire.direction, wire.direction) if wire else places
        span = max(np.linalg.norm(places - place, axis=1).max() for place in places)
        return cls(float(span), float(np.linalg.norm(images, axis=1).min()))


@dataclass(frozen=True)
class Geometry:
    """What a cell holds. `simple` works it out, and every later step reads it."""

    layers: Array  # (0 to 3, 3) the Miller indices of the layers of vacuum between the atoms
    sheet: Sheet | None
    wire: Wire | None = None
    box: Box | None = None  # of a wire or a molecule

    @classmethod
    def of(cls, crystal: Crystal, atomic_numbers: Array, is_sheet: bool | None = None) -> "Geometry":
        """Return the geometry of a crystal. A statement on whether it is a sheet counts before its bonds."""
        network = Network.of(crystal, atomic_numbers)
        layers = _normals(network.periods)
        if len(layers) == 1 if is_sheet is None else is_sheet:
            return cls(layers, Sheet.of(crystal, layers[0] if len(layers) == 1 else None))
        wire = Wire.of(crystal, network.periods[0]) if len(layers) == 2 else None
        return cls(layers, None, wire, Box.of(crystal, network.places, wire) if len(layers) > 1 else None)

    @property
    def is_molecule(self) -> bool:
        return len(self.vacuum) == 3

    @property
    def sheet_or_wire(self) -> Sheet | Wire | None:
        return self.sheet or self.wire

    @property
    def vacuum(self) -> Array:
        """The Miller indices of the layers that are taken as vacuum: none for a bulk crystal, and one for a sheet."""
        if self.sheet:
            return self.sheet.miller[None]
        return self.layers[:0] if len(self.layers) == 1 else self.layers

    @property
    def is_bulk(self) -> bool:
        return not len(self.vacuum)

    @property
    def across(self) -> Array:
        """For each reciprocal lattice vector, whether it is normal to the vacuum. Bands are flat along those."""
        return (self.vacuum[np.count_nonzero(self.vacuum, axis=1) == 1] != 0).any(axis=0)

    def shift_in_material(self, shift: tuple[float, ...]) -> Array:
        """Return the shift of a k-grid without its part across the vacuum, where it means nothing."""
        return np.where(self.across, 0.0, shift)


def half_step_in(isolated: Sheet | Wire | None, reciprocal: Array) -> Array:
    """Return the shift of a k-grid by half a step, in its steps. There is none across the vacuum."""
    if isinstance(isolated, Wire):
        return 0.5 * ~isolated.across
    return half_step(isolated.upright(reciprocal)) * ~isolated.across if isolated else half_step(reciprocal)
