"""Whether a cell holds a crystal, or a sheet, a wire or a molecule in vacuum."""

import numpy as np

from simple.arrays import Array
from simple.crystal.gvectors import sphere
from simple.crystal.lattice import Crystal

# Bohr, between the planes of nuclei. Layered crystals reach 4.5 Å (8.5 bohr), and few runs give a sheet under 6 Å.
_VACUUM_WIDTH = 10.0


def vacuum_directions(crystal: Crystal) -> Array:
    """Independent reciprocal lattice vectors (0 to 3, 3), as Miller indices, that are normal to a layer of vacuum.

    Along G the crystal repeats every 2π/|G|, and the atoms sit at the fractions G·τ/2π of that.
    """
    candidates = sphere(crystal.reciprocal, 2 * np.pi / _VACUUM_WIDTH)
    candidates = candidates[len(candidates) // 2 + 1 :]  # one of G and -G, and not 0
    fractions = np.sort(candidates @ crystal.positions.T % 1, axis=1)
    widest_fraction = np.diff(fractions, axis=1, append=fractions[:, :1] + 1).max(axis=1)
    widths = widest_fraction * 2 * np.pi / np.linalg.norm(candidates @ crystal.reciprocal, axis=1)
    found = np.empty((0, 3), int)
    for n in np.argsort(-widths)[: np.count_nonzero(widths > _VACUUM_WIDTH)]:
        if np.linalg.matrix_rank(more := np.vstack([found, candidates[n]])) > len(found):
            found = more
    return found
