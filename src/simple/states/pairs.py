"""Pair densities: ρ_nm(G), the transform of Σ_spin u*_n(r) u_m(r). The RPA and both BSE engines get theirs here."""

from typing import Any

import numpy as np

from simple.arrays import Array, flat, shape3, work_blocks
from simple.crystal.gvectors import Fourier, GSet
from simple.kohn_sham.basis import Basis
from simple.runtime.memory import nbytes
from simple.states.bloch import Bands

_CACHE_BYTES = 2**20  # about the second-level cache of a core


class PairGrid:
    """The smallest real-space grid on which the product of two functions of `gset` has no aliases at the G `miller`.

    A product reaches twice as far as the set. Its alias G - N must lie beyond the wanted G.
    """

    def __init__(self, gset: GSet, miller: Array, precision: Any = np.complex128, shifted: bool = False) -> None:
        """With `shifted` there is room for a product to be moved by one reciprocal lattice vector along each axis."""
        self.shape = shape3(2 * gset.reach + abs(miller).max(axis=0) + 1 + shifted)
        self.precision = precision
        self._waves = Fourier(gset.miller, self.shape, precision)
        self.pairs = self._waves if miller is gset.miller else Fourier(miller, self.shape, precision)
        self.size = self._waves.size

    def values_bytes(self, spins: int, functions: float) -> float:
        return nbytes(self.precision, self.size, spins, functions)

    def values(self, functions: Array) -> Array:
        """From (G, ...) to (r, ...)."""
        return self._waves.to_grid(functions)

    def my_values(self, basis: Basis) -> Array:
        """From my G of a basis to my points of the grid."""
        return basis.comm.to_rows(self.values(basis.comm.to_columns(basis.functions)))

    def densities(self, bra: Array, kets: Array) -> Array:
        """ρ as (G, m), from u*_n as (r, spin) and u_m as (r, spin, m)."""
        products = bra[:, 0, None] * kets[:, 0]
        if bra.shape[1] == 2:
            products += bra[:, 1, None] * kets[:, 1]
        return self.pairs.from_grid(products)

    def _states(self, bands: Bands, k: int) -> Array:
        single = self.precision == np.complex64
        functions = bands.basis.in_single_precision if single else bands.basis.functions
        return self.values(np.tensordot(functions, bands.vectors[k].astype(self.precision), 1))

    def between(self, left: Bands, k: int, image: Array, right: Bands, other_k: int) -> Array:
        """ρ as (G, n, m) of the left bands at their k-point plus `image`, and the right ones at theirs.

        Moving k by a reciprocal lattice vector G₀ multiplies u by exp(-iG₀·r).
        """
        phase = np.exp(2j * np.pi * (self.pairs.points @ image)).astype(self.precision)
        bras = self._states(left, k).conj() * phase[:, None, None]
        kets = self._states(right, other_k)
        return np.stack([self.densities(bras[..., n], kets) for n in range(bras.shape[2])], axis=1)


class PairSum:
    """A sum of pair densities of two bases, Σ_ij M_ji a*_i(r) b_j(r), at the cost of one transform for any M.

    The ranks divide the grid.
    """

    def __init__(self, grid: PairGrid, left: Basis, right: Basis) -> None:
        self._grid, self._comm = grid, left.comm
        self._left, self._right = grid.my_values(left), grid.my_values(right)
        self._pieces = list(work_blocks(len(self._left), self._left[:1].nbytes, _CACHE_BYTES))

    def density(self, matrix: Array) -> Array:
        """(G,), for M as (right function, left function)."""
        density = np.empty(len(self._left), self._grid.precision)
        for part in self._pieces:
            mixed = (flat(self._right[part]) @ matrix).reshape(len(density[part]), -1)
            density[part] = np.vecdot(self._left[part].reshape(mixed.shape), mixed)
        return self._grid.pairs.from_grid(self._comm.concatenate(density))

    def matrix(self, potential: Array) -> Array:
        """⟨b_j|V|a_i⟩ for V(G), the adjoint of `density`."""
        on_grid = self._grid.pairs.to_grid(potential)[self._comm.share(self._grid.size)] / self._grid.size
        conjugate = np.zeros((self._right.shape[2], self._left.shape[2]), self._grid.precision)
        for part in self._pieces:
            conjugate += flat(self._right[part]).T @ flat(on_grid[part, None, None] * self._left[part]).conj()
        return self._comm.sum(conjugate).conj()
