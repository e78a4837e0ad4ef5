"""An estimate of the error of the k-grid, from the sub-grid of every second point.

On a grid that is too coarse, each point adds an error of its own. The sub-grid then differs from the grid by √7 times
the grid's error. On a finer one the error falls faster than that, and the estimate is on the safe side.
"""

import math
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.crystal.wedge import Wedge
from simple.ip.observables import POLARISABILITY, SUB_GRID_CHANGE
from simple.ip.transitions import Sums
from simple.optics.edge_lines import EdgeLines
from simple.runtime.parallel import Comm

_SAMPLE = 512  # k-points, for the steps of the bands
_NEAR = 0.1  # Ry from the Fermi level; a band farther off makes lines that are weaker by the square of its distance


@dataclass(frozen=True)
class GridError:
    """The estimated errors of the k-grid, each as a share of its quantity."""

    spectrum: float  # Σ|error| / Σ|value| of the mean interband Im ε
    static: float  # of the mean interband ε(0) - 1, in an insulator
    drude: float  # of the mean Drude frequency, in a metal

    @property
    def largest(self) -> float:
        return max(self.spectrum, self.static, self.drude)


def sub_grid_ratio(shape: tuple[int, ...]) -> float:
    """Return how many times its own error a sum over a grid changes by on the sub-grid."""
    mean_square_weight = math.prod(1 if n == 1 else 1.5 if n % 2 else 2 for n in shape)  # see Wedge.contrast
    return math.sqrt(mean_square_weight - 1) or 1


def error_with_edge_lines(sums: Sums, shape: tuple[int, ...], lines: EdgeLines, top: float) -> float:
    """Return Σ|error| / Σ value of Im ε from the gap up to an energy, for lines without tails.

    On the sub-grid those ripple far more than on the grid. Lines that are twice as wide ripple as much there, and
    twice as high, as `bse.grid_error` explains.
    """
    at = lines.samples(top)
    value = sums.with_edge_lines(POLARISABILITY, lines, at, widening=2)[:, :3].imag.sum(axis=1)
    change = sums.with_edge_lines(SUB_GRID_CHANGE, lines, at, widening=2).imag
    return float(abs(change).sum() / 2 / max(abs(value).sum(), 1e-300)) if max(shape) > 1 else 0.0


def grid_error(sums: Sums, frequencies: Array, shape: tuple[int, ...], insulating: bool) -> GridError:
    """Return the errors of the grid, from how much each quantity changes on its sub-grid."""
    ratio = sub_grid_ratio(shape)
    at = np.zeros(1) if sums.edge_lines else np.append(0.0, frequencies)  # such lines are judged apart
    value = sums.spectrum(POLARISABILITY, at).trace(axis1=1, axis2=2)
    change = sums.spectrum(SUB_GRID_CHANGE, at)

    def share(error: float, whole: float) -> float:
        return float(abs(error) / ratio / abs(whole)) if whole else 0.0

    of_spectrum = share(abs(change[1:].imag).sum(), abs(value[1:].imag).sum())
    if sums.edge_lines:
        of_spectrum = error_with_edge_lines(sums, shape, sums.edge_lines, float(frequencies[-1]))
    return GridError(
        spectrum=of_spectrum,
        static=share(change[0].real, value[0].real) if insulating else 0.0,
        drude=0.0 if insulating else share(sums.fermi_surface_change, 2),
    )


def band_steps(wedge: Wedge, stars: Array, energies: Array, level: float, comm: Comm) -> Array:
    """Return how much the bands near the Fermi level change from one k-point to the next, along each axis of the grid.

    The lines of a spectrum lie that far apart. `energies` (star, band) are those of my stars.
    """
    starts = np.random.default_rng(0).integers(wedge.shape, size=(_SAMPLE, 3))
    ends = starts + np.eye(4, 3, -1, dtype=int)[:, None]  # the point itself, and its three neighbours
    wanted = wedge.stars_of(np.ravel(np.ravel_multi_index(tuple(ends.reshape(-1, 3).T), wedge.shape, mode="wrap")))
    places = np.full(len(wedge.weights), -1)
    places[stars] = np.arange(len(stars))
    sampled = np.zeros((len(wanted), energies.shape[1]))
    sampled[places[wanted] >= 0] = energies[places[wanted][places[wanted] >= 0]]
    here, *neighbours = comm.sum(sampled).reshape(4, _SAMPLE, -1)
    weights = (abs(here - level) + _NEAR) ** -2
    return np.array([np.average(abs(there - here), weights=weights) for there in neighbours])
