"""Which of x, y and z have the same spectrum, so that one chain serves them all."""

import numpy as np

from simple.arrays import Array
from simple.bse.transitions import AllTransitions
from simple.crystal.kgrid import K_TOLERANCE
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import space_group

_ALIKE = 0.003  # Σ|a - b| / Σ|b|; the error of the basis alone makes equal directions differ by up to this


def _rotations_of_grid(crystal: Crystal, space: AllTransitions) -> Array:
    """The Cartesian rotations of the crystal that map the k-points onto themselves."""
    grid, symmetry = space.grid, space_group(crystal, crystal.species)
    if grid.shrink > 1:
        return np.eye(3)[None]
    moved = (np.vstack([grid.origin, grid.origin + np.diag(grid.step)]) @ symmetry.on_k - grid.origin) / grid.step
    keeps = abs(moved - np.rint(moved)).max(axis=(1, 2)) < 100 * K_TOLERANCE
    _, once = np.unique(symmetry.rotations[keeps], axis=0, return_index=True)
    return symmetry.cartesian(crystal.cell)[keeps][once]


def equal_directions(crystal: Crystal, space: AllTransitions, absorption: Array) -> Array:
    """For each axis, the first that equals it. `absorption` is (frequency, 3), without the kernel.

    The symmetry of the atoms and the grid must demand it. And the absorption must show it, since magnetism or a band
    window that cuts a level break the symmetry too.
    """
    rotations = _rotations_of_grid(crystal, space)
    # The mean of R e eᵀ Rᵀ over the group is all that a symmetric tensor has along e.
    means = np.einsum("sia,sja->aij", rotations, rotations) / len(rotations)

    def equal(a: int, b: int) -> bool:
        distance = abs(absorption[:, a] - absorption[:, b]).sum()
        return bool(abs(means[a] - means[b]).max() < 1e-4 and distance <= _ALIKE * absorption[:, a].sum())

    first = np.arange(3)
    for axis in (1, 2):
        first[axis] = next((other for other in range(axis) if first[other] == other and equal(other, axis)), axis)
    return first
