"""Model and GWL screening. `at(q)` gives the map f → S(q) f on functions (G, column)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, dagger
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import Crystal
from simple.crystal.polyhedron import Polyhedron, parallelepiped
from simple.crystal.reduction import shortest_images
from simple.screening.cell_average import averaged_or_truncated

Operator = Callable[[Array], Array]


@dataclass(frozen=True)
class ModelScreening:
    epsilon: float
    wave_number: float  # λ, 1/bohr
    periodic = True  # S depends on q + G alone

    def at(self, q: Array, gset: GSet, cell: Polyhedron) -> Operator:
        squares = ((q @ gset.reciprocal + gset.cartesian) ** 2).sum(axis=1)
        factor = 1 - (1 - 1 / self.epsilon) * np.exp(-np.pi * squares / (2 * self.wave_number**2))
        return lambda functions: factor.astype(functions.real.dtype)[:, None] * functions


def model_wave_number(density: float, epsilon: float) -> float:
    """The λ of the model for a crystal with this many valence electrons per bohr³, in 1/bohr.

    An insulator screens like ε∞ at long range, like a Thomas-Fermi gas at middle range, and like free electrons at
    short range. With q_TF² = 4 k_F / π and ω_p² = 4πn (Hartree), the simplest function that does all three is

        1 - S(q) = 1 / (c + a q² + b q⁴),   c = ε / (ε - 1),   a = 1 / q_TF²,   b = 1 / 4ω_p².

    The screening cloud of a point charge has the potential (2/π) ∫ (1 - S) dq at its centre. That integral is
    π / (2 √c √(a + 2√(bc))) here, and λ / (c √2) for the Gaussian of the model. λ makes them equal.
    """
    fermi_wave_number = (3 * np.pi**2 * density) ** (1 / 3)
    a, b, c = np.pi / (4 * fermi_wave_number), 1 / (16 * np.pi * density), epsilon / max(epsilon - 1, 1e-9)
    return float(np.pi * np.sqrt(c / 2 / (a + 2 * np.sqrt(b * c))))


@dataclass(frozen=True)
class GwlScreening:
    """S = 1 + Φ Π Φ†, which GWL gives for q = 0 alone. It stands for every q of the first zone."""

    functions: Array  # (G, μ) √f_G Φ_μ(G)
    polarisability: Array  # (μ, ν)
    periodic: bool  # if not, it stands for any q at all, as in simple.x

    def at(self, q: Array, gset: GSet, cell: Polyhedron) -> Operator:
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


def gwl_interaction(crystal: Crystal, gset: GSet, radius: float | None) -> Array:
    """f_G, the interaction that GWL divided out of Π. Its cell is GWL's, whatever the kernel averages over."""
    return 8 * np.pi / crystal.volume * averaged_or_truncated(gset.cartesian, parallelepiped(gset.reciprocal), radius)


def legacy_gwl_interaction(crystal: Crystal, gset: GSet, radius: float | None, shrink: int) -> Array:
    """f_G with the two faults of simple.x: it changes with n_shrink, and has a factor 2π/alat for G ≠ 0."""
    mean = averaged_or_truncated(gset.cartesian, parallelepiped(gset.reciprocal / shrink), radius)
    factor = np.where(gset.miller.any(axis=1), 2 * np.pi / crystal.alat, 1)
    return 8 * np.pi / (crystal.volume * shrink**3) * factor * mean


def gwl_screening(basis: Array, polarisability: Array, interaction: Array, periodic: bool) -> GwlScreening:
    """From GWL's basis Φ (G, μ), its static reducible polarisability, and f_G."""
    return GwlScreening(np.sqrt(interaction)[:, None] * basis, (polarisability + polarisability.T) / 2, periodic)
