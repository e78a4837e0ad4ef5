"""The states that get a self-energy, and the way of their values to another k-grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.vacuum import Geometry
from simple.gw.levels import Multiplets
from simple.gw.spectrum import EnergyNodes
from simple.kohn_sham.basis import Basis
from simple.runtime.context import Context
from simple.states.correction import Correction
from simple.states.occupations import Occupations
from simple.states.quasiparticles import KnownStates
from simple.states.ritz_grid import RitzGrid


@dataclass(frozen=True)
class GwStates:
    """The states of all spin channels on one Γ-centred grid.

    Values of the wanted bands are (star, band of any channel).
    """

    grids: list[RitzGrid]
    levels: list[Multiplets]
    _known: list[KnownStates] = field(default_factory=list, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, grids: list[RitzGrid], wanted: Sequence[slice]) -> "GwStates":
        return cls(grids, [Multiplets.of(grid, bands) for grid, bands in zip(grids, wanted, strict=True)])

    @property
    def shape(self) -> Shape:
        return self.grids[0].stars.shape

    def corrected(self, correction: Correction) -> "GwStates":
        """Return the same states with other energies, for a further step. They count from the Kohn-Sham ones."""
        return replace(self, grids=[grid.corrected(correction, channel) for channel, grid in enumerate(self.grids)])

    def joined(self, values_of: Callable[[RitzGrid, Multiplets], Array]) -> Array:
        """Return the values (star, band, ...) of each channel side by side."""
        return np.concatenate(list(map(values_of, self.grids, self.levels)), axis=1)

    def split(self, values: Array) -> list[Array]:
        """Return the part of values (star, band, ...) that belongs to each channel."""
        return np.split(values, np.cumsum([len(levels.means[0]) for levels in self.levels])[:-1], axis=1)

    @property
    def energies(self) -> Array:
        def of_channel(grid: RitzGrid, levels: Multiplets) -> Array:
            return levels.averaged([states.energies[levels.wanted.start :] for states in grid.irreducible])

        return self.joined(of_channel)

    def known(self, geometry: Geometry, ctx: Context) -> list[KnownStates]:
        """Return the wanted states of each spin channel, as they pass values on to other k-points.

        The last level is made whole, since a part of it would depend on how the solver has mixed its states.
        """
        if not self._known:
            for grid, levels in zip(self.grids, self.levels, strict=True):
                first = levels.wanted.start
                known = KnownStates.of(
                    grid.irreducible,
                    slice(first, first + levels.widest),
                    grid.full,
                    grid.solver.model.basis,
                    grid.solver.crystal,
                    grid.stars.symmetry,
                    geometry.across,
                    ctx,
                )
                self._known.append(replace(known, vectors=known.vectors * levels.is_member[known.sources, None]))
        return self._known

    @property
    def is_filled(self) -> Array:
        return self.joined(lambda grid, levels: np.r_[levels.wanted][None] < grid.solver.filled)[0]

    @property
    def smearing(self) -> Occupations | None:
        """The occupations of a metal."""
        return self.grids[0].smearing

    @property
    def edges(self) -> EnergyNodes:
        if self.smearing:
            return EnergyNodes(self.smearing.level, self.smearing.level)
        return EnergyNodes(
            float(self.energies[:, self.is_filled].max()), float(self.energies[:, ~self.is_filled].min())
        )


def carrier(
    source: GwStates, target: GwStates, geometry: Geometry, ctx: Context, bases: Sequence[Basis] | None = None
) -> Callable[[Array], Array]:
    """Return the function that takes values (star, band) of some states to those on another grid.

    If the source has a cell of its own, `bases` are its optimal bases in that of the target.
    """
    if source.shape == target.shape and not bases:
        return lambda values: values
    bases = bases or [grid.solver.model.basis for grid in target.grids]
    matrices = []
    shapes = [values.shape for values in source.split(source.energies)]
    channels = zip(source.known(geometry, ctx), shapes, bases, target.grids, target.levels, strict=True)
    for known, shape, basis, grid, levels in channels:
        units = known.for_all_bands(np.eye(math.prod(shape)).reshape(*shape, *shape))
        means = []
        for star, representative in enumerate(grid.irreducible):
            vectors = representative.in_basis(basis, levels.bands_at(star))
            means.append(known.mean(units, representative.point, vectors, levels.wanted.start, fading=False))
        matrices.append(levels.averaged(means))
    return lambda values: np.hstack(
        [np.tensordot(*pair, 2) for pair in zip(matrices, source.split(values), strict=True)]
    )
