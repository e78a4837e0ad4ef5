"""The Kohn-Sham Hamiltonian on plane waves. Functions are (G, spin, column), with G divided among the ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from simple.base import eigensolver
from simple.base.arrays import Array, abs2, dagger, flat, rows, shape3
from simple.base.parallel import Comm
from simple.crystal.gvectors import Fourier, GSet
from simple.kohn_sham.projectors import Projectors


@dataclass(frozen=True)
class Hamiltonian:
    gset: GSet
    potential: Array  # see potential.channel_potentials
    projectors: Projectors
    ecutwfc: float
    comm: Comm

    def _multiplier(self, kept: Array) -> Callable[[Array], Array]:
        """Multiplication by V(r), for functions on the kept part of the G set."""
        fourier = Fourier(self.gset.miller[kept], shape3(self.potential.shape[:3]))
        counts = self.comm.gather(int(kept[self.comm.share(len(kept))].sum()))
        potential = self.potential.reshape(fourier.size, *(self.potential.shape[3:] or (1, 1)))

        def multiply(functions: Array) -> Array:
            columns = self.comm.to_columns(functions)
            result = np.empty_like(columns)
            for part in fourier.batches(columns.shape[-1], columns.shape[1]):
                values = fourier.to_grid(columns[..., part])
                if potential.shape[1] == 1:
                    values *= potential
                else:
                    values = potential[:, :, :1] * values[:, :1] + potential[:, :, 1:] * values[:, 1:]
                result[..., part] = fourier.from_grid(values)
            return self.comm.to_rows(result, counts)

        return multiply

    def apply_local(self, functions: Array) -> Array:
        return self._multiplier(np.ones(len(self.gset), bool))(functions)

    def _restricted(self, point: Array, spins: int) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The plane-wave problem of pw.x at a k-point: which of my G it uses, their kinetic energy, and H."""
        k, mine = point @ self.gset.reciprocal, self.comm.share(len(self.gset))
        kinetic = ((k + self.gset.cartesian) ** 2).sum(axis=1)
        kept = kinetic <= self.ecutwfc * (1 + 2e-9)
        multiply, kept, kinetic = self._multiplier(kept), kept[mine], kinetic[mine][kept[mine]]
        bras = self.projectors.bras(k, self.gset.cartesian[mine][kept])

        def apply(vectors: Array) -> Array:
            count = vectors.shape[1]
            functions = vectors.reshape(len(kinetic), spins, count)
            projections = self.comm.sum(bras @ rows(functions)).reshape(len(bras) * spins, count)
            coupled = self.projectors.couple(projections).reshape(len(bras), spins * count)
            result = multiply(functions) + kinetic[:, None, None] * functions
            return flat(result + (bras.T @ coupled.conj()).conj().reshape(functions.shape))

        return kept, np.repeat(kinetic, spins), apply

    def expectation_values(self, point: Array, states: Array) -> Array:
        kept, _, apply = self._restricted(point, states.shape[1])
        vectors = flat(states[kept])
        return self.comm.sum((vectors.conj() * apply(vectors)).real.sum(axis=0))

    def relax(self, point: Array, guess: Array, tolerance: float, steps: int) -> Array:
        """The lowest eigenvalues at a k-point, iterated from guessed states until the residuals meet the tolerance."""
        kept, kinetic, apply = self._restricted(point, guess.shape[1])
        start = eigensolver.first_iterate(apply, flat(guess[kept]), self.comm)
        typical = max(1.0, float(self.comm.sum(kinetic @ abs2(start.x)).mean()))

        def precondition(residuals: Array, _: Array) -> Array:
            return residuals / np.hypot(typical, kinetic)[:, None]

        solver = eigensolver.iterations(apply, precondition, start, tolerance, self.comm)
        for _, values, norms in islice(solver, steps + 1):  # noqa: B007
            if norms.max() <= tolerance:
                break
        return values

    def matrix_of_local(self, basis: Array) -> Array:
        """⟨b_i|V|b_j⟩, made exactly Hermitian."""
        matrix = self.comm.sum(dagger(flat(basis)) @ flat(self.apply_local(basis)))
        return (matrix + dagger(matrix)) / 2
