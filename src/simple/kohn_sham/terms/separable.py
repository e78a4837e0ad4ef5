"""A term Σ |β_i(k)⟩ D_ij ⟨β_j(k)| of projectors on the atoms, such as the non-local pseudopotential."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simple.arrays import Array, dagger
from simple.kohn_sham.basis import Basis, HasOverlaps, Site
from simple.kohn_sham.waves import HasBras, Waves


class ProjectorSet(HasBras, HasOverlaps, Protocol):
    @property
    def count(self) -> int: ...


@dataclass(frozen=True)
class Coupling:
    """A matrix with a block for each atom. It acts on projections (..., projector and spin, column)."""

    blocks: tuple[Array, ...]  # (atom, i, j) for each species

    def __call__(self, projections: Array) -> Array:
        result, start = np.empty_like(projections), 0
        for block in self.blocks:
            atoms, size, _ = block.shape
            own = slice(start, start + atoms * size)
            shape = projections[..., own, :].shape
            by_atom = projections[..., own, :].reshape(*shape[:-2], atoms, size, shape[-1])
            result[..., own, :] = (block @ by_atom).reshape(shape)
            start = own.stop
        return result


@dataclass(frozen=True)
class Separable:
    projectors: ProjectorSet
    coupling: Coupling  # D

    @property
    def projector_count(self) -> int:
        return self.projectors.count

    def apply(self, waves: Waves, functions: Array) -> Array:
        if not self.projector_count:
            return np.zeros_like(functions)
        projections = waves.project(self.projectors, functions)
        return waves.combine(self.projectors, self.coupling(projections))

    def expectation_values(self, waves: Waves, functions: Array) -> Array:
        projections = waves.project(self.projectors, functions)
        return (projections.conj() * self.coupling(projections)).real.sum(axis=0)

    def in_basis(self, basis: Basis) -> "Separable":
        """Nothing can be done ahead: the projectors are taken exactly at each k-point."""
        return self

    def add_matrix(self, matrix: Array, site: Site) -> None:
        beta = site.overlaps(self.projectors)[..., 0, :, :]
        matrix += dagger(beta) @ self.coupling(beta)

    def derivative(self, site: Site, vectors: Array) -> Array:
        """p'† D p and its adjoint, with the projections p = ⟨β|n⟩ and p' = ⟨dβ/dk|n⟩."""
        projections = site.overlaps(self.projectors) @ vectors[..., None, :, :]
        half = dagger(projections[..., 1:, :, :]) @ self.coupling(projections[..., :1, :, :])
        return half + dagger(half)

    def rotated(self, vectors: Array) -> "Separable":
        """Its projectors come from the site, in whatever basis that is."""
        return self
