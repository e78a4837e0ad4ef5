"""How far in G the pair densities of some bands reach, from a few random pairs.

A product of two states reaches twice as far as they do, but has next to nothing out there. The bands near a gap are
smoother than ecutwfc, which the deepest states set, and the Coulomb interaction favours their long waves further. So
far fewer plane waves and points of the grid will do than an exact product needs.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.gvectors import sphere
from simple.states.bloch import Bands
from simple.states.pairs import PairGrid

_SAMPLES = 8
_MEASURED = 1.5  # times the radius of the states' G set
_SHORTEST = 0.5  # 1/bohr; longer waves count as this one, so that the total does not depend on the size of the cell


def _radius_of_tail(lengths: Array, weights: Array, share: float) -> float:
    """Return the length beyond which lies at most a share of the weights."""
    tails = np.cumsum(weights[::-1])[::-1]
    return float(lengths[tails > share * tails[0]][-1])


@dataclass(frozen=True)
class PairSpectrum:
    lengths: Array  # (G,) ascending; the last is as far as a product can reach, and stands for all that is not measured
    squares: Array  # (G,) the mean |ρ(G)|²

    @classmethod
    def of(cls, left: Bands, right: Bands, vertical: bool) -> "PairSpectrum":
        """Measure Σ |ρ(G)|² against |G|, for random mixtures of a left and a right state. They lie at one k-point if
        `vertical`, and else at any two.

        The bands are at my k-points and have my G. Every rank gets the same result.
        """
        comm = left.basis.comm
        gset = left.basis.gset
        rng = np.random.default_rng(0)
        miller = sphere(gset.reciprocal, _MEASURED * gset.radius)
        grid = PairGrid(gset, miller, np.complex64, reach=_MEASURED * gset.radius)
        points = rng.integers(sum(comm.gather(len(left.vectors))), size=(2, _SAMPLES))

        def on_grid(bands: Bands, at: Array) -> Array:
            mixing = np.exp(2j * np.pi * rng.random((_SAMPLES, bands.vectors.shape[2], 1)))
            vectors = (comm.pick(bands.vectors, at) @ mixing)[..., 0].T
            return grid.values(comm.concatenate(bands.basis.expand(vectors)))

        products = (on_grid(left, points[0]).conj() * on_grid(right, points[0 if vertical else 1])).sum(axis=1)
        squares = abs2(grid.pairs.from_grid(products)).sum(axis=1, dtype=float)
        whole = abs2(products).sum(dtype=float)
        lengths = np.linalg.norm(miller @ gset.reciprocal, axis=1)
        order = np.argsort(lengths)
        rest = max(whole / grid.size - squares.sum(), 0)
        return comm.broadcast(cls(np.append(lengths[order], 2 * gset.radius), np.append(squares[order], rest)))

    def reach(self, share: float) -> float:
        """Return the |G| beyond which the pairs have at most this share of their squared norm."""
        return _radius_of_tail(self.lengths, self.squares, share)

    def coulomb_reach(self, other: "PairSpectrum", share: float) -> float:
        """Return the |G| beyond which lies at most this share of the Coulomb energy between these pairs and others."""
        interactions = np.sqrt(self.squares * other.squares) / np.maximum(self.lengths, _SHORTEST) ** 2
        return _radius_of_tail(self.lengths, interactions * (self.lengths > 0), share)
