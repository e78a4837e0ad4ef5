"""The grids of ph.x. They go by the number of atoms, since a denser crystal has shorter bonds and a wider gap."""

import itertools
import math

import numpy as np

from simple.arrays import Shape, shape3
from simple.crystal.kgrid import grid_for_spacing, with_symmetry_of
from simple.crystal.reduction import reduction
from simple.crystal.symmetry import Symmetry, space_group
from simple.workflow.material import Material

# The least edge of the supercell that the q-points make, in distances between atoms: for an insulator, and for a
# metal. Silicon's gap at 300 K is then within 1 meV of that of a larger one, and aluminium's resistivity within 4 %.
_SUPERCELL = {"quick": (2.5, 1.9), "normal": (3.5, 2.9), "accurate": (4.9, 4.0)}
# The k-points of the whole zone times the atoms of the cell. Four times as many change aluminium's resistivity by
# 1.3 %. With under half as many, the shift of the gap of AlAs is 3 % too small.
_K_ATOMS = {"quick": 200, "normal": 500, "accurate": 1700}


def q_grid(material: Material, effort: str) -> Shape:
    crystal = material.crystal
    edge = _SUPERCELL[effort][material.is_metal] * crystal.atomic_distance
    shortest = reduction(crystal.cell)
    wanted = np.ceil(edge / np.linalg.norm(shortest @ crystal.cell, axis=1))
    return with_symmetry_of(crystal, np.where(shortest != 0, wanted[:, None], 1).max(axis=0))


def _k_points(group: Symmetry, shape: Shape) -> int:
    """Return the size of a grid that is shifted by half a step. pw.x adds its images, which in fcc are three more."""
    on_k = np.unique(group.on_k, axis=0)
    offsets = np.rint(2 * (0.5 / np.array(shape)) @ on_k * shape) % 2
    return len(np.unique(offsets, axis=0)) * math.prod(shape)


def k_grid(material: Material, effort: str) -> Shape:
    """Return a grid that is to be shifted by half a step.

    In a metal it is a multiple of the q-points, so that k + q lies on it too. Else the two grids hold unequal numbers
    of electrons, and hard potentials make much of that: on 5³ points a phonon of copper has 5.2 THz in place of 3.
    """
    crystal = material.crystal
    group = space_group(crystal, crystal.species)
    if material.is_metal:
        shapes = (shape3(np.multiply(times, q_grid(material, effort))) for times in itertools.count(1))
    else:
        shapes = (grid_for_spacing(crystal, 0.95**step) for step in itertools.count())
    return next(shape for shape in shapes if _k_points(group, shape) * len(crystal.species) >= _K_ATOMS[effort])


def responses(material: Material, effort: str) -> float:
    """Return about how many times ph.x solves for the bands: once for each displacement, and each distinct k and q."""
    crystal = material.crystal
    group = space_group(crystal, crystal.species)
    pairs = _k_points(group, k_grid(material, effort)) * math.prod(q_grid(material, effort))
    rotations = group.point_group(crystal.cell)
    return 3 * len(crystal.species) * pairs / len(rotations)
