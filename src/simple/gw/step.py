"""One step of GW: from states and their energies to Σ = iGW, on one k-grid and at one cutoff.

The step keeps nothing, and can be taken again with other energies. `limits` combines several steps.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.gw import spectrum
from simple.gw.levels import Multiplets
from simple.gw.long_range import long_range
from simple.gw.self_energy import sparse_shares, sum_over_grid
from simple.gw.spectrum import EnergyNodes
from simple.gw.states import GwStates
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.states.ritz_grid import RitzGrid


@dataclass(frozen=True)
class SelfEnergy:
    """⟨n|Σ|n⟩ of the wanted states, but for the exchange of short waves. Arrays are (star, band, ...)."""

    waves: Array  # (1,) the mean number of G at a q
    exchange: Array
    table: Array  # of Σc, see `spectrum`
    constant: Array  # the part of Σc from around q = 0
    slope: Array  # its derivative by the energy, while the energies in G stay as they are

    def correlation(self, energies: Array, edges: EnergyNodes, nodes: Array | None = None) -> tuple[Array, Array]:
        """Return Σc(E) and dΣc/dE.

        energies: the E of each state, as (star, band)
        edges: from which the table counts the energies in G
        nodes: those energies, if they have been moved since
        """
        nodes = edges.nodes if nodes is None else nodes
        gap = nodes[edges.signs < 0][0] - nodes[0]
        by_star = [
            spectrum.correlation(table, of_star, nodes, edges.signs, gap)
            for table, of_star in zip(self.table, energies, strict=True)
        ]
        values, slopes = np.swapaxes(by_star, 0, 1)
        return values + self.constant, slopes + self.slope


def around_gamma(
    states: GwStates, chi: IrreduciblePolarisability, coulomb: Coulomb, with_mixing: bool, ctx: Context
) -> Array:
    """Return what the q-grid misses around q + G = 0 of Σx, of Σc and of dΣc/dE, as (3, star, band).

    With the bare and the screened energy v and W by which the charge of a state repels itself,

        Σx = -f v,        Σc = (f - ½)(v - W),        dΣc/dE = -(v - W) / 2Ω.
    """

    def of_channel(grid: RitzGrid, levels: Multiplets) -> Array:
        missed = long_range(chi, coulomb, grid, levels, with_mixing, ctx)
        occupations = np.array([grid.filling(each.energies)[levels.wanted] for each in grid.irreducible])
        induced = np.broadcast_to(missed.bare - missed.screened, occupations.shape)
        exchange = missed.exchange - occupations * missed.bare
        correlation = missed.correlation + (occupations - 0.5) * induced
        return np.stack([exchange, correlation, -induced / (2 * missed.plasmon)], axis=2)

    return np.moveaxis(states.joined(of_channel), 2, 0)


def gw_step(
    states: GwStates, chi: IrreduciblePolarisability, coulomb: Coulomb, with_mixing: bool, ctx: Context
) -> SelfEnergy:
    """Return Σ = iGW of the wanted states. `columns` has its other elements.

    states: they make G, with whatever energies they have
    chi: it makes W, and is on their grid
    with_mixing: add `near_gamma`, which a difference of two steps on one grid can do without
    """
    sums = sum_over_grid(states.grids, states.levels, chi, coulomb, states.edges, ctx)
    missed_exchange, constant, slope = around_gamma(states, chi, coulomb, with_mixing, ctx)
    # The last waves below the cutoff act through the high states, which count only on the sparse grid.
    counts = [len(node.miller) for node in chi.irreducible]
    return SelfEnergy(
        waves=np.average(counts, weights=chi.stars.sizes * sparse_shares(chi), keepdims=True),
        exchange=np.hstack([each.exchange for each in sums]) + missed_exchange,
        table=np.concatenate([each.table for each in sums], axis=1),
        constant=constant,
        slope=slope,
    )
