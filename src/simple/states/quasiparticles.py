"""Corrections that are known for some states, carried to the states at any k-point.

A correction belongs to the character of a state more than to its band number. So a state takes the mean of the
corrections of the known states around it, weighted by their nearness w and by their likeness |⟨u|u'⟩|²:

    Δ_n(k) = trend(E_n) + Σ_jm w_j |⟨u_nk|u_mj⟩|² (Δ_mj - trend(E_mj)) / Σ_jm w_j |⟨u_nk|u_mj⟩|².

Both sums are expectation values of operators that have the symmetry of the crystal. So degenerate states stay so, and
a crossing of bands leaves no step. The weights w = ((R - d) / d)² fall to zero at the distance R, and make the result
exact at the known points (Franke and Nielson, Int. J. Numer. Methods Eng. 15, 1691 (1980)). Filled states take from
filled ones only. The trend is a straight line for each side of the gap, and is all that is left for a state that is
unlike any known one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, abs2, blocks, dagger, grid_indices
from simple.arrays import flat as flat_columns
from simple.crystal.kgrid import K_TOLERANCE, distance_to
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.device import device_of, to_host
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.ritz import RitzStates
from simple.runtime.context import Context
from simple.states.constants import CORRECTION_REACH, TREND_WEIGHT
from simple.states.correction import Levels

_COLUMNS_AT_ONCE = 96


@dataclass(frozen=True)
class Trend:
    """A straight line in the energy between two ends, which goes on level beyond them."""

    energies: Array  # (2,)
    shifts: Array  # (2,)

    @classmethod
    def fitted(cls, energies: Array, shifts: Array) -> "Trend":
        energies = energies[~np.isnan(shifts)]
        shifts = shifts[~np.isnan(shifts)]
        if not energies.size:
            return cls(np.arange(2.0), np.zeros(2))
        ends = np.array([energies.min(), energies.max() + 1e-9])
        centred = energies - energies.mean()
        slope = (centred * shifts).sum() / ((centred**2).sum() + 1e-4 * energies.size)  # a narrow range shows no slope
        return cls(ends, shifts.mean() + slope * (ends - energies.mean()))

    def __call__(self, energies: Array) -> Array:
        return np.interp(energies, self.energies, self.shifts)

    def slopes(self, energies: Array) -> Array:
        inside = (energies > self.energies[0]) & (energies < self.energies[1])
        return inside * np.diff(self.shifts) / np.diff(self.energies)


@dataclass(frozen=True)
class KnownStates:
    """Some bands of one spin channel at every image of some k-points in and around the unit cube."""

    reciprocal: Array
    reach: float  # R
    points: Array  # (point, 3)
    sources: Array  # (point,) the k-point that each is an image of
    vectors: Array  # (point, function, band) in the optimal basis, from states of norm 1
    first: int  # the number of the lowest band, from 0
    filled: int  # the bands of the crystal below the gap; 0 for a metal

    @classmethod
    def of(
        cls,
        states: Sequence[RitzStates],
        bands: slice,
        filled: int,
        basis: Basis,
        crystal: Crystal,
        symmetry: Symmetry,
        flat: Array,
        ctx: Context,
    ) -> "KnownStates":
        """Return the images of the states. `flat` marks the axes across vacuum, along which nothing changes."""
        irreducible = np.array([representative.point for representative in states])
        reciprocal = crystal.reciprocal * ~flat[:, None]
        moved = (irreducible @ symmetry.on_k).reshape(-1, 3)  # (operation and star, 3)
        moved -= np.floor(moved + K_TOLERANCE)
        _, once = np.unique(np.rint(moved * ~flat / (10 * K_TOLERANCE)), axis=0, return_index=True)
        cells = np.unique((grid_indices((5, 5, 5)) - 2) * ~flat, axis=0)
        images = (moved[once] + cells[:, None]).reshape(-1, 3)
        origins = np.tile(once, len(cells))

        trials = np.vstack([grid_indices((7, 7, 7)) / 6, np.random.default_rng(0).random((500, 3))])

        def within(distance: float) -> Array:
            """Return which images may lie within a distance of the cube."""
            margins = distance * np.linalg.norm(crystal.cell, axis=1) / (2 * np.pi)
            return (abs(images - 0.5) < 0.5 + margins).all(axis=1) | flat.all()

        at_most = distance_to(trials, moved[once], reciprocal).max() + 1e-6  # the images in other cells only lower it
        reach = CORRECTION_REACH * distance_to(trials, images[within(at_most) | flat.any()], reciprocal).max() + 1e-6
        near = within(reach)
        near[near] = (
            distance_to(images[near], trials, reciprocal) < reach + 0.1 * np.linalg.norm(reciprocal, axis=1).max()
        )
        points = images[near]
        (operations, sources) = np.divmod(origins[near], len(irreducible))

        functions = basis.in_single_precision
        low = [representative.alone(bands).on(basis.device) for representative in states]
        size = len(low[0].energies)

        def in_basis(numbers: slice) -> Array:
            """Return ⟨u|b_i⟩ as (image, band, function). Several images make one wide product."""
            count = numbers.stop - numbers.start
            on_set = np.zeros((len(functions) + 1, basis.spins, count, size), np.complex64, like=functions)
            for place, number in enumerate(range(len(points))[numbers]):
                image = low[sources[number]].moved(symmetry, operations[number], points[number], crystal.cell)
                slots = basis.gset.index(image.miller)  # the last row takes the rest
                on_set[slots, :, place] = image.functions(slice(None)).swapaxes(0, 1).conj()
            bras = on_set[:-1].reshape(-1, count * size).T
            return to_host(bras @ flat_columns(functions)).reshape(count, size, -1)

        groups = list(blocks(len(points), _COLUMNS_AT_ONCE // size))
        vectors = np.concatenate(ctx.on(basis.device).shared_map(in_basis, groups))
        return cls(reciprocal, reach, points, sources, dagger(vectors), bands.start, filled)

    def for_all_bands(self, values: Array) -> Array:
        """Return values (source, band, ...) for all known bands. Any further ones complete the level of the last."""
        return values[:, np.minimum(np.arange(self.vectors.shape[2]), values.shape[1] - 1)]

    def likeness(self, point: Array, vectors: Array, first: int) -> tuple[Array, Array]:
        """Return the sources near a k-point, and w |⟨u|u'⟩|² as (band, source, known band) for states
        (function, band).
        """
        distances = np.linalg.norm((self.points - point) @ self.reciprocal, axis=1)
        near = np.flatnonzero(distances < max(self.reach, 1.0001 * distances.min()))
        weights = (np.maximum(self.reach - distances[near], 1e-9) / (distances[near] + 1e-9)) ** 2
        bras = dagger(vectors / np.linalg.norm(vectors, axis=0)).astype(np.complex64)
        overlaps = to_host(abs2(bras @ device_of(bras).kept(self.vectors)[near])).swapaxes(0, 1)
        is_filled = first + np.arange(len(bras)) < self.filled
        same_side = is_filled[:, None] == (self.first + np.arange(overlaps.shape[2]) < self.filled)
        return self.sources[near], overlaps * same_side[:, None] * (weights / weights.sum())[:, None]

    def mean(self, values: Array, point: Array, vectors: Array, first: int, fading: bool = True) -> Array:
        """Return the weighted mean of values (source, known band, ...) for each of some states, as (band, ...).

        With `fading` it goes to zero for a state that is unlike all known ones.
        """
        sources, weights = self.likeness(point, vectors, first)
        covered = weights.sum(axis=(1, 2))
        total = covered + (TREND_WEIGHT * np.maximum(1 - covered, 0) ** 2 if fading else 1e-12)
        return np.tensordot(weights / total[:, None, None], values[sources], 2)


@dataclass(frozen=True)
class ChannelShifts:
    """The corrections of one spin channel."""

    known: KnownStates
    residuals: Array  # (source, known band) the corrections less their trend
    below: Trend  # of the filled states
    above: Trend  # of the empty states, and of all states of a metal

    @classmethod
    def of(cls, known: KnownStates, energies: Array, shifts: Array, with_trend: bool = True) -> "ChannelShifts":
        """Return the table for Kohn-Sham energies and their corrections, as (source, known band). NaN is no value."""
        count = max(known.filled - known.first, 0)
        sides = (slice(count), slice(count, None)) if with_trend else (slice(0), slice(0))
        below, above = (Trend.fitted(energies[:, side], shifts[:, side]) for side in sides)
        return cls.with_trends(known, energies, shifts, below, above)

    @classmethod
    def with_trends(
        cls, known: KnownStates, energies: Array, shifts: Array, below: Trend, above: Trend
    ) -> "ChannelShifts":
        count = max(known.filled - known.first, 0)
        residuals = known.for_all_bands(shifts - np.hstack([below(energies[:, :count]), above(energies[:, count:])]))
        given = replace(known, vectors=known.vectors * ~np.isnan(residuals)[known.sources, None])
        return cls(given, np.nan_to_num(residuals), below, above)

    def of_ritz_states(self, states: RitzStates, basis: Basis, bands: slice) -> Array:
        """Return the corrected energies of some bands that have been solved with plane waves."""
        vectors = states.in_basis(basis, bands)
        return self(Levels(0, states.point[None], states.energies[None, bands], bands.start, vectors[None]))[0][0]

    def __call__(self, levels: Levels) -> tuple[Array, Array]:
        assert levels.vectors is not None
        energies = levels.energies
        is_filled = levels.bands < self.known.filled
        shifts = np.where(is_filled, self.below(energies), self.above(energies))
        for row, point, vectors in zip(shifts, levels.points, levels.vectors, strict=True):
            row += self.known.mean(self.residuals, point, levels.device.put(vectors), levels.first)
        return energies + shifts, 1 + np.where(is_filled, self.below.slopes(energies), self.above.slopes(energies))


@dataclass(frozen=True)
class StateCorrection:
    """A `Correction` that is the sum of some tables, such as quasiparticle energies and a shift of chosen bands."""

    tables: tuple[ChannelShifts, ...]  # of each spin channel in turn, and then of each again for the next table
    channels: int

    def __call__(self, levels: Levels) -> tuple[Array, Array]:
        parts = [table(levels) for table in self.tables[levels.channel :: self.channels]]
        energies, slopes = (np.sum(values, axis=0) for values in zip(*parts, strict=True))
        return energies - (len(parts) - 1) * levels.energies, slopes - (len(parts) - 1)
