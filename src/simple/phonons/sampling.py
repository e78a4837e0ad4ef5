"""Drawing states from a k-grid. The draws are seeded, and made alike on every rank."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.crystal.wedge import Wedge
from simple.phonons.bands import Bands
from simple.phonons.constants import PHONON_NODES
from simple.phonons.coupling import Coupling, GridStates

_OF_ONE_ENERGY = 1e-6


@dataclass(frozen=True)
class Drawn:
    points: Array  # (draw, 3)
    bands: Array
    weights: Array  # the share of the zone that each stands for

    @classmethod
    def of(cls, grid: Wedge, energies: Array, importance: Array, count: int, rng: np.random.Generator) -> "Drawn":
        """Draw states (star, band) by their importance, evenly in their energy, and anywhere in their star."""
        order = np.argsort(np.rint(energies / _OF_ONE_ENERGY).ravel(), kind="stable")
        cumulative = np.cumsum((grid.weights[:, None] * importance).ravel()[order])
        chosen = order[np.searchsorted(cumulative, (np.arange(count) + rng.random(count)) / count * cumulative[-1])]
        stars, bands = np.unravel_index(chosen, energies.shape)
        on_k = grid.symmetry.on_k[rng.integers(len(grid.symmetry), size=count)]
        points = np.einsum("da,dab->db", grid.points[stars], on_k) % 1
        return cls(points, bands, cumulative[-1] / count / importance[stars, bands])


@dataclass(frozen=True)
class Solved:
    """Some bands at one k-point, with their corrected energies."""

    states: GridStates
    velocities: Array  # (3, n, m)
    slopes: Array  # dE'/dE of the correction

    @classmethod
    def at(cls, coupling: Coupling, bands: Bands, point: Array, chosen: slice) -> "Solved":
        found = bands.at(point, chosen.stop)
        basis = bands.model.basis
        functions = np.tensordot(basis.in_single_precision, found.vectors[:, chosen].astype(np.complex64), 1)
        states = coupling.states(point, found.energies[chosen], basis.gset.miller, functions)
        return cls(states, found.velocities[:, chosen, chosen], found.slopes[chosen])


def phonon_nodes(highest: float) -> Array:
    """They crowd at low frequencies, which are all that a cold crystal has."""
    return 1.05 * highest * (np.arange(1, PHONON_NODES + 1) / PHONON_NODES) ** 1.5


def error_of_mean(values: Array) -> Array:
    """Return the standard error of the mean over the first axis."""
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))
