"""Whether the k-grid can hold an exciton, from its weights w_k = Σ_cv |A_cvk|² alone.

A grid of n points along an axis repeats the electron every n cells around the hole. With the envelope
F(R) = Σ_k A_k exp(ik·R), the overlap of the exciton with itself, moved by a lattice vector R, is

    C(R) = Σ_R' F*(R') F(R' + R) = Σ_k w_k exp(ik·R).

The phases of the states drop out of it. It should have died away halfway to each image. An exciton that sits on a few
k-points has a C of order 1 everywhere, so the same number finds those too.
"""

import numpy as np

from simple.arrays import Array
from simple.crystal.kgrid import KGrid
from simple.crystal.lattice import NEIGHBOURS
from simple.crystal.reduction import reduction


def halfway_overlaps(k_weights: Array, grid: KGrid, cell: Array, vacuum: Array) -> Array:
    """Return the largest |C(R)| = |Σ_k w_k exp(ik·R)| halfway to an image, for weights (exciton, k).

    `vacuum` has the Miller indices of the layers of vacuum. Images beyond those do not count.
    """
    repeats = np.diag(np.rint(1 / grid.step))
    images = NEIGHBOURS[1:] @ reduction(repeats @ cell) @ repeats
    images = images[~np.rint(images @ vacuum.T).any(axis=1)]
    shortest = reduction(cell)  # rounding to a lattice vector is a small change only in this basis
    halfway = np.trunc(np.rint(images @ np.linalg.inv(shortest)) / 2) @ shortest
    return abs(k_weights @ np.exp(2j * np.pi * grid.points @ halfway.T)).max(axis=1, initial=0.0)


def occupied_points(k_weights: Array) -> Array:
    """Return the number of k-points that each exciton is spread over, as 1 / Σ w²."""
    return 1 / (k_weights**2).sum(axis=1)
