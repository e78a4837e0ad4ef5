"""The local potential of a displacement at any q, without Wannier functions.

About its own atom, with Q = q + G, the potential of ph.x and that of the ion are

    w_κα(Q) = Ω v_κα(G) exp(iQ·τ_κ) - i Q_α V_κ(|Q|).

The Q of a whole grid are the reciprocal lattice of its supercell. Less the dipoles, w is then the transform of a real
function W_κα(x) that dies away within that cell, and

    ∂_κα V(r) = Σ_R W_κα(r + R - τ_κ) exp(-iq·R) + the dipoles

holds for any q (Eiguren and Ambrosch-Draxl, PRB 78, 045124 (2008)). It is a Bloch function on a grid in the cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from simple.arrays import Array, Shape, grid_indices, rows, shape3
from simple.crystal.gvectors import Fourier, sphere
from simple.crystal.lattice import Crystal
from simple.crystal.stars import keeping_grid
from simple.crystal.symmetry import Symmetry
from simple.errors import SimpleError
from simple.kohn_sham import potential, radial
from simple.kohn_sham.dfpt import Dfpt
from simple.kohn_sham.ground_state import GroundState
from simple.phonons.constants import POTENTIAL_CUTOFFS, POTENTIAL_TAIL, SHARE_RADIUS, SUM_RULE
from simple.phonons.dipoles import Dipoles
from simple.phonons.supercell import distinct, nearest_images
from simple.runtime.memory import nbytes

_SHELLS = 200
_IMAGES = 3  # about so many cells reach into the Wigner-Seitz cell of a supercell, for each one that it has


def _radius(state: GroundState) -> float:
    """Return the largest |Q|. Two states couple up to 2 √ecutwfc, which matters only if that is low for some ion."""
    cutoffs = np.array(POTENTIAL_CUTOFFS) * state.ecutwfc
    waves = np.linspace(0, np.sqrt(cutoffs[-1]), _SHELLS, endpoint=False)[1:]
    forces = np.array([waves * radial.local_form(pseudo, waves) for pseudo in state.pseudopotentials])
    by_shell = (waves * forces) ** 2
    tails = np.sqrt(by_shell @ (waves[:, None] ** 2 > cutoffs) / by_shell.sum(axis=1, keepdims=True))
    return float(np.sqrt(cutoffs[np.argmax(tails.max(axis=0) < POTENTIAL_TAIL)]))


def grid_for(state: GroundState) -> Shape:
    """Return the least grid that holds the potential. What a product of two states has beyond it is negligible."""
    return shape3(2 * np.ceil(_radius(state) * np.linalg.norm(state.crystal.cell, axis=1) / (2 * np.pi)) + 1)


def size_in_bytes(state: GroundState, run: Dfpt) -> float:
    """Return the memory of the table, and that for making one atom's."""
    points = float(np.prod(run.shape) * np.prod(grid_for(state)))
    return nbytes(np.float32, points, 3 * len(run.masses), _IMAGES + 2) + nbytes(float, points, 20)


def _about_atoms(run: Dfpt, state: GroundState, star: int) -> tuple[Array, Array]:
    """Return Q in crystal coordinates, and the whole w(Q) as (Q, atom, direction), for one irreducible q."""
    crystal = state.crystal
    miller = sphere(crystal.reciprocal, _radius(state), run.points[star])
    steps = run.points[star] + miller
    waves = steps @ crystal.reciprocal
    induced = potential.from_grid(run.induced[star], miller).T.reshape(len(miller), -1, 3)
    ions = np.array([radial.local_form(pseudo, np.linalg.norm(waves, axis=1)) for pseudo in state.pseudopotentials])
    centring = np.exp(2j * np.pi * steps @ crystal.positions.T)
    of_ions = -1j * ions[crystal.species].T[..., None] * waves[:, None]
    return steps, crystal.volume * induced * centring[..., None] + of_ions


