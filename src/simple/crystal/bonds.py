"""Which atoms hold together, and in how many directions they do so without end.

A bond here is any contact, one by van der Waals forces too. So graphite and solid argon are crystals, while a molecule
in a small box is none. The count of directions is that of Larsen et al., Phys. Rev. Mater. 3, 034003 (2019).
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, grid_indices
from simple.crystal.elements import COVALENT_RADII
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import reduction
from simple.units import BOHR_ANGSTROM

# Beyond the two covalent radii. Graphite with the 4.4 Å of PBE needs 2.9 Å, and N₂ in a box of 5 Å has 3.5.
_CONTACT = 3.2 / BOHR_ANGSTROM
_VACUUM = 5.3 / BOHR_ANGSTROM  # so far apart only the largest atoms hold together, and by a true bond
_STRETCH = 1.3  # of such a bond


def _longest_bonds(radii: Array) -> Array:
    sums = radii[:, None] + radii
    return np.maximum(np.minimum(sums + _CONTACT, _VACUUM), _STRETCH * sums)


@dataclass(frozen=True)
class Network:
    periods: Array  # (0 to 3, 3) independent lattice vectors, as integers, that take an atom to one it is linked with
    places: Array  # (atom, 3) Cartesian, at the images that are linked with each other; not complete in a crystal

    @classmethod
    def of(cls, crystal: Crystal, atomic_numbers: Array) -> "Network":
        """Walk along the bonds. Coming upon an atom again, in another cell, reveals a period."""
        shortest = reduction(crystal.cell)
        cell = shortest @ crystal.cell
        longest = _longest_bonds(COVALENT_RADII[atomic_numbers])
        fractions = crystal.positions @ np.linalg.inv(shortest)
        reach = np.ceil(longest.max() * np.linalg.norm(np.linalg.inv(cell), axis=0) + 0.5).astype(int)
        images = grid_indices(2 * reach + 1) - reach

        periods = np.empty((0, 3), int)
        is_placed = np.zeros(len(fractions), bool)
        waiting: list[int] = []
        while len(periods) < 3 and (waiting or not is_placed.all()):
            if not waiting:  # a separate piece, such as a second molecule, is taken at its image next to the first
                waiting.append(first := int(is_placed.argmin()))
                fractions[first] -= np.rint(fractions[first] - fractions[0])
                is_placed[first] = True
            atom = waiting.pop()
            shifts = images - np.rint(fractions - fractions[atom]).astype(int)[:, None]  # (neighbour, image, 3)
            distances = np.linalg.norm((fractions[:, None] + shifts - fractions[atom]) @ cell, axis=2)
            is_bond = distances < longest[atom][:, None]
            for neighbour in np.flatnonzero(is_bond.any(axis=1)).tolist():
                bonds = shifts[neighbour, is_bond[neighbour]]
                if not is_placed[neighbour]:
                    nearest = shifts[neighbour, distances[neighbour].argmin()]
                    fractions[neighbour] += nearest
                    bonds = bonds - nearest
                    is_placed[neighbour] = True
                    waiting.append(neighbour)
                periods = independent_rows(np.vstack([periods, bonds]))
        return cls(periods @ shortest, fractions @ cell)


def independent_rows(rows: Array) -> Array:
    """Return the first rows that span them all."""
    chosen = rows[:0]
    for row in rows[rows.any(axis=1)]:
        if np.linalg.matrix_rank(more := np.vstack([chosen, row])) > len(chosen):
            chosen = more
    return chosen
