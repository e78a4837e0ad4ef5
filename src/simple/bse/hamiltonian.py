"""The BSE Hamiltonian as an operator. Solvers see nothing else, and so not which engine is behind it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.runtime.parallel import Comm

# Amplitudes (k, c, v, column), the same on every rank, to this rank's contribution to the product.
Kernel = Callable[[Array], Array]


@dataclass(frozen=True)
class BseHamiltonian:
    diagonal: Array  # (k, c, v) transition energies, with the scissor
    exchange_weight: float
    exchange: Kernel | None
    direct: Kernel | None
    comm: Comm

    def parts(self, vectors: Array) -> Array:
        """⟨x|H|x⟩ as (column, 3): diagonal, exchange and direct."""
        terms = (self.diagonal.reshape(-1, 1) * vectors, *(self.comm.sum(term) for term in self._kernels(vectors)))
        return np.stack([(vectors.conj() * term).real.sum(axis=0) for term in terms], axis=1)

    def _kernels(self, vectors: Array) -> tuple[Array, Array]:
        shaped, nothing = vectors.reshape(*self.diagonal.shape, -1), np.zeros_like(vectors)
        exchange = self.exchange(shaped).reshape(vectors.shape) if self.exchange else nothing
        return self.exchange_weight * exchange, self.direct(shaped).reshape(vectors.shape) if self.direct else nothing

    def __call__(self, vectors: Array) -> Array:
        """H @ vectors, for (transition, column)."""
        exchange, direct = self._kernels(vectors)
        return self.diagonal.reshape(-1, 1) * vectors + self.comm.sum(exchange + direct)
