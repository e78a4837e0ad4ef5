"""The local potentials φ_α among which self-consistency looks for its δv_xc, and how the density answers them.

They are real, and have the symmetry of the crystal. The long waves are all there, up to the cutoff of the screening.
Beyond it, each atom has the short waves of a few Gaussians, with which its shells can contract or swell.

They are orthonormal in the sense Σ_G G² φ_α(G)* φ_β(G) = δ_αβ. A density with the projections n_α = Σ_G φ_α(G)* n(G)
then has the Hartree potential Σ_α 8π n_α φ_α.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, dagger
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import Crystal
from simple.crystal.real_waves import RealWaves, real_coefficients
from simple.crystal.symmetry import Symmetry
from simple.crystal.tight_cell import TightCell
from simple.device import beside, to_host
from simple.gw.columns import Columns
from simple.gw.constants import GAUSSIAN_RADII
from simple.gw.operators import Operators
from simple.kohn_sham.ritz import RitzStates
from simple.runtime.context import Context
from simple.states.levels import BY_SOLVER
from simple.states.partners import partners_of
from simple.states.ritz_grid import RitzGrid
from simple.states.ritz_pairs import RitzPairs
from simple.states.sparse_grid import PairWeights

_DEPENDENT = 1e-9  # of the largest eigenvalue of an overlap matrix
_SPREAD_BY_CUTTING = 2.0  # 1/bohr, of a wave that is cut off at the faces of a tight cell


def _equivalent_atoms(crystal: Crystal, symmetry: Symmetry) -> list[Array]:
    """Return the sets of atoms that symmetry relates."""
    lowest = symmetry.on_atoms(crystal.positions).min(axis=0)
    return [np.flatnonzero(lowest == atom) for atom in np.unique(lowest)]


def _symmetric_waves(waves: GSet, symmetry: Symmetry) -> Array:
    """Return a basis (G, α) of the real, symmetric functions on some waves."""
    pairs = RealWaves.of(waves.miller, np.zeros(3))
    shares, functions = np.linalg.eigh(pairs.matrix(symmetry.mean_of_field(np.eye(len(waves)), waves)))
    return pairs.on_plane_waves(functions[:, shares > 0.5]) / np.linalg.norm(waves.cartesian, axis=1)[:, None]


def _gaussians(gset: GSet, is_short: Array, crystal: Crystal, symmetry: Symmetry) -> Array:
    """Return a basis (G, α) of the short waves of exp(-r²/a²), summed over equivalent atoms."""
    squares = np.vecdot(gset.cartesian, gset.cartesian)
    forms = is_short[:, None] * np.exp(-np.outer(squares, GAUSSIAN_RADII**2) / 4)
    structures = [
        np.exp(-2j * np.pi * gset.miller @ crystal.positions[atoms].T).sum(axis=1, keepdims=True)
        for atoms in _equivalent_atoms(crystal, symmetry)
    ]
    functions = np.hstack([structure * forms for structure in structures])
    weights, mixtures = np.linalg.eigh((dagger(functions) * squares @ functions).real)
    kept = weights > _DEPENDENT * weights.max()
    return functions @ (mixtures[:, kept] / np.sqrt(weights[kept]))


def _with_columns(elements: Array, others: Sequence[Array], n: int) -> Array:
    """Return some elements (m, operator), and after them the column n of each of some other operators."""
    return np.hstack([elements, *(beside(elements, columns[:, n, None]) for columns in others)])


def _pair_weights(grid: RitzGrid, energies: Array) -> Array:
    """Return (f_n - f_m) / (E_m - E_n) as (n, m) for m ≥ n, and for the n that hold electrons.

    Within a level it is -df/dE. The pair m = n has no mirror image, and so counts half.
    """
    filled = grid.solver.filled
    f = grid.filling(energies)
    gaps = energies - energies[:filled, None]
    slopes = f * (1 - f) / grid.occupations.temperature
    is_apart = gaps > BY_SOLVER
    weights = np.where(is_apart, (f[:filled, None] - f) / np.where(is_apart, gaps, 1), slopes)
    return np.triu(weights) - np.eye(*weights.shape) * slopes / 2


@dataclass(frozen=True)
class Response:
    """What the filled states of one spin channel do in first order, as 8π times the projections of a density:

    A_αβ = (8π / Ω) 2s Σ_k w_k Σ_vc Re ⟨v|φ_α|c⟩⟨c|φ_β|v⟩ / (E_c - E_v),

    and b_α likewise, with any other operator in place of φ_β. s counts the electrons in a state. 1 + A is ε in the RPA.

    In a metal each pair has the factor f_v - f_c, and a state also fills as its own energy falls. That adds
    s Σ (-df/dE) δφ_α δφ_β, where δφ is ⟨n|φ|n⟩ less its mean over the Fermi surface, since no electron is gained.
    """

    matrix: Array  # A
    to_operators: Array  # (operator, α) b


@dataclass(frozen=True)
class TrialPotentials:
    gset: GSet  # of the density
    long_waves: Array  # (wave,) their places in that set
    on_long_waves: Array  # (wave, α)
    on_atoms: Array  # (G, α) which follow those

    @classmethod
    def of(cls, gset: GSet, cutoff: float, crystal: Crystal, symmetry: Symmetry) -> "TrialPotentials":
        squares = np.vecdot(gset.cartesian, gset.cartesian)
        is_short = squares > max(cutoff, squares[squares > 0].min()) * (1 + 1e-9)
        long_waves = np.flatnonzero(~is_short & (squares > 0))
        waves = GSet(gset.miller[long_waves], gset.reciprocal)
        return cls(gset, long_waves, _symmetric_waves(waves, symmetry), _gaussians(gset, is_short, crystal, symmetry))

    def in_cell(self, cell: TightCell) -> "TrialPotentials":
        """Return the same potentials in a tight cell, where they are no longer orthonormal."""
        gset = cell.gset(self.gset)
        miller = self.gset.miller[self.long_waves]
        longest = GSet(miller, self.gset.reciprocal).radius + _SPREAD_BY_CUTTING
        long_waves = np.flatnonzero(gset.miller.any(axis=1) & (np.linalg.norm(gset.cartesian, axis=1) < longest))
        on_long_waves = cell.cut(self.on_long_waves, miller, gset.miller[long_waves])
        return TrialPotentials(gset, long_waves, on_long_waves, cell.cut(self.on_atoms, self.gset.miller, gset.miller))

    def __len__(self) -> int:
        return self.on_long_waves.shape[1] + self.on_atoms.shape[1]

    def potential(self, coefficients: Array) -> Array:
        """Return Σ_α p_α φ_α(G)."""
        of_waves, of_atoms = np.split(coefficients, [self.on_long_waves.shape[1]])
        potential = self.on_atoms @ of_atoms
        potential[self.long_waves] += self.on_long_waves @ of_waves
        return potential

    def coefficients(self, potential: Array) -> Array:
        """Return the p_α that come nearest to a potential (G,)."""
        weighted = (np.vecdot(self.gset.cartesian, self.gset.cartesian) * potential).conj()
        return np.concatenate([weighted[self.long_waves] @ self.on_long_waves, weighted @ self.on_atoms]).real

    def _of_atoms(self, states: Sequence[RitzStates], count: int, operators: Operators) -> list[Columns]:
        return [operators.columns(operators.local(each, self.gset.miller), states, count) for each in self.on_atoms.T]

    def _elements(self, pairs: RitzPairs, count: int, of_atoms: Sequence[Array]) -> Iterator[Array]:
        """Yield ⟨m|φ_α|n⟩ as (m, α), for each of the lowest bands n."""
        on_waves = beside(pairs.left.vectors, self.on_long_waves, np.complex64)
        if pairs.is_real:
            on_waves = real_coefficients(on_waves)
        for n, densities in enumerate(pairs.densities(slice(count))):
            yield _with_columns(densities.conj() @ on_waves, of_atoms, n)

    def expectation_values(self, grid: RitzGrid, star: int, count: int, operators: Operators) -> Array:
        """Return ⟨n|φ_α|n⟩ as (n, α), for the lowest bands of a star."""
        states = grid.trimmed[star].lowest(count).on(grid.solver.device)
        of_atoms = [columns for (columns,) in self._of_atoms([states], count, operators)]
        pairs = grid.pairs(states, states, self.gset.miller[self.long_waves], states.is_real)
        return np.array(
            [to_host(elements[n].real) for n, elements in enumerate(self._elements(pairs, count, of_atoms))]
        )

    def response(self, grid: RitzGrid, others: Sequence[Columns], operators: Operators, ctx: Context) -> Response:
        """Return the response to the trial potentials and to some `others`.

        The ranks divide the k-points, and the high bands of a large cell.
        """
        filled = grid.solver.filled
        stars = grid.stars
        device = grid.solver.device
        mine = grid.share.part_of(len(stars), ctx.comm)
        of_atoms = self._of_atoms([grid.trimmed[star] for star in mine], filled, operators)

        # The last row and column are for the constant potential.
        shape = (len(self) + len(others) + 1, len(self) + 1)

        def of_star(number: int) -> Array:
            star = mine[number]
            steps = stars.steps[stars.irreducible[star]]
            energies = grid.energies_at(steps)
            pair_weights = _pair_weights(grid, energies)
            left = grid.at(steps, filled)
            total = device.xp.zeros(shape)
            for partners in partners_of(grid, left, steps, self.gset.miller[self.long_waves], PairWeights(1.0, 1.0)):
                bands = partners.bands
                weights = device.put(pair_weights[:, bands])
                constant = np.eye(len(energies), filled)[bands]
                of_others = [columns[star][bands] for columns in others]
                at_atoms = [columns[number][bands] for columns in of_atoms]
                for n, elements in enumerate(self._elements(partners.pairs, filled, at_atoms)):
                    bras = _with_columns(elements, [*of_others, constant], n).astype(complex)
                    total += (dagger(bras) * weights[n] @ _with_columns(elements, [constant], n)).real
            return stars.sizes[star] * to_host(total)

        total = ctx.comm.sum(sum(ctx.on(device).map(of_star, range(len(mine))), np.zeros(shape)))
        if total[-1, -1]:  # the Fermi level moves along
            total -= np.outer(total[:, -1], total[-1]) / total[-1, -1]
        state = grid.solver.ground_state
        prefactor = 8 * np.pi / state.crystal.volume * 2 * state.electrons_per_state / len(stars.star)
        return Response(*np.split(prefactor * total[:-1, :-1], [len(self)]))
