"""One GW calculation, at one k-grid, one cutoff and one number of bands. `convergence` combines several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Shape
from simple.gw import spectrum
from simple.gw.levels import Multiplets
from simple.gw.long_range import long_range
from simple.gw.self_energy import self_energy
from simple.gw.spectrum import EnergyNodes
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.states.ritz_grid import RitzGrid


@dataclass(frozen=True)
class GwStates:
    """The states of all spin channels on one Γ-centred grid.

    Values of the wanted bands are (star, band of any channel).
    """

    grids: list[RitzGrid]
    levels: list[Multiplets]

    @classmethod
    def of(cls, grids: list[RitzGrid], wanted: Sequence[slice]) -> "GwStates":
        return cls(grids, [Multiplets.of(grid, bands) for grid, bands in zip(grids, wanted, strict=True)])

    @property
    def shape(self) -> Shape:
        return self.grids[0].stars.shape

    def joined(self, values_of: Callable[[RitzGrid, Multiplets], Array]) -> Array:
        """Return the values (star, band, ...) of each channel side by side."""
        return np.concatenate(list(map(values_of, self.grids, self.levels)), axis=1)

    def split(self, values: Array) -> list[Array]:
        """Return the part of values (star, band, ...) that belongs to each channel."""
        return np.split(values, np.cumsum([len(levels.means[0]) for levels in self.levels])[:-1], axis=1)

    @property
    def energies(self) -> Array:
        def of_channel(grid: RitzGrid, levels: Multiplets) -> Array:
            return levels.averaged([states.energies[levels.wanted.start :] for states in grid.leaders])

        return self.joined(of_channel)

    @property
    def is_filled(self) -> Array:
        return self.joined(lambda grid, levels: np.r_[levels.wanted][None] < grid.solver.filled)[0]

    @property
    def edges(self) -> EnergyNodes:
        return EnergyNodes(
            float(self.energies[:, self.is_filled].max()), float(self.energies[:, ~self.is_filled].min())
        )


@dataclass(frozen=True)
class Stage:
    """The self-energy of the wanted states, but for the exchange of short waves. Arrays are (star, band, ...)."""

    waves: Array  # (1,) the mean number of G at a q
    exchange: Array
    table: Array  # of Σc, see `spectrum`
    constant: Array  # the part of Σc from around q = 0
    slope: Array  # its derivative by the energy, while the energies in G stay as they are

    @classmethod
    def of(
        cls, states: GwStates, chi: IrreduciblePolarisability, coulomb: Coulomb, with_mixing: bool, ctx: Context
    ) -> "Stage":
        sums = self_energy(states.grids, states.levels, chi, coulomb, states.edges, ctx)

        def around_gamma(grid: RitzGrid, levels: Multiplets) -> Array:
            missed = long_range(chi, coulomb, grid, levels, with_mixing, ctx)
            is_filled = np.tile(np.r_[levels.wanted] < grid.solver.filled, (len(grid.stars), 1))
            half = np.broadcast_to((missed.bare - missed.screened) / 2, is_filled.shape)
            exchange = missed.exchange - missed.bare * is_filled
            correlation = missed.correlation + np.where(is_filled, half, -half)
            return np.stack([exchange, correlation, -half / missed.plasmon], axis=2)

        exchange, constant, slope = np.moveaxis(states.joined(around_gamma), 2, 0)
        exchange = exchange + np.hstack([part.exchange for part in sums])
        waves = np.average([len(node.miller) for node in chi.leaders], weights=chi.stars.sizes, keepdims=True)
        return cls(waves, exchange, np.concatenate([part.table for part in sums], axis=1), constant, slope)

    def correlation(self, energies: Array, edges: EnergyNodes, nodes: Array | None = None) -> tuple[Array, Array]:
        """Return Σc and its slope at these energies. `nodes` are the energies in G, if they have been moved."""
        nodes = edges.nodes if nodes is None else nodes
        gap = nodes[edges.signs < 0][0] - nodes[0]
        parts = [
            spectrum.correlation(table, at, nodes, edges.signs, gap)
            for table, at in zip(self.table, energies, strict=True)
        ]
        values, slopes = np.swapaxes(parts, 0, 1)
        return values + self.constant, slopes + self.slope
