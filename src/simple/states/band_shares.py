"""The high bands of a large cell are shared out among a team of ranks, so that none has to hold them all.

Every sum over the states m at k + q is linear in those. So each rank of a team takes the same k-points and left bands
with its own m, and the teams divide the k-points and the left bands. The low bands are common to all ranks, since they
are the left ones too.
"""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array
from simple.kohn_sham.ritz import RitzStates
from simple.runtime.parallel import Comm

FEWEST_DIVIDED = 1500  # bands; fewer take little room, and their pair densities are quickest all at once
SMALLEST_SHARE = 250  # bands; a rank with fewer would spend its time on the left states


@dataclass(frozen=True)
class BandShare:
    """This rank has every `count`th band, from the band `number` on. So all shares span the same energies."""

    count: int = 1
    number: int = 0

    @classmethod
    def of(cls, bands: float, comm: Comm) -> "BandShare":
        """Return my share of about so many bands. All teams have the same size."""
        most = 1 if bands < FEWEST_DIVIDED else max(int(bands / SMALLEST_SHARE), 1)
        count = max(size for size in range(1, most + 1) if comm.size % size == 0)
        return cls(count, comm.rank % count)

    def part_of(self, count: int, comm: Comm) -> range:
        """Return the items of range(count) that my team takes."""
        return range(comm.rank // self.count, count, comm.size // self.count)

    def sum_in_team(self, local: Array, comm: Comm) -> Array:
        """Return the sum over the shares, of what every team has computed alike."""
        return local if self.count == 1 else comm.sum(local) / (comm.size // self.count)

    def is_summed(self, held: int, common: int) -> Array:
        """Return whether each of the bands that I hold counts in my sums. A common one does on one rank of a team."""
        bands = np.arange(held)
        return (bands >= common) | (bands % self.count == self.number)

    def received(self, whole: RitzStates | None, common: int, owner: int, comm: Comm) -> RitzStates:
        """Return the common bands and my share of the others, of the states that the rank `owner` has."""
        if self.count == 1:
            return comm.broadcast(whole, owner)  # type: ignore[return-value]
        low = comm.broadcast(whole and whole.lowest(common), owner)
        assert low
        for number in range(self.count):
            bands = slice(common + number, None, self.count)
            of_share = comm.broadcast(whole and (whole.energies[bands], whole.vectors[:, bands]), owner)
            if of_share and number == self.number:
                energies, vectors = of_share
        held = replace(low, energies=np.append(low.energies, energies), vectors=np.hstack([low.vectors, vectors]))
        return held.with_fewest_tails()


ALL_BANDS = BandShare()
