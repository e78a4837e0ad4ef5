"""The principal axes of a dielectric tensor. Light that is polarised along one of them stays so in the crystal.

Symmetry fixes them in all but monoclinic and triclinic crystals. In those they turn with the frequency, and the axes of
one real tensor, such as ε(0), stand for all.
"""

from itertools import permutations

import numpy as np

from simple.arrays import Array

# No rotation but the inversion keeps this tensor.
_GENERIC = np.array([[1.0, 0.31, 0.53], [0.31, 2.3, 0.79], [0.53, 0.79, 4.9]])
_EQUAL = 1e-3


def symmetrised(tensor: Array, rotations: Array) -> Array:
    """Return the mean over Cartesian rotations of the real symmetric part of a tensor."""
    return (rotations @ (tensor + tensor.T).real @ rotations.swapaxes(1, 2)).mean(axis=0) / 2


def along(tensors: Array, directions: Array) -> Array:
    """Return e·T·e as (..., direction). An infinite element, as of a metal at ω = 0, makes it infinite."""
    weights = (directions[:, :, None] * directions[:, None]).reshape(-1, 9)
    elements = tensors.reshape(*tensors.shape[:-2], 9)
    is_finite = np.isfinite(elements)
    values = np.where(is_finite, elements, 0) @ weights.T
    return np.where(~is_finite @ (abs(weights.T) > 1e-12), np.inf, values)


def name_of_axis(direction: Array) -> str:
    """Return x, y or z, or else the Cartesian components."""
    main = int(abs(direction).argmax())
    return "xyz"[main] if abs(direction[main]) > 0.999 else f"({', '.join(f'{x:.2f}' for x in direction + 0.0)})"


def tilt(tensor: Array) -> float:
    """Return the largest element off the diagonal, as a share of the mean on it."""
    return float(abs(tensor - np.diag(tensor.diagonal())).max() / max(abs(tensor.diagonal()).mean(), 1e-30))


def _most_general(rotations: Array) -> Array:
    """Return a tensor that respects the rotations, and has no degeneracy by accident."""
    trials = [symmetrised(np.roll(_GENERIC, shift, axis=(0, 1)), rotations) for shift in range(3)]
    return max(trials, key=lambda trial: sorted(np.diff(np.linalg.eigvalsh(trial)).round(2)))


def _like_xyz(axes: Array) -> Array:
    """Order the rows, and choose their signs, so that they lie as near to x, y and z as they can."""
    ordered = max((axes[list(order)] for order in permutations(range(3))), key=lambda rows: abs(rows).trace().round(6))
    return ordered * np.where(ordered.diagonal() < 0, -1, 1)[:, None]


def _around(unique: Array) -> Array:
    """Return two axes across the one axis of a uniaxial crystal, and then that one."""
    unique = unique * np.sign(unique[abs(unique).round(6).argmax()])
    projections = np.eye(3) - np.outer(unique, unique)
    first = projections[projections.diagonal().round(6).argmax()]
    first = first / np.linalg.norm(first)
    return np.array([first, np.cross(unique, first), unique])


def principal_axes(tensor: Array, rotations: Array) -> tuple[Array, Array]:
    """Return the axes of a tensor as rows, and for each the first axis that the rotations make equal to it.

    They are x, y and z wherever those will do.
    """
    generic = _most_general(rotations)
    physical = symmetrised(tensor, rotations)
    values, vectors = np.linalg.eigh(generic)
    is_twofold = np.diff(values) < _EQUAL
    if tilt(generic) < _EQUAL or (not is_twofold.any() and tilt(physical) < _EQUAL):
        axes = np.eye(3)
    elif is_twofold.any():
        axes = _around(vectors[:, 2 if is_twofold[0] else 0])
    else:
        axes = _like_xyz(np.linalg.eigh(physical)[1].T)
    marks = along(generic, axes)
    return axes, (abs(marks[:, None] - marks) < _EQUAL).argmax(axis=1) if is_twofold.any() else np.arange(3)
