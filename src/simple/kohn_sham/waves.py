"""The plane waves that pw.x uses at one k-point."""

from typing import Any, Protocol

import numpy as np

from simple.arrays import Array, Shape, flat, rows
from simple.crystal.gvectors import Fourier, GSet
from simple.device import HOST, Device
from simple.runtime.parallel import Comm


class HasBras(Protocol):
    def on_waves(self, waves: "Waves") -> Array:
        """Return ⟨β|k+G⟩ as (projector, my wave), the same for both spins.

        Projectors that mix the spins give (projector and spin, my wave, spin).
        """


class Waves:
    """The G of a set with |k+G|² ≤ cutoff, divided among the ranks. Functions on them are (my wave, spin, column).

    What several terms need, or one term again and again, is worked out once and kept here.
    """

    def __init__(
        self, gset: GSet, point: Array, cutoff: float, comm: Comm, precision: Any = np.complex128, device: Device = HOST
    ) -> None:
        """Choose the waves of a k-point. `precision` is that of the transforms, and `device` has the functions."""
        self.device = device
        self.k = point @ gset.reciprocal
        self.comm = comm
        kinetic = ((self.k + gset.cartesian) ** 2).sum(axis=1)
        inside = kinetic <= cutoff * (1 + 2e-9)  # a wave on the sphere is in, whichever way it rounds
        share = comm.share(len(gset))
        self.mine = inside[share]  # picks my waves from my G
        self.g = gset.cartesian[share][self.mine]
        self.kinetic = kinetic[share][self.mine]
        # The waves of all ranks.
        self.miller = gset.miller[inside]
        self._precision = precision
        self._fouriers: dict[Shape, Fourier] = {}
        self._bras: dict[tuple[int, bool], Array] = {}

    def fourier(self, shape: Shape) -> Fourier:
        """Return the transform between the waves of all ranks and a grid of this shape."""
        if shape not in self._fouriers:
            self._fouriers[shape] = Fourier(self.miller, shape, self._precision)
        return self._fouriers[shape]

    def bras(self, projectors: HasBras, is_single: bool = False) -> Array:
        name = id(projectors), is_single
        if name not in self._bras:
            self._bras[name] = self.bras(projectors).astype(np.complex64) if is_single else projectors.on_waves(self)
        return self._bras[name]

    def project(self, projectors: HasBras, functions: Array) -> Array:
        """Return ⟨β|f⟩ as (projector and spin, column)."""
        bras = self.bras(projectors, functions.dtype == np.complex64)
        (count, spins, columns) = functions.shape
        if bras.ndim == 3:
            return self.comm.sum(rows(bras) @ flat(functions))
        projections = self.comm.sum(bras @ functions.reshape(count, spins * columns))
        return projections.reshape(len(bras) * spins, columns)

    def combine(self, projectors: HasBras, weights: Array) -> Array:
        """Return Σ |β⟩ w, the adjoint of `project`."""
        bras = self.bras(projectors, weights.dtype == np.complex64)
        columns = weights.shape[1]
        if bras.ndim == 3:
            return np.tensordot(bras, weights.conj(), (0, 0)).conj()
        spins = len(weights) // len(bras)
        # Conjugating the weights and the result is cheaper than conjugating the bras.
        functions = (bras.T @ weights.reshape(len(bras), spins * columns).conj()).conj()
        return functions.reshape(len(functions), spins, columns)
