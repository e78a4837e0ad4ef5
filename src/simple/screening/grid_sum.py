"""χ₀ on a q-grid and at imaginary frequencies, from Ritz states. Ranks and threads divide the k-points.

This hands the transitions to `chi_sum`, and `irreducible` makes χ₀ of their resonant sums.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from simple.arrays import Array, summed, work_blocks
from simple.crystal.gvectors import sphere
from simple.crystal.real_waves import RealWaves
from simple.crystal.stars import Stars
from simple.device import HOST, beside
from simple.numerics.lapack import unpacked
from simple.runtime.context import Context
from simple.runtime.memory import nbytes
from simple.screening.chi_sum import ChiSum, Transitions
from simple.screening.constants import DIPOLE_RANGE
from simple.screening.imaginary_axis import ImaginaryAxis, pole_factors
from simple.screening.irreducible import IrreduciblePolarisability, owner_of, with_named_parts
from simple.screening.polarisability import Polarisability
from simple.states.band_tasks import band_tasks
from simple.states.levels import BY_SOLVER
from simple.states.occupations import Occupations
from simple.states.partners import partners_of
from simple.states.ritz_grid import RitzGrid
from simple.states.sparse_grid import PairWeights, sparse_weights

_BLOCKS_WAITING = 2
WAITING_BYTES = 2**27  # of pair densities, which are collected so that each bin makes a large product

_Task = tuple[slice, tuple[int, int, PairWeights]]  # some bands; their spin channel, their k and its weights


def _dipoles(grid: RitzGrid, k_steps: Array, holding: int, full: int, weights: PairWeights) -> Array:
    """Return ⟨n|dH/dk|m⟩ / (E_m - E_n) as (n, m, 3) at an irreducible k, which is the limit of ρ_nm(q) / q.

    The n are the lowest `holding` bands. The m reach some way above the `full` ones, and no further than they have
    weight. Within a level there is no dipole.
    """
    star = grid.stars.star[grid.stars.number(k_steps)]
    energies = grid.irreducible[star].energies
    is_needed = (energies < energies[full] + DIPOLE_RANGE) & (weights.of(energies - grid.occupations.level) > 0)
    stop = max(int(np.flatnonzero(is_needed).max(initial=0)) + 1, holding)
    gaps = energies[:stop] - energies[:holding, None]
    velocities = grid.velocities(star, slice(stop), holding)
    return np.moveaxis(velocities / np.where(abs(gaps) > BY_SOLVER, gaps, np.inf), 0, -1)


def _transitions(
    grid: RitzGrid,
    occupations: Occupations,
    k_steps: Array,
    bands: slice,
    q_steps: Array,
    miller: Array,
    weights: PairWeights,
) -> Iterator[Transitions]:
    """Yield the transitions from some bands at one k to k + q. At Γ the dipoles follow the G as three more waves.

    Real states give coefficients in `real_waves`, and their dipoles, which are imaginary, divided by i.
    """
    left = grid.at(k_steps, bands.stop)
    starts = left.energies[bands]
    full = occupations.full(grid.energies_at(k_steps + q_steps))
    is_vertical = not q_steps.any()
    if is_vertical:
        dipoles = _dipoles(grid, k_steps, bands.stop, full, weights)[bands]
        dipoles = dipoles.imag if grid.is_real else dipoles

    for partners in partners_of(grid, left, k_steps + q_steps, miller, weights, first=full):
        shape = (len(partners.bands), len(miller) + 3 * is_vertical)
        by_band = partners.pairs.densities(bands)
        for part in work_blocks(len(starts), int(nbytes(grid.dtype, *shape)), WAITING_BYTES, like=left.vectors):
            densities: Array = np.zeros((len(starts[part]), *shape), grid.dtype, like=left.vectors)
            for of_band in densities:
                of_band[:, : len(miller)] = next(by_band)
            if is_vertical:
                near = partners.bands[: partners.count_below(dipoles.shape[1])]
                densities[..., int(np.flatnonzero(~miller.any(axis=1))[0])] = 0
                densities[:, : len(near), -3:] = beside(densities, dipoles[part, near])
            yield Transitions.between(starts[part], partners.energies, partners.weights, densities)


def _tasks(grid: RitzGrid, occupations: Occupations, channel: int, q: Array, scale: float) -> list[_Task]:
    """Return the bands and the k that no symmetry relates, with their weights times a `scale`.

    The valence bands reach the near states from every k, and the far ones from those of the sparse grid. Flat bands
    need no more than that grid for the near states, and one k for the far ones. At q = 0 the head needs every k.
    So does a metal, or it would hold another number of electrons.
    """
    stars = grid.stars
    first_alone = len(stars.star) * (np.arange(len(stars.star)) == 0)
    if q.any():
        points, whole = stars.distinct_for(q)
        of_points = sparse_weights(stars, grid.solver.crystal)
        sparse = whole if grid.smearing else stars.summed_for(q, of_points)
        single = stars.summed_for(q, first_alone)
    else:
        points = stars.irreducible
        whole = sparse = stars.sizes
        single = np.bincount(stars.star, first_alone)

    tasks = []
    for k, on_whole, on_sparse, on_single in zip(points, scale * whole, scale * sparse, scale * single, strict=True):
        holding = occupations.not_empty(grid.energies_at(stars.steps[k]))
        tasks.append((slice(grid.flat_bands, holding), (channel, k, PairWeights(on_whole, on_sparse))))
        if grid.flat_bands and (on_sparse or on_single):
            tasks.append((slice(0, grid.flat_bands), (channel, k, PairWeights(on_sparse, on_single))))
    return tasks


def resonant_sum(
    grids: Sequence[RitzGrid],
    occupations: Sequence[Occupations],
    q: Array,
    cutoff: float,
    frequencies: Array,
    ctx: Context,
    owner: int = 0,
) -> Polarisability | None:
    """Return R(q) = (s / Ω Nk) Σ (f - f') ρ ρ† Δ / (Δ² + u²), over Δ > 0 and the k that no symmetry relates.

    Only the rank `owner` gets it.
    """
    stars = grids[0].stars
    crystal = grids[0].solver.crystal
    miller = sphere(crystal.reciprocal, cutoff**0.5, q)
    q_steps = np.rint(q * stars.shape).astype(int)
    is_vertical = not q.any()
    size = len(miller) + 3 * is_vertical

    electrons_per_state = 2 / (grids[0].irreducible[0].spins * len(grids))
    scale = electrons_per_state / (crystal.volume * math.prod(stars.shape))
    tasks = [
        task for channel, grid in enumerate(grids) for task in _tasks(grid, occupations[channel], channel, q, scale)
    ]
    my_tasks = band_tasks(tasks, ctx, grids[0].share, cost=lambda where: where[2].cost)
    room = _BLOCKS_WAITING * ctx.device.block_bytes(WAITING_BYTES // _BLOCKS_WAITING) // ctx.threads

    def of_thread(number: int) -> tuple[Array, list[ChiSum]]:
        bins = ImaginaryAxis(size, frequencies, grids[0].dtype, room, ctx.device)
        sums = [ChiSum(each, bins, is_mirrored=True, is_vertical=is_vertical) for each in occupations]
        for bands, (channel, k, weights) in my_tasks[number :: ctx.threads]:
            at_k = grids[channel], occupations[channel], stars.steps[k], bands
            for transitions in _transitions(*at_k, q_steps, miller, weights):
                sums[channel].add(transitions)
        return bins.packed(), sums

    packed, sums = zip(*ctx.map(of_thread, range(ctx.threads)), strict=True)
    total = ctx.comm.sum_on(owner, summed(packed))
    drude = ChiSum.drude_pole([each for of_channels in sums for each in of_channels], size, ctx.comm)
    if total is None:
        return None
    matrices = np.stack([unpacked(each) for each in total])
    if drude:
        weight = (drude.weight.real if grids[0].is_real else drude.weight) / 2  # D has both signs of Δ
        matrices += beside(matrices, pole_factors(np.array([drude.squared]), frequencies)[..., None] * weight)
    if grids[0].is_real:
        matrices = RealWaves.of(miller, q, size - len(miller)).plane_wave_matrix(matrices)
        matrices[:, : len(miller), len(miller) :] *= -1j
    return with_named_parts(matrices, miller, frequencies)


def polarisability(
    grids: Sequence[RitzGrid],
    transfers: Stars,
    cutoff: float,
    frequencies: Array,
    ctx: Context,
    occupations: Sequence[Occupations] | None = None,
) -> IrreduciblePolarisability:
    """Return χ₀(q, iu) at the irreducible q. With several frequencies it has slopes.

    grids: the states of each spin channel
    transfers: the q-grid, which divides theirs
    cutoff: on |q + G|², in Ry
    occupations: of each channel, in place of those of the grids. The head of a metal lacks its Drude term.
    """
    occupations = occupations or [grid.occupations for grid in grids]
    points = ctx.log.progress(list(transfers.points), "Polarisability")
    ctx = ctx.on(grids[0].solver.device)
    resonant = {}
    for star, q in enumerate(points):
        if found := resonant_sum(grids, occupations, q, cutoff, frequencies, ctx, owner_of(star, ctx.comm)):
            resonant[star] = found.on(HOST)
    return IrreduciblePolarisability.of_resonant(grids[0].solver.crystal, transfers, cutoff, resonant, ctx)
