"""The one place that chooses the bare interaction."""

import numpy as np

from simple.arrays import Shape
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import reduction
from simple.crystal.vacuum import Sheet, Wire
from simple.screening.coulomb import Coulomb, CrystalCoulomb, MoleculeCoulomb
from simple.screening.sheet import SheetCoulomb
from simple.screening.wire import WireCoulomb


def largest_radius(crystal: Crystal) -> float:
    """Return half the way to the nearest image, where the interaction of a molecule is best cut off."""
    return float(np.linalg.norm(reduction(crystal.cell) @ crystal.cell, axis=1).min() / 2)


def bare_interaction(
    crystal: Crystal,
    isolated: Sheet | Wire | None,
    radius: float | None = None,
    shape: Shape = (1, 1, 1),
    on_parallelepiped: bool = False,
) -> Coulomb:
    """Return v for a k-grid of some shape. `Coulomb.on_grid` takes it to any other.

    isolated: the sheet or the wire that is to be parted from its images
    radius: where the interaction of a molecule is cut off, which counts first
    on_parallelepiped: average the v of a crystal as simple.x does
    """
    if radius:
        return MoleculeCoulomb(radius)
    steps = crystal.reciprocal / np.array(shape)[:, None]
    if isinstance(isolated, Sheet):
        return SheetCoulomb(isolated, steps)
    if isinstance(isolated, Wire):
        return WireCoulomb(isolated, steps)
    return CrystalCoulomb(steps, on_parallelepiped)
