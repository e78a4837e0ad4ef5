"""Collecting transitions and Fermi-surface velocities while the Fermi level is known only roughly.

A transition between states far from the Fermi level is binned at once. Only the few that involve a state near it
wait for its final value. So each k-point is diagonalised once, and memory stays small on any grid.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.ip import smearing
from simple.numerics.lines import Lines
from simple.runtime.parallel import Comm
from simple.units import RY_EV

DEGENERATE = 1e-6 / RY_EV
SYMMETRIC, ANTISYMMETRIC, COUNT = slice(0, 6), slice(6, 9), slice(9, 10)  # the columns of the binned transitions
PAIRS = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])  # xx, yy, zz, xy, xz, yz


@dataclass(frozen=True)
class Widths:
    temperature: float
    interband: float
    drude: float
    kind: int  # of the smearing function for the Drude term and the densities of states


class Transitions:
    """The sums of one rank, valid for any Fermi level between `low` and `high`."""

    def __init__(self, widths: Widths, low: float, high: float) -> None:
        self.widths, self.low, self.high = widths, low, high
        self.lines = Lines(widths.interband, COUNT.stop)
        self.pairs = [np.empty((0, 9))]  # lower and upper energy, k weight, and the complex velocity
        self.states = [np.empty((0, 7))]  # energy, and the k weight times v_a v_b

    def _near(self, energies: Array, reach: float) -> Array:
        return (energies > self.low - reach) & (energies < self.high + reach)

    def add(self, energies: Array, velocities: Array, weights: Array) -> None:
        """Take in k-points: energies (k, band), velocities (k, 3, band, band) and weights (k,)."""
        gaps = energies[:, None, :] - energies[:, :, None]
        k, n = np.nonzero(self._near(energies, smearing.reach(self.widths.kind) * self.widths.drude))
        # The trace over a degenerate level does not depend on how its states are mixed.
        within = velocities[k, :, n] * (abs(gaps[k, n]) <= DEGENERATE)[:, None]
        products = (within @ within.conj().swapaxes(1, 2)).real[:, PAIRS[0], PAIRS[1]]
        self.states.append(np.column_stack([energies[k, n], weights[k, None] * products]))

        reach = smearing.reach(smearing.FERMI_DIRAC) * self.widths.temperature
        filled, emptied = energies < self.high + reach, energies > self.low - reach
        k, n, m = np.nonzero((gaps > DEGENERATE) & filled[:, :, None] & emptied[:, None, :])
        velocity = np.ascontiguousarray(velocities[k, :, n, m]).view(float)
        pairs = np.column_stack([energies[k, n], energies[k, m], weights[k], velocity])
        waiting = self._near(pairs[:, :2], reach).any(axis=1)
        self.pairs.append(pairs[waiting])
        self._bin(pairs[~waiting], 1.0)

    def _bin(self, pairs: Array, occupation: Array | float) -> None:
        gap, weight = pairs[:, 1] - pairs[:, 0], pairs[:, 2] * occupation
        velocity = np.ascontiguousarray(pairs[:, 3:]).view(complex).T
        products = velocity[PAIRS[0]] * velocity[PAIRS[1]].conj() * (weight / gap**2)
        self.lines.add(gap, np.vstack([products.real, products[3:].imag, weight]))

    def finish(self, level: float, comm: Comm) -> tuple[Lines, Array]:
        """All ranks' binned transitions, and Σ v_a v_b δ(μ - E) in the order of PAIRS."""
        while self.pairs:
            pairs = self.pairs.pop()
            lower, upper = smearing.step((level - pairs[:, :2].T) / self.widths.temperature, smearing.FERMI_DIRAC)
            self._bin(pairs, lower - upper)
        self.lines.grow(max(comm.gather(self.lines.bins.shape[1])))
        self.lines.bins = comm.sum(self.lines.bins)
        states = np.concatenate(self.states)
        surface = smearing.delta((level - states[:, 0]) / self.widths.drude, self.widths.kind) / self.widths.drude
        return self.lines, comm.sum(surface @ states[:, 1:])

    def snapshot(self, comm: Comm) -> dict[str, Array]:
        self.lines.grow(max(comm.gather(self.lines.bins.shape[1])))
        self.pairs, self.states = [np.concatenate(self.pairs)], [np.concatenate(self.states)]
        bins, window = comm.sum(self.lines.bins), np.array([self.low, self.high])
        once = slice(None if comm.is_root else 0)
        return {"window": window[once], "bins": bins[once], "pairs": self.pairs[0], "states": self.states[0]}

    @classmethod
    def restored(cls, widths: Widths, saved: dict[str, Array], comm: Comm) -> "Transitions":
        self = cls(widths, *saved["window"])
        if comm.is_root:
            self.lines.bins = saved["bins"].copy()
        self.pairs = [saved["pairs"][comm.share(len(saved["pairs"]))].copy()]
        self.states = [saved["states"][comm.share(len(saved["states"]))].copy()]
        return self
