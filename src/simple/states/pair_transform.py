"""The pair densities on a small sphere of G, from states in real space:

    ρ_nm(G) = (1 / N) Σ_z e(G_z z) Σ_y e(G_y y) Σ_x [e(G_x x) u*_n(x, y, z)] u_m(x, y, z),        e(t) = exp(-2πi t).

The bracket is a matrix for each line of the grid. So the product of two states is never stored, and all the work is
in three GEMMs. For one pair that grows as the number of atoms to the power 4/3, and a sum over G' as its square.

Real states are taken with their Bloch phases, as real functions ψ. They need only the waves with (q + G)_x ≥ 0, and
their real and imaginary parts are carried as separate rows.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, Shape, rows, shape3, work_blocks
from simple.crystal.gvectors import Fourier
from simple.device import beside, contiguous

_BLOCKS_OF_PLANES = 16  # the size of what the second GEMM leaves, in blocks of the cache

# What the steps cost, in operations of a large GEMM.
_THIN_GEMM = 1.7  # for each of its own
_BRACKET = 30  # for each element
_TO_GRID = 26  # for each point of the grid and each wave along an axis


def _on_both_parts(matrix: Array) -> Array:
    """Return a complex matrix (g, r) as the real one (part, g; r, part) that acts on real and imaginary parts."""
    by_parts = np.array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    return by_parts.transpose(0, 2, 3, 1).reshape(2 * len(matrix), -1)


@dataclass(frozen=True)
class BlochWaves:
    """The plane waves k + G of some states."""

    point: Array
    miller: Array

    def along(self, axes: Array) -> "BlochWaves":
        """Return the same waves for the lattice vectors `axes` @ cell, and with k near zero."""
        point = self.point @ axes.T
        image = np.rint(point).astype(int)
        return BlochWaves(point - image, self.miller @ axes.T + image)


@dataclass(frozen=True)
class PairTransform:
    """Between two k-points, on a grid that is free of aliases. Its axes are called z, y and x."""

    left: BlochWaves
    right: BlochWaves
    miller: Array  # of the pair densities
    spins: int
    is_real: bool  # the states; their pair densities are then coefficients in `real_waves`
    block_bytes: int

    @classmethod
    def of(
        cls, left: BlochWaves, right: BlochWaves, miller: Array, axes: Array, spins: int, is_real: bool, block: int
    ) -> "PairTransform":
        """The grid lies along the lattice vectors `axes` @ cell. They should be short, and the last the shortest."""
        waves = (right.point - left.point + miller) @ axes.T
        left = left.along(axes)
        right = right.along(axes)
        return cls(left, right, np.rint(waves - right.point + left.point).astype(int), spins, is_real, block)

    @cached_property
    def shape(self) -> Shape:
        lowest = self.right.miller.min(axis=0) - self.left.miller.max(axis=0)
        highest = self.right.miller.max(axis=0) - self.left.miller.min(axis=0)
        return shape3(np.maximum(highest - self.miller.min(axis=0), self.miller.max(axis=0) - lowest) + 1)

    @cached_property
    def _box(self) -> tuple[list[Array], Array]:
        """The wave numbers along each axis, and the place of each G among the results of the third GEMM."""
        waves = self.miller + self.is_real * (self.right.point - self.left.point)
        is_mirrored = self.is_real & (waves[:, 2] < 0)
        waves = np.where(is_mirrored[:, None], -waves, waves)
        lowest = waves.min(axis=0)
        places = np.rint(waves - lowest).astype(int)
        counts = places.max(axis=0) + 1
        numbers = [first + np.arange(count) for first, count in zip(lowest, counts, strict=True)]
        return numbers, np.ravel_multi_index((is_mirrored.astype(int), *places.T), (2, *counts))

    @cached_property
    def _matrices(self) -> tuple[Array, Array, Array]:
        """e(G·r) / N along x, y and z. The first is repeated for each y and each spin."""
        along_z, along_y, along_x = (
            np.exp(-2j * np.pi * np.outer(numbers, np.arange(count) / count)) / count
            for numbers, count in zip(self._box[0], self.shape, strict=True)
        )
        if self.is_real:
            along_x = np.concatenate([along_x.real, along_x.imag])
            along_y = _on_both_parts(along_y)
            real, imaginary = np.split(_on_both_parts(along_z), 2)
            along_z = np.concatenate([real + imaginary, real - imaginary])  # the coefficients at p and at -p
        along_x = np.tile(along_x.repeat(self.spins, axis=1), self.shape[1])
        dtype = np.float32 if self.is_real else np.complex64
        return along_x.astype(dtype), along_y.astype(dtype), along_z.astype(dtype)

    def cost(self, left_count: int, right_count: int) -> float:
        """Return the time for so many states, in operations of a large GEMM."""
        (nz, ny, nx), (_, gy, gx) = self.shape, map(len, self._box[0])
        size = self.spins * nz * ny * nx
        of_pair = (4 if self.is_real else 8) * size * gx + 8 * nz * (ny + len(self._box[0][0])) * gy * gx
        of_state = _TO_GRID * size * np.ptp(self.right.miller[:, 2]) / (1 + self.is_real)
        of_brackets = _BRACKET * 2 * size * gx
        return left_count * (_THIN_GEMM * right_count * of_pair + of_brackets) + (left_count + right_count) * of_state

    def _bloch_phases(self, waves: BlochWaves, like: Array) -> Array:
        """Return exp(ik·r) as (r, 1)."""
        z, y, x = (np.exp(2j * np.pi * k * np.arange(n) / n) for k, n in zip(waves.point, self.shape, strict=True))
        return beside(like, np.multiply.outer(np.outer(z, y), x).reshape(-1, 1), np.complex64)

    def _on_grid(self, waves: BlochWaves, functions: Array) -> Array:
        """Return functions (spin, wave, column) as (r and spin, column). Two real ones go together, as f + i g."""
        fourier = Fourier(waves.miller, self.shape, np.complex64)
        count = functions.shape[2]
        if not self.is_real:
            return fourier.to_grid(functions.swapaxes(0, 1)).reshape(-1, count)
        together = functions[0, :, ::2].copy()
        together[:, : count // 2] += 1j * functions[0, :, 1::2]
        values = fourier.to_grid(together)
        values *= self._bloch_phases(waves, values)
        return values.view(np.float32)[:, :count]

    def bras(self, functions: Array) -> Array:
        """Return u*_n as (n, z, y and x and spin), from the left coefficients (spin, wave, n)."""
        return contiguous(self._on_grid(self.left, functions).T.conj()).reshape(functions.shape[2], self.shape[0], -1)

    def kets(self, functions: Array) -> Array:
        """Return u_m as (z, y, x and spin, m), from the right coefficients (spin, wave, m)."""
        return self._on_grid(self.right, functions).reshape(*self.shape[:2], -1, functions.shape[2])

    def groups(self, count: int, kets: Array) -> list[slice]:
        """Cut so many left states into those that are best taken together."""
        of_band = self.shape[0] * len(self._matrices[1]) * len(self._box[0][2]) * kets.shape[3] * kets.itemsize
        return list(work_blocks(count, of_band, _BLOCKS_OF_PLANES * self.block_bytes, like=kets))

    def _planes(self, count: int, kets: Array) -> list[slice]:
        of_plane = self.shape[1] * len(self._matrices[0]) * count * max(kets.shape[2:]) * kets.itemsize
        return list(work_blocks(self.shape[0], of_plane, self.block_bytes, like=kets))

    def densities(self, bras: Array, kets: Array) -> Array:
        """Return ρ_nm(G) as (G, n, m)."""
        along_x, along_y, along_z = (beside(kets, matrix) for matrix in self._matrices)
        nz, ny, line, right_count = kets.shape
        count = len(bras)
        numbers, places = self._box
        in_planes = np.empty((nz, len(along_y), len(numbers[2]) * count * right_count), kets.dtype, like=kets)
        for planes in self._planes(count, kets):
            brackets = (along_x[:, None, None] * bras[:, planes]).reshape(len(along_x) * count, -1, ny, line)
            in_lines = brackets.transpose(1, 2, 0, 3) @ kets[planes]
            np.matmul(along_y, in_lines.reshape(len(in_lines), along_y.shape[1], -1), out=in_planes[planes])
        in_box = along_z @ in_planes.reshape(along_z.shape[1], -1)
        return in_box.reshape(-1, count, right_count)[beside(kets, places)]

    def _scattered_on_grid(self, amplitudes: Array, kets: Array) -> Array:
        """Return Σ_mG u_m(r) e(G·r) C_n(m, G) / N as (z, y, x and spin, n). Each step of `densities` is transposed."""
        along_x, along_y, along_z = (beside(kets, matrix) for matrix in self._matrices)
        nz, ny, line, right_count = kets.shape
        count = amplitudes.shape[2]
        numbers, places = self._box
        in_box = np.zeros((len(along_z) * len(numbers[1]) * len(numbers[2]), count, right_count), kets.dtype, like=kets)
        in_box[beside(kets, places)] = amplitudes.transpose(1, 2, 0)
        in_planes = (along_z.T @ in_box.reshape(len(along_z), -1)).reshape(nz, len(along_y), -1)
        on_grid = np.empty((nz, ny, line, count), kets.dtype, like=kets)
        for planes in self._planes(count, kets):
            in_lines = (along_y.T @ in_planes[planes]).reshape(-1, ny, len(along_x) * count, right_count)
            products = (in_lines @ kets[planes].swapaxes(2, 3)).reshape(-1, ny, len(along_x), count, line)
            products *= along_x[:, None, :line]
            on_grid[planes] = products.sum(axis=2).swapaxes(2, 3)
        return on_grid

    def scattered(self, amplitudes: Array, kets: Array) -> Array:
        """Return the functions f_n with ⟨u|f_n⟩ = Σ_mG ρ_um(G) C_n(m, G) for any left u, as (spin, left wave, n).

        The `amplitudes` C are (m, G, n).
        """
        groups = self.groups(amplitudes.shape[2], kets)
        on_grid = np.concatenate([self._scattered_on_grid(amplitudes[..., group], kets) for group in groups], axis=3)
        size = math.prod(self.shape)
        values = rows(on_grid.reshape(size, -1))
        if self.is_real:
            values = values * self._bloch_phases(self.left, values).conj()
        fourier = Fourier(self.left.miller, self.shape, np.complex64)
        return size * fourier.from_grid(values.reshape(size, self.spins, -1)).swapaxes(0, 1)
