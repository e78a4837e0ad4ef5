"""The half width of the lines at each photon energy, Γ_c + Γ_v as a mean over the transitions by their strengths.

An exciton is made of transitions near its own energy, and gets their width. One below the gap gets that at the gap.
"""

from collections.abc import Callable

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.wedge import Wedge
from simple.phonons.bands import Bands
from simple.phonons.constants import LINE_SMOOTHING
from simple.runtime.context import Context
from simple.states.quasiparticles import KnownStates
from simple.units import RY_EV

_HEIGHTS = np.r_[0:2:0.1, 2:20.1:0.25] / RY_EV
_LOWEST = 0.05 / RY_EV  # of a transition in a metal


def line_widths(
    bands: Bands,
    known: KnownStates,
    widths: Array,
    of_electrons: Callable[[Array], Array],
    grid: Wedge,
    direct_gap: tuple[Array, float] | None,
    ctx: Context,
) -> tuple[Array, Array]:
    """Return heights above the direct gap, and the widths there as (height, temperature).

    `widths` are those that the phonons give the known states, as (source, band, temperature). `of_electrons` is the
    rest at any energy, and `direct_gap` has its k and its size.
    """
    given = np.nan_to_num(widths)
    count = min(known.first + widths.shape[1], bands.count)

    def at_point(point: Array) -> tuple[Array, Array, Array]:
        found = bands.at(point, count)
        chosen = slice(known.first, None)
        energies = found.energies[chosen]
        of_states = known.mean(given, point % 1, found.vectors[:, chosen], known.first, fading=False)
        of_states += of_electrons(energies)[:, None]
        is_filled = np.arange(known.first, count) < bands.filled if bands.filled else energies < bands.fermi_level
        gaps = (energies[~is_filled] - energies[is_filled, None]).ravel()
        strengths = abs2(found.velocities[:, chosen, chosen]).sum(axis=0)[np.ix_(is_filled, ~is_filled)].ravel()
        sums = (of_states[~is_filled] + of_states[is_filled, None]).reshape(len(gaps), given.shape[2])
        return gaps, strengths / np.maximum(gaps, _LOWEST) ** 2, sums

    found = ctx.shared_map(at_point, list(grid.points))
    gaps, strengths, sums = map(np.concatenate, zip(*found, strict=True))
    strengths *= np.repeat(grid.weights, [len(each[0]) for each in found])
    distances = (_HEIGHTS[:, None] - (gaps - (direct_gap[1] if direct_gap else 0))) / LINE_SMOOTHING
    shares = (strengths + 1e-30) * np.exp(-(distances**2 - (distances**2).min(axis=1, keepdims=True)) / 2)
    table = shares @ sums / shares.sum(axis=1, keepdims=True)
    if direct_gap:  # the edge has far fewer ways to scatter than the transitions just above it
        at_edge, _, of_edge = at_point(direct_gap[0])
        near = np.exp(-_HEIGHTS / LINE_SMOOTHING)[:, None]
        table = near * of_edge[at_edge.argmin()] + (1 - near) * table
    return _HEIGHTS, table
