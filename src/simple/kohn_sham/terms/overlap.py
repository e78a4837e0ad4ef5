"""An overlap S(k) = 1 + Σ |β_i(k)⟩ q_ij ⟨β_j(k)|, with which the states solve H c = E S c."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Operator, dagger
from simple.kohn_sham.basis import Site
from simple.kohn_sham.terms.separable import Separable
from simple.kohn_sham.waves import Waves

_DEPENDENT = 1e-12  # of the largest eigenvalue of the projectors' Gram matrix; smaller ones are rounding


@dataclass(frozen=True)
class Overlap:
    excess: Separable  # S - 1

    def matrix(self, size: int, site: Site) -> Array:
        matrix = np.eye(size, dtype=complex)
        self.excess.add_matrix(matrix, site)
        return matrix

    def velocity(self, site: Site, energies: Array, vectors: Array) -> Array:
        """Its part of the velocity, -E_m (p'† q p)_nm - E_n (p† q p')_nm. On the diagonal that is -E dS/dk."""
        half = self.excess.half_derivative(site, vectors) * energies
        return -half - dagger(half)

    def power(self, waves: Waves, spins: int, exponent: float) -> Operator:
        """S^exponent on functions (my wave, spin, column).

        S differs from 1 only in the span of the projectors. Their Gram matrix is U g U†, so |β⟩ U g^(-½) is an
        orthonormal basis of that span. In it S - 1 is the small matrix g^½ U† q U g^½, and any power is easy.
        """
        projectors, comm = self.excess.projectors, waves.comm
        bras = waves.bras(projectors)
        gram = np.kron(comm.sum(bras @ dagger(bras)), np.eye(spins))
        g, u = np.linalg.eigh(gram)
        sound = g > _DEPENDENT * g[-1]
        g, u = g[sound], u[:, sound]
        excess, axes = np.linalg.eigh(dagger(u * g**0.5) @ self.excess.coupling(u * g**0.5))
        orthonormal = (u / g**0.5) @ axes
        coupling = comm.agreed((orthonormal * ((1 + excess) ** exponent - 1)) @ dagger(orthonormal))
        return lambda functions: functions + waves.combine(projectors, coupling @ waves.project(projectors, functions))
