"""Sets of plane waves, and the transforms between them and real-space grids."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simple.arrays import Array, Operator, Shape, grid_indices, rows, shape3, work_blocks
from simple.device import contiguous, device_of, is_on_gpu

_CACHE_BYTES = 2**22
_FEWEST_COLUMNS = 8  # even if they overflow the cache, as fewer make the GEMMs too thin
_HARTLEY = (0.5 + 0.5j) ** 3


def sphere(reciprocal: Array, radius: float, centre: Array | None = None) -> Array:
    """Return the Miller indices (n, 3) of all G with |centre + G| <= radius, in lexicographic order."""
    centre = np.zeros(3) if centre is None else centre
    radius *= 1 + 1e-9  # a shell on the sphere is in, whichever way it rounds
    reach = radius * np.linalg.norm(np.linalg.inv(reciprocal), axis=0)
    axes = [np.arange(np.ceil(-c - r), np.floor(-c + r) + 1, dtype=int) for c, r in zip(centre, reach, strict=True)]
    miller = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    return miller[(((miller + centre) @ reciprocal) ** 2).sum(axis=1) <= radius**2]


@dataclass(frozen=True)
class GSet:
    """A sphere of G around the origin. The order is lexicographic, so reversing it turns G into -G."""

    miller: Array  # (G, 3)
    reciprocal: Array

    @classmethod
    def covering(cls, reciprocal: Array, ecutwfc: float, kpoints: Array) -> "GSet":
        """Return the set of all G that are no longer than the longest that any of these k-points uses."""
        used = (sphere(reciprocal, ecutwfc**0.5, k) @ reciprocal for k in kpoints)
        longest = max((g**2).sum(axis=1).max() for g in used)
        return cls(sphere(reciprocal, longest**0.5), reciprocal)

    def __len__(self) -> int:
        return len(self.miller)

    @cached_property
    def cartesian(self) -> Array:
        return self.miller @ self.reciprocal

    @cached_property
    def reach(self) -> Array:
        return abs(self.miller).max(axis=0)

    @cached_property
    def radius(self) -> float:
        return float(np.linalg.norm(self.cartesian, axis=1).max())

    def within(self, radius: float) -> "GSet":
        """Return the part of the set that is no longer than this. It is the set itself if that leaves out nothing."""
        inside = np.linalg.norm(self.cartesian, axis=1) <= radius * (1 + 1e-9)
        return self if inside.all() else GSet(self.miller[inside], self.reciprocal)

    @cached_property
    def _lookup(self) -> Array:
        table = np.full(2 * self.reach + 3, -1)
        table[tuple((self.miller + self.reach + 1).T)] = np.arange(len(self))
        return table

    def index(self, miller: Array) -> Array:
        """Return the position of each G in the set, or -1."""
        inside = np.clip(miller + self.reach + 1, 0, 2 * self.reach + 2)
        return self._lookup[inside[..., 0], inside[..., 1], inside[..., 2]]


class Fourier:
    """The transform f(r) = Σ f(G) exp(iG·r) and its inverse, for functions held as columns.

    The sphere fills a small part of the grid, so three pruned GEMMs beat an FFT, and any grid size will do. Their
    matrices are those of Hartley, cas x = cos x + sin x, which are real and so cost half as much. Along each axis

        Σ_g f(g) exp(igx) = Σ_g h(g) cas gx,        h(g) = ½ (1 + i) [f(g) - i f(-g)].
    """

    def __init__(self, miller: Array, shape: Shape, dtype: type = np.complex128) -> None:
        reach = abs(miller).max(axis=0)
        self.shape = shape
        self.size = int(np.prod(shape))
        self.wave_count = len(miller)
        self._box = shape3(2 * reach + 1)
        self._slots = np.ravel_multi_index(tuple((miller + reach).T), self._box)
        self.dtype: Any = dtype
        angles = [
            2 * np.pi * np.outer(np.arange(n), np.arange(-g, g + 1)) / n for n, g in zip(shape, reach, strict=True)
        ]
        self._out: list[Array] = [(np.cos(x) + np.sin(x)).astype(np.finfo(dtype).dtype) for x in angles]
        self._back: list[Array] = [np.ascontiguousarray(matrix.T) / len(matrix) for matrix in self._out]

    @cached_property
    def points(self) -> Array:
        """Crystal coordinates (r, 3) of the grid."""
        return grid_indices(self.shape) / self.shape

    def _with_mirrored(self, box: Array, factor: complex) -> Array:
        """Return f(g) + factor·f(-g) along each axis in turn, for columns on the box."""
        values = box.reshape(*self._box, -1)
        for axis in range(3):
            mirrored = np.flip(values, axis) * factor
            values = np.add(mirrored, values, out=mirrored)
        return values.reshape(box.shape)

    @staticmethod
    def _transform(matrices: list[Array], columns: Array) -> Array:
        """Return complex columns after a real matrix has acted along each axis."""
        data = contiguous(columns).view(matrices[0].dtype)
        width = data.shape[1]
        if is_on_gpu(data):  # it is slow at a stack of thin products, so each axis goes to the end in one large one
            for matrix in map(device_of(data).kept, matrices):
                data = data.reshape(matrix.shape[1], -1).T @ matrix.T
            return contiguous(data.reshape(width, -1).T).view(columns.dtype)
        outer = 1
        for matrix in matrices:
            data = matrix @ data.reshape(outer, matrix.shape[1], -1)
            outer *= len(matrix)
        return data.reshape(outer, width).view(columns.dtype)

    def batches(self, count: int, components: int = 1, like: Array | None = None) -> list[slice]:
        """Return the groups of columns whose grids stay in cache, or make one block of the GPU that `like` is on."""
        one_grid = np.dtype(self.dtype).itemsize * self.size
        return list(work_blocks(count, components * one_grid, max(_CACHE_BYTES, _FEWEST_COLUMNS * one_grid), like))

    def _by_batches(self, columns: Array, size: int, transform: Operator) -> Array:
        batches = self.batches(columns.shape[1], like=columns)
        if len(batches) == 1:  # which is spared the copy
            return transform(columns)
        result: Array = np.empty((size, columns.shape[1]), self.dtype, like=columns)
        for part in batches:
            result[:, part] = transform(columns[:, part])
        return result

    def to_grid(self, coefficients: Array) -> Array:
        """Return f(r) as (r, ...), from the coefficients (G, ...)."""
        slots = device_of(coefficients).kept(self._slots)

        def transform(columns: Array) -> Array:
            box: Array = np.zeros((math.prod(self._box), columns.shape[1]), self.dtype, like=columns)
            box[slots] = columns * _HARTLEY
            return self._transform(self._out, self._with_mirrored(box, -1j))

        return self._by_batches(rows(coefficients), self.size, transform).reshape(self.size, *coefficients.shape[1:])

    def from_grid(self, values: Array) -> Array:
        """Return the coefficients (G, ...), from f(r) as (r, ...)."""
        slots = device_of(values).kept(self._slots)

        def transform(columns: Array) -> Array:
            box = self._transform(self._back, columns.astype(self.dtype, copy=False))
            return self._with_mirrored(box, 1j)[slots] * _HARTLEY.conjugate()

        return self._by_batches(rows(values), len(slots), transform).reshape(len(slots), *values.shape[1:])
