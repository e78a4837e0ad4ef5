"""The kinetic energy, |k+G|² = k² + k·2G + G²."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2, add_to_diagonal, dagger, flat
from simple.device import Device, beside, contiguous
from simple.kohn_sham.basis import Basis, BasisAtK
from simple.kohn_sham.waves import Waves


class Kinetic:
    def apply(self, waves: Waves, functions: Array) -> Array:
        return beside(functions, waves.kinetic, functions.real.dtype)[:, None, None] * functions

    def expectation_values(self, waves: Waves, functions: Array) -> Array:
        return waves.comm.sum(beside(functions, waves.kinetic) @ abs2(functions).sum(axis=1))

    def between_waves(self, waves: Waves, chosen: Array, spins: int) -> Array:
        return np.diag(waves.device.put(np.repeat(waves.kinetic[chosen], spins), np.float32))

    def in_basis(self, basis: Basis) -> "KineticMatrices":
        k0 = basis.matrix_of((basis.g**2).sum(axis=1))
        k1 = np.stack([basis.matrix_of(2 * component) for component in basis.g.T])
        return KineticMatrices(k0, k1)


@dataclass(frozen=True)
class KineticMatrices:
    k0: Array  # (i, j) ⟨b_i|G²|b_j⟩
    k1: Array  # (3, i, j) ⟨b_i|2G|b_j⟩
    projector_count = 0

    def add_matrix(self, matrix: Array, at_k: BasisAtK) -> None:
        """Add k² + k·K¹ + K⁰."""
        k = beside(self.k1, at_k.k, self.k1.real.dtype)
        linear = k @ self.k1.view(k.dtype).reshape(3, -1)  # a real product, at a quarter of the cost
        matrix += linear.view(self.k1.dtype).reshape(matrix.shape)
        matrix += self.k0
        add_to_diagonal(matrix, (k**2).sum(axis=-1, keepdims=True))

    def derivative(self, at_k: BasisAtK, vectors: Array) -> Array:
        """Return ⟨n|2(k + G)|m⟩."""
        # As rows.
        k = beside(self.k1, at_k.k, self.k1.real.dtype)
        kets = contiguous(vectors.swapaxes(-1, -2))
        applied = (flat(kets) @ self.k1.swapaxes(1, 2)).reshape(3, *kets.shape)  # one product for a whole stack
        bras = kets.conj()
        result = np.moveaxis(bras @ applied.swapaxes(-1, -2), 0, -3)
        return result + 2 * k[..., None, None] * (bras @ kets.swapaxes(-1, -2))[..., None, :, :]

    def in_single_precision(self) -> "KineticMatrices":
        return KineticMatrices(self.k0.astype(np.complex64), self.k1.astype(np.complex64))

    def on(self, device: Device) -> "KineticMatrices":
        return KineticMatrices(device.kept(self.k0), device.kept(self.k1))

    def rotated(self, vectors: Array) -> "KineticMatrices":
        bras = dagger(vectors)
        return KineticMatrices(bras @ self.k0 @ vectors, bras @ self.k1 @ vectors)
