"""The primitive cell of a crystal, with the same Cartesian axes and the same origin."""

import warnings
from dataclasses import replace

import numpy as np
import spglib

from simple.arrays import Array
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import reduction
from simple.crystal.symmetry import is_supercell
from simple.crystal.vacuum import Geometry

_TOLERANCE = 1e-3  # bohr
_SAME_SITE = 0.1  # bohr


def _in_old_order(cell: Array, old: Array, geometry: Geometry) -> Array:
    """Return the shortest vectors, with the one across a sheet or along a wire in the place that it had."""
    cell = reduction(cell) @ cell
    body = geometry.sheet_or_wire
    if body is None or body.axis is None:
        return cell
    if geometry.sheet:
        special = abs(cell @ geometry.sheet.normal).argmax()
    else:
        special = (abs(cell @ old[body.axis]) / np.linalg.norm(cell, axis=1)).argmax()
    return np.roll(cell, body.axis - special, axis=0)


def primitive(crystal: Crystal, kinds: Array, geometry: Geometry) -> Crystal | None:
    """Return the primitive cell, or None if this is one. Atoms of the same one of `kinds` may stand for each other."""
    if not is_supercell(replace(crystal, species=kinds)):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # that it is to raise its errors, and not return None
        atoms = crystal.cell, crystal.positions, kinds
        found = spglib.standardize_cell(atoms, to_primitive=True, no_idealize=True, symprec=_TOLERANCE)  # type: ignore
    if found is None or len(found[1]) == len(kinds):
        return None
    cell = np.array(found[0]) if geometry.is_bulk else _in_old_order(np.array(found[0]), crystal.cell, geometry)
    cell = np.linalg.solve(np.rint(crystal.cell @ np.linalg.inv(cell)), crystal.cell)  # exactly a part of the old one
    positions = crystal.positions @ crystal.cell @ np.linalg.inv(cell)
    kept: list[int] = []
    for atom, position in enumerate(positions):
        apart = positions[kept] - position
        if (np.linalg.norm((apart - np.rint(apart)) @ cell, axis=1) > _SAME_SITE).all():
            kept.append(atom)
    return Crystal(cell, positions[kept].round(12) % 1, crystal.species[kept], crystal.alat)
