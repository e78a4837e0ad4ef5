"""The absorption edge of independent particles: more k-points in the valleys of the direct gap, and lines to suit."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.crystal.nested_grid import NestedGrid, Zone
from simple.crystal.wedge import Wedge, refined
from simple.ip import constants
from simple.ip.prepared import IpInput
from simple.optics.edge_lines import NARROWEST
from simple.runtime.context import Context
from simple.states.bloch import Window
from simple.states.correction import Correction
from simple.states.direct_valleys import levels_to_resolve, valley_centres
from simple.states.symmetric_bands import SymmetricBands

_EMPTY_BANDS = 4  # a correction may bring any of these to the bottom


@dataclass(frozen=True)
class DirectGap:
    zone: Zone
    centres: Array
    bands: SymmetricBands

    @classmethod
    def of(cls, data: IpInput, correction: Correction | None, ctx: Context) -> "DirectGap":
        assert data.edges
        across = data.geometry.across
        windows = [Window.around_gap(n, n, min(_EMPTY_BANDS, data.bands - n)) for n in data.edges.filled.tolist()]
        bands = SymmetricBands(data.channels, windows, correction, data.symmetry, data.basis_points, across, ctx)
        return cls(Zone.of(data.crystal.reciprocal, across), valley_centres(data.edges, data.symmetry, across), bands)

    def lowest(self, points: Array) -> Array:
        """Return the lowest transition at each point."""
        return np.diff(self.bands.edge_energies(points))[..., 0].min(axis=0)

    @property
    def energy(self) -> float:
        return float(self.lowest(self.centres).min())

    def with_valleys(self, wedge: Wedge, width: float, ctx: Context) -> Wedge:
        """Return the stars of a Γ-centred grid, and enough more for lines that narrow from this half width."""
        rise = constants.EDGE_RISE * NARROWEST * width
        if not (levels := levels_to_resolve(self.zone, wedge.shape, self.centres, self.lowest, rise)):
            return wedge
        return ctx.comm.on_root(
            lambda: refined(
                wedge, NestedGrid.around(self.zone, wedge.shape, self.centres, levels, constants.EDGE_RADIUS)
            )
        )