def check_sum_rule(run: Dfpt, state: GroundState, local: Array) -> None:
    """Moving all atoms moves the `local` potential of pw.x: Σ_κ ∂_κ V = -∇V."""
    steps, w = _about_atoms(run, state, 0)
    crystal = state.crystal
    is_wave = steps.any(axis=1)  # in a metal the Fermi level moves too
    miller = np.rint(steps[is_wave]).astype(int)
    moved = np.einsum("qa,qad->qd", np.exp(-2j * np.pi * miller @ crystal.positions.T), w[is_wave]) / crystal.volume
    gradient = 1j * (miller @ crystal.reciprocal) * potential.from_grid(local, miller)[:, None]
    if not (misfit := np.linalg.norm(moved + gradient) / np.linalg.norm(gradient)) < SUM_RULE:
        raise SimpleError(
            f"The potentials of ph.x do not belong to this pw.x run: moving all atoms should move its potential, and "
            f"they miss that by {100 * misfit:.0f} %.",
            "Run ph.x for the same crystal and pseudopotentials, with tr2_ph = 1d-16.",
        )


def _in_supercell(run: Dfpt, state: GroundState, symmetry: Symmetry, dipoles: Dipoles | None) -> Array:
    """Return the short-range w on the FFT box of the supercell, as (atom, direction, nx, ny, nz).

    No phases appear between the images: w_Sκ(SQ) = S w_κ(Q), and w(-Q) = w(Q)*.
    """
    crystal = state.crystal
    box = shape3(np.multiply(run.shape, grid_for(state)))
    total = np.zeros((np.prod(box), len(run.masses), 3), np.complex64)
    counts = np.zeros(len(total), np.int16)
    is_reached = np.zeros(run.shape, bool)
    symmetry = keeping_grid(symmetry, run.shape)
    rotations = symmetry.cartesian(crystal.cell)
    on_atoms = symmetry.on_atoms(crystal.positions)
    images = list(zip(symmetry.on_k, rotations, on_atoms, symmetry.reverses_time, strict=True))
    for star in range(len(run.points)):
        steps, w = _about_atoms(run, state, star)
        if dipoles:
            w -= dipoles.potential(steps @ crystal.reciprocal).reshape(w.shape)
        for on_q, rotation, atoms, reverses_time in images:
            indices = np.rint(steps @ on_q * run.shape).astype(int)
            places = np.ravel_multi_index(tuple(indices.T), box, mode="wrap")
            turned = (w.conj() if reverses_time else w).reshape(-1, 3) @ rotation.T
            total[places] += turned.reshape(w.shape)[:, np.argsort(atoms)]
            counts[places] += 1
            is_reached[tuple(indices[0] % run.shape)] = True
    if not is_reached.all():
        raise SimpleError(
            "ph.x has used a symmetry that the pw.x run lacks, so its q-points do not fill their grid.",
            "Run ph.x for the same crystal.",
        )
    total /= np.maximum(counts, 1)[:, None, None]
    return np.moveaxis(total, 0, -1).reshape(-1, 3, *box)


def _about_atom(w: Array, position: Array, crystal: Crystal, cells: Shape) -> tuple[Array, Array]:
    """Return the R, and W_α(r + R - τ) as (R, direction, r), from the w (direction, nx, ny, nz) of one atom."""
    box = w.shape[1:]
    shape = np.floor_divide(box, cells)
    phases = [
        np.exp(-2j * np.pi * np.fft.fftfreq(n, count / n) * x) for n, count, x in zip(box, cells, position, strict=True)
    ]
    moved = w * np.einsum("i,j,k->ijk", *phases).astype(np.complex64)
    values = rows(scipy.fft.ifftn(moved, axes=(1, 2, 3), norm="forward").real) / (np.prod(cells) * crystal.volume)
    indices = grid_indices(box)
    points, moves, weights = nearest_images(indices / shape - position, crystal.cell, cells)
    cell_of, within = np.divmod(indices[points], shape)
    vectors, which = distinct(cell_of + moves)
    table = np.zeros((len(vectors), 3, shape.prod()), np.float32)
    table[which, :, np.ravel_multi_index(tuple(within.T), tuple(shape))] = (weights * values[:, points]).T
    return vectors, table


