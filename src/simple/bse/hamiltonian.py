"""H = E_c - E_v + x Kx + Kd as an operator. Solvers see nothing else, and so not which engine is behind it.

Kd keeps the spin of the electron and of the hole, so each collinear channel has its own. Kx is the Hartree potential
of the density that all transitions add up to, and couples the channels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.bse.transitions import AllTransitions
from simple.runtime.parallel import Comm

# Amplitudes (k, c, v, column), the same on every rank, to this rank's contribution to the product.
Kernel = Callable[[Array], Array]


@dataclass(frozen=True)
class TransitionDensities:
    """The ρ_vc(G) of one channel, as a linear map and its adjoint."""

    total: Callable[[Array], Array]  # from amplitudes to Σ A ρ as (G, column), on every rank
    matrix_elements: Callable[[Array], Array]  # from potentials (G, column) to this rank's contribution to amplitudes


@dataclass(frozen=True)
class BseHamiltonian:
    space: AllTransitions
    exchange: Array  # (G,) x v(G)
    densities: Sequence[TransitionDensities]  # for each channel, or none without that term
    direct: Sequence[Kernel]  # the same
    comm: Comm

    def _my_exchange(self, vectors: Array) -> Array:
        if not self.densities:
            return np.zeros_like(vectors)
        density = sum(own.total(part) for own, part in zip(self.densities, self.space.split(vectors), strict=True))
        return self.space.joined([own.matrix_elements(self.exchange[:, None] * density) for own in self.densities])

    def _my_direct(self, vectors: Array) -> Array:
        if not self.direct:
            return np.zeros_like(vectors)
        return self.space.joined([own(part) for own, part in zip(self.direct, self.space.split(vectors), strict=True)])

    def __call__(self, vectors: Array) -> Array:
        """H @ vectors, for (transition, column)."""
        kernels = np.add(self._my_exchange(vectors), self._my_direct(vectors), dtype=complex)
        return self.space.diagonal[:, None] * vectors + self.comm.sum(kernels)

    def parts(self, vectors: Array) -> Array:
        """⟨x|H|x⟩ as (column, 3): diagonal, exchange and direct."""
        diagonal = self.space.diagonal[:, None] * vectors
        exchange, direct = (self.comm.sum(mine(vectors)) for mine in (self._my_exchange, self._my_direct))
        return np.stack([(vectors.conj() * term).real.sum(axis=0) for term in (diagonal, exchange, direct)], axis=1)
