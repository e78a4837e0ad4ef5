"""The norm-conserving form Tψ of ultrasoft and PAW states, from which pair densities with high bands are made.

A wave exp(iG·r) keeps the norm of a state n, so over all bands Σ_m |ρ_nm(G)|² = 1. Augmentation charges break that
rule: the charge that a state leaves to its atoms cannot scatter into high bands, and so misses its correlation
(Klimeš, Kaltak and Kresse, PRB 90, 075125 (2014)). Here that charge is put back into the states, by

    T = 1 + Σ_atoms Σ_ab |b_a⟩ t_ab ⟨b_b|,        with T†T = S.

The states Tψ are orthonormal plane-wave states with the same energies, and obey the rule. The b span the projectors and
some smooth functions within the atom. Among them T = O S^½, and any rotation O will do. That one is taken which adds
the softest functions to the valence states and keeps their multipoles, which the augmentation has from the true atom.
"""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, dagger, flat
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.real_waves import RealWaves
from simple.kohn_sham import radial
from simple.kohn_sham.ground_state import GroundState, Orbital, Pseudopotential
from simple.kohn_sham.projectors import Projectors, SpeciesProjectors
from simple.kohn_sham.ritz import RitzStates, orthonormal_span
from simple.kohn_sham.terms.projector_term import AtomBlocks, ProjectorTerm
from simple.kohn_sham.terms.pseudopotential import strength_matrix
from simple.kohn_sham.waves import Waves
from simple.runtime.parallel import Comm

CUTOFF = 100.0  # Ry, of the plane waves of Tψ; norm-conserving 3d states need as many
_SMOOTH_FUNCTIONS = 4
_END_OF_CHARGE = 1e-4  # of the largest Q
_INDEPENDENT = 1e-5  # of the largest singular value of the b
_HARD = 9.0  # 1/bohr; shorter waves count with more than their kinetic energy
_STEP = 0.025  # 1/bohr, of the tables
_TABLE = 800  # its points
_MULTIPOLE_WEIGHT = 50.0  # a multipole that is 2 % off counts as much as 1 Ry
_ROTATION_WEIGHT = 0.03  # decides on what the valence states leave open
_FADING = 1.0  # Ry; the weight of an empty state in the fit falls off over so much
_SHAPES = 3  # of the radial functions of the states, in one channel
_HIGH_BANDS = 0.03  # their amplitudes need so much less precision than those of the low ones


