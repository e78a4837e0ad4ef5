"""The non-local pseudopotential β†Dβ and its k-derivative.

The phases (-i)^l and exp(-ik·τ) are left out of β: they cancel in β†Dβ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array, flat, real_matmul, rows, work_blocks
from simple.crystal.symmetry import PAULI
from simple.errors import SimpleError
from simple.kohn_sham import harmonics, radial
from simple.kohn_sham.ground_state import GroundState, Pseudopotential

MANY_PROJECTORS = 64


@dataclass(frozen=True)
class SpeciesProjectors:
    positions: Array  # (atom, 3) Cartesian
    l: Array  # (radial function,)
    table: Array  # (radial function, q), see radial.projector_table; includes 1/√Ω
    coupling: Array  # D over (radial function, m, spin)

    @cached_property
    def _pieces(self) -> Array:
        return radial.cubic_pieces(self.table)

    @property
    def per_atom(self) -> int:
        return int((2 * self.l + 1).sum())

    def forms(self, q: Array, cut: float, derivatives: bool) -> Array:
        """Real form factors at wave vectors q (3, point), then their gradients: (1 or 4, projector, point)."""
        length = np.sqrt(np.einsum("ap,ap->p", q, q))
        x = np.minimum(length, cut) / radial.TABLE_STEP
        interval = x.astype(np.intp)
        x -= interval
        inside = length < cut
        c0, c1, c2, c3 = self._pieces.take(interval, axis=-1)
        c3 *= x
        c2 += c3
        value = ((c2 * x + c1) * x + c0) * inside
        if derivatives:
            slope = ((2 * c2 + c3) * x + c1) * (inside / radial.TABLE_STEP)
            direction = (q / np.maximum(length, 1e-30))[:, None]
        monomials = harmonics.monomials(q, int(self.l.max()))
        result = np.empty((4 if derivatives else 1, self.per_atom, len(length)))
        starts = np.cumsum(2 * self.l + 1) - (2 * self.l + 1)
        for l in set(self.l.tolist()):
            polynomials = harmonics.polynomials(l)[: len(result)]
            angular = polynomials @ monomials[: polynomials.shape[-1]]
            outward = angular[0] * direction if derivatives else None
            for n in np.flatnonzero(self.l == l):
                block = result[:, starts[n] : starts[n] + 2 * l + 1]
                np.multiply(angular, value[n], out=block)
                if outward is not None:
                    block[1:] += outward * slope[n]
        return result


@dataclass(frozen=True)
class Projectors:
    """Projections have one row for each (species, atom, radial function, m, spin)."""

    species: tuple[SpeciesProjectors, ...]
    cut: float  # projectors vanish from this |k+G| on

    @property
    def count(self) -> int:
        return sum(len(kind.positions) * kind.per_atom for kind in self.species)

    @property
    def many(self) -> bool:
        """Velocities then dominate the cost, and are formed in single precision. Energies never are."""
        return self.count > MANY_PROJECTORS

    def overlaps(self, k: Array, g: Array, functions: Array, derivatives: bool) -> Array:
        """⟨β(k)|f⟩ and its k-gradient, as (k, 1 or 4, row, function).

        k (k, 3) and g (G, 3) are Cartesian, and functions is (G, spin, function). Nearby k-points are cheapest.
        """
        orders, (_, spins, count) = 4 if derivatives else 1, functions.shape
        result = np.zeros((orders, self.count, len(k), spins * count), complex)
        near = np.flatnonzero(
            ((g**2).sum(axis=1) + 2 * k @ g.T + (k**2).sum(axis=1)[:, None] < self.cut**2).any(axis=0)
        )
        # Forms for about 2,000 wave vectors stay in cache; many atoms make the GEMM, and its length, matter more.
        length = max(256, 2048 // len(k), self.count * 4)
        for part in work_blocks(len(near), 1, length):
            g_part, values = g[near[part]], rows(functions[near[part]])
            q, row = (k.T[:, :, None] + g_part.T[:, None]).reshape(3, -1), 0
            for kind in self.species:
                forms = kind.forms(q, self.cut, derivatives).reshape(orders, -1, len(g_part))
                groups = [(slice(None), flat(forms))]
                if derivatives and self.many:
                    groups = [(slice(1), forms[0]), (slice(1, 4), flat(forms[1:]).astype(np.float32))]
                for position in kind.positions:
                    phased = values * np.exp(1j * (g_part @ position))[:, None] if position.any() else values
                    for chosen, matrix in groups:
                        block = result[chosen, row : row + kind.per_atom]
                        block += real_matmul(matrix, phased).reshape(block.shape)
                    row += kind.per_atom
        return result.transpose(2, 0, 1, 3).reshape(len(k), orders, self.count * spins, count)

    def bras(self, k: Array, g: Array) -> Array:
        """⟨β(k)|G⟩ as (projector, G), the same for both spins."""
        parts = [np.empty((0, len(g)), complex)]
        for kind in self.species:
            forms = kind.forms((k + g).T, self.cut, False)[0]
            parts += [forms * np.exp(1j * (g @ position)) for position in kind.positions]
        return np.concatenate(parts)

    def couple(self, projections: Array) -> Array:
        """D @ projections, for (row, function)."""
        result, row = np.empty_like(projections), 0
        for kind in self.species:
            shape = (len(kind.positions), len(kind.coupling), projections.shape[1])
            block = slice(row, row + shape[0] * shape[1])
            result[block] = (kind.coupling @ projections[block].reshape(shape)).reshape(result[block].shape)
            row = block.stop
        return result


def average_over_j(pseudo: Pseudopotential) -> Pseudopotential:
    """Merge each pair j = l ± ½ into one scalar projector, as pw.x does when spin-orbit coupling is off."""
    if pseudo.j is None:
        return pseudo
    betas, ls, strengths, n = [], [], [], 0
    while n < len(pseudo.l):
        l = pseudo.l[n]
        pair = slice(n, n + (2 if l else 1))
        if l and (list(pseudo.l[pair]) != [l, l] or abs(pseudo.j[pair].sum() - 2 * l) > 1e-6):
            raise SimpleError(
                "A fully relativistic pseudopotential does not list its j = l ± 1/2 projectors in pairs.",
                "Run pw.x with lspinorb = .true., or with a scalar-relativistic pseudopotential.",
            )
        weights = (2 * pseudo.j[pair] + 1) / (2 * pseudo.j[pair] + 1).sum()
        own = pseudo.strength.diagonal()[pair]
        mean = weights @ own
        betas.append(weights * np.sqrt(abs(own / (mean or 1))) @ pseudo.beta[pair])
        ls.append(l)
        strengths.append(mean)
        n = pair.stop
    return replace(pseudo, beta=np.array(betas), l=np.array(ls), j=None, strength=np.diag(strengths))


def _coupling(pseudo: Pseudopotential, spins: int) -> Array:
    ends = np.cumsum([0, *(spins * (2 * pseudo.l + 1))])
    matrix = np.zeros((ends[-1], ends[-1]), complex)
    for a, b in np.argwhere(pseudo.l[:, None] == pseudo.l):
        l = int(pseudo.l[a])
        angular = np.eye(spins * (2 * l + 1))
        if pseudo.j is not None:
            if abs(pseudo.j[a] - pseudo.j[b]) > 1e-6:
                continue
            # L·σ is l on j = l + ½ and -(l + 1) on j = l - ½, which gives the projector on either.
            l_sigma = sum(map(np.kron, harmonics.angular_momentum(l), PAULI))
            angular = ((l + 1) * angular + l_sigma if pseudo.j[a] > l else l * angular - l_sigma) / (2 * l + 1)
        matrix[ends[a] : ends[a + 1], ends[b] : ends[b + 1]] = pseudo.strength[a, b] * angular
    return matrix


def build_projectors(state: GroundState) -> Projectors:
    steps = int(np.sqrt(state.ecutwfc) / radial.TABLE_STEP) + 1  # where the table of simple.x ends
    crystal, species = state.crystal, []
    for kind in np.unique(state.kinds):
        atoms = state.kinds == kind
        pseudo = state.pseudopotentials[crystal.species[atoms][0]]
        if len(pseudo.l):
            pseudo = pseudo if state.spin_orbit else average_over_j(pseudo)
            table = radial.projector_table(pseudo, steps + 4) / np.sqrt(crystal.volume)
            positions = crystal.positions[atoms] @ crystal.cell
            species.append(SpeciesProjectors(positions, pseudo.l, table, _coupling(pseudo, state.components)))
    return Projectors(tuple(species), steps * radial.TABLE_STEP)
