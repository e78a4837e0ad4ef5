"""Only the states near the Fermi level need all points of a grid.

A sum over the high states, weighted by a smooth function of their energy, is an operator of short range. So is one
over bands that are deep and flat. Their share of χ₀ or of Σ is summed over a sparse part of the grid, whose supercell
is still wider than that range.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, grid_indices
from simple.crystal.gvectors import sphere
from simple.crystal.kgrid import grid_for_width
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import reduction
from simple.crystal.stars import Stars
from simple.states.constants import FAR_BETWEEN, SPARSE_WIDTH

_COST_OF_NEAR = 0.45  # GaAs; softer potentials have less
_ALIASES = 1.5  # times the shortest vector of the supercell; longer ones add little to the error


def near_shares(heights: Array) -> Array:
    """Return the share with which states count as near, from their heights above the Fermi level."""
    lowest, highest = FAR_BETWEEN
    x = np.clip((heights - lowest) / (highest - lowest), 0, 1)
    return (1 + np.cos(np.pi * x)) / 2


@dataclass(frozen=True)
class PairWeights:
    """What a pair of k-points stands for."""

    near: float
    far: float

    @property
    def cost(self) -> float:
        """The time of one left band, against that with all states at k + q."""
        return 1.0 if self.far else _COST_OF_NEAR

    def of(self, heights: Array) -> Array:
        """Return the weight of each state at k + q, from its height above the Fermi level."""
        return self.far + (self.near - self.far) * near_shares(heights)


def _strides(stars: Stars, crystal: Crystal) -> Array:
    """Return along each axis the longest stride that divides the grid, and leaves its supercell wide enough."""
    strides = []
    for count, fewest in zip(stars.shape, grid_for_width(crystal, SPARSE_WIDTH), strict=True):
        longest = max(count // fewest, 1)
        strides.append(max(stride for stride in range(1, longest + 1) if count % stride == 0))
    return np.array(strides)


def _best_offset(stars: Stars, strides: Array, crystal: Crystal) -> Array:
    """Return the offset k₀, in steps, whose errors exp(ik₀·R) cancel over the short vectors R of the supercell.

    That also keeps the q of Σ away from Γ, where the long wave is left out. The gap of NaF would else lose 0.02 eV.
    """
    counts = np.array(stars.shape) // strides
    supercell = crystal.cell * counts[:, None]
    shortest = np.linalg.norm(reduction(supercell) @ supercell, axis=1).min()
    multiples = sphere(supercell, _ALIASES * shortest)
    multiples = multiples[multiples.any(axis=1)]
    sizes = np.linalg.norm(multiples @ supercell / shortest, axis=1) ** -6
    offsets = grid_indices(strides)
    errors = np.cos(2 * np.pi * (offsets + stars.shift) / strides @ multiples.T) @ sizes
    return offsets[abs(errors).round(6).argmin()]


def sparse_weights(stars: Stars, crystal: Crystal) -> Array:
    """Return for each point of a grid how many points it stands for in the sparse sum. Most stand for none."""
    strides = _strides(stars, crystal)
    offset = _best_offset(stars, strides, crystal)
    return strides.prod() * (stars.steps % strides == offset).all(axis=1)
