"""The polarisations that excitons absorb, and the one mixture of a degenerate level that goes with them.

A solver returns any mixture of the members of a level. With c_n = e·d_n for a polarisation e, the matrix c c† picks out
the one mixture that absorbs e. So the eigenvectors of a sum of three such matrices, each with its own factor, absorb
one polarisation each. What is left of the level is dark.
"""

import numpy as np

from simple.arrays import Array, abs2

_DARK = 1e-7  # |d|² in bohr², for each cell; the error of the basis alone makes up to this


def circular_axes(directions: Array, equal_to: Array, normal: Array | None) -> Array:
    """Return right-handed axes, with the third along the normal of a sheet or along the main axis of a crystal."""
    if normal is not None:
        third = int(abs(directions @ normal).argmax())
    else:
        single = np.flatnonzero(np.bincount(equal_to)[equal_to] == 1)
        third = int(single[-1]) if len(single) else 2
    first = directions[(third + 1) % 3]
    axis = directions[third]
    return np.array([first, np.cross(axis, first), axis])


def circular_polarisations(axes: Array) -> Array:
    """Return σ+, σ- and the third axis as rows. Light with σ+ carries the angular momentum +ħ along that axis."""
    return np.array([axes[0] + 1j * axes[1], axes[0] - 1j * axes[1], np.sqrt(2) * axes[2]]) / np.sqrt(2)


def levels_of(energies: Array, widths: Array) -> list[slice]:
    """Return the sets of ascending energies that lie within the width of their lowest."""
    starts = [0]
    for number, energy in enumerate(energies):
        if energy - energies[starts[-1]] > widths[starts[-1]]:
            starts.append(number)
    return list(map(slice, starts, [*starts[1:], len(energies)]))


def polarised_mixture(dipoles: Array, polarisations: Array) -> Array:
    """Return the unitary matrix whose columns mix the members of a level into those of one polarisation each.

    Each gets the phase that makes its strongest e·d positive. `dipoles` (member, 3) are ⟨member|r|ground state⟩.
    """
    absorbed = dipoles @ polarisations.T
    strengths = abs2(absorbed).sum(axis=0)
    if strengths.sum() < _DARK:
        return np.eye(len(dipoles))
    # The factors order the members as the polarisations, however strong each is. A faint one is mostly noise.
    factors = np.array([3, 2, 1]) / np.maximum(strengths, 0.05 * strengths.max())
    mixture = np.linalg.eigh(absorbed * factors @ absorbed.conj().T)[1][:, ::-1]
    mixed = mixture.conj().T @ absorbed
    return mixture * np.exp(1j * np.angle(mixed[np.arange(len(mixed)), abs(mixed).argmax(axis=1)]))
