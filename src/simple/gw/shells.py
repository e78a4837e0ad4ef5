"""The cutoffs from which the self-energy is extrapolated, fitted to the shells of plane waves on a small grid.

There the number of plane waves jumps with the cutoff. Two cutoffs may hold nearly the same waves, and a line through
them would magnify every other difference. So each ends at the shell that comes nearest to the smooth count, and its
bands follow the waves that it really holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simple.crystal.gvectors import sphere
from simple.crystal.lattice import Crystal
from simple.crystal.stars import Stars
from simple.screening.ritz_rpa import plane_waves

_LEAST_GROWTH = 1.25  # of the plane waves from one cutoff to the next
_SAME_SHELL = 1e-6  # Ry


@dataclass(frozen=True)
class ShellCutoff:
    cutoff: float  # on |q+G|², between two shells
    waves: float  # the mean number of G at a q
    smooth_cutoff: float  # which would hold as many on a fine grid


def cutoffs_at_shells(cutoffs: Sequence[float], transfers: Stars, crystal: Crystal) -> list[ShellCutoff]:
    """Return for each of some ascending cutoffs the nearest one that lies between two shells."""
    radius = 1.3 * cutoffs[-1] ** 0.5 + 2 * np.linalg.norm(crystal.reciprocal, axis=1).min() * len(cutoffs) ** 0.5
    waves = [(q + sphere(crystal.reciprocal, radius, q)) @ crystal.reciprocal for q in transfers.points]
    squares = np.concatenate([np.vecdot(p, p) for p in waves])
    weights = np.repeat(transfers.sizes / len(transfers.star), list(map(len, waves)))[np.argsort(squares)]
    squares = np.sort(squares)
    ends = np.flatnonzero(np.diff(squares) > _SAME_SHELL)[1:]  # the first shell is p = 0 alone
    counts = np.cumsum(weights)[ends]
    found = list[ShellCutoff]()
    for cutoff in cutoffs:
        misfit = abs(np.log(counts / plane_waves(crystal.volume, cutoff)))
        best = np.where(counts >= _LEAST_GROWTH * (found[-1].waves if found else 0), misfit, np.inf).argmin()
        smooth = (counts[best] / plane_waves(crystal.volume, 1.0)) ** (2 / 3)
        found.append(ShellCutoff(float(squares[ends[best] :][:2].mean()), float(counts[best]), float(smooth)))
    return found
