"""The errors of the binding energies in a summary, in eV."""

import numpy as np

from simple.arrays import Array
from simple.results import Excitons
from simple.units import RY_EV
from simple.workflow.material import Material

# These constants bound what finer grids and more bands change in LiF, MgO, AlN and the BN sheet.

# Of the binding energy, if that has so many eV or more.
_WINDOW_SHARE = 0.03
_SMALL_EXCITON = 2.0

_OVERLAP_POWER = 4


def _of_missing_bands(excitons: Excitons, material: Material) -> Array:
    """Return what the empty states beyond those of the run would add to the binding in a molecule.

    To second order, a high transition t with the weight w_t lowers an exciton by w_t (E_t - E). That sum falls as one
    over the number of empty states, so that the missing ones add as much as the upper half of those that we have.
    """
    state = material.state
    weights = abs(excitons.band_weights).sum(axis=2)
    assert state
    if excitons.conduction_bands is None:
        empty = state.energies[0, 0, material.filled :][: weights.shape[1]]
    else:
        channels, bands = excitons.conduction_bands.T - 1
        empty = state.energies[channels, 0, bands]
    is_high = empty >= np.median(empty)
    distances = RY_EV * (empty - empty.min()) + excitons.binding_energies[:, None]
    return (weights * distances)[:, is_high].sum(axis=1)


def _of_band_window(excitons: Excitons) -> Array:
    """Return what the bands outside the window would add. They matter as far as an exciton is small."""
    bindings = abs(excitons.binding_energies)
    return _WINDOW_SHARE * bindings * np.minimum(bindings / _SMALL_EXCITON, 1)


def _of_k_grid(excitons: Excitons) -> Array:
    """Return the error of the k-grid. On a uniform one, an exciton that meets its images may be bound by them."""
    if excitons.binding_errors is not None:
        return excitons.binding_errors
    assert excitons.image_overlaps is not None
    return excitons.image_overlaps**_OVERLAP_POWER * abs(excitons.binding_energies)


def binding_errors(excitons: Excitons, material: Material) -> Array:
    of_fit = excitons.diagnostics.get("fit_error", 0.0)
    if material.is_molecule:  # by symmetry, the upper half of a few states may have no weight
        return of_fit + np.maximum(_of_missing_bands(excitons, material), _of_band_window(excitons))
    return of_fit + _of_band_window(excitons) + _of_k_grid(excitons)
