"""Band energies at any k-point that have the exact symmetry of the crystal.

The optimal basis gives equivalent k-points energies that differ by a meV or so, which is as much as a weakly bound
exciton has. So each star is solved once, at its member nearest to the k-points of the basis.
"""

from collections.abc import Sequence

import numpy as np

from simple.arrays import Array
from simple.crystal.kgrid import distance_to
from simple.crystal.symmetry import Symmetry
from simple.runtime.context import Context
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.states.correction import Correction, beside_gap

_DIGITS = 2**20  # of a crystal coordinate, in the name of a k-point


class SymmetricBands:
    def __init__(
        self,
        models: Sequence[BandModel],
        windows: Sequence[Window],
        correction: Correction | None,
        symmetry: Symmetry,
        basis_points: Array,
        across: Array,
        ctx: Context,
        first_channel: int = 0,
    ) -> None:
        """`across` marks the axes across a vacuum, along which nothing changes. The first model may be of spin down."""
        self._first_channel = first_channel
        self._models = models
        self.windows = windows
        self._correction = correction
        self._ctx = ctx
        self._on_k = np.unique(symmetry.on_k, axis=0)
        self._basis_points = basis_points
        self._across = across
        self._known: dict[int, list[Array]] = {}

    def _representatives(self, points: Array) -> tuple[Array, Array]:
        """Return the member of each point's star that is solved, and a name for it."""
        stars = np.round(points @ self._on_k * ~self._across, 10) % 1  # (operation, point, 3)
        names = np.rint(stars * _DIGITS).astype(np.int64) % _DIGITS @ [_DIGITS**2, _DIGITS, 1]
        reciprocal = self._models[0].basis.gset.reciprocal
        distances = distance_to(stars.reshape(-1, 3), self._basis_points, reciprocal).reshape(names.shape)
        best = np.where(distances < distances.min(axis=0) + 1e-6, names, names.max() + 1).argmin(axis=0)
        return stars[best, np.arange(len(points))], names.min(axis=0)

    def at(self, points: Array) -> list[Array]:
        """Return for each spin channel the corrected energies (k, band of its window)."""
        irreducible, names = self._ctx.comm.on_root(lambda: self._representatives(points))
        new = {
            name: representative
            for name, representative in zip(names.tolist(), irreducible, strict=True)
            if name not in self._known
        }
        if new:
            solved = [
                model.all_energies(np.array([*new.values()]), window.bands.stop, self._ctx, self._correction, channel)[
                    :, window.bands
                ]
                for channel, (model, window) in enumerate(
                    zip(self._models, self.windows, strict=True), self._first_channel
                )
            ]
            self._known |= {name: [energies[k] for energies in solved] for k, name in enumerate(new)}
        return [
            np.array([self._known[name][channel] for name in names.tolist()]) for channel in range(len(self._models))
        ]

    def edge_energies(self, points: Array) -> Array:
        """Return the energies on both sides of the gap, as (channel, k, 2)."""
        by_channel = zip(self.at(points), self.windows, strict=True)
        return np.array([beside_gap(energies, window.shape[1]) for energies, window in by_channel])

    def known(self) -> list[Array]:
        """Return the same for all points that have been solved."""
        return [np.array(energies) for energies in zip(*self._known.values(), strict=True)]
