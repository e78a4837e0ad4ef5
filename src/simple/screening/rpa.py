"""The static RPA dielectric matrix on a coarse q-grid, from interpolated states. The ranks divide the k-points.

With the pair densities ρ_vc(G) of a filled state at k - q and an empty one at k, the symmetrised matrix is

    ε_GG'(q) - δ_GG' = (8π s / Ω Nk) [R_GG'(q) + R_-G-G'(-q)*],
    R_GG'(q) = Σ_kvc ρ_vc(G) ρ_vc(G')* / (|q+G| |q+G'| (E_c - E_v))

(Adler, Phys. Rev. 126, 413 (1962); Wiser, Phys. Rev. 129, 62 (1963)). s counts the electrons in a state. R is the
resonant sum. The antiresonant one is R at -q, reversed in time as a matrix; that holds in a magnet too, and halves the
work. As q → 0, k·p theory gives ρ_vc(0) / |q| → q̂·⟨v|dH/dk|c⟩ / (E_c - E_v). Those three components are kept as
three more rows and columns, so that the direction of q can be chosen later.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal import kgrid
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.crystal.vacuum import Sheet
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.screening.rpa_screening import HEAD, RpaScreening
from simple.screening.rpa_sum import resonant_sums
from simple.states.band_model import BandModel
from simple.states.bloch import BlochStates, Window
from simple.states.pairs import PairGrid


@dataclass(frozen=True)
class RpaGrids:
    k: Shape  # shifted by half a step
    q: Shape  # divides k
    cutoff: float  # on |q+G|², Ry
    trilinear: bool = False  # see RpaScreening
    plane: Sheet | None = None  # that the grids lie in

    def plane_waves(self, volume: float) -> float:
        """About how many lie within the cutoff."""
        return volume * self.cutoff**1.5 / (6 * np.pi**2)


def footprint(model: BandModel, grids: RpaGrids, window: Window, volume: float, threads: int) -> Footprint:
    basis, points, (empty, filled) = model.basis, math.prod(grids.k), window.shape
    waves = HEAD + 1.2 * grids.plane_waves(volume)  # the largest sphere has up to a fifth more than the mean
    # A table of pair densities is left out: it is made only if there is room.
    my_states = BlochStates.size_in_bytes(points, model.size, window)
    all_states = nbytes(complex, points, model.size, window.size)
    matrices = nbytes(
        complex, 3 * math.prod(grids.q), waves, waves
    )  # the table, and at most all q twice as they are summed
    grid = PairGrid(basis.gset, sphere(basis.gset.reciprocal, grids.cutoff**0.5), np.complex64, shifted=True)
    # States, their products with one bra, and copies in the transforms.
    one_point = 3 * grid.values_bytes(basis.spins, window.size) + 4 * nbytes(np.complex64, waves, empty, filled)
    copied = all_states + matrices + 1.5 * basis.functions.nbytes + threads * one_point
    return Footprint(2 * my_states, copied) + model.workspace()


def rpa_points(shape: Shape, reciprocal: Array, plane: Sheet | None = None) -> Array:
    if plane:
        return kgrid.grid_points(shape, kgrid.half_step(plane.upright(reciprocal)) * (plane.miller == 0))
    return kgrid.grid_points(shape, kgrid.half_step(reciprocal))


def rpa_states(model: BandModel, shape: Shape, window: Window, ctx: Context, plane: Sheet | None = None) -> BlochStates:
    points = rpa_points(shape, model.basis.gset.reciprocal, plane)
    return model.my_states(points, window, window.size, ctx, "RPA states")


def _moved(matrix: Array, miller: Array, symmetry: Symmetry, op: int, cell: Array) -> tuple[Array, Array]:
    """The matrix after an operation, and its G measured from the moved q. The head turns as a vector along q."""
    moved, phases = symmetry.move(op, miller)
    rotation = symmetry.cartesian(cell)[op]
    if symmetry.reverses_time[op]:
        matrix, rotation = matrix.conj(), -rotation
    phases = np.concatenate([np.ones(HEAD), phases])
    matrix = phases[:, None] * matrix * phases.conj()
    matrix[:HEAD] = rotation @ matrix[:HEAD]
    matrix[:, :HEAD] = matrix[:, :HEAD] @ rotation.T
    return matrix, moved


class _Table:
    """The mean, at each node of the q-grid, of all the matrices that arrive there."""

    def __init__(self, grids: RpaGrids, reciprocal: Array) -> None:
        self._shape, self._reciprocal = grids.q, reciprocal
        self._spheres = [sphere(reciprocal, grids.cutoff**0.5, q) for q in kgrid.grid_points(grids.q)]
        self._counts = np.array([len(miller) for miller in self._spheres])
        size = HEAD + self._counts.max()
        self._sums, self._hits = np.zeros((len(self._spheres), size, size), complex), np.zeros(len(self._spheres))

    def miller(self, node: Array) -> Array:
        return self._spheres[np.ravel_multi_index(tuple(node), self._shape)]

    def add(self, node: Array, matrix: Array, miller: Array) -> None:
        """The node may lie outside the grid; `miller` is measured from it."""
        image, node = np.divmod(node, self._shape)
        target = np.ravel_multi_index(tuple(node), self._shape)
        slots = GSet(self._spheres[target], self._reciprocal).index(miller + image)
        found = np.flatnonzero(slots >= 0)  # rounding can put a G on the sphere here and off it there
        sources, targets = (np.concatenate([np.arange(HEAD), HEAD + body]) for body in (found, slots[found]))
        self._sums[target][np.ix_(targets, targets)] += matrix[np.ix_(sources, sources)]
        self._hits[target] += 1

    def screening(self, prefactor: float, trilinear: bool) -> RpaScreening:
        self._sums *= prefactor / np.maximum(self._hits, 1)[:, None, None]
        padded = np.stack([np.pad(miller, ((0, self._counts.max() - len(miller)), (0, 0))) for miller in self._spheres])
        return RpaScreening(self._shape, self._reciprocal, self._counts, padded, self._sums, trilinear)


def rpa_screening(
    channels: Sequence[BlochStates], crystal: Crystal, symmetry: Symmetry, grids: RpaGrids, ctx: Context
) -> RpaScreening:
    """Each irreducible q is computed once, and averaged into its star by every operation."""
    reciprocal, shape = crystal.reciprocal, grids.q
    wedge = ctx.comm.on_root(lambda: kgrid.wedge(shape, symmetry, np.zeros((1, 3)), reciprocal))
    table, time_reversal = _Table(grids, reciprocal), Symmetry.identity(reverses_time=True)
    nodes = [node for node in wedge.indices if len(table.miller(node))]
    millers = [table.miller(node) for node in nodes]
    steps = [node * grids.k // shape for node in nodes]
    by_channel = [resonant_sums(states, grids.k, steps, millers, ctx) for states in channels]
    sums = [np.sum(of_one_q, axis=0) for of_one_q in zip(*by_channel, strict=True)]
    for node, miller, resonant in zip(nodes, millers, sums, strict=True):
        for op, on_k in enumerate(wedge.symmetry.on_k):
            there = np.rint(node / shape @ on_k * shape).astype(int)
            matrix, moved = _moved(resonant, miller, wedge.symmetry, op, crystal.cell)
            table.add(there, matrix, moved)
            table.add(-there, *_moved(matrix, moved, time_reversal, 0, crystal.cell))
    electrons_per_state = 2 / (channels[0].basis.spins * len(channels))
    prefactor = 8 * np.pi * electrons_per_state / (crystal.volume * math.prod(grids.k))
    return table.screening(2 * prefactor, grids.trilinear)  # the table has the mean of the two sums
