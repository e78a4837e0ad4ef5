"""The bands as the sums over phonons see them: which are low, which are filled, and their energies on a dense grid."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.phonons.constants import DEPTH, FADING, HEIGHT, LOW_MARGIN, ONE_LEVEL
from simple.runtime.context import Context
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.states.correction import Correction, corrected

_POINTS_AT_ONCE = 16


@dataclass(frozen=True)
class EnergyWindow:
    """The Kohn-Sham energies of the states that get a shift."""

    lowest: float
    highest: float

    @classmethod
    def around(cls, energies: Array, top: float, bottom: float) -> "EnergyWindow":
        """`top` and `bottom` are the band edges, or both the Fermi level. The semicore states stay outside."""
        return cls(float(energies[energies > top - DEPTH].min()) - ONE_LEVEL, bottom + HEIGHT)

    def bands(self, energies: Array) -> slice:
        """Return the bands within it. They end at a whole level."""
        first, stop = np.searchsorted(energies, [self.lowest - LOW_MARGIN / 2, self.highest])
        while stop < len(energies) and energies[stop] - energies[stop - 1] < ONE_LEVEL:
            stop += 1
        return slice(int(first), int(stop))

    def lowness(self, energies: Array) -> Array:
        """Return the share θ of a final state that goes into the dense sum. It is smooth, and so cuts no level."""
        outside = np.maximum(self.lowest - energies, energies - self.highest)
        return np.cos(np.pi / 2 * np.clip((outside - LOW_MARGIN) / FADING, 0, 1)) ** 2

    def low_bands(self, energies: Array) -> slice:
        reach = LOW_MARGIN + FADING
        return slice(*np.searchsorted(energies, [self.lowest - reach, self.highest + reach]).tolist())


def level_means(energies: Array) -> Array:
    """Return the matrix that takes the mean over each level, for ascending energies."""
    levels = np.cumsum(np.diff(energies, prepend=-np.inf) > ONE_LEVEL)
    is_same = levels[:, None] == levels
    return is_same / is_same.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class PointBands:
    """The corrected bands at one k-point."""

    energies: Array
    slopes: Array  # dE'/dE of the correction
    velocities: Array  # (3, n, m)
    vectors: Array  # (function, band)


@dataclass(frozen=True)
class Bands:
    """The band model of a crystal without magnetism."""

    model: BandModel
    count: int  # of the bands that it gives well
    correction: Correction | None
    filled: int  # the bands below the gap; 0 in a metal
    fermi_level: float  # of the corrected bands of a metal

    def energies(self, points: Array, count: int, ctx: Context) -> Array:
        """Return the Kohn-Sham energies and the corrected ones, as (2, k, band)."""
        model = self.model.in_single_precision() if self.model.is_slow_for(len(points)) else self.model

        def of_part(part: slice) -> Array:
            states = model.states(points[part] % 1, Window.of_all(count), False, vectors=self.correction is not None)
            return np.stack([states.energies, corrected(states.levels(0), self.correction).energies])

        return np.concatenate(ctx.shared_map(of_part, list(blocks(len(points), _POINTS_AT_ONCE))), axis=1)

    def at(self, point: Array, count: int) -> PointBands:
        states = self.model.states(point[None] % 1, Window.of_all(count))
        bands = corrected(states.levels(0), self.correction)
        velocities = bands.velocities(states.velocities, not self.filled)
        return PointBands(bands.energies[0], bands.slopes[0], velocities[0], states.vectors[0])
