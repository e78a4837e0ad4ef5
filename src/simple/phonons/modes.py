"""The phonons at any q, from the force constants on a grid.

C_κκ'(q) = Σ_R C(κ0, κ'R) exp(iq·R) + the dipoles,        Σ_κ' C_κκ' e_κ' / √(M_κ M_κ') = ω² e_κ.
"""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape, dagger, grid_indices, work_blocks
from simple.crystal.kgrid import grid_points
from simple.crystal.lattice import NEIGHBOURS, Crystal
from simple.crystal.reduction import reduction
from simple.errors import SimpleError
from simple.kohn_sham.dfpt import Dfpt
from simple.phonons.constants import IMAGINARY, SLOWEST_SOUND
from simple.phonons.dipoles import Dipoles
from simple.phonons.supercell import distinct, nearest_images, nearest_supercells
from simple.units import KELVIN_RY, RY_PER_CM

_AT_REST = 1e-9  # 1/bohr
_LONG_WAVE = 1e-4


def bose(frequencies: Array, temperatures: Array) -> Array:
    """Return N = 1 / (exp(ω / kT) - 1) as (..., temperature), for temperatures in K. A mode with ω = 0 gets none."""
    x = np.where(frequencies > 0, frequencies, np.inf)[..., None] / (KELVIN_RY * np.maximum(temperatures, 1e-3))
    return np.exp(-x) / -np.expm1(-x)


def shortest_lengths(points: Array, reciprocal: Array) -> Array:
    """Return the least |q + G| of each point."""
    reduced = reduction(reciprocal) @ reciprocal
    coordinates = points @ reciprocal @ np.linalg.inv(reduced)
    return np.linalg.norm((coordinates - np.rint(coordinates))[:, None] @ reduced + NEIGHBOURS @ reduced, axis=2).min(1)


@dataclass(frozen=True)
class Modes:
    frequencies: Array  # (q, mode) ω
    displacements: Array  # (q, displacement, mode) e / √(2Mω); zero for a translation of the whole crystal


