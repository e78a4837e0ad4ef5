"""The static RPA dielectric matrix on a coarse q-grid, from interpolated states. The ranks divide the k-points."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Shape, dagger, shape3
from simple.crystal import kgrid
from simple.crystal.gvectors import Fourier, GSet, sphere
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.runtime.context import Context
from simple.screening.rpa_screening import RpaScreening
from simple.states.band_model import BandModel
from simple.states.bloch import Window


@dataclass(frozen=True)
class RpaGrids:
    k: Shape  # shifted by half a step
    q: Shape  # divides k
    cutoff: float  # on |q+G|², Ry
    trilinear: bool = False  # see RpaScreening


@dataclass(frozen=True)
class RpaStates:
    """Energies and valence states are known for every k; the rest for my share."""

    energies: Array  # (k, band)
    valence: Array  # (k, function, v)
    conduction: Array  # (my k, function, c)
    dipoles: Array  # (my k, 3, v, c) ⟨v|dH/dk|c⟩ / (E_c - E_v)


def rpa_states(model: BandModel, shape: Shape, occupied: int, bands: int, ctx: Context) -> RpaStates:
    points = kgrid.grid_points(shape, kgrid.half_step(model.basis.gset.reciprocal))
    found = model.my_states(points, Window.around_gap(occupied, occupied, bands - occupied), bands, ctx, "RPA states")
    gaps = found.energies[:, None, occupied:] - found.energies[:, :occupied, None]
    return RpaStates(
        energies=ctx.comm.concatenate(found.energies),
        valence=ctx.comm.concatenate(found.vectors[..., :occupied]),
        conduction=found.vectors[..., occupied:],
        dipoles=dagger(found.momentum + found.commutator) / np.maximum(gaps, 1e-9)[:, None],
    )


def _resonant_sum(model: BandModel, states: RpaStates, shape: Shape, step: Array, miller: Array, ctx: Context) -> Array:
    """Σ_kvc ρρ† / (|q+G| |q+G'| ΔE) for q = step / shape, in the layout of RpaScreening."""
    gset, occupied = model.basis.gset, states.valence.shape[2]
    grid = shape3(2 * gset.reach + abs(miller).max(axis=0) + 2)
    waves, pairs = Fourier(gset.miller, grid, np.complex64), Fourier(miller, grid, np.complex64)
    basis, positions = model.basis.in_single_precision, waves.points
    lengths = np.linalg.norm((step / shape + miller) @ gset.reciprocal, axis=1)
    inverse_lengths = (1 / np.where(lengths > 0, lengths, np.inf)).astype(np.float32)[:, None]
    mine = ctx.comm.share(len(states.energies))

    def on_grid(vectors: Array) -> Array:
        return waves.to_grid(np.tensordot(basis, vectors.astype(np.complex64), 1))

    def term(k: int) -> Array:
        image, node = np.divmod(np.array(np.unravel_index(k, shape)) - step, shape)
        partner = np.ravel_multi_index(tuple(node), shape)
        phase = np.exp(2j * np.pi * (positions @ image)).astype(np.complex64)
        valence = on_grid(states.valence[partner]).conj() * phase[:, None, None]
        conduction = on_grid(states.conduction[k - mine.start])
        gaps = states.energies[k, occupied:] - states.energies[partner, :occupied, None]
        densities = np.zeros((3 + len(miller), *gaps.shape), np.complex64)
        for v in range(occupied):
            for spin in range(valence.shape[1]):
                densities[3:, v] += inverse_lengths * pairs.from_grid(valence[:, spin, v, None] * conduction[:, spin])
        if not step.any():
            densities[:3] = states.dipoles[k - mine.start]
        weighted = (densities / np.sqrt(gaps).astype(np.float32)).reshape(len(densities), -1)
        return weighted @ dagger(weighted)

    total = np.zeros((3 + len(miller),) * 2, complex)
    for matrix in ctx.map(term, range(mine.start, mine.stop)):
        total += matrix
    return ctx.comm.sum(total)


def _moved(matrix: Array, miller: Array, symmetry: Symmetry, op: int, cell: Array) -> tuple[Array, Array]:
    """The matrix after an operation, and its G measured from the moved q."""
    moved, phases = symmetry.move(op, miller)
    rotation = symmetry.cartesian(cell)[op]
    if symmetry.reverses_time[op]:
        matrix, rotation = matrix.conj(), -rotation
    phases = np.concatenate([np.ones(3), phases])
    matrix = phases[:, None] * matrix * phases.conj()
    matrix[:3] = rotation @ matrix[:3]
    matrix[:, :3] = matrix[:, :3] @ rotation.T
    return matrix, moved


def rpa_screening(
    model: BandModel, states: RpaStates, crystal: Crystal, symmetry: Symmetry, grids: RpaGrids, ctx: Context
) -> RpaScreening:
    """Each irreducible q is computed once, and averaged into its star by every operation."""
    reciprocal, shape = crystal.reciprocal, grids.q
    spheres = [sphere(reciprocal, grids.cutoff**0.5, q) for q in kgrid.grid_points(shape)]
    counts = np.array([len(miller) for miller in spheres])
    matrices, hits = np.zeros((len(counts), *(3 + counts.max(),) * 2), complex), np.zeros(len(counts))
    wedge = ctx.comm.on_root(lambda: kgrid.wedge(shape, symmetry, np.zeros((1, 3)), reciprocal))
    reversal = Symmetry.identity(reverses_time=True)

    def add(node: Array, matrix: Array, miller: Array) -> None:
        image, node = np.divmod(node, shape)
        target = np.ravel_multi_index(tuple(node), shape)
        slots = np.concatenate([np.arange(3), 3 + GSet(spheres[target], reciprocal).index(miller + image)])
        found = np.flatnonzero((slots >= 3) | (np.arange(len(slots)) < 3))
        matrices[target][np.ix_(slots[found], slots[found])] += matrix[np.ix_(found, found)]
        hits[target] += 1

    for node in ctx.log.progress(list(wedge.indices), "RPA screening"):
        miller = spheres[np.ravel_multi_index(tuple(node), shape)]
        if not len(miller):
            continue
        resonant = _resonant_sum(model, states, grids.k, node * grids.k // shape, miller, ctx)
        for op, on_k in enumerate(wedge.symmetry.on_k):
            there = np.rint(node / shape @ on_k * shape).astype(int)
            matrix, moved = _moved(resonant, miller, wedge.symmetry, op, crystal.cell)
            add(there, matrix, moved)
            # The antiresonant term at -q is the resonant one at q reversed, in a magnet too.
            add(-there, *_moved(matrix, moved, reversal, 0, crystal.cell))
    electrons_per_state = 2 / model.basis.spins
    matrices *= (
        16 * np.pi * electrons_per_state / (crystal.volume * len(states.energies)) / np.maximum(hits, 1)[:, None, None]
    )
    padded = np.stack([np.pad(miller, ((0, counts.max() - len(miller)), (0, 0))) for miller in spheres])
    return RpaScreening(shape, reciprocal, counts, padded, matrices, grids.trilinear)
