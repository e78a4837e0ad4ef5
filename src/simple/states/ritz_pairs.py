"""The pair densities of Ritz states, ρ_nm(G) = Σ_G' u*_n(G' - G) u_m(G'), and their adjoint.

That sum is one GEMM for each left state n, since its coefficients only have to be gathered into a matrix (G', G).
The right states then need no transform to real space, however many they are. That is quickest in a small cell.

With hard potentials most G' belong to the few tails, and those go through real space, see `pair_transform`. In a large
cell, or if they are few, so do the whole states. Each pair of k-points takes the way with the fewest operations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, blocks, ceil_div, rows, work_blocks
from simple.crystal.real_waves import RealWaves, real_coefficients
from simple.device import add_rows_at, beside, contiguous, gathered
from simple.kohn_sham.ritz import RitzStates
from simple.states.pair_densities import by_gathering
from simple.states.pair_transform import BlochWaves, PairTransform

_WIDE = 700  # the columns of a gathered matrix that is quick to multiply
_GATHERING = 150  # operations of a GEMM that take as long as one gathered element
BANDS_ON_GRID = 256  # that go through real space at once


@dataclass(frozen=True)
class RitzPairs:
    """The states at k and those at k + q, for some G."""

    left: RitzStates
    right: RitzStates
    miller: Array
    is_real: bool  # the densities are then coefficients in `real_waves`, which needs real states
    axes: Array  # of the grid in real space
    left_count: int  # about how many left bands will be asked for
    block_bytes: int

    @cached_property
    def _transform(self) -> PairTransform:
        left, right = (BlochWaves(states.point, states.miller) for states in (self.left, self.right))
        return PairTransform.of(left, right, self.miller, self.axes, self.left.spins, self.is_real, self.block_bytes)

    @cached_property
    def _cost_of_tails(self) -> tuple[float, float]:
        """By gathering, and through real space."""
        spins, outer, tails = self.right.tails.shape
        elements = spins * outer * len(self.miller) / (1 + self.is_real)
        return self.left_count * elements * (8 * tails + _GATHERING), self._transform.cost(self.left_count, tails)

    @cached_property
    def _gathers_tails(self) -> bool:
        by_gathering, by_transform = self._cost_of_tails
        return by_gathering <= by_transform

    @cached_property
    def _prefers_gathering(self) -> bool:
        size, count = self.right.vectors.shape
        of_inner = self.left_count * size * len(self.miller) * ((2 if self.is_real else 8) * count + _GATHERING)
        return of_inner + min(self._cost_of_tails) <= self._transform.cost(self.left_count, count)

    @property
    def _gathers(self) -> bool:
        """Whether the inner waves are gathered, or else the whole states go through real space."""
        return self._prefers_gathering or len(self.right.energies) > BANDS_ON_GRID

    @property
    def right_blocks(self) -> list[slice]:
        """The right bands that are best taken together, and fit into the memory."""
        count = len(self.right.energies)
        parts = 1 if self._prefers_gathering else ceil_div(count, BANDS_ON_GRID)
        return list(blocks(count, ceil_div(count, parts)))

    @cached_property
    def _kets(self) -> Array:
        """In real space, the tails or the whole states."""
        right = self.right
        if not self._gathers:
            return self._transform.kets(right.functions(slice(None)))
        spins, _, count = right.tails.shape
        on_inner = np.zeros((spins, len(right.inner), count), np.complex64, like=right.tails)
        return self._transform.kets(np.concatenate([on_inner, right.tails], axis=1))

    def _transformed(self, bands: slice) -> Iterator[Array]:
        """Yield the densities with the `_kets` as (ket, G), for each of some left bands."""
        transform = self._transform
        bras = transform.bras(self.left.functions(bands))
        for group in transform.groups(len(bras), self._kets):
            yield from transform.densities(bras[group], self._kets).transpose(1, 2, 0)

    def _box(self) -> tuple[int, Array, Array, Array]:
        """Return the size of a box that holds every G' - G, and in it the places of the left waves, of G' and of G.

        G' are the right waves. In a box, one subtraction gives the place of G' - G.
        """
        left, right, miller = self.left.miller, self.right.miller, self.miller
        low = np.minimum(right.min(axis=0) - miller.max(axis=0), left.min(axis=0))
        size = np.maximum(right.max(axis=0) - miller.min(axis=0), left.max(axis=0)) - low + 1
        strides = np.array([size[1] * size[2], size[2], 1])
        of_left, of_right, of_pairs = (
            beside(self.right.vectors, g @ strides) for g in (left - low, right - low, miller)
        )
        return int(size.prod()), of_left, of_right, of_pairs

    def _gathered_tails(self, boxes: Array, of_outer: Array, of_pairs: Array) -> Array:
        """Return the densities with the tails as (n, tail, G), for left states (spin, place in the box, n)."""
        tails = self.right.tails
        if not self.is_real:
            return by_gathering(boxes, of_outer[:, None] - of_pairs, tails, self.block_bytes)

        # Real functions have ρ(-p) = ρ(p)*, so half of the G will do.
        mirrored = RealWaves.of(self.miller, self.right.point - self.left.point).opposite
        summed = np.flatnonzero(np.arange(len(mirrored)) <= mirrored)
        half = by_gathering(boxes, of_outer[:, None] - of_pairs[summed], tails, self.block_bytes)
        densities = np.empty((*half.shape[:2], len(mirrored)), np.float32, like=half)
        densities[..., mirrored[summed]] = half.real - half.imag
        densities[..., summed] = half.real + half.imag
        return densities

    def _gathered(self, bands: slice) -> Iterator[Array]:
        left = self.left
        right = self.right
        size, slots, of_right, of_pairs = self._box()
        of_inner, of_outer = np.split(of_right, [len(right.inner)])
        inner = of_inner[:, None] - of_pairs
        bras = left.functions(bands).conj()
        kets = real_coefficients(right.vectors.T) if self.is_real else right.vectors.T
        if self.is_real:
            opposite = inner[beside(bras, RealWaves.of(right.inner, right.point).opposite)]

        shifted = np.empty((len(right.vectors), len(self.miller)), kets.dtype, like=bras)
        on_waves, on_tails = np.split(shifted, [left.spins * len(inner)])
        transformed = self._transformed(bands)
        for group in blocks(bras.shape[2], _WIDE * (1 + self.is_real) // len(self.miller)):
            boxes = np.zeros((left.spins, size, group.stop - group.start), np.complex64, like=bras)
            boxes[:, slots] = bras[..., group]
            of_tails = iter(self._gathered_tails(boxes, of_outer, of_pairs)) if self._gathers_tails else transformed
            for box in boxes.transpose(2, 0, 1):
                on_tails[:] = next(of_tails)
                if self.is_real:  # T† M T
                    gathered(contiguous(box[0].real), inner, axis=0, out=on_waves)
                    on_waves += gathered(contiguous(box[0].imag), opposite, axis=0)
                else:
                    gathered(box, inner, axis=1, out=on_waves.reshape(left.spins, *inner.shape))
                yield kets @ shifted

    def densities(self, bands: slice) -> Iterator[Array]:
        """Yield ρ_nm(G) as (m, G) for each of some left bands n, with all right bands m."""
        return self._gathered(bands) if self._gathers else self._transformed(bands)

    def _on_plane_waves(self, amounts: Array, of_right: RealWaves | None) -> Array:
        """Return amplitudes (right function, G, n) of real functions as those of plane waves."""
        if not self.is_real:
            return amounts
        of_pairs = RealWaves.of(self.miller, self.right.point - self.left.point)
        amounts = of_pairs.on_plane_waves(amounts.swapaxes(0, 1)).conj().swapaxes(0, 1)
        return of_right.on_plane_waves(amounts) if of_right else amounts

    def scattered(self, amplitudes: Array) -> Array:
        """Return the functions f_n with ⟨u|f_n⟩ = Σ_mG ρ_um(G) C_n(m, G) for any left u, as (spin, left wave, n).

        This is the adjoint of `densities`, for `amplitudes` C as (right band m, G, n). No ρ is made:
        f_n(G'') = Σ_mG u_m(G'' + G) C_n(m, G).
        """
        if not self._gathers:
            return self._transform.scattered(amplitudes, self._kets)
        right = self.right
        size, slots, of_right, of_pairs = self._box()
        of_inner, of_outer = np.split(of_right, [len(right.inner)])
        count = amplitudes.shape[2]
        kets = real_coefficients(right.vectors) if self.is_real else right.vectors
        amounts = (kets @ rows(amplitudes)).reshape(-1, *amplitudes.shape[1:])
        on_waves, on_tails = np.split(amounts, [right.spins * len(right.inner)])
        boxes = np.zeros((right.spins, size, count), np.complex64, like=amplitudes)

        def add(spin: int, waves: Array, values: Array) -> None:
            places = (waves[:, None] - of_pairs).ravel()
            add_rows_at(boxes[spin].view(np.float32), places, contiguous(values).reshape(-1, count).view(np.float32))

        on_waves = self._on_plane_waves(on_waves, RealWaves.of(right.inner, right.point) if self.is_real else None)
        for spin, of_spin in enumerate(np.split(on_waves, right.spins)):
            add(spin, of_inner, of_spin)
        if not self._gathers_tails:
            return boxes[:, slots] + self._transform.scattered(on_tails, self._kets)

        on_tails = rows(self._on_plane_waves(on_tails, None))
        for spin, tails in enumerate(right.tails):
            for part in work_blocks(len(of_outer), on_waves[0].nbytes, self.block_bytes, like=boxes):
                add(spin, of_outer[part], tails[part] @ on_tails)
        return boxes[:, slots]
