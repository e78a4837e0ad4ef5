"""The resonant dielectric function, ε = 1 - scale·⟨P|(ω + iη - H)⁻¹|P⟩."""

from collections.abc import Callable

import numpy as np

from simple.arrays import Array, blocks
from simple.numerics.lines import Lines


def response_scale(electrons_per_state: float, volume: float, kpoints: float) -> float:
    return 8 * np.pi * electrons_per_state / (volume * kpoints)


def pole_sum(energies: Array, strengths: Array, frequencies: Array, eta: float) -> Array:
    """1 - Σ strength / (ω + iη - energy), for strengths (line, 3)."""
    if len(energies) * len(frequencies) < 2**22 or np.ptp(frequencies) + np.ptp(energies) > 1e5 * eta:
        parts = blocks(len(frequencies), 2**20 // len(energies))
        return 1 - np.concatenate([1 / (frequencies[part, None] + 1j * eta - energies) @ strengths for part in parts])
    lines = Lines(eta, 3)
    lines.add(energies - energies.min(), strengths.T)
    return 1 - lines.evaluate(lambda x: 1 / (x + 1j * eta), frequencies - energies.min(), slice(3))


def with_mirror_image(resonant: Callable[[Array], Array], frequencies: Array) -> Array:
    """The whole ε. Each pole at E has an antiresonant twin at -E, which adds ε*(-ω) - 1 to the resonant ε(ω)."""
    return resonant(frequencies) + resonant(-frequencies).conj() - 1
