"""The errors of binding energies, in Ry. Arrays are by exciton."""

import numpy as np

from simple.arrays import Array
from simple.bse.constants import OVERLAP_POWER, SMALL_EXCITON, WINDOW_SHARE


def of_missing_states(bindings: Array, weights: Array, empty: Array) -> Array:
    """Return what the empty states beyond those of the run would add to the binding in a molecule.

    To second order, a high transition t with the weight w_t lowers an exciton by w_t (E_t - E). That sum falls as one
    over the number of empty states, so that the missing ones add as much as the upper half of those that we have.
    `weights` is (exciton, empty state), and `empty` has the energies of those states.
    """
    is_high = empty >= np.median(empty)
    distances = empty - empty.min() + bindings[:, None]
    return (weights * distances)[:, is_high].sum(axis=1)


def of_band_window(bindings: Array) -> Array:
    """Return what the bands outside the window would add. They matter as far as an exciton is small."""
    return WINDOW_SHARE * abs(bindings) * np.minimum(abs(bindings) / SMALL_EXCITON, 1)


def of_uniform_grid(bindings: Array, image_overlaps: Array) -> Array:
    """Return the error of a k-grid that was not refined. An exciton that meets its images may be bound by them."""
    return image_overlaps**OVERLAP_POWER * abs(bindings)
