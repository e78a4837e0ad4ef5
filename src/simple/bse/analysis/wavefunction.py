"""An exciton in real space, Ψ(r, r_h) = Σ A_kcv ψ_ck(r) ψ*_vk(r_h), with its hole held in place.

The hole is projected on some functions p around a centre. Each leaves the electron in a state

    Φ_p = Σ_kc B_kcp ψ_ck,        B_kcp = Σ_v A_kcv ⟨ψ_vk|p⟩,

and its density is Σ_p |Φ_p|². A hole at a point has one p, a δ function, for each spin. A hole on an atom has whole
shells of orbitals, so that the density has the symmetry of the site. Φ repeats only with the supercell of the k-grid.
At a place r in the cell, its values in all cells R are one Fourier transform, Σ_k exp(ik·R) Φ_k(r).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import gamma

import numpy as np

from simple.arrays import Array, Shape, abs2, dagger, flat, grid_indices, work_blocks
from simple.crystal.gvectors import Fourier
from simple.crystal.kgrid import KGrid
from simple.crystal.lattice import NEIGHBOURS
from simple.crystal.reduction import reduction
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.harmonics import monomials, polynomials

_ORBITAL_RADIUS = 1.0  # bohr, σ of the orbitals r^l Y_lm exp(-r²/2σ²)
_ORBITAL_REACH = 5.0  # σq beyond which they have faded
_SHELLS = range(4)  # s to f
_NEGLIGIBLE = 1e-4  # of the density, in one Φ


@dataclass(frozen=True)
class GridStates:
    """The periodic parts u_nk = Σ_i b_i C_ink of some bands, at the points of the grid."""

    basis: Basis
    vectors: Array  # (k, i, band) C


@dataclass(frozen=True)
class ExcitonChannel:
    valence: GridStates
    conduction: GridStates
    amplitudes: Array  # (exciton, k, c, v)


def _orbitals(waves: Array) -> Array:
    """Return the Fourier transforms of the orbitals that hold the hole, as (orbital, wave). All have the same norm."""
    scaled = _ORBITAL_RADIUS * waves.T
    shells = [polynomials(l)[0] @ monomials(scaled, l) / np.sqrt(gamma(l + 1.5)) for l in _SHELLS]
    return np.vstack(shells) * np.exp(-(scaled**2).sum(axis=0) / 2)


def hole_projections(channel: ExcitonChannel, grid: KGrid, centres: Array, on_atom: bool) -> Array:
    """Return B_kcp = Σ_v A_kcv ⟨ψ_vk|p⟩ as (centre, k, c, exciton and p), less the phase exp(-ik·centre).

    Centres are in crystal coordinates. The p are orbitals if `on_atom`, and else δ functions.
    """
    basis = channel.valence.basis
    vectors = channel.valence.vectors
    g = basis.gset.cartesian
    kpoints = grid.points @ basis.gset.reciprocal
    reach = _ORBITAL_REACH / _ORBITAL_RADIUS + np.linalg.norm(kpoints, axis=1).max() if on_atom else np.inf
    near = np.linalg.norm(g, axis=1) < reach
    functions = basis.functions[near].astype(np.complex64)
    phases = np.exp(2j * np.pi * centres @ basis.gset.miller[near].T)
    by_point = []
    for part in work_blocks(len(grid), functions[..., 0].nbytes * vectors.shape[2]):
        filled = np.tensordot(vectors[part].astype(np.complex64), functions, (1, 2))  # (k, v, G, spin)
        for k, waves in zip(range(part.start, part.stop), filled, strict=True):
            shapes = _orbitals(kpoints[k] + g[near]) if on_atom else np.ones((1, len(functions)))
            overlaps = np.tensordot(phases[:, None] * shapes, waves, (2, 1)).conj()  # (centre, orbital, v, spin)
            projected = np.einsum("ncv,aovs->acnos", channel.amplitudes[:, k], overlaps)
            by_point.append(projected.reshape(*projected.shape[:2], -1))
    return np.stack(by_point, axis=1)


def electron_density(states: GridStates, projected: Array, grid: KGrid, centre: Array, shape: Shape) -> Array:
    """Return Σ_p |Φ_p|² from B (k, c, p), on `shape` points in each cell of the supercell, with the centre at
    index 0.
    """
    # Rotating the p among themselves changes nothing, and leaves most of them empty.
    weights, rotation = np.linalg.eigh(dagger(flat(projected)) @ flat(projected))
    projected = projected @ rotation[:, weights > _NEGLIGIBLE * weights.sum()]

    gset = states.basis.gset
    cells = np.multiply(grid.shape, grid.shrink)
    fourier = Fourier(gset.miller, shape, np.complex64)
    values = fourier.to_grid(states.basis.functions * np.exp(2j * np.pi * gset.miller @ centre)[:, None, None])
    by_probe = (states.vectors @ projected).T.astype(np.complex64)  # (p, i, k)
    density = np.zeros((fourier.size, *cells), np.float32)
    places = tuple((grid.indices % cells).T)
    for part in work_blocks(fourier.size, 32 * states.basis.spins * cells.prod()):
        bloch = np.exp(2j * np.pi * fourier.points[part] @ grid.points.T).astype(np.complex64)[:, None]
        spread = np.zeros((*values[part].shape[:2], *cells), np.complex64)  # (r, spin, k₁, k₂, k₃)
        for coefficients in by_probe:
            spread[(..., *places)] = bloch * np.tensordot(values[part], coefficients, 1)
            density[part] += abs2(np.fft.ifftn(spread, axes=(2, 3, 4), norm="forward")).sum(axis=1)
    return density.reshape(*shape, *cells).transpose(3, 0, 4, 1, 5, 2).reshape(tuple(cells * shape))


def density_of_levels(
    levels: Sequence[tuple[GridStates, Array, KGrid]], centre: Array, shape: Shape, cells: Sequence[Array]
) -> Array:
    """Return Σ_p |Φ_p|² for an exciton on a nested grid, at `shape` points in each of some cells along each axis.

    Each level has its states, its B (k, c, p) times the root of the weight of its points, and its part of a uniform
    grid. The sum over a level repeats with the supercell of that level. So it counts only in the one around the hole.
    """
    stacked = np.vstack([flat(projected) for _, projected, _ in levels])
    weights, rotation = np.linalg.eigh(dagger(stacked) @ stacked)
    rotation = rotation[:, weights > _NEGLIGIBLE * weights.sum()]
    places = grid_indices(shape) / shape
    box = np.stack(np.meshgrid(*cells, indexing="ij"), axis=-1)
    sums = [_level_sum(states, projected @ rotation, grid, centre, shape, box) for states, projected, grid in levels]
    density = np.zeros((len(places), *box.shape[:3]), np.float32)
    for r in range(len(places)):
        total = np.zeros((levels[0][0].basis.spins * rotation.shape[1], *box.shape[:3]), np.complex64)
        for add_level in sums:
            add_level(r, total)
        density[r] = abs2(total).sum(axis=0)
    return (
        density.reshape(*shape, *box.shape[:3]).transpose(3, 0, 4, 1, 5, 2).reshape(np.multiply(box.shape[:3], shape))
    )


def _level_sum(
    states: GridStates, projected: Array, grid: KGrid, centre: Array, shape: Shape, box: Array
) -> Callable[[int, Array], None]:
    """Return a function that adds Φ_p(r + R) = Σ_kc B_kcp ψ_ck(r + R) as (spin and p, cells R), for the number of r."""
    gset = states.basis.gset
    supercell = np.array(grid.shape)[:, None] * np.linalg.inv(states.basis.gset.reciprocal).T
    fourier = Fourier(gset.miller, shape, np.complex64)
    values = fourier.to_grid(states.basis.functions * np.exp(2j * np.pi * gset.miller @ centre)[:, None, None])
    by_probe = (states.vectors @ projected).transpose(1, 2, 0).astype(np.complex64)  # (i, p, k)
    shortest = reduction(supercell) @ supercell
    images = NEIGHBOURS[1:] @ shortest
    positions = box / grid.shape @ supercell
    images = images[~np.rint(images @ np.linalg.inv(supercell))[:, np.array(grid.shape) == 1].any(axis=1)]  # vacuum
    inside = (2 * positions @ images.T < np.vecdot(images, images) * (1 - 1e-9)).all(axis=-1)
    spans = [np.flatnonzero(inside.any(axis=tuple({0, 1, 2} - {axis}))) for axis in range(3)]
    steps, slots = zip(*(np.unique(grid.indices[:, axis], return_inverse=True) for axis in range(3)), strict=True)
    lines = box[:, 0, 0, 0], box[0, :, 0, 1], box[0, 0, :, 2]
    waves = [
        np.exp(2j * np.pi * np.outer(k, line[span]) / n).astype(np.complex64)
        for k, line, span, n in zip(steps, lines, spans, grid.shape, strict=True)
    ]

    def add(r: int, total: Array) -> None:
        spread = np.zeros((len(total), *map(len, steps)), np.complex64)
        bloch = np.exp(2j * np.pi * grid.points @ fourier.points[r])
        spread[(..., *slots)] = bloch * flat(np.tensordot(values[r], by_probe, 1))
        for wave in waves:
            spread = np.tensordot(spread, wave, (1, 0))
        a, b, c = np.ix_(*spans)
        total[:, a, b, c] += spread * inside[a, b, c]

    return add
