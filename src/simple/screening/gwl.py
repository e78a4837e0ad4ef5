"""Screening from the static polarisability of a GWL run (Umari, Stenuit and Baroni, PRB 81, 115104 (2010))."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Operator, dagger
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import Crystal
from simple.crystal.reduction import shortest_images
from simple.screening.coulomb import Coulomb


@dataclass(frozen=True)
class GwlScreening:
    """S = 1 + Φ Π Φ†, which GWL gives for q = 0 alone. It stands for every q of the first zone."""

    functions: Array  # (G, μ) √f_G Φ_μ(G)
    polarisability: Array  # (μ, ν)
    periodic: bool  # if not, it stands for any q at all, as in simple.x

    def at(self, q: Array, gset: GSet, coulomb: Coulomb) -> Operator:
        """With q = q₀ + G₀ and q₀ in the first zone, the wave q + G is q₀ + (G + G₀), and gets the row G + G₀ of Φ.

        On the boundary of the zone several q₀ are equally short, and S is their mean.
        """
        images = shortest_images(q, gset.reciprocal) if self.periodic else q[None]
        offsets = np.rint(q - images).astype(int)

        def apply(functions: Array) -> Array:
            padded = np.pad(self.functions.astype(functions.dtype), ((0, 1), (0, 0)))  # zero beyond the G set
            matrix = (self.polarisability / len(offsets)).astype(functions.dtype)
            result = functions.copy()
            for offset in offsets:
                basis = padded[gset.index(gset.miller + offset)]
                result += basis @ (matrix @ (dagger(basis) @ functions))
            return result

        return apply

    def eigenvalues(self) -> Array:
        """Those that are not trivially 1."""
        factor = np.linalg.qr(self.functions)[1]
        return 1 + np.linalg.eigvalsh(factor @ self.polarisability @ dagger(factor))

    def head(self) -> float:
        """S at G = G' = 0."""
        row = self.functions[len(self.functions) // 2]
        return 1 + float((row @ self.polarisability @ row.conj()).real)


def gwl_interaction(crystal: Crystal, gset: GSet, coulomb: Coulomb) -> Array:
    """f_G, the interaction that GWL divided out of Π. Its cell is GWL's, whatever the kernel averages over."""
    mean = coulomb.over_parallelepiped(gset.reciprocal).averaged(gset.cartesian)
    return 8 * np.pi / crystal.volume * mean


def legacy_gwl_interaction(crystal: Crystal, gset: GSet, coulomb: Coulomb, shrink: int) -> Array:
    """f_G with the two faults of simple.x: it changes with n_shrink, and has a factor 2π/alat for G ≠ 0."""
    mean = coulomb.over_parallelepiped(gset.reciprocal / shrink).averaged(gset.cartesian)
    factor = np.where(gset.miller.any(axis=1), 2 * np.pi / crystal.alat, 1)
    return 8 * np.pi / (crystal.volume * shrink**3) * factor * mean


def gwl_screening(basis: Array, polarisability: Array, interaction: Array, periodic: bool) -> GwlScreening:
    """From GWL's basis Φ (G, μ), its static reducible polarisability, and f_G."""
    return GwlScreening(np.sqrt(interaction)[:, None] * basis, (polarisability + polarisability.T) / 2, periodic)