@dataclass(frozen=True)
class DisplacementPotential:
    crystal: Crystal
    shape: Shape
    vectors: tuple[Array, ...]  # for each atom (R, 3)
    tables: tuple[Array, ...]  # for each atom (R, direction, r) W
    dipoles: Dipoles | None

    @classmethod
    def of(cls, run: Dfpt, state: GroundState, symmetry: Symmetry) -> "DisplacementPotential":
        crystal = state.crystal
        dipoles = Dipoles.of(run, crystal)
        by_atom = zip(_in_supercell(run, state, symmetry, dipoles), crystal.positions, strict=True)
        vectors, tables = zip(*(_about_atom(w, position, crystal, run.shape) for w, position in by_atom), strict=True)
        return cls(crystal, grid_for(state), vectors, tables, dipoles and dipoles.neutral())

    @cached_property
    def places(self) -> Array:
        """The crystal coordinates of the grid."""
        return grid_indices(self.shape) / self.shape

    def with_moving(self, miller: Array, added: Array) -> "DisplacementPotential":
        """Return the potential for a Hamiltonian with one more local term δV(G), such as the self-consistent GW has.

        Each point moves with the atoms around it, by their shares s_κ. So W gains -s_κ ∇δV, and the sum rule holds.
        """
        crystal = self.crystal
        is_held = (2 * abs(miller) < self.shape).all(axis=1)
        gradient = 1j * (miller @ crystal.reciprocal).T * added
        gradient = rows(potential.to_grid(gradient[:, is_held], miller[is_held], self.shape))
        nearness = []
        for vectors, position in zip(self.vectors, crystal.positions, strict=True):
            distances = np.linalg.norm((self.places + (vectors - position)[:, None]) @ crystal.cell, axis=2)
            nearness.append(np.exp(-((distances / SHARE_RADIUS) ** 2)))
        total = sum(each.sum(axis=0) for each in nearness)
        pairs = zip(self.tables, nearness, strict=True)
        tables = tuple(table - ((each / total)[:, None] * gradient).astype(np.float32) for table, each in pairs)
        return replace(self, tables=tables)

    def plane_wave(self, point: Array) -> Array:
        """Return exp(ik·r) on the grid."""
        along = (
            np.exp(2j * np.pi * x * np.arange(n) / n).astype(np.complex64)
            for x, n in zip(point, self.shape, strict=True)
        )
        return np.einsum("i,j,k->ijk", *along).ravel()

    @cached_property
    def _fourier(self) -> Fourier:
        assert self.dipoles
        return Fourier(self.dipoles.miller, self.shape, np.complex64)

    def _of_dipoles(self, point: Array) -> Array:
        assert self.dipoles
        crystal = self.crystal
        point = point - np.rint(point)
        steps = point + self.dipoles.miller
        phases = np.exp(-2j * np.pi * steps @ crystal.positions.T).repeat(3, axis=1)
        periodic = self._fourier.to_grid(self.dipoles.potential(steps @ crystal.reciprocal) * phases / crystal.volume)
        return periodic.T * self.plane_wave(point)

    def __call__(self, points: Array) -> Array:
        """Return ∂_κα V(r) as (q, displacement, r). Several q at once read the table only once."""
        result = np.empty((len(points), len(self.tables), 3 * len(self.places)), np.complex64)
        for atom, (vectors, table) in enumerate(zip(self.vectors, self.tables, strict=True)):
            angles = -2 * np.pi * points @ vectors.T
            parts = np.vstack([np.cos(angles), np.sin(angles)]).astype(np.float32) @ rows(table)
            result[:, atom].real, result[:, atom].imag = np.split(parts, 2)
        result = result.reshape(len(points), -1, len(self.places))
        if self.dipoles:
            for of_point, point in zip(result, points, strict=True):
                of_point += self._of_dipoles(point)
        return result
