"""How far the pair densities of ultrasoft or PAW states can be trusted with high bands.

A wave exp(iG·r) keeps the norm of a state n, so over a complete set of bands m

    Σ_m |ρ_nm(G)|² = 1.

The augmentation charges were made for states near the valence energies. With most potentials the sum falls short of 1,
since the high bands lack the short waves of n. But if two projectors are nearly parallel, some high bands have huge
projections, and the sum rises far beyond 1 as G grows. The self-energy then has no limit in the cutoff.
"""

import math

import numpy as np

from simple.arrays import abs2
from simple.crystal.gvectors import sphere
from simple.states.ritz_grid import RitzGrid

# The sum may exceed 1 a little, and so may the norm of a smooth s state. Sound potentials stay below one of these.
_MOST = 1.1
_MOST_PER_NORM = 1.5
_SAME_SHELL = 4  # decimals of G²


def trusted_cutoff(grid: RitzGrid, bands: slice, cutoff: float) -> float:
    """Return the G² of the first shell at which some bands at Γ break the sum rule, or infinity if none does.

    The search ends at the cutoff. The mean over a shell does not depend on how a degenerate level was mixed.
    """
    reciprocal = grid.solver.crystal.reciprocal
    states = grid.at(np.zeros(3, int))
    miller = sphere(reciprocal, cutoff**0.5)
    shells, shell_of = np.unique(((miller @ reciprocal) ** 2).sum(axis=1).round(_SAME_SHELL), return_inverse=True)
    sums = [abs2(densities).sum(axis=0) for densities in grid.pair_densities(states, bands, states, miller)]
    means = np.array([np.bincount(shell_of, of_band) for of_band in sums]) / np.bincount(shell_of)
    allowed = np.maximum(_MOST, _MOST_PER_NORM * abs2(states.functions(bands)).sum(axis=(0, 1)))
    return float(shells[(means > allowed[:, None]).any(axis=0)].min(initial=math.inf))
