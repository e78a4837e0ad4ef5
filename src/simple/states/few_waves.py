"""Pair densities at a few plane waves p = k' - k + G, with the charges of the atoms."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.kohn_sham.augmentation import Charges
from simple.states.bloch import Bands
from simple.states.pair_densities import by_gathering


@dataclass(frozen=True)
class OnWaves:
    """Some bands at one k-point, on their plane waves."""

    point: Array  # crystal coordinates
    functions: Array  # (G, spin, band)
    projections: Array  # (row, band)

    @classmethod
    def of(cls, bands: Bands, k: int, some: slice = slice(None)) -> "OnWaves":
        vectors = bands.vectors[k][:, some].astype(np.complex64)
        functions = np.tensordot(bands.basis.in_single_precision, vectors, 1)
        return cls(bands.points[k], functions, bands.projections[k][:, some])

    def select(self, some: slice) -> "OnWaves":
        return OnWaves(self.point, self.functions[..., some], self.projections[:, some])


class FewWaves:
    """The pair densities at some p, in crystal coordinates. They differ by reciprocal lattice vectors."""

    def __init__(self, gset: GSet, charges: Charges, waves: Array, block_bytes: int) -> None:
        self._gset = gset
        self._charges = charges
        self._waves = waves
        self._block_bytes = block_bytes
        self._by_image: dict[bytes, tuple[Array, Array]] = {}

    def _tables(self, difference: Array) -> tuple[Array, Array]:
        """Return the place of each G' - G, and the charges of the atoms on the waves, for states this far apart."""
        miller = np.rint(self._waves - difference).astype(int)
        gset = self._gset
        if (image := miller[0].tobytes()) not in self._by_image:
            on_waves = self._charges.on_waves(difference @ gset.reciprocal, miller @ gset.reciprocal)
            places = gset.index(gset.miller[:, None] - miller)
            self._by_image[image] = np.where(places < 0, len(gset), places), on_waves
        return self._by_image[image]

    def densities(self, left: OnWaves, right: OnWaves) -> Array:
        """Return ρ as (n, m, wave). It is quickest with few bands on the left."""
        places, on_waves = self._tables(right.point - left.point)
        bras = np.pad(left.functions.conj().swapaxes(0, 1), ((0, 0), (0, 1), (0, 0)))  # the last place is the zero
        densities = by_gathering(np.ascontiguousarray(bras), places, right.functions.swapaxes(0, 1), self._block_bytes)
        if self._charges and densities.size:
            moments = self._charges.moments(left.projections, right.projections)
            densities += np.tensordot(moments, on_waves, (0, 1))
        return densities
