"""H = E_c - E_v + x Kx + Kd as an operator. Solvers see nothing else, and so not which engine is behind it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.bse.transitions import TransitionSpace
from simple.runtime.parallel import Comm

# Amplitudes (k, c, v, column), the same on every rank, to this rank's contribution to the product.
Kernel = Callable[[Array], Array]


@dataclass(frozen=True)
class BseHamiltonian:
    space: TransitionSpace
    exchange_weight: float  # x
    exchange: Kernel | None
    direct: Kernel | None
    comm: Comm

    def _my_part(self, kernel: Kernel | None, vectors: Array) -> Array:
        return self.space.vectors(kernel(self.space.amplitudes(vectors))) if kernel else np.zeros_like(vectors)

    def __call__(self, vectors: Array) -> Array:
        """H @ vectors, for (transition, column)."""
        kernels = self.exchange_weight * self._my_part(self.exchange, vectors) + self._my_part(self.direct, vectors)
        return self.space.diagonal[:, None] * vectors + self.comm.sum(kernels)

    def parts(self, vectors: Array) -> Array:
        """⟨x|H|x⟩ as (column, 3): diagonal, exchange and direct."""
        diagonal = self.space.diagonal[:, None] * vectors
        exchange = self.comm.sum(self.exchange_weight * self._my_part(self.exchange, vectors))
        direct = self.comm.sum(self._my_part(self.direct, vectors))
        return np.stack([(vectors.conj() * term).real.sum(axis=0) for term in (diagonal, exchange, direct)], axis=1)
