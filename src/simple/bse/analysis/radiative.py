"""The rates at which excitons emit light, by the golden rule, in Ry.

In these units e² = 2, c = 2/α and the electron has the mass ½. d is the dipole of an exciton for one cell, and E its
energy.

A molecule has Einstein's rate, γ₁ = 4 e² E³ |d|² / 3c³.

An exciton at rest in a free sheet is spread over all cells of the area A, and sends a plane wave to either side:
γ₀ = 4π e² E |d∥|² / cA. In a crystal it has nowhere to send one, and forms a polariton.

Only an exciton with a momentum below that of its photon can emit. In a thermal gas few have so little. The mean rate is
then that of a molecule with all cells within a thermal wavelength λ = √(2π / M kT), for the mass M:

    sheet: γ₁ λ² / A,        crystal: √ε∞ γ₁ λ³ / Ω

(Palummo, Bernardi and Grossman, Nano Lett. 15, 2794 (2015), for the sheet). When the gas is so cold that all of it can
emit, this no longer grows. So 2E² / 3Mc² is added to kT, which takes the sheet to γ₀ at 0 K.
"""

import numpy as np

from simple.arrays import Array, abs2
from simple.units import FINE_STRUCTURE

_E2 = 2.0
_C = 2 / FINE_STRUCTURE


def molecule_rates(energies: Array, dipoles: Array) -> Array:
    """Return γ₁ = 4 e² E³ |d|² / 3c³, for energies (exciton,) and dipoles (exciton, 3)."""
    return 4 * _E2 * energies**3 * abs2(dipoles).sum(axis=1) / (3 * _C**3)


def sheet_rates(energies: Array, dipoles_in_plane: Array, area: float) -> Array:
    return 4 * np.pi * _E2 * energies * abs2(dipoles_in_plane).sum(axis=1) / (_C * area)


def coherent_cells(energies: Array, masses: Array, temperature: float, size: float, dimensions: int) -> Array:
    """Return the number of cells within a thermal wavelength. `size` is the area or the volume of one, and the masses
    are in electron masses. An infinite mass gives 0.
    """
    squared_momentum = masses / 2 * temperature + 2 * energies**2 / (3 * _C**2)
    return (2 * np.pi / squared_momentum) ** (dimensions / 2) / size if dimensions else np.ones(len(energies))


def mean_rate(energies: Array, rates: Array, cells: Array, temperature: float) -> float:
    """Return the rate of a gas in which all these excitons are in equilibrium. A heavy one has more states to be in."""
    states = np.exp((energies.min() - energies) / temperature) / np.maximum(cells, 1e-300)
    return float(states @ rates / states.sum())