@dataclass(frozen=True)
class _Channel:
    """One l, and any j, of one species. Radial functions are r·f(r), as rows on the mesh of the projectors."""

    l: int
    j: float | None
    r: Array
    quadrature: Array
    functions: Array  # the orthonormal b
    multipoles: dict[int, Array]  # for each L, Σ_ij ⟨b|β_i⟩ ∫ r^L Q^L_ij ⟨β_j|b'⟩

    @classmethod
    def all_of(cls, pseudo: Pseudopotential) -> list["_Channel"]:
        assert pseudo.augmentation
        r = pseudo.r[: pseudo.beta.shape[1]]
        quadrature = radial.simpson(pseudo.dr[: len(r)])
        labels = list(zip(pseudo.l.tolist(), len(pseudo.l) * [None] if pseudo.j is None else pseudo.j, strict=True))
        channels = []
        for l, j in dict.fromkeys(labels):
            own = np.flatnonzero([label == (l, j) for label in labels])
            charges = pseudo.augmentation.functions[:, own][:, :, own]
            profile = abs(charges[0]).max(axis=(0, 1))
            if not profile.any():
                continue
            x = np.minimum(r / r[profile > _END_OF_CHARGE * profile.max()].max(), 1)
            smooth = [x ** (l + 1 + 2 * power) * (1 - x**2) ** 3 for power in range(_SMOOTH_FUNCTIONS)]
            functions = _orthonormal(np.vstack([*smooth, pseudo.beta[own]]), quadrature)
            beta = pseudo.beta[own] * quadrature @ functions.T
            orders = [order for order in range(0, 2 * l + 1, 2) if charges[order].any()]
            multipoles = {order: beta.T @ (charges[order] @ (quadrature * r**order)) @ beta for order in orders}
            channels.append(cls(l, j, r, quadrature, functions, multipoles))
        return channels

    def table(self, functions: Array) -> Array:
        l = np.full(len(functions), self.l)
        return radial.bessel_table(self.r, functions * self.r * self.quadrature, l, _TABLE, _STEP)

    def hardness(self) -> Array:
        """Return the matrix ⟨b|K² (1 + (K / K₀)⁴)|b'⟩. What lies beyond the table counts as its last wave does."""
        lengths = _STEP * np.arange(_TABLE)
        waves = self.table(self.functions) * lengths ** (self.l + 1) * np.sqrt(_STEP / (2 * np.pi) ** 3)
        cost = lengths**2 * (1 + (lengths / _HARD) ** 4)
        return waves * (cost - cost[-1]) @ waves.T + cost[-1] * np.eye(len(waves))

    def shapes(self, states: RitzStates, weights: Array, positions: Array, reciprocal: Array) -> Array:
        """Return ⟨b|r^L|R⟩ as (L, b, R), for the main radial functions R of some states around the atoms.

        Each R has the root of its weight among the states.
        """
        functions = np.vstack([self.functions * self.r**order for order in self.multipoles])
        probes = SpeciesProjectors(positions, np.full(len(functions), self.l), self.table(functions), _STEP)
        bras = Projectors((probes,), _STEP * (_TABLE - 5)).bras(
            states.point @ reciprocal, states.miller @ reciprocal, False
        )[0]
        projections = bras @ states.functions(slice(len(weights))) * np.sqrt(weights)
        by_function = projections.reshape(states.spins * len(positions), len(functions), -1)
        columns = by_function.swapaxes(0, 1).reshape(len(functions), -1)
        columns = np.hstack([columns.real, columns.imag])
        _, sizes, mixtures = np.linalg.svd(columns[: len(self.functions)], full_matrices=False)
        shapes = columns @ mixtures[:_SHAPES].T / max(sizes[0], 1e-12)
        return shapes.reshape(len(self.multipoles), len(self.functions), -1)

    def excess(self, shapes: Array) -> Array:
        """Return t = O S^½ - 1. With Δ = t R, the rotation O makes the least of

        ⟨Δ|hardness|Δ⟩ + weight² Σ_L (⟨R + Δ|r^L|R + Δ⟩ - ⟨R|r^L + Q^L|R⟩)² / (size of that multipole)².
        """
        from scipy.optimize import least_squares  # slow to load

        one = np.eye(len(self.functions))
        root_of_overlap = _root(one + self.multipoles[0])
        root_of_hardness = _root(self.hardness())
        moments = [self.functions * self.quadrature * self.r**order @ self.functions.T for order in self.multipoles]
        upper = np.triu_indices(len(one), 1)
        x = shapes[0]

        def excess_for(angles: Array) -> Array:
            generator = np.zeros_like(one)
            generator[upper] = angles
            generator -= generator.T
            return np.linalg.solve(one - generator, one + generator) @ root_of_overlap - one  # Cayley's rotation

        def misfits(angles: Array) -> Array:
            added = excess_for(angles) @ x
            parts = [_ROTATION_WEIGHT * angles, root_of_hardness @ added]
            for charge, moment, y in list(zip(self.multipoles.values(), moments, shapes, strict=True))[1:]:
                gained = added.T @ y + y.T @ added + added.T @ moment @ added
                size = abs(x[:, 0] @ y[:, 0]) + 1e-12
                parts.append(_MULTIPOLE_WEIGHT * (gained - x.T @ charge @ x) / size)
            return np.concatenate([part.ravel() for part in parts])

        return excess_for(least_squares(misfits, np.zeros(len(upper[0])), method="lm").x)


def _orthonormal(functions: Array, quadrature: Array) -> Array:
    scaled = functions / np.sqrt(functions**2 @ quadrature)[:, None]
    mixtures, sizes, _ = np.linalg.svd(scaled * np.sqrt(quadrature), full_matrices=False)
    is_kept = sizes > _INDEPENDENT * sizes[0]
    return (mixtures[:, is_kept] / sizes[is_kept]).T @ scaled