@dataclass(frozen=True)
class Lattice:
    crystal: Crystal
    masses: Array
    vectors: Array  # (R, 3)
    short_range: Array  # (R, displacement, displacement)
    dipoles: Dipoles | None

    @classmethod
    def of(cls, run: Dfpt, crystal: Crystal) -> "Lattice":
        atoms = len(run.masses)
        on_grid = run.force_constants
        as_computed = Dipoles.of(run, crystal)
        dipoles = as_computed and as_computed.neutral()
        if dipoles:
            on_grid = on_grid - dipoles.force_constants(grid_points(run.shape, np.zeros(3)))
        in_supercell = np.fft.fftn(on_grid.reshape(*run.shape, atoms, 3, atoms, 3), axes=(0, 1, 2), norm="forward").real
        cells, first, second = np.unravel_index(np.arange(len(on_grid) * atoms**2), (len(on_grid), atoms, atoms))
        cells = grid_indices(run.shape)[cells]
        offsets = cells + crystal.positions[second] - crystal.positions[first]
        pairs, moves, weights = nearest_images(offsets, crystal.cell, run.shape)
        vectors, which = distinct(cells[pairs] + moves)
        short_range = np.zeros((len(vectors), atoms, 3, atoms, 3))
        values = in_supercell[(*cells[pairs].T, first[pairs], slice(None), second[pairs])]
        short_range[which, first[pairs], :, second[pairs]] = weights[:, None, None] * values
        matrices = short_range.reshape(len(vectors), 3 * atoms, 3 * atoms)
        lattice = cls(crystal, run.masses, vectors, matrices, dipoles)._at_rest_when_moved()
        lattice = lattice._with_sound_waves(run.shape)
        lattice(grid_points(run.shape, np.zeros(3)))  # which refuses an unstable crystal
        return lattice

    def _at_rest_when_moved(self) -> "Lattice":
        """Return the lattice with the acoustic sum rule, by a change of the force of each atom on itself."""
        atoms = len(self.masses)
        excess = self.force_constants(np.zeros((1, 3)))[0].real.reshape(atoms, 3, atoms, 3).sum(axis=2)
        short_range = self.short_range.copy().reshape(-1, atoms, 3, atoms, 3)
        short_range[np.flatnonzero(~self.vectors.any(axis=1))[0], range(atoms), :, range(atoms)] -= excess
        return replace(self, short_range=short_range.reshape(self.short_range.shape))

    def _on_translations(self, waves: Array) -> Array:
        """Return Σ_κκ' C_κκ'(q) exp(iq·(τ_κ' - τ_κ)) as (q, 3, 3), the force on a wave that moves all atoms alike."""
        points = waves @ np.linalg.inv(self.crystal.reciprocal)
        phases = np.exp(2j * np.pi * points @ self.crystal.positions.T)
        matrices = self.force_constants(points).reshape(len(points), len(self.masses), 3, -1, 3)
        return np.einsum("qa,qaibj,qb->qij", phases.conj(), matrices, phases)

    def _with_sound_waves(self, shape: Shape) -> "Lattice":
        """Return the lattice whose force on a long wave has no term that is linear in q.

        Such a term would give ω² ∝ ±q. A crystal has none, since turning it costs nothing (Born and Huang), but the
        interpolation makes one where the symmetry allows, as in wurtzite. It is cancelled by terms sin(q·L) between
        each atom and its images in the nearest supercells, which are zero on the grid of ph.x.
        """
        linear = self._on_translations(_LONG_WAVE * np.eye(3)).imag / _LONG_WAVE
        images = nearest_supercells(self.crystal.cell, shape)
        between = -np.tensordot(np.linalg.pinv(images @ self.crystal.cell).T, linear, 1) / len(self.masses)
        added = np.array([np.kron(np.eye(len(self.masses)), each) for each in between])
        return replace(
            self, vectors=np.vstack([self.vectors, images]), short_range=np.vstack([self.short_range, added])
        )

    def force_constants(self, points: Array) -> Array:
        matrices = np.tensordot(np.exp(2j * np.pi * points @ self.vectors.T), self.short_range, 1)
        if self.dipoles:
            for part in work_blocks(len(points), 64 * len(self.dipoles.miller) * len(matrices[0])):
                matrices[part] += self.dipoles.force_constants(points[part])
        return (matrices + dagger(matrices)) / 2

    def __call__(self, points: Array) -> Modes:
        roots = np.sqrt(self.masses).repeat(3)
        squares, vectors = np.linalg.eigh(self.force_constants(points) / np.outer(roots, roots))
        if squares.min() < -(IMAGINARY**2):
            where = ", ".join(f"{x:.3g}" for x in points[squares[:, 0].argmin()])
            raise SimpleError(
                f"The crystal has an imaginary frequency of {RY_PER_CM * np.sqrt(-squares.min()):.0f}i /cm at q = "
                f"({where}) in crystal coordinates. It is unstable as it is given, or ph.x has not converged.",
                "Relax the atoms, or take the phase that is stable at 0 K. Else give ph.x tr2_ph = 1d-16, more "
                "k-points, a higher cutoff or a finer grid of q.",
            )
        lengths = shortest_lengths(points, self.crystal.reciprocal)[:, None]
        is_translation = (lengths < _AT_REST) & (np.arange(len(roots)) < 3)
        frequencies = np.where(is_translation, 0, np.maximum(np.sqrt(abs(squares)), SLOWEST_SOUND * lengths))
        amplitudes = 1 / np.sqrt(2 * np.where(frequencies > 0, frequencies, np.inf))
        return Modes(frequencies, vectors / roots[:, None] * amplitudes[:, None])

    @property
    def highest(self) -> float:
        """About the highest frequency."""
        return float(self(grid_points((4, 4, 4), np.full(3, 0.05))).frequencies.max())
