"""The states m at k + q of a sum over pairs (n k, m k+q), in the blocks that are taken at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array
from simple.kohn_sham.ritz import RitzStates
from simple.states.ritz_grid import RitzGrid
from simple.states.ritz_pairs import RitzPairs
from simple.states.sparse_grid import PairWeights


@dataclass(frozen=True)
class Partners:
    pairs: RitzPairs  # with the states at k
    bands: Array  # (m,) their places among the bands that this rank holds, ascending
    weights: Array  # (m,) in the sum
    filling: Array  # (m,) f

    @property
    def energies(self) -> Array:
        return self.pairs.right.energies

    def count_below(self, band: int) -> int:
        return int(np.searchsorted(self.bands, band))


def partners_of(
    grid: RitzGrid, left: RitzStates, steps: Array, miller: Array, of_states: PairWeights, first: int = 0
) -> Iterator[Partners]:
    """Yield the states at k + q that this rank sums with such weights, from the band `first` on.

    steps: k + q on the grid
    miller: the G of the pair densities. Real states give them in `real_waves`.
    """
    energies = grid.energies_at(steps)
    weights = of_states.of(energies - grid.occupations.level) * grid.is_summed_at(steps)
    filling = grid.filling(energies)
    bands = first + np.flatnonzero(weights[first:])
    if not len(bands):
        return
    pairs = grid.pairs(left, grid.at(steps, bands), miller, grid.is_real)
    parts = pairs.right_blocks
    for part in parts:
        some = bands[part]
        of_part = pairs if len(parts) == 1 else replace(pairs, right=pairs.right.chosen(part))
        yield Partners(of_part, some, weights[some], filling[some])
