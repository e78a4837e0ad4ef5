"""Expectation values of the wanted states, and the way of any such values from one k-grid to another."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simple.arrays import Array
from simple.crystal.vacuum import Geometry
from simple.gw.levels import Multiplets
from simple.gw.stage import GwStates
from simple.kohn_sham.terms.term import Term
from simple.kohn_sham.waves import Waves
from simple.runtime.context import Context
from simple.states.quasiparticles import KnownStates
from simple.states.ritz_grid import RitzGrid


def expectation_values(states: GwStates, terms: Sequence[Sequence[Term]], ctx: Context) -> Array:
    def of_channel(grid: RitzGrid, levels: Multiplets, operator: Sequence[Term]) -> Array:
        hamiltonian = grid.solver.hamiltonian

        def at_leader(star: int) -> Array:
            waves = Waves(hamiltonian.gset, grid.leaders[star].point, hamiltonian.ecutwfc, hamiltonian.comm)
            functions = grid.leaders[star].on_set(hamiltonian.gset, levels.bands_at(star))[waves.mine]
            return np.sum([term.expectation_values(waves, functions) for term in operator], axis=0)

        return levels.averaged(ctx.shared_map(at_leader, range(len(grid.stars))))

    return np.hstack(list(map(of_channel, states.grids, states.levels, terms)))


def known_states(states: GwStates, geometry: Geometry, ctx: Context) -> list[KnownStates]:
    """Return the wanted states of each spin channel, in the form in which they pass values on to other k-points."""
    return [
        KnownStates.of(
            grid.leaders,
            levels.wanted,
            grid.solver.filled,
            grid.solver.model.basis,
            grid.solver.crystal,
            grid.stars.symmetry,
            geometry.across,
            ctx,
        )
        for grid, levels in zip(states.grids, states.levels, strict=True)
    ]


def carrier(source: GwStates, target: GwStates, geometry: Geometry, ctx: Context) -> Callable[[Array], Array]:
    """Return the function that takes values (star, band) of some states to those on another grid."""
    if source.shape == target.shape:
        return lambda values: values
    matrices = []
    for known, grid, levels in zip(known_states(source, geometry, ctx), target.grids, target.levels, strict=True):
        shape, basis = (len(source.grids[0].stars), known.vectors.shape[2]), grid.solver.model.basis
        units, means = np.eye(math.prod(shape)).reshape(*shape, *shape), []
        for star, leader in enumerate(grid.leaders):
            vectors = basis.project(leader.on_set(basis.gset, levels.bands_at(star)))
            means.append(known.mean(units, leader.point, vectors, levels.wanted.start, fading=False))
        matrices.append(levels.averaged(means))
    return lambda values: np.hstack(
        [np.tensordot(*pair, 2) for pair in zip(matrices, source.split(values), strict=True)]
    )
