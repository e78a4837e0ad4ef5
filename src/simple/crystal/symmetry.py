"""The operations that leave a ground state unchanged, and what they do to k-points, tensors and states."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import spglib

from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import Crystal

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_POSITION_TOLERANCE = 5e-4  # bohr; a little looser than pw.x, so that its operations are among ours

_Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Symmetry:
    """Operations x → rotation·x + translation on crystal coordinates, each with or without time reversal.

    The identity comes first.
    """

    rotations: Array  # (op, 3, 3) integers
    translations: Array  # (op, 3)
    reverses_time: Array  # (op,)

    @classmethod
    def identity(cls, reverses_time: bool = False) -> "Symmetry":
        return cls(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.array([reverses_time]))

    def __len__(self) -> int:
        return len(self.rotations)

    def joined(self, other: "Symmetry") -> "Symmetry":
        return Symmetry(*(np.concatenate(pair) for pair in zip(astuple(self), astuple(other), strict=True)))

    def select(self, chosen: Array | slice) -> "Symmetry":
        return Symmetry(self.rotations[chosen], self.translations[chosen], self.reverses_time[chosen])

    @cached_property
    def on_k(self) -> Array:
        """Integer matrices (op, 3, 3): an operation takes the row vector k to k @ matrix."""
        signs = np.where(self.reverses_time, -1, 1)
        return signs[:, None, None] * np.rint(np.linalg.inv(self.rotations)).astype(int)

    def cartesian(self, cell: Array) -> Array:
        return cell.T @ self.rotations @ np.linalg.inv(cell.T)

    def on_atoms(self, positions: Array) -> Array:
        """Return the atom that each operation takes each atom to, as (op, atom)."""
        images = []
        for rotation, translation in zip(self.rotations, self.translations, strict=True):
            offsets = (positions @ rotation.T + translation)[:, None] - positions
            images.append(abs(offsets - np.rint(offsets)).max(axis=2).argmin(axis=1))
        return np.array(images)

    def point_group(self, cell: Array) -> Array:
        """Return each Cartesian rotation once."""
        _, once = np.unique(self.rotations, axis=0, return_index=True)
        return self.cartesian(cell)[once]

    def move(self, op: int, miller: Array) -> tuple[Array, Array]:
        """Return the G that an operation takes plane waves to, and their phases.

        If it reverses time, the coefficients must be conjugated first.
        """
        moved = miller @ self.on_k[op]
        return moved, np.exp(-2j * np.pi * moved @ self.translations[op])

    def spin_matrix(self, op: int, cell: Array) -> Array:
        """Return the 2×2 matrix that acts on a spinor, after conjugation if the operation reverses time."""
        rotation = self.cartesian(cell)[op]
        rotation = rotation * np.sign(np.linalg.det(rotation))
        # For any A, A + Σ R_ab σ_a A σ_b is a multiple of the SU(2) matrix; some A gives a non-zero one.
        trials = [a + np.einsum("ab,aij,jk,bkl->il", rotation, PAULI, a, PAULI) for a in (np.eye(2), *PAULI)]
        best = max(trials, key=np.linalg.norm)
        best = best / np.sqrt(np.linalg.det(best))
        return best @ (-1j * PAULI[1]) if self.reverses_time[op] else best

    def average(self, tensors: Array, cell: Array) -> Array:
        """Return the mean of response tensors (..., 3, 3) over the group. Time reversal transposes them."""
        rotations = self.cartesian(cell)
        action = np.einsum("sac,sbd->sabcd", rotations, rotations)
        action[self.reverses_time] = action[self.reverses_time].swapaxes(-1, -2)
        return np.tensordot(tensors, action.mean(axis=0), ([-2, -1], [2, 3]))

    def mean_of_field(self, values: Array, gset: GSet) -> Array:
        """Return the mean over the group of real scalar fields, for their coefficients (G, ...) on a sphere."""
        spatial = replace(self, reverses_time=np.zeros(len(self), bool))  # time reversal leaves such a field as it is
        total = np.zeros((len(gset) + 1, *values.shape[1:]), complex)  # the last row takes what rounding puts outside
        distinct = np.unique(
            np.c_[self.rotations.reshape(-1, 9), self.translations.round(6)], axis=0, return_index=True
        )[1]
        for op in distinct:
            moved, phases = spatial.move(op, gset.miller)
            total[gset.index(moved)] += (values.T * phases).T
        return total[:-1] / len(distinct)

    def is_group(self) -> bool:
        signed = zip(self.rotations, self.reverses_time, strict=True)
        members = {(rotation.tobytes(), bool(flag)) for rotation, flag in signed}
        products = (self.rotations[:, None] @ self.rotations).reshape(-1, 3, 3)
        flags = (self.reverses_time[:, None] ^ self.reverses_time).ravel()
        return all((product.tobytes(), bool(flag)) in members for product, flag in zip(products, flags, strict=True))


def space_group(crystal: Crystal, kinds: Array) -> Symmetry:
    """Return every operation that maps atoms onto atoms of their kind, with and without time reversal."""
    cell, positions = (tuple(map(tuple, vectors.tolist())) for vectors in (crystal.cell, crystal.positions))
    return _space_group(cell, positions, tuple(np.asarray(kinds).tolist()))


@lru_cache(maxsize=8)  # every choice of a grid asks for it
def _space_group(cell: _Rows, positions: _Rows, kinds: tuple[int, ...]) -> Symmetry:
    dataset = None  # where spglib finds no group, the identity is still right
    with warnings.catch_warnings(), suppress(spglib.SpglibError):
        warnings.simplefilter("ignore", DeprecationWarning)  # that it is to raise its errors, and not return None
        dataset = spglib.get_symmetry((cell, positions, kinds), _POSITION_TOLERANCE)  # type: ignore
    rotations = np.concatenate([[np.eye(3)], *([dataset["rotations"]] if dataset else [])]).astype(int)
    translations = np.concatenate([np.zeros((1, 3)), *([dataset["translations"]] if dataset else [])])
    flags = np.repeat([False, True], len(rotations))
    return Symmetry(np.tile(rotations, (2, 1, 1)), np.tile(translations, (2, 1)), flags)


def is_supercell(crystal: Crystal) -> bool:
    """Return whether a translation that is no lattice vector maps the atoms onto their kind."""
    group = space_group(crystal, crystal.species)
    is_translation = (group.rotations == np.eye(3)).all(axis=(1, 2))
    shifts = group.translations[is_translation]
    return bool(abs(shifts - np.rint(shifts)).max() > _POSITION_TOLERANCE)


def optical_rotations(crystal: Crystal, is_magnet: bool) -> Array:
    """Return the Cartesian rotations that ε must respect. The moments of a magnet with spinors may break any."""
    return np.eye(3)[None] if is_magnet else space_group(crystal, crystal.species).point_group(crystal.cell)


def _violation(
    group: Symmetry, op: int, rotation: Array, gset: GSet, scalars: Sequence[tuple[Array, int]], axial: Array | None
) -> float:
    """Return the largest change that an operation makes to a Fourier component of the fields, each scalar with its
    parity.
    """
    reverses = group.reverses_time[op]
    moved, phases = group.move(op, gset.miller)
    there = gset.index(moved)
    before_and_turned = [(field[:, None], parity * field[:, None]) for field, parity in scalars]
    if axial is not None:  # a moment is blind to inversion, and odd in time
        sign = np.linalg.det(rotation) * (-1 if reverses else 1)
        before_and_turned.append((axial, sign * axial @ rotation.T))
    largest = 0.0
    for before, turned in before_and_turned:
        after = (turned.conj() if reverses else turned) * phases[:, None]
        largest = max(largest, abs(before[there] - after)[there >= 0].max())
    return largest


def respecting(
    group: Symmetry, crystal: Crystal, gset: GSet, scalars: Sequence[Array], axial: Array | None, tolerance: float
) -> Symmetry:
    """Return one operation for each rotation, of those that keep the scalar fields (G,) and the magnetisation
    (G, 3).
    """
    rotations = group.cartesian(crystal.cell)
    errors = np.full(len(group), np.inf)
    settled: set[tuple[bytes, bool]] = set()
    for op in range(len(group)):
        key = (group.rotations[op].tobytes(), bool(group.reverses_time[op]))
        if key not in settled:
            errors[op] = _violation(group, op, rotations[op], gset, [(field, 1) for field in scalars], axial)
            if errors[op] <= tolerance:
                settled.add(key)
    errors[0] = 0
    # A distortion near the tolerance can let through a set that is no group.
    for limit in np.unique(errors[errors <= tolerance])[::-1]:
        if (kept := group.select(errors <= limit)).is_group():
            return kept
    return Symmetry.identity()


def swapping(group: Symmetry, gset: GSet, charge: Array, moment: Array, tolerance: float) -> Symmetry:
    """Return the operations that keep the charge (G,) and reverse a collinear moment (G,). They are no group."""
    errors = [_violation(group, op, np.eye(3), gset, [(charge, 1), (moment, -1)], None) for op in range(len(group))]
    return group.select(np.array(errors) <= tolerance)
