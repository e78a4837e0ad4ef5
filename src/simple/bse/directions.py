"""The directions along which chains must run to give the whole tensor, and which of them are equal.

A chain along the unit vector e gives e·ε·e. Those along x, y and z give the diagonal. One along (a + b)/√2 gives
(ε_aa + ε_bb)/2 + ε_ab, and so the symmetric part of an element off it.
"""

import numpy as np

from simple.arrays import Array
from simple.bse.transitions import AllTransitions
from simple.crystal.kgrid import K_TOLERANCE
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import space_group

_FORBIDDEN = 1e-4  # what the rounding of typed lattice vectors leaves of an element that symmetry forbids
_ALIKE = 0.003  # Σ|a - b| / Σ|b|; the error of the basis alone makes equal directions differ by up to this


def directions_for_tensor(rotations: Array) -> Array:
    """Return x, y and z, and the bisector of each pair of axes that these Cartesian rotations allow ε to mix."""
    axes = np.eye(3)
    bisectors = []
    for a, b in ((1, 2), (0, 2), (0, 1)):
        element = np.outer(axes[a], axes[b]) + np.outer(axes[b], axes[a])
        if abs((rotations @ element @ rotations.swapaxes(1, 2)).mean(axis=0)).max() > _FORBIDDEN:
            bisectors.append((axes[a] + axes[b]) / np.sqrt(2))
    return np.vstack([axes, *bisectors])


def symmetric_tensor(values: Array, directions: Array) -> Array:
    """Return the tensors (..., 3, 3) that have the values (..., direction) along `directions_for_tensor`."""
    tensor = values[..., :3, None] * np.eye(3)
    for number, direction in enumerate(directions[3:], 3):
        a, b = np.flatnonzero(direction)
        tensor[..., a, b] = tensor[..., b, a] = values[..., number] - (values[..., a] + values[..., b]) / 2
    return tensor


def averaging(directions: Array, rotations: Array) -> Array:
    """Return the matrix that turns the values (..., direction) of a tensor into those of its mean over rotations."""
    tensors = symmetric_tensor(np.eye(len(directions)), directions)
    turned = rotations @ directions.T
    return np.einsum("sia,bij,sja->ba", turned, tensors, turned) / len(rotations)


def _rotations_of_grid(crystal: Crystal, space: AllTransitions) -> Array:
    """Return the Cartesian rotations of the crystal that map the k-points onto themselves."""
    grid = space.grid
    symmetry = space_group(crystal, crystal.species)
    if grid.shrink > 1:
        return np.eye(3)[None]
    moved = (np.vstack([grid.origin, grid.origin + np.diag(grid.step)]) @ symmetry.on_k - grid.origin) / grid.step
    keeps = abs(moved - np.rint(moved)).max(axis=(1, 2)) < 100 * K_TOLERANCE
    return symmetry.select(keeps).point_group(crystal.cell)


def equal_directions(crystal: Crystal, space: AllTransitions, directions: Array, absorption: Array) -> Array:
    """Return for each direction the first that equals it. `absorption` is (frequency, direction), without the kernel.

    The symmetry of the atoms and the grid must demand it. And the absorption must show it, since magnetism or a band
    window that cuts a level break the symmetry too.
    """
    rotations = _rotations_of_grid(crystal, space)
    # The mean of R e eᵀ Rᵀ over the group is all that a symmetric tensor has along e.
    turned = rotations @ directions.T
    means = np.einsum("sia,sja->aij", turned, turned) / len(rotations)

    def equal(a: int, b: int) -> bool:
        distance = abs(absorption[:, a] - absorption[:, b]).sum()
        return bool(abs(means[a] - means[b]).max() < 1e-4 and distance <= _ALIKE * absorption[:, a].sum())

    first = np.arange(len(directions))
    for axis in range(1, len(directions)):
        first[axis] = next((other for other in range(axis) if first[other] == other and equal(other, axis)), axis)
    return first
