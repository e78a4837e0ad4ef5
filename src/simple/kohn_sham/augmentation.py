"""The augmentation charges Q_ij of ultrasoft and PAW atoms (Vanderbilt, PRB 41, 7892 (1990)).

A product of two states is their smooth product plus Σ_atoms Σ_ij p*_i Q_ij(r - τ) p'_j, with the projections p = ⟨β|ψ⟩.
For the projectors i and j of the radial functions a and b,

    Q_ij(K) = Σ_LM C^LM_ij (-i)^L Y_LM(K) 4π ∫ Q^L_ab(r) j_L(Kr) dr.

The radial functions of one L are far from independent. Writing them through those that are gives

    Q_ij(K) = Σ_α (-i)^L f_α(K) T^α_ij,

with real f_α and real symmetric T^α. So a product adds the charges f_α, with the moments p† T^α p'.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.kohn_sham import harmonics, radial
from simple.kohn_sham.ground_state import Pseudopotential
from simple.kohn_sham.projectors import SpeciesProjectors

_STEP = 0.025  # 1/bohr. Q ends within 3 bohr, so its transform is smooth, and this is good to 1e-6
_INDEPENDENT = 1e-7  # of the largest singular value; moves no eigenvalue by 1 µeV
_WAVES_IN_CACHE = 2048


@dataclass(frozen=True)
class SpeciesCharges:
    functions: SpeciesProjectors  # f_α
    weights: Array  # (α, i, j) T

    @classmethod
    def of(cls, pseudo: Pseudopotential, positions: Array, cut: float) -> "SpeciesCharges":
        assert pseudo.augmentation
        r = pseudo.r[: pseudo.beta.shape[1]]
        radial_of = pseudo.radial_function_of
        quadrature = radial.simpson(pseudo.dr[: len(r)])
        shapes = []
        orders = []
        weights = []
        for order, functions in enumerate(pseudo.augmentation.functions):
            amounts, sizes, independent = np.linalg.svd(functions.reshape(-1, len(r)), full_matrices=False)
            coefficients = harmonics.gaunt(order, pseudo.l)
            for n in np.flatnonzero(sizes > _INDEPENDENT * sizes[0]):
                by_pair = (amounts[:, n] * sizes[n]).reshape(functions.shape[:2])
                shapes.append(independent[n] * quadrature)
                orders.append(order)
                weights.append(coefficients * by_pair[np.ix_(radial_of, radial_of)])
        if not shapes:  # a file may call itself ultrasoft and add nothing
            shapes = [quadrature]
            orders = [0]
            weights = [np.zeros((1, len(radial_of), len(radial_of)))]
        table = radial.bessel_table(r, np.array(shapes), np.array(orders), int(cut / _STEP) + 5, _STEP)
        return cls(SpeciesProjectors(positions, np.array(orders), table, _STEP), np.concatenate(weights))

    @property
    def atoms(self) -> int:
        return len(self.functions.positions)

    @property
    def per_atom(self) -> int:
        return self.weights.shape[1]

    @property
    def orders(self) -> Array:
        """The angular momentum L of each function f_α."""
        return np.repeat(self.functions.l, 2 * self.functions.l + 1)

    def charge_and_dipole(self) -> Array:
        """Return q_ij = ∫Q_ij and d_ij = ∫r Q_ij, as (4, i, j). At small K, Q(K) = q - iK·d."""
        at_zero = self.functions.forms(np.zeros((3, 1)), np.inf, derivatives=True)[..., 0]
        at_zero[1:] *= self.orders == 1
        return np.tensordot(at_zero, self.weights, 1)

    def integrals(self, g: Array, potentials: Array, cut: float) -> Array:
        """Return ∫V Q_ij as (potential, atom, i, j), for real potentials (potential, G) on some Cartesian G."""
        sums = np.zeros((self.functions.per_atom, len(potentials) * self.atoms), complex)
        for part in blocks(len(g), _WAVES_IN_CACHE):
            forms = self.functions.forms(g[part].T, cut, derivatives=False)[0]
            at_atoms = potentials.T[part, :, None] * np.exp(1j * g[part] @ self.functions.positions.T)[:, None]
            sums += (forms @ np.ascontiguousarray(at_atoms).reshape(len(at_atoms), -1).view(float)).view(complex)
        by_function = (1j ** self.orders[:, None] * sums).real
        return np.tensordot(by_function.T, self.weights, 1).reshape(
            len(potentials), self.atoms, *self.weights.shape[1:]
        )

    def shell_products(self) -> tuple[Array, Array, Array]:
        """Return the lengths K of the table, the radial parts of the f_α as (α, K), and which α share their harmonic.

        So ∫ f_α f_β over the directions of K is the product of the radial parts where they do, and zero elsewhere.
        """
        l = self.functions.l
        lengths = self.functions.step * np.arange(self.functions.table.shape[1])
        values = np.repeat(self.functions.table * lengths ** l[:, None], 2 * l + 1, axis=0)
        harmonic = np.concatenate([order**2 + np.arange(2 * order + 1) for order in l])
        return lengths, values, harmonic[:, None] == harmonic


@dataclass(frozen=True)
class Charges:
    """The augmentation charges of all atoms. A norm-conserving crystal has none.

    Projections have a row for each (species, atom, projector, spin), and moments one for each (species, atom, α).
    """

    species: tuple[SpeciesCharges, ...] = ()
    cut: float = 0.0  # Q vanishes from this |K| on, as the density of pw.x does

    def __bool__(self) -> bool:
        return bool(self.species)

    @property
    def count(self) -> int:
        return sum(kind.atoms * len(kind.weights) for kind in self.species)

    @property
    def projector_count(self) -> int:
        return sum(kind.atoms * kind.per_atom for kind in self.species)

    def by_species(self, projections: Array) -> Iterator[tuple[SpeciesCharges, Array]]:
        """Yield each species with its part of the projections (row, ...), as (atom, projector, spin, ...)."""
        spins = len(projections) // max(1, self.projector_count)
        start = 0
        for kind in self.species:
            stop = start + kind.atoms * kind.per_atom * spins
            yield kind, projections[start:stop].reshape(kind.atoms, kind.per_atom, spins, *projections.shape[1:])
            start = stop

    def on_waves(self, q: Array, g: Array) -> Array:
        """Return exp(-iG·τ) (-i)^L f_α(q + G) as (G, moment), for Cartesian q and G."""
        parts = [np.empty((len(g), 0), complex)]
        for kind in self.species:
            forms = kind.functions.forms((q + g).T, self.cut, derivatives=False)[0].T * (-1j) ** kind.orders
            parts += [forms * np.exp(-1j * (g @ position))[:, None] for position in kind.functions.positions]
        return np.concatenate(parts, axis=1)

    def moments(self, left: Array, right: Array) -> Array:
        """Return p†_n T^α p'_m as (moment, n, m), summed over spin, for projections (row, n) and (row, m)."""
        count = left.shape[1]
        others = right.shape[1]
        parts = [np.empty((0, count, others), complex)]
        for (kind, bras), (_, kets) in zip(self.by_species(left.conj()), self.by_species(right), strict=True):
            half = kind.weights @ bras.reshape(kind.atoms, 1, kind.per_atom, -1)  # (atom, α, j, spin n)
            half = half.reshape(kind.atoms, len(kind.weights), -1, count).swapaxes(2, 3)
            products = half.reshape(kind.atoms, len(kind.weights) * count, -1) @ kets.reshape(kind.atoms, -1, others)
            parts.append(products.reshape(-1, count, others))
        return np.concatenate(parts)

    def total_moments(self, left: Array, right: Array) -> Array:
        """Return Σ_n p†_n T^α p'_n as (moment,), for projections (row, n)."""
        parts = [np.empty(0, complex)]
        for (kind, bras), (_, kets) in zip(self.by_species(left.conj()), self.by_species(right), strict=True):
            shape = (kind.atoms, kind.per_atom, bras[0, 0].size)
            occupations = bras.reshape(shape) @ kets.reshape(shape).swapaxes(1, 2)
            parts.append(np.tensordot(occupations, kind.weights, 2 * ((1, 2),)).ravel())
        return np.concatenate(parts)

    def apply(self, amounts: Array, projections: Array) -> Array:
        """Return Σ_α amount_α T^α p, for amounts (moment,) and projections (row, n)."""
        parts = [projections[:0]]
        start = 0
        for kind, of_species in self.by_species(projections):
            stop = start + kind.atoms * len(kind.weights)
            matrices = np.tensordot(amounts[start:stop].reshape(kind.atoms, -1), kind.weights, 1)
            applied = matrices @ of_species.reshape(kind.atoms, kind.per_atom, of_species[0, 0].size)
            parts.append(applied.reshape(math.prod(of_species.shape[:3]), projections.shape[1]))
            start = stop
        return np.concatenate(parts)

    def moved(self, projections: Array, shift: Array) -> Array:
        """Return the projections (row, n) of the same states at k + G₀, for a Cartesian G₀.

        They gain the phase exp(-iG₀·τ).
        """
        parts = [projections[:0]]
        for kind, of_species in self.by_species(projections):
            phases = np.exp(-1j * (kind.functions.positions @ shift))
            parts.append((of_species * phases[:, None, None, None]).reshape(-1, projections.shape[1]))
        return np.concatenate(parts)
