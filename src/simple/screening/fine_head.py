"""The head of χ₀ from a finer k-grid than its body.

The head has 1/Δ³ where the body has 1/Δ, and so needs many more k-points. But it needs only velocities, and its error
lies in the lowest bands. So those are summed on both grids, and the difference corrects the head. The wings scale
with it: the dipoles d of all transitions become L d, with a matrix L that gives the corrected head. That keeps χ₀
negative.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from simple.arrays import Array, blocks
from simple.crystal.lattice import Crystal
from simple.crystal.stars import Stars
from simple.runtime.context import Context
from simple.screening.polarisability import Polarisability

_AT_ONCE = 16  # k-points
# For some k-points: E_c - E_v as (k, transition) and ⟨v|dH/dk|c⟩ as (k, 3, transition), of the lowest bands.
LowTransitions = Callable[[Array], tuple[Array, Array]]


def head_of_low_bands(
    channels: Sequence[LowTransitions], stars: Stars, crystal: Crystal, frequencies: Array, ctx: Context
) -> Array:
    """Return -(2 / Ω Nk) Σ d d† Δ / (Δ² + u²) as (frequency, 3, 3), for one electron in a state."""

    def at_stars(some: Array) -> Array:
        """Return Σ_k w_k Σ_cv Re(v_a v_b*) / (Δ (Δ² + u²)) over some stars, as (frequency u, a, b)."""
        total = np.zeros((len(frequencies), 3, 3))
        for transitions in channels:
            gaps, velocities = transitions(stars.points[some])
            weights = stars.sizes[some, None] / (gaps * (gaps**2 + frequencies[:, None, None] ** 2))
            total += ((velocities * weights[:, :, None]) @ velocities.conj().swapaxes(1, 2)).real.sum(axis=1)
        return total

    numbers = np.arange(ctx.comm.rank, len(stars), ctx.comm.size)
    mine = ctx.log.progress([numbers[part] for part in blocks(len(numbers), _AT_ONCE)], "Dielectric constant")
    total = ctx.comm.sum(sum(ctx.map(at_stars, mine), np.zeros((len(frequencies), 3, 3))))
    return -2 * stars.symmetry.average(total, crystal.cell) / (crystal.volume * len(stars.star))


def _power(tensors: Array, exponent: float) -> Array:
    values, axes = np.linalg.eigh(tensors)
    return (axes * np.maximum(values, 1e-12)[:, None] ** exponent) @ axes.swapaxes(1, 2)


def with_head(chi: Polarisability, head: Array) -> Polarisability:
    """Return χ₀ at Γ with another head, and with its wings scaled to go with that."""
    assert chi.head is not None and chi.wings is not None
    scale = _power(-head.real, 0.5) @ _power(-chi.head.real, -0.5)
    return replace(chi, head=scale @ chi.head @ scale.swapaxes(1, 2), wings=chi.wings @ scale.swapaxes(1, 2))
