"""A term Σ |β_i(k)⟩ D_ij ⟨β_j(k)| of projectors on the atoms, such as the non-local pseudopotential."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simple.arrays import Array, dagger, rows
from simple.device import Device, beside, identity
from simple.kohn_sham.basis import Basis, BasisAtK, HasOverlaps
from simple.kohn_sham.waves import HasBras, Waves


class ProjectorSet(HasBras, HasOverlaps, Protocol):
    @property
    def count(self) -> int: ...


def _like(matrix: Array, projections: Array) -> Array:
    """Return a matrix beside the projections, and in single precision if they are."""
    return beside(projections, matrix, np.complex64 if projections.dtype == np.complex64 else None)


@dataclass(frozen=True)
class AtomBlocks:
    """A matrix with a block for each atom. It acts on projections (..., projector and spin, column)."""

    blocks: tuple[Array, ...]  # (atom, i, j) for each species

    def __call__(self, projections: Array) -> Array:
        result = np.empty_like(projections)
        start = 0
        for block in self.blocks:
            atoms, size, _ = block.shape
            of_species = slice(start, start + atoms * size)
            shape = projections[..., of_species, :].shape
            by_atom = projections[..., of_species, :].reshape(*shape[:-2], atoms, size, shape[-1])
            result[..., of_species, :] = (_like(block, projections) @ by_atom).reshape(shape)
            start = of_species.stop
        return result


@dataclass(frozen=True)
class ProjectorTerm:
    projectors: ProjectorSet
    strength: AtomBlocks  # D

    @property
    def projector_count(self) -> int:
        return self.projectors.count

    def acting(self, k: Array, projections: Array) -> Array:
        """Return D p, at a k-point or at each of a stack."""
        return self.strength(projections)

    def apply(self, waves: Waves, functions: Array) -> Array:
        if not self.projector_count:
            return np.zeros_like(functions)
        projections = waves.project(self.projectors, functions)
        return waves.combine(self.projectors, self.acting(waves.k, projections))

    def expectation_values(self, waves: Waves, functions: Array) -> Array:
        projections = waves.project(self.projectors, functions)
        return (projections.conj() * self.acting(waves.k, projections)).real.sum(axis=0)

    def between_waves(self, waves: Waves, chosen: Array, spins: int) -> Array:
        bras = waves.bras(self.projectors, is_single=True)[:, chosen]
        bras = rows(bras) if bras.ndim == 3 else np.kron(bras, identity(spins, bras))
        return dagger(bras) @ self.acting(waves.k, bras)

    def in_basis(self, basis: Basis) -> "ProjectorTerm":
        """Return the term itself. Nothing can be done ahead, since the projectors are taken exactly at each k-point."""
        return self

    def add_matrix(self, matrix: Array, at_k: BasisAtK) -> None:
        beta = at_k.overlaps(self.projectors)[..., 0, :, :]
        matrix += dagger(beta) @ self.acting(at_k.k, beta)

    def derivative(self, at_k: BasisAtK, vectors: Array) -> Array:
        """Return p'† D p plus its adjoint, with the projections p = ⟨β|n⟩ and p' = ⟨dβ/dk|n⟩."""
        projections = at_k.overlaps(self.projectors) @ vectors[..., None, :, :]
        half = dagger(projections[..., 1:, :, :]) @ self.acting(at_k.k, projections[..., 0, :, :])[..., None, :, :]
        return half + dagger(half)

    def rotated(self, vectors: Array) -> "ProjectorTerm":
        """Return the term itself. It takes its projectors from `at_k`, in whatever basis that is."""
        return self

    def in_single_precision(self) -> "ProjectorTerm":
        """Return the term itself, which follows the precision of its projectors."""
        return self

    def on(self, device: Device) -> "ProjectorTerm":
        """Return the term itself, which follows its projectors there too."""
        return self
