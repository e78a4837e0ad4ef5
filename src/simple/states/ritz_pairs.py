"""The pair densities of Ritz states, ρ_nm(G) = Σ_G' u*_n(G' - G) u_m(G'), and their adjoint.

That sum is one GEMM for each left state n, since its coefficients only have to be gathered into a matrix (G', G).
The right states then need no transform to real space, however many they are.

With hard potentials most G' lie far beyond the inner waves. There the low bands, and so all left states, are mixtures
of a few atomic functions. So on those far waves the right states are projected on the span of the low bands. That
leaves ρ between low bands as it is, and the higher ones orthogonal to them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, blocks, dagger, flat, rows, work_blocks
from simple.crystal.real_waves import RealWaves, real_coefficients
from simple.device import add_rows_at, beside, contiguous, gathered, to_host
from simple.kohn_sham.ritz import RitzStates
from simple.numerics.lapack import all_eigenpairs
from simple.states.constants import MISSED_FAR_NORM
from simple.states.pair_densities import by_gathering

_WIDE = 700  # the columns of a gathered matrix that is quick to multiply
_WORTH_PARTING = 1.5  # outer waves for each near one
_SAME_SHELL = 1e-6  # 1/bohr; waves that symmetry relates must stay together


@dataclass(frozen=True)
class _Shell:
    """The tails on a part of the outer waves, as mixtures of some functions."""

    waves: slice
    functions: Array  # (spin, wave, function)
    mixtures: Array | None = None  # (function, tail), unless the functions are the tails themselves


def _shells(states: RitzStates, near: int, low_bands: int) -> list[_Shell]:
    """Return the tails on so many near waves, and on the far ones their projections on the low bands."""
    if len(states.outer) <= _WORTH_PARTING * near:
        return [_Shell(slice(None), states.tails)]
    far = flat(states.tails[:, near:])
    gram = dagger(far) @ far
    amounts = states.vectors[states.spins * len(states.inner) :, :low_bands]
    if states.is_real:  # so that the functions are real too
        gram = gram.real
        amounts = amounts.real

    norms, axes = all_eigenpairs(contiguous(dagger(amounts) @ gram @ amounts))
    needed = to_host(norms) > MISSED_FAR_NORM
    of_tails = amounts @ (axes[:, needed] / np.sqrt(norms[needed]))
    functions = states.tails[:, near:] @ of_tails.astype(np.complex64)
    mixtures = (dagger(of_tails) @ gram).astype(np.complex64)
    return [_Shell(slice(near), states.tails[:, :near]), _Shell(slice(near, None), functions, mixtures)]


@dataclass(frozen=True)
class RitzPairs:
    """The states at k and those at k + q, for some G."""

    left: RitzStates
    right: RitzStates
    miller: Array
    reciprocal: Array
    low_bands: int  # those whose far waves are kept
    block_bytes: int

    @cached_property
    def _right_shells(self) -> list[_Shell]:
        """The near waves are those that some G makes of an inner one."""
        right = self.right
        q = right.point - self.left.point
        longest = np.linalg.norm((q + self.miller) @ self.reciprocal, axis=1).max()
        lengths = np.sqrt(right.kinetic(self.reciprocal))
        near = np.count_nonzero(lengths < lengths[:1] + longest + _SAME_SHELL)
        return _shells(right, int(near), self.low_bands)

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

    def densities(self, bands: slice, real: bool = False) -> Iterator[Array]:
        """Yield ρ_nm(G) as (m, G) for each of some left bands n, with all right bands m.

        With `real`, real states give their coefficients in `real_waves`.
        """
        left = self.left
        right = self.right
        size, slots, of_right, of_pairs = self._box()
        of_inner, of_outer = np.split(of_right, [len(right.inner)])
        bras = left.functions(bands).conj()
        kets = right.vectors.T

        # Real functions have ρ(-p) = ρ(p)*, so their tails need only half of the G.
        summed = np.arange(len(self.miller))
        if real:
            mirrored = RealWaves.of(self.miller, right.point - left.point).opposite
            summed = summed[summed <= mirrored]
            kets = real_coefficients(kets)
            opposite = beside(bras, RealWaves.of(right.inner, right.point, right.tails.shape[2]).opposite)
        inner = of_inner[:, None] - of_pairs
        shells = self._right_shells
        outer = [of_outer[shell.waves, None] - of_pairs[summed] for shell in shells]

        def with_tails(boxes: Array) -> Array:
            """Return the pair densities of the left states with the tails, as (n, tail, summed G)."""
            parts = []
            for shell, places in zip(shells, outer, strict=True):
                part = by_gathering(boxes, places, shell.functions, self.block_bytes)
                parts.append(part if shell.mixtures is None else shell.mixtures.T @ contiguous(part))
            return sum(parts[1:], parts[0])

        shifted = np.empty((len(right.vectors), len(self.miller)), np.complex64, like=bras)
        on_waves, on_tails = np.split(shifted, [left.spins * len(inner)])
        for group in blocks(bras.shape[2], _WIDE // len(summed)):
            boxes = np.zeros((left.spins, size, group.stop - group.start), np.complex64, like=bras)
            boxes[:, slots] = bras[..., group]
            for n, of_tails in enumerate(with_tails(boxes)):
                gathered(boxes[..., n], inner, axis=1, out=on_waves.reshape(left.spins, *inner.shape))
                if real:
                    on_tails[:, mirrored[summed]] = of_tails.conj()
                    on_tails[:, summed] = of_tails
                    yield kets @ (shifted.real + shifted.imag[opposite])
                else:
                    on_tails[:] = of_tails
                    yield kets @ shifted

    def _on_right_waves(self, amplitudes: Array, real: bool) -> Array:
        """Return Σ_m' u_m' C_n(m', G) as (inner wave with its spin or tail, G and n)."""
        right = self.right
        if not real:
            return right.vectors @ rows(amplitudes)
        products = (real_coefficients(right.vectors) @ rows(amplitudes)).reshape(-1, *amplitudes.shape[1:])
        of_pairs = RealWaves.of(self.miller, right.point - self.left.point)
        of_right = RealWaves.of(right.inner, right.point, right.tails.shape[2])
        return rows(of_right.on_plane_waves(of_pairs.on_plane_waves(products.swapaxes(0, 1)).conj().swapaxes(0, 1)))

    def scattered(self, amplitudes: Array, real: bool = False) -> Array:
        """Return Σ_m'G ρ_mm'(G) C_n(m', G) for all left bands m, as (m, n). This is the adjoint of `densities`.

        The `amplitudes` C are (right band m', G, n). No ρ is made: Σ_m'G u_m'(G'' + G) C_n(m', G) is a left function.
        With `real` they belong to the ρ in `real_waves`.
        """
        right = self.right
        size, slots, of_right, of_pairs = self._box()
        of_inner, of_outer = np.split(of_right, [len(right.inner)])
        count = amplitudes.shape[2]
        on_waves, on_tails = np.split(self._on_right_waves(amplitudes, real), [right.spins * len(right.inner)])
        boxes = np.zeros((right.spins, size, count), np.complex64, like=amplitudes)

        def add(spin: int, waves: Array, values: Array) -> None:
            places = (waves[:, None] - of_pairs).ravel()
            add_rows_at(boxes[spin].view(np.float32), places, contiguous(values).reshape(-1, count).view(np.float32))

        for spin, of_spin in enumerate(np.split(on_waves, right.spins)):
            add(spin, of_inner, of_spin)
        for shell in self._right_shells:
            waves = of_outer[shell.waves]
            amounts = on_tails if shell.mixtures is None else shell.mixtures @ on_tails
            for spin, functions in enumerate(shell.functions):
                for part in work_blocks(len(waves), on_waves[0].nbytes, self.block_bytes, like=boxes):
                    add(spin, waves[part], functions[part] @ amounts)
        return self.left.overlaps(boxes[:, slots])
