"""Quasiparticle energies from the self-energy: once for G₀W₀, and with the energies in G iterated for GW₀."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.gw.constants import LEAST_Z
from simple.gw.limits import Converged
from simple.states.quasiparticles import Trend

_MOST_STEPS = 40
_SETTLED = 1e-5  # Ry


@dataclass(frozen=True)
class QuasiparticleSolution:
    """Arrays are (star, band of any channel)."""

    energies: Array
    correlation: Array  # at the Kohn-Sham energy for G₀W₀, and at the quasiparticle energy for GW₀
    weights: Array  # Z
    last_change: float = 0.0  # the largest, of the iteration


def _weights(slopes: Array) -> Array:
    return np.clip(1 / (1 - np.minimum(slopes, 0)), LEAST_Z, 1)


def one_shot(sigma: Converged) -> QuasiparticleSolution:
    """Return E + Z (Σx + Σc(E) - Vxc), with Z = 1 / (1 - dΣc/dE)."""
    energies = sigma.states.energies
    correlation, slopes = sigma.at_lowest_cutoff.correlation(energies, sigma.states.edges) + sigma.increments
    weights = _weights(slopes)
    return QuasiparticleSolution(
        energies + weights * (sigma.exchange + correlation - sigma.replaced), correlation, weights
    )


def iterated(sigma: Converged) -> QuasiparticleSolution:
    """Return the solution of E' = E + Σx + Σc(E') - Vxc, where the energies in G follow the E' and W stays as it is.

    The energies in G move by the trend of the corrections on their side of the gap.
    """
    kohn_sham = sigma.states.energies
    is_filled = sigma.states.is_filled
    edges = sigma.states.edges
    solution = one_shot(sigma)
    for _ in range(_MOST_STEPS):
        nodes = edges.nodes
        shifts = solution.energies - kohn_sham
        for side, sign in ((is_filled, 1), (~is_filled, -1)):
            trend = Trend.fitted(kohn_sham[:, side], shifts[:, side])
            nodes[edges.signs == sign] += trend(nodes[edges.signs == sign])
        correlation, slopes = sigma.at_lowest_cutoff.correlation(solution.energies, edges, nodes) + sigma.increments
        weights = _weights(slopes)
        change = weights * (sigma.exchange + correlation - sigma.replaced - shifts)
        solution = QuasiparticleSolution(solution.energies + change, correlation, weights, float(abs(change).max()))
        if solution.last_change < _SETTLED:
            break
    return solution