def _root(matrix: Array) -> Array:
    """Return the root of a symmetric matrix. S may fail to be positive for waves that are shorter than pw.x has."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


@dataclass(frozen=True)
class NormConserving:
    excess: ProjectorTerm  # T - 1
    reciprocal: Array
    ecutwfc: float
    channels: dict[int, list[tuple[_Channel, Array]]]  # of each species, with their t

    @classmethod
    def of(cls, state: GroundState, sample: RitzStates, filled: int) -> "NormConserving":
        """Return the T of a run. The `sample` shows which radial functions the bands have around the atoms."""
        from scipy.linalg import block_diag

        crystal = state.crystal
        heights = np.maximum(sample.energies - sample.energies[max(filled - 1, 0)], 0)
        weights = np.exp(-heights / _FADING)
        species = []
        blocks = []
        by_species = {}
        for atoms in state.atoms_by_kind:
            pseudo = state.pseudopotential_of(atoms[0])
            if not (channels := _Channel.all_of(pseudo) if pseudo.augmentation else []):
                continue
            positions = crystal.positions[atoms] @ crystal.cell
            excess = [each.excess(each.shapes(sample, weights, positions, crystal.reciprocal)) for each in channels]
            by_species[int(crystal.species[atoms[0]])] = list(zip(channels, excess, strict=True))
            l = np.concatenate([len(each.functions) * [each.l] for each in channels])
            j = None if pseudo.j is None else np.concatenate([len(each.functions) * [each.j] for each in channels])
            table = np.vstack([each.table(each.functions) for each in channels]) / np.sqrt(crystal.volume)
            species.append(SpeciesProjectors(positions, l, table, _STEP))
            blocks.append(np.tile(strength_matrix(l, j, block_diag(*excess), state.components), (len(atoms), 1, 1)))
        projectors = Projectors(tuple(species), _STEP * (_TABLE - 5))
        return cls(ProjectorTerm(projectors, AtomBlocks(tuple(blocks))), crystal.reciprocal, state.ecutwfc, by_species)

    def of_orbital(self, species: int, orbital: Orbital) -> Array:
        """Return r·Tχ on the mesh of its pseudopotential."""
        values = orbital.values.copy()
        for channel, excess in self.channels.get(species, []):
            if channel.l == orbital.l:
                inside = slice(len(channel.r))
                values[inside] += (
                    excess @ (channel.functions @ (channel.quadrature * values[inside])) @ channel.functions
                )
        return values

    def __call__(self, states: RitzStates, low_bands: int) -> RitzStates:
        """Return Tψ for all bands, with longer tails. The lowest `low_bands` keep their full precision."""
        spins = states.spins
        count = len(states.inner)
        outer = self._outer_waves(states)
        gset = GSet(np.concatenate([states.inner, outer]), self.reciprocal)
        waves = Waves(gset, states.point, np.inf, Comm())
        bras = waves.bras(self.excess.projectors).astype(np.complex64)
        on_waves, on_tails = np.split(states.vectors, [spins * count])
        on_waves = on_waves.reshape(spins, count, -1)
        tails = np.zeros((spins, len(outer), len(on_tails)), np.complex64)
        tails[:, gset.index(states.outer) - count] = states.tails

        # 1. The amounts t ⟨b|ψ⟩, as (spin, b, band). The overlap of pw.x ends at its cutoff.
        within = bras * (waves.kinetic <= self.ecutwfc * (1 + 2e-9))
        projections = within[:, :count] @ on_waves + (within[:, count:] @ tails) @ on_tails
        amounts = self.excess.strength(flat(projections.swapaxes(0, 1)))
        amounts = amounts.reshape(len(bras), spins, -1).swapaxes(0, 1)

        # 2. The b add to the inner waves, and beyond those they are more tails.
        on_waves = on_waves + dagger(bras[:, :count]) @ amounts
        more = np.einsum("st,gb->sgtb", np.eye(spins, dtype=np.float32), dagger(bras[:, count:]))
        tails = np.concatenate([tails, more.reshape(spins, len(outer), -1)], axis=2)
        on_tails = np.concatenate([on_tails, flat(amounts)])
        pairs = RealWaves.of(outer, states.point) if states.is_real else None
        tails, on_tails = _fewest_tails(tails, on_tails, low_bands, pairs)

        # 3. Atoms overlap, and the waves end. So each band is made orthogonal to those below it.
        vectors = np.concatenate([flat(on_waves), on_tails]).astype(complex)
        triangle = np.linalg.cholesky(dagger(vectors) @ vectors)
        vectors = dagger(np.linalg.solve(triangle, dagger(vectors)))
        return replace(states, outer=outer, tails=tails, vectors=np.ascontiguousarray(vectors, np.complex64))

    def _outer_waves(self, states: RitzStates) -> Array:
        waves = sphere(self.reciprocal, max(CUTOFF, self.ecutwfc) ** 0.5, states.point)
        waves = waves[GSet(states.inner, self.reciprocal).index(waves) < 0]
        return waves[np.argsort((((states.point + waves) @ self.reciprocal) ** 2).sum(axis=1), kind="stable")]


def _fewest_tails(tails: Array, on_tails: Array, low_bands: int, pairs: RealWaves | None) -> tuple[Array, Array]:
    """Return orthonormal tails (spin, wave, tail) and their amounts (tail, band), for the same states."""
    weights = np.where(np.arange(on_tails.shape[1]) < low_bands, 1, _HIGH_BANDS)
    factor = dagger(np.linalg.qr(dagger(on_tails * weights)).R)
    span = orthonormal_span(flat(tails) @ factor, pairs)
    return span.reshape(*tails.shape[:2], -1), dagger(span) @ flat(tails) @ on_tails
