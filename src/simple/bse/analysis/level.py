"""Which excitons form one level. A shifted grid and the error of the basis split a level by several meV."""

import numpy as np

from simple.arrays import Array
from simple.optics.axes import symmetrised
from simple.runtime.context import Reporter

USUAL_WIDTH = 0.005  # eV; excitons this close are taken as one level in any case
_WIDEST = 0.03  # eV; no error splits a level by more
_SUSPICIOUS = 0.015  # eV; a neighbour this close to a dark level may belong to it
_BROKEN = 0.15  # of the symmetry; two members out of three break it by 0.58, and a shifted grid by a few per cent
_DARK = 1e-3  # of the strongest exciton


def _asymmetry(strength: Array, rotations: Array) -> float:
    """Return |S - S̄| / |S|, where S̄ is the mean of a strength tensor over the rotations."""
    return float(np.linalg.norm(strength - symmetrised(strength, rotations)) / np.linalg.norm(strength))


def members_of_level(
    energies: Array, strengths: Array | None, rotations: Array, chosen: int, within: float | None, log: Reporter
) -> Array:
    """Return the excitons of the level that holds the `chosen` one, or those `within` so many eV of it.

    The strength tensors (exciton, 3, 3) of a whole level add up to one with the symmetry of the crystal. So a bright
    level takes in its nearest neighbours until they do. A dark one can only be judged by its gaps.
    """
    distances = abs(energies - energies[chosen])
    nearest = np.argsort(distances, kind="stable")
    count = np.count_nonzero(distances <= (within or USUAL_WIDTH))
    members = np.sort(nearest[:count])
    if strengths is None or strengths[members].sum(axis=0).trace() <= _DARK * strengths.trace(0, 1, 2).max():
        if within is None and count < len(energies) and distances[nearest[count]] < _SUSPICIOUS:
            log.warn(
                f"Exciton {nearest[count] + 1} lies only {1000 * distances[nearest[count]]:.0f} meV away, and may "
                "belong to this level. --within can take it in."
            )
        return members
    most = count if within else np.count_nonzero(distances <= _WIDEST)
    for size in range(count, most + 1):
        if _asymmetry(strengths[nearest[:size]].sum(axis=0), rotations) < _BROKEN:
            return np.sort(nearest[:size])
    log.warn(
        "These excitons lack the symmetry of the crystal, so they are only a part of a level, and the picture depends "
        "on how its members happen to be mixed. Raise nvec or --within, and leave interp_shift out."
    )
    return members
