"""The resonant dielectric function, ε = 1 - scale·⟨P|(ω + iη - H)⁻¹|P⟩."""

from collections.abc import Callable

import numpy as np

from simple.arrays import WORK_BYTES, Array, work_blocks
from simple.numerics import lines
from simple.numerics.line_shape import LineShape
from simple.runtime.memory import Footprint, nbytes

_FEW_TERMS = 2**22  # poles times frequencies that are quicker summed one by one
_WIDEST_RANGE = 1e5  # in widths; the bins for a wider one would take more memory than they are worth


def response_scale(electrons_per_state: float, volume: float, kpoints: float) -> float:
    """Return the prefactor A = 8π s / Ω Nk of ε, for s electrons in a state."""
    return 8 * np.pi * electrons_per_state / (volume * kpoints)


def _is_binned(energies: Array, frequencies: Array, eta: float) -> bool:
    span = np.ptp(frequencies) + np.ptp(energies)
    return bool(len(energies) * len(frequencies) >= _FEW_TERMS and span <= _WIDEST_RANGE * eta)


def footprint(energies: Array, frequencies: Array, eta: float) -> Footprint:
    """Return the memory for a spectrum of lines at these energies, and for all that is derived from it."""
    derived = Footprint(copied=10 * nbytes(complex, len(frequencies), 3, 3))
    if not _is_binned(energies, frequencies, eta):
        return derived + Footprint(passing=min(WORK_BYTES, 4 * energies.nbytes * len(frequencies)))
    return derived + lines.footprint(eta, 6, np.ptp(energies), np.ptp(frequencies), len(frequencies))


def pole_sum(energies: Array, strengths: Array, frequencies: Array, line: LineShape) -> Array:
    """Return 1 - Σ strength · line(ω - energy), for strengths (line, direction)."""
    if not _is_binned(energies, frequencies, line.width):
        parts = work_blocks(len(frequencies), 4 * energies.nbytes)
        return 1 - np.concatenate([line(frequencies[part, None] - energies) @ strengths for part in parts])
    lowest = energies.min()
    binned = lines.Lines(line.width, strengths.shape[1])
    binned.add(energies - lowest, strengths.T)
    return 1 - binned.evaluate(line, frequencies - lowest, slice(None))


def with_mirror_image(resonant: Callable[[Array], Array], frequencies: Array) -> Array:
    """Return the whole ε. Each pole at E has an antiresonant twin at -E, which adds ε*(-ω) - 1 to the resonant ε(ω)."""
    return resonant(frequencies) + resonant(-frequencies).conj() - 1
