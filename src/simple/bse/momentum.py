"""The problem whose electrons lie at k + Q, from the one at Q = 0.

The holes stay. If Q is a difference of k-points, the electrons only change their places. Otherwise they are
interpolated and fitted anew. The direct term keeps its form. The exchange term has v(Q + G), and the dipole becomes
ρ_vc(Q)* / |Q|.
"""

from dataclasses import replace

import numpy as np

from simple.arrays import Array, dagger
from simple.bse.engines.fits import electrons_anew
from simple.bse.prepared import BseChannel
from simple.bse.problem import Problem, all_transitions
from simple.crystal.kgrid import KGrid
from simple.runtime.context import Context
from simple.states.correction import corrected
from simple.states.few_waves import FewWaves, OnWaves
from simple.states.patch_plan import interpolated_states

_TYPED = 2e-3  # grid steps; people type a third as 0.3333
_SHORT = 0.05  # 1/bohr; below this, k·p theory is nearer to ρ_vc(Q) than the overlap of two interpolated states is


def is_on_grid(momentum: Array, grid: KGrid) -> bool:
    steps = momentum * grid.shape
    return bool(abs(steps - np.rint(steps)).max() < _TYPED)


def _shifts(channel: BseChannel, of_electrons: Array) -> Array | None:
    return None if channel.shifts is None else np.hstack([channel.shifts[:, : channel.window.shape[1]], of_electrons])


def _reordered(channel: BseChannel, grid: KGrid, momentum: Array) -> BseChannel:
    products = channel.fit
    filled = channel.window.shape[1]
    ahead = grid.numbers_of(grid.indices + np.rint(momentum * grid.shape).astype(int))
    old = products.conduction
    atoms = old.atoms and replace(old.atoms, projections=old.atoms.projections[ahead])
    new = replace(
        old, grid=replace(grid, indices=grid.indices[ahead]), coefficients=old.coefficients[ahead], atoms=atoms
    )
    shifts = _shifts(channel, (channel.shifted_energies - channel.energies)[ahead, filled:])
    energies = channel.conduction_energies[ahead]
    return replace(channel, conduction_energies=energies, shifts=shifts, products=replace(products, conduction=new))


def _interpolated(problem: Problem, number: int, momentum: Array, tolerance: float, ctx: Context) -> BseChannel:
    data = problem.data
    channel = problem.data.channels[number]
    grid = problem.data.grid
    assert data.model
    whole_steps, fraction = np.divmod((grid.origin + momentum) * grid.shape, 1)
    ahead = KGrid(grid.shape, (grid.indices + whole_steps.astype(int)) % grid.shape, fraction / grid.shape)
    filled = channel.window.shape[1]
    model = data.model.channels[number]
    states = interpolated_states(model, channel.window, ahead, tolerance, len(data.channels), ctx)
    bands = corrected(states.levels(number), data.model.correction)
    products = electrons_anew(channel.fit, states, replace(problem.terms.interaction, grid=ahead), ctx)
    energies, shifts = (ctx.comm.concatenate(x)[:, filled:] for x in (bands.before, bands.energies - bands.before))
    return replace(channel, conduction_energies=energies, shifts=_shifts(channel, shifts), products=products)


def _dipoles(problem: Problem, number: int, moved: BseChannel, momentum: Array, ctx: Context) -> Array:
    """Return ρ_vc(Q)* / |Q| as (k, c, v).

    For a short Q that is the dipole at k along Q, carried to the electrons at k + Q by their overlaps with those at k.
    """
    data = problem.data
    old = problem.data.channels[number].fit
    new = moved.fit
    q = momentum @ data.crystal.reciprocal
    none = np.empty((len(data.grid), 0))
    is_short = np.linalg.norm(q) < _SHORT
    left, right = (
        new.as_bands(fit, data.gset, none) for fit in (old.conduction if is_short else new.valence, new.conduction)
    )
    wave = FewWaves(left.basis.gset, new.charges, momentum[None], ctx.block_bytes)

    def at(k: int) -> Array:
        return dagger(wave.densities(OnWaves.of(left, k), OnWaves.of(right, k))[..., 0])

    overlaps = np.array(ctx.shared_map(at, range(len(data.grid))))
    if is_short:
        vertical = problem.space.channels[number]
        overlaps = overlaps @ (vertical.dipoles @ q).reshape(vertical.shape)
    return overlaps / np.linalg.norm(q)


def moved_problem(
    problem: Problem, momentum: Array, with_long_range: bool, patch_tolerance: float, ctx: Context
) -> Problem:
    """Return the problem at the momentum Q. `with_long_range` gives its exchange term the wave Q too."""
    data = problem.data
    grid = problem.data.grid
    channels = []
    if is_on_grid(momentum, grid) and np.rint(momentum * grid.shape).any():
        momentum = np.rint(momentum * grid.shape) / grid.shape
    q = momentum @ data.crystal.reciprocal
    for number, channel in enumerate(data.channels):
        if is_on_grid(momentum, grid):
            moved = _reordered(channel, grid, momentum)
        else:
            moved = _interpolated(problem, number, momentum, patch_tolerance, ctx)
        gaps = moved.conduction_energies[:, :, None] - moved.valence_energies[:, None]
        along_q = gaps * _dipoles(problem, number, moved, momentum, ctx)
        velocities = (q / np.linalg.norm(q))[:, None, None] * along_q[:, None]
        channels.append(replace(moved, momentum=velocities, commutator=np.zeros_like(velocities)))
    data = replace(data, channels=tuple(channels))
    space = all_transitions(data, problem.correction, False)
    interaction = replace(problem.terms.interaction, momentum=momentum)
    strength = with_long_range * problem.terms.exchange_weight * interaction.long_range_exchange()
    long_range = np.sqrt(strength) * space.dipoles @ q / np.linalg.norm(q) if strength else None
    return replace(
        problem, data=data, space=space, terms=replace(problem.terms, interaction=interaction, long_range=long_range)
    )
