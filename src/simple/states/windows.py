"""Where a window of bands should begin and end, and which transitions it then holds."""

import numpy as np

from simple.arrays import Array
from simple.states.constants import FLAT_DEPTH, FLAT_WIDTH, HARMLESS_CUT, SEMICORE_DEPTH, SEMICORE_GAP
from simple.states.levels import BY_BASIS


def semicore_bands(energies: Array, occupied: int) -> int:
    """Return how many of the lowest bands (k, band) lie far below the gap, and apart from the bands above them."""
    tops = energies.max(axis=0)
    bottoms = energies.min(axis=0)
    is_deep = tops[: occupied - 1] < tops[occupied - 1] - SEMICORE_DEPTH
    is_apart = tops[: occupied - 1] < bottoms[1:occupied] - SEMICORE_GAP
    return int(np.flatnonzero(is_deep & is_apart).max(initial=-1)) + 1


def flat_bands(energies: Array, occupied: int) -> int:
    """Return how many of the lowest bands (k, band) are deep, hardly disperse, and lie apart from those above them."""
    tops = energies.max(axis=0)
    bottoms = energies.min(axis=0)
    is_atomic = (tops < tops[occupied - 1] - FLAT_DEPTH) & (tops - bottoms < FLAT_WIDTH)
    all_below_are = np.logical_and.accumulate(is_atomic[: occupied - 1])
    is_apart = tops[: occupied - 1] < bottoms[1:occupied] - SEMICORE_GAP
    return int(np.flatnonzero(all_below_are & is_apart).max(initial=-1)) + 1


def _above_gap(energies: Array, band: int, occupied: int) -> Array:
    """Return at each k how far the lowest transition of a band lies above the smallest direct gap."""
    holes = energies[:, occupied - 1]
    electrons = energies[:, occupied]
    return np.maximum(electrons - energies[:, band], energies[:, band] - holes) - (electrons - holes).min()


def cut_height(energies: Array, edge: int, occupied: int) -> float:
    """Return how far above the direct gap the lowest level lies that a window cuts if it ends before a band.

    `energies` is (k, band). The height is infinite if no level is cut, or if that band is not known.
    """
    if not 0 < edge < energies.shape[1]:
        return np.inf
    is_cut = energies[:, edge] - energies[:, edge - 1] < BY_BASIS
    return float(_above_gap(energies, edge, occupied)[is_cut].min(initial=np.inf))


def covered(energies: Array, bands: slice, occupied: int) -> float:
    """Return how far above the direct gap a window holds every transition. Its top band stands in for one unknown."""
    outside = [min(bands.stop, energies.shape[1] - 1)]
    if bands.start > 0:
        outside.append(bands.start - 1)
    return float(min(_above_gap(energies, band, occupied).min() for band in outside))


def interpolated_empty_bands(energies: Array, filled: int, components: int) -> int:
    """Return the default of num_cond with interp_grid, for the energies (k, band) that are known.

    It leaves out the highest bands, which interpolate poorly, but ends at a whole level.
    """
    stop = min(energies.shape[1], 2 * (filled + components))
    while cut_height(energies, stop, filled) < HARMLESS_CUT:
        stop += 1
    return stop - filled
