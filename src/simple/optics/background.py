"""What the transitions beyond the bands of a job add to ε below them: a smooth and real background.

    ε_b(ω) = Σ_p S_p Re Δ_p² / (Δ_p² - ω² - iωΓ_p)

Each pole stands for the transitions of a narrow range of energies. S_p is what they add to ε(0).
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array

# Of the ranges, in Ry. A lower transition is one between the bands of a Fermi surface.
_EDGES = 0.02 * 1.25 ** np.arange(48)
_DAMPING = 0.3  # Γ / Δ, about the width of a range; it keeps a spectrum smooth that is drawn up to the first poles


def moments(energies: Array, static: Array) -> Array:
    """Return Σ S and Σ S / Δ² of each range as (2, range, 3, 3), for transitions Δ that add S (3, 3) to ε(0)."""
    ranges = np.digitize(energies, _EDGES)
    totals = np.zeros((2, len(_EDGES) + 1, 3, 3))
    np.add.at(totals[0], ranges, static)
    np.add.at(totals[1], ranges, static / np.maximum(energies, _EDGES[0])[:, None, None] ** 2)
    return totals[:, 1:]


@dataclass(frozen=True)
class Background:
    energies: Array  # (pole,) Δ in Ry
    static: Array  # (pole, 3, 3) S

    @classmethod
    def of(cls, moments: Array) -> "Background":
        """Return the poles that have the static value of each range, and its first rise with ω²."""
        zeroth, second = moments.trace(axis1=2, axis2=3)
        has_weight = zeroth > 0
        return cls(np.sqrt(zeroth[has_weight] / second[has_weight]), moments[0, has_weight])

    def __call__(self, frequencies: Array) -> Array:
        """Return ε_b as (frequency, 3, 3)."""
        x = frequencies[:, None] / self.energies
        return np.tensordot((1 / (1 - x**2 - 1j * _DAMPING * x)).real, self.static, 1)

    def raised(self, opening: float, keeps_static: bool = False) -> "Background":
        """Return the background of a gap that is wider by so much. The dipoles stay, so that S falls as 1/Δ.

        The attraction of electron and hole gives that loss back, which `keeps_static` stands for.
        """
        energies = np.maximum(self.energies + opening, self.energies / 2)
        loss = np.ones(len(energies)) if keeps_static else self.energies / energies
        return Background(energies, loss[:, None, None] * self.static)

    def with_local_fields(self, without: Array, with_fields: Array) -> "Background":
        """Return the background lowered as local fields lower the whole static response, from these two tensors ε."""
        values, axes = np.linalg.eigh(without.real - np.eye(3))
        lowered = np.einsum("ai,ab,bi->i", axes, with_fields.real - np.eye(3), axes)
        root = axes * np.sqrt(np.clip(lowered / np.maximum(values, 1e-12), 0, 1)) @ axes.T
        return Background(self.energies, root @ self.static @ root)
