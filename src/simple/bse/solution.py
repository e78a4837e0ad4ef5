"""The lowest excitons as a solver has found them, on a uniform or on a refined k-grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, blocks
from simple.bse.analysis.relative_motion import Layer
from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.prepared import BseChannel, BseInput, Refinement
from simple.bse.problem import Problem, corrected_bands
from simple.bse.solvers.excitons import COLUMNS, Eigenpairs, Search, lowest_excitons
from simple.bse.transitions import AllTransitions
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.states.bloch import Bands


@dataclass(frozen=True)
class Solution:
    problem: Problem
    space: AllTransitions  # its dipoles have the root of the weight of their k-point, relative to the problem's grid
    kpoints: Array
    eigenpairs: Eigenpairs  # with any that complete the last level
    parts: Array
    gap: float  # the lowest transition
    layers: Callable[[Array], list[Layer]]  # of some vectors; none if the file lacks the states
    refinement: Refinement | None = None


def parts_of(hamiltonian: BseHamiltonian, x: Array, y: Array | None) -> Array:
    """Return the diagonal, the exchange and the direct part of the energy of each column."""
    some = blocks(x.shape[1], COLUMNS)
    return np.concatenate([hamiltonian.parts(x[:, columns], None if y is None else y[:, columns]) for columns in some])


def holes_and_electrons(data: BseInput, channel: BseChannel, energies: Array) -> tuple[Bands, Bands] | None:
    """Return the states of one spin channel with these energies (k, band), or None if the file lacks them."""
    return channel.products.holes_and_electrons(data.gset, data.grid, energies, channel.window.shape[1])


def uniform_layers(problem: Problem, vectors: Array) -> list[Layer]:
    data = problem.data
    layers = []
    for number, (channel, amplitudes) in enumerate(zip(data.channels, problem.space.split(vectors), strict=True)):
        if states := holes_and_electrons(data, channel, corrected_bands(data, number, problem.correction).energies):
            layers.append(Layer(data.grid, *states, np.moveaxis(amplitudes, -1, 0), np.ones(1)))
    return layers


def _at(bands: Bands, members: Array) -> Bands:
    return replace(
        bands, **{name: getattr(bands, name)[members] for name in ("points", "energies", "vectors", "projections")}
    )


def nested_layers(on_base: list[Layer], refinement: Refinement, amplitudes: list[Array]) -> list[Layer]:
    """Return the layers of each spin channel, for its amplitudes (k, c, v, exciton) on the whole nested grid.

    The bands that were not refined lie on the base alone.
    """
    grid = refinement.grid
    layers = []
    roots = np.sqrt(grid.level_weights / grid.weights)[:, :, None, None]
    for base, holes, electrons, whole in zip(on_base, refinement.holes, refinement.electrons, amplitudes, strict=True):
        chosen = (..., slice(electrons.vectors.shape[2]), slice(-holes.vectors.shape[2], None))
        whole = np.moveaxis(whole, -1, 0)
        of_base = whole[:, : grid.base_size].copy()
        shares = np.ones((grid.base_size, *whole.shape[2:]))
        of_base[chosen] *= roots[0, : grid.base_size]
        shares[chosen] = grid.shares[0, : grid.base_size, None, None]
        layers.append(replace(base, amplitudes=of_base, shares=shares))
        for number in range(1, len(grid.shapes)):
            members, level = grid.level(number)
            on_level = whole[chosen][:, members] * roots[number, members]
            shares = grid.shares[number, members, None, None]
            layers.append(Layer(level, _at(holes, members), _at(electrons, members), on_level, shares))
    return layers


def on_uniform_grid(problem: Problem, search: Search, checkpoint: Checkpoint, ctx: Context) -> Solution:
    space = problem.space
    hamiltonian = problem.hamiltonian(search.footprint(space), ctx)
    pairs = lowest_excitons(hamiltonian, search, checkpoint, ctx)
    parts = parts_of(hamiltonian, pairs.vectors, pairs.antiresonant)
    gap = float(space.diagonal.min())
    return Solution(problem, space, problem.data.kpoints, pairs, parts, gap, lambda x: uniform_layers(problem, x))
