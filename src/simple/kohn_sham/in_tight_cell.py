"""The parts of a ground state in a `TightCell`."""

from dataclasses import replace

import numpy as np

from simple.arrays import Array, Shape, dagger, flat, grid_indices, shape3
from simple.crystal.tight_cell import TightCell
from simple.device import to_host
from simple.kohn_sham import potential
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.ground_state import GroundState

_IN_VACUUM = 1e-4  # a mixture of the basis functions with less of its norm in the tight cell is dropped


def tight_state(cell: TightCell, state: GroundState) -> GroundState:
    dense_grid = cell.grid(state.dense_grid)
    return replace(state, crystal=cell.crystal, dense_grid=dense_grid, smooth_grid=cell.grid(state.smooth_grid))


def _waves_of(shape: Shape) -> Array:
    half = (np.array(shape) - 1) // 2
    return grid_indices(2 * half + 1) - half


def tight_fields(cell: TightCell, fields: Array) -> Array:
    """Return real fields (part, nx, ny, nz) on the grid of the tight cell."""
    shape = shape3(fields.shape[1:])
    miller = _waves_of(shape)
    tight_miller = _waves_of(cell.grid(shape))
    coefficients = cell.cut(potential.from_grid(fields, miller).T, miller, tight_miller)
    return potential.to_grid(coefficients.T, tight_miller, cell.grid(shape))


def tight_basis(cell: TightCell, basis: Basis) -> Basis:
    """Return an orthonormal basis of what the functions of a whole basis have in the tight cell."""
    gset = cell.gset(basis.gset)
    functions = np.sqrt(cell.volume_share) * cell.cut(to_host(basis.functions), basis.gset.miller, gset.miller)
    norms, mixtures = np.linalg.eigh(dagger(flat(functions)) @ flat(functions))
    is_kept = norms > _IN_VACUUM
    return Basis(gset, functions @ (mixtures[:, is_kept] / np.sqrt(norms[is_kept])))
