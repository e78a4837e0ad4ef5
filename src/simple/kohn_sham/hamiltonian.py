"""The Kohn-Sham Hamiltonian on plane waves. Functions are (G, spin, column), with G divided among the ranks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from simple.arrays import Array, abs2, dagger, flat, rows, shape3
from simple.crystal.gvectors import Fourier, GSet
from simple.kohn_sham.projectors import Projectors
from simple.numerics import eigensolver
from simple.runtime.parallel import Comm


@dataclass(frozen=True)
class Hamiltonian:
    gset: GSet
    potential: Array  # see potential.channel_potentials
    projectors: Projectors
    ecutwfc: float
    comm: Comm

    def _on_grid(self, columns: Array, fourier: Fourier) -> Iterator[tuple[slice, Array, Array]]:
        """Batches of f(r) and V(r) f(r)."""
        potential = self.potential.reshape(fourier.size, *(self.potential.shape[3:] or (1, 1)))
        for part in fourier.batches(columns.shape[-1], columns.shape[1]):
            values = fourier.to_grid(columns[..., part])
            if potential.shape[1] == 1:
                yield part, values, values * potential.astype(values.real.dtype)
            else:
                yield part, values, potential[:, :, :1] * values[:, :1] + potential[:, :, 1:] * values[:, 1:]

    def _fourier(self, kept: Array, dtype: type = np.complex128) -> Fourier:
        return Fourier(self.gset.miller[kept], shape3(self.potential.shape[:3]), dtype)

    def _multiply(self, functions: Array, fourier: Fourier) -> Array:
        """V f, for functions on the plane waves of `fourier`."""
        columns = self.comm.to_columns(functions)
        result = np.empty_like(columns)
        for part, _, product in self._on_grid(columns, fourier):
            result[..., part] = fourier.from_grid(product)
        return self.comm.to_rows(result, self.comm.gather(len(functions)))

    def _sphere(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """The plane waves of pw.x at a k-point: masks over all G and over mine, |k+G|², and the projectors."""
        k, mine = point @ self.gset.reciprocal, self.comm.share(len(self.gset))
        kinetic = ((k + self.gset.cartesian) ** 2).sum(axis=1)
        kept = kinetic <= self.ecutwfc * (1 + 2e-9)
        return (
            kept,
            kept[mine],
            kinetic[mine][kept[mine]],
            self.projectors.bras(k, self.gset.cartesian[mine][kept[mine]]),
        )

    def _project(self, bras: Array, functions: Array) -> Array:
        return self.comm.sum(bras @ rows(functions)).reshape(len(bras) * functions.shape[1], functions.shape[2])

    def expectation_values(self, point: Array, states: Array) -> Array:
        kept, mine, kinetic, bras = self._sphere(point)
        functions, fourier = states[mine], self._fourier(kept)
        batches = self._on_grid(self.comm.to_columns(functions), fourier)
        local = [
            np.einsum("rsn,rsn->n", f.view(float), vf.view(float)).reshape(-1, 2).sum(axis=1) for _, f, vf in batches
        ]
        projections = self._project(bras, functions)
        return (
            self.comm.sum(kinetic @ abs2(functions).sum(axis=1))
            + self.comm.concatenate(np.concatenate([np.empty(0), *local])) / fourier.size
            + (projections.conj() * self.projectors.couple(projections)).real.sum(axis=0)
        )

    def relax(self, point: Array, guess: Array, tolerance: float, steps: int) -> tuple[Array, Array]:
        """The lowest eigenpairs at a k-point, iterated from a guess until the residuals meet the tolerance."""
        kept, mine, kinetic, bras = self._sphere(point)
        fourier, spins = self._fourier(kept, np.complex64), guess.shape[1]  # good to a few µeV
        kinetic = np.repeat(kinetic, spins)

        def apply(vectors: Array) -> Array:
            functions = vectors.reshape(bras.shape[1], spins, vectors.shape[1])
            coupled = self.projectors.couple(self._project(bras, functions)).reshape(
                len(bras), functions.shape[2] * spins
            )
            potential = self._multiply(functions, fourier) + (bras.T @ coupled.conj()).conj().reshape(functions.shape)
            return flat(potential) + kinetic[:, None] * vectors

        start = eigensolver.first_iterate(apply, flat(guess[mine]), self.comm)
        typical = max(1.0, float(self.comm.sum(kinetic @ abs2(start.x)).mean()))

        def precondition(residuals: Array, _: Array) -> Array:
            return residuals / np.hypot(typical, kinetic)[:, None]

        solver = eigensolver.iterations(apply, precondition, start, tolerance, self.comm)
        for state, values, norms in islice(solver, steps + 1):  # noqa: B007
            if norms.max() <= tolerance:
                break
        states = np.zeros((*guess.shape[:2], len(values)), complex)
        states[mine] = state.x.reshape(bras.shape[1], spins, len(values))
        return values, states

    def matrix_of_local(self, basis: Array) -> Array:
        """⟨b_i|V|b_j⟩, made exactly Hermitian."""
        product = self._multiply(basis, self._fourier(np.ones(len(self.gset), bool)))
        matrix = self.comm.sum(dagger(flat(basis)) @ flat(product))
        return (matrix + dagger(matrix)) / 2
