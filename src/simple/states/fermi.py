"""The Fermi level. Energies are (my k-points, state), ascending, with the spin channels merged."""

from collections.abc import Callable

import numpy as np

from simple.arrays import Array
from simple.runtime.parallel import Comm
from simple.states import smearing
from simple.states.constants import DEEP_IN_GAP, STRAY_STATES, TOUCHING, WIDE_GAP

_PRECISION = 1e-12  # Ry


def bisect(excess: Callable[[float], float], low: float, high: float) -> float:
    while high - low > _PRECISION:
        middle = (low + high) / 2
        low, high = (low, middle) if excess(middle) > 0 else (middle, high)
    return (low + high) / 2


def extremes(values: Array, comm: Comm) -> tuple[float, float]:
    by_rank = np.array(comm.gather((values.min(initial=np.inf), values.max(initial=-np.inf))))
    return float(by_rank[:, 0].min()), float(by_rank[:, 1].max())


def band_gap(energies: Array, filled: float, comm: Comm) -> tuple[float, float] | None:
    """Return the edges of the gap above `filled` states per k-point, or None for a metal."""
    count = round(filled)
    if abs(filled - count) > 1e-6 or not 0 < count < energies.shape[1]:
        return None
    top = extremes(energies[:, count - 1], comm)[1]
    bottom = extremes(energies[:, count], comm)[0]
    return (top, bottom) if bottom - top > TOUCHING else None


def gap_around(energies: Array, level: float, comm: Comm) -> tuple[float, float] | None:
    """Return the edges of the gap that holds the level, or None if a band crosses it."""
    fewest, most = extremes((energies < level).sum(axis=1).astype(float), comm)
    return band_gap(energies, most, comm) if fewest == most else None


def onset(energies: Array, gap: tuple[float, float] | None, comm: Comm) -> float:
    """Return the lowest transition across a gap, for energies (my k-points, channel, band). Without a gap it is 0."""
    if gap is None:
        return 0.0
    is_filled = energies < sum(gap) / 2
    direct_gaps = np.where(is_filled, np.inf, energies).min(axis=2) - np.where(is_filled, energies, -np.inf).max(axis=2)
    lowest = extremes(direct_gaps, comm)[0]
    return lowest if np.isfinite(lowest) else 0.0


def is_insulating(gap: tuple[float, float] | None, level: float, temperature: float) -> bool:
    """Return whether the level lies so deep in so wide a gap that there are no carriers to speak of."""
    if gap is None:
        return False
    top, bottom = gap
    return bottom - top > WIDE_GAP * temperature and min(level - top, bottom - level) > DEEP_IN_GAP * temperature


def _counter(energies: Array, weights: Array, width: float, comm: Comm) -> Callable[[float, int], float]:
    """Return the number of filled states in a cell, as a function of the level and of the kind of smearing."""
    bottoms = energies.min(axis=0, initial=np.inf)
    tops = energies.max(axis=0, initial=-np.inf)

    def count(level: float, kind: int) -> float:
        reach = smearing.reach(kind) * width
        is_full = tops < level - reach
        is_empty = bottoms > level + reach
        x = (level - energies[:, ~is_full & ~is_empty]) / width
        near = abs(x) < smearing.reach(kind)
        fillings = (x > 0).astype(float)
        fillings[near] = smearing.step(x[near], kind)
        return float(comm.sum(weights @ (is_full.sum() + fillings.sum(axis=1))))

    return count


def thermal_level(energies: Array, weights: Array, filled: float, temperature: float, comm: Comm) -> float:
    """Return the μ at which Fermi-Dirac occupations hold the electrons.

    In a wide gap any will do, and the middle is taken.
    """
    count = _counter(energies, weights, temperature, comm)
    gap = band_gap(energies, filled, comm)

    def excess(level: float) -> float:
        return count(level, smearing.FERMI_DIRAC) - filled

    if gap and abs(excess(sum(gap) / 2)) < STRAY_STATES:
        return sum(gap) / 2
    lowest, highest = extremes(energies, comm)
    tail = smearing.reach(smearing.FERMI_DIRAC) * temperature
    return bisect(excess, lowest - tail, highest + tail)


def smeared_level(energies: Array, weights: Array, filled: float, kind: int, width: float, comm: Comm) -> float:
    """Return the μ at which the smeared states hold the electrons."""
    gap = band_gap(energies, filled, comm)
    if gap and gap[1] - gap[0] > width:
        return (gap[0] + gap[1]) / 2
    count = _counter(energies, weights, width, comm)

    def excess(level: float, kind: int = kind) -> float:
        return count(level, kind) - filled

    # Cold and Methfessel-Paxton smearing have false roots: take the one next to the Gaussian one.
    lowest, highest = extremes(energies, comm)
    centre = bisect(lambda level: excess(level, 0), lowest - 10 * width, highest + 10 * width)
    span = width / 8
    while not excess(centre - span) <= 0 < excess(centre + span) and span < 100 * width:
        span *= 1.5
    level = bisect(excess, centre - span, centre + span)
    return (gap[0] + gap[1]) / 2 if gap and not gap[0] < level < gap[1] else level
