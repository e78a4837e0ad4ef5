"""Functions about an atom, from their values in the supercell that a grid of q makes."""

import numpy as np

from simple.arrays import Array, Shape, work_blocks
from simple.crystal.lattice import NEIGHBOURS
from simple.crystal.reduction import reduction

_TIE = 1e-4  # bohr


def nearest_images(offsets: Array, cell: Array, shape: Shape) -> tuple[Array, Array, Array]:
    """Move some points (point, 3) into the Wigner-Seitz cell of the supercell. All is in crystal coordinates.

    Returns for each image the number of its point, the lattice vector that leads there, and its weight. A point on the
    border has several images, which share it.
    """
    steps = np.diag(shape)
    steps = reduction(steps @ cell) @ steps
    trials = NEIGHBOURS @ steps
    found = []
    for part in work_blocks(len(offsets), 8 * len(trials), 2**22):
        first = -np.rint(offsets[part] @ np.linalg.inv(steps)).astype(int) @ steps
        places = (offsets[part] + first) @ cell
        # |x + T|² - |x|², which is a length times twice that of x + T
        excess = 2 * places @ (trials @ cell).T + ((trials @ cell) ** 2).sum(axis=1)
        is_nearest = excess < excess.min(axis=1, keepdims=True) + _TIE * np.linalg.norm(steps @ cell, axis=1).max()
        points, which = np.nonzero(is_nearest)
        found.append((part.start + points, first[points] + trials[which], 1 / is_nearest.sum(axis=1)[points]))
    numbers, vectors, weights = map(np.concatenate, zip(*found, strict=True))
    return numbers, vectors, weights


def distinct(vectors: Array) -> tuple[Array, Array]:
    """Return each of some lattice vectors once, and for all of them which that is."""
    low = vectors.min(axis=0)
    box = tuple(vectors.max(axis=0) - low + 1)
    names = np.ravel_multi_index(tuple((vectors - low).T), box)
    is_present = np.bincount(names) > 0
    return np.transpose(np.unravel_index(np.flatnonzero(is_present), box)) + low, (np.cumsum(is_present) - 1)[names]


def nearest_supercells(cell: Array, shape: Shape) -> Array:
    """Return the R of the nearest supercells as whole shells, as many as reach into all three directions."""
    edges = reduction(np.array(shape)[:, None] * cell) * shape
    vectors = NEIGHBOURS[NEIGHBOURS.any(axis=1)] @ edges
    longest = np.linalg.norm(edges @ cell, axis=1).max()
    return vectors[np.linalg.norm(vectors @ cell, axis=1) < longest + _TIE]
