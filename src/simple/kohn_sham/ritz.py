"""Bands up to a high energy, without a large eigenproblem: the Ritz states of H in a small space.

A sum over empty states needs many of them, but not good ones. So the space has all plane waves up to some energy, and
of those beyond it only a few combinations, the tails. Near an atom, a state of energy E has short waves of about
-V ψ / (|k+G|² - E). For the low states those are known from the optimal basis. For all others they are made by the
projectors β, and so are spanned by β / |k+G|². The size of the space then does not depend on ecutwfc.

Plane waves beyond ecutwfc, if they are asked for, are taken as free, so that they leave the bands of pw.x as they are.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simple.arrays import Array, abs2, add_to_diagonal, dagger, flat, summed
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.real_waves import RealWaves, is_own_opposite
from simple.crystal.symmetry import Symmetry
from simple.device import HOST, Device, beside, contiguous, device_of, identity, to_host, vecdot
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.hamiltonian import Hamiltonian
from simple.kohn_sham.terms.projector_term import ProjectorTerm
from simple.kohn_sham.waves import Waves
from simple.numerics.lapack import all_eigenpairs
from simple.runtime.parallel import Comm

_UNNEEDED = 1e-7  # the squared norm of a state that the tails may miss
_LOST = 5e-6  # the squared norm beyond ecutwfc from which a low state is corrected; its energy is off by 1 meV there
_PROJECTOR_NORM = 1e-3  # the squared norm that the tail of a projector counts with


@dataclass(frozen=True)
class RitzStates:
    """The periodic parts of all bands at one k-point, in single precision."""

    point: Array  # crystal coordinates
    energies: Array  # (band,) ascending
    inner: Array  # (wave, 3) the G of the plane waves
    outer: Array  # (wave, 3) the G of the tails, in the order of |k+G|
    tails: Array  # (spin, outer wave, tail)
    vectors: Array  # (spin and inner wave, then tail; band)
    is_real: bool  # whether the states and the tails are real functions, see `real_waves`

    @property
    def spins(self) -> int:
        return len(self.tails)

    @property
    def miller(self) -> Array:
        return np.concatenate([self.inner, self.outer])

    def on(self, device: Device) -> "RitzStates":
        if device is device_of(self.vectors):
            return self
        return replace(self, tails=device.kept(self.tails), vectors=device.kept(self.vectors))

    def functions(self, bands: slice) -> Array:
        """Return some bands on all plane waves of `miller`, as (spin, wave, band)."""
        on_waves, on_tails = np.split(self.vectors[:, bands], [self.spins * len(self.inner)])
        return np.concatenate([on_waves.reshape(self.spins, len(self.inner), -1), self.tails @ on_tails], axis=1)

    def overlaps(self, functions: Array) -> Array:
        """Return ⟨m|f⟩ as (band, column), for functions (spin, wave, column) on the plane waves of `miller`."""
        on_waves, beyond = np.split(functions, [len(self.inner)], axis=1)
        return dagger(self.vectors) @ np.concatenate([flat(on_waves), dagger(flat(self.tails)) @ flat(beyond)])

    def on_set(self, gset: GSet, bands: slice, dtype: type = complex) -> Array:
        """Return some bands as (G, spin, band), on a G set that holds the plane waves of pw.x."""
        functions = self.functions(bands).swapaxes(0, 1)
        placed: Array = np.zeros((len(gset) + 1, *functions.shape[1:]), dtype, like=functions)
        placed[gset.index(self.miller)] = functions
        return placed[:-1]

    def in_basis(self, basis: Basis, bands: slice) -> Array:
        """Return ⟨b_i|u_n⟩ as (function, band)."""
        return basis.project(self.on(basis.device).on_set(basis.gset, bands))

    def lowest(self, count: int) -> "RitzStates":
        return self.chosen(slice(count))

    def chosen(self, bands: slice | Array) -> "RitzStates":
        on_device = bands if isinstance(bands, slice) else beside(self.vectors, bands)
        return replace(self, energies=self.energies[bands], vectors=self.vectors[:, on_device])

    def with_fewest_tails(self) -> "RitzStates":
        """Return the same states. If they are fewer than the tails, each has one of its own in place of those."""
        on_waves, on_tails = np.split(self.vectors, [self.spins * len(self.inner)])
        if len(on_tails) <= len(self.energies):
            return self
        vectors = np.concatenate([on_waves, identity(len(self.energies), on_waves)])
        return replace(self, tails=self.tails @ on_tails, vectors=vectors)

    def alone(self, bands: slice) -> "RitzStates":
        """Return some bands with the norm 1 and as their own tails, which makes them quick to move."""
        functions = self.functions(bands)
        on_waves, tails = np.split(functions / np.sqrt(abs2(functions).sum(axis=(0, 1))), [len(self.inner)], axis=1)
        vectors = np.concatenate([flat(on_waves), identity(functions.shape[2], functions)])
        return replace(self, energies=self.energies[bands], tails=contiguous(tails), vectors=vectors)

    def kinetic(self, reciprocal: Array) -> Array:
        """Return |k+G|² of the outer waves."""
        return (((self.point + self.outer) @ reciprocal) ** 2).sum(axis=1)

    def within(self, cutoff: float, reciprocal: Array) -> "RitzStates":
        """Return the states with their tails cut off at this |k+G|²."""
        count = np.count_nonzero(self.kinetic(reciprocal) <= cutoff)
        return replace(self, outer=self.outer[:count], tails=np.ascontiguousarray(self.tails[:, :count]))

    def moved(self, symmetry: Symmetry, op: int, point: Array, cell: Array) -> "RitzStates":
        """Return the states at `point`, which an operation takes this k-point to, give or take a lattice vector."""
        image = np.rint(self.point @ symmetry.on_k[op] - point).astype(int)
        if op == 0:
            return replace(self, point=point, inner=self.inner + image, outer=self.outer + image)

        def move(miller: Array, values: Array) -> tuple[Array, Array]:
            miller, phases = symmetry.move(op, miller)
            phases = phases * symmetry.move(op, self.point)[1]  # which keeps a real state real
            values = (values.conj() if symmetry.reverses_time[op] else values) * beside(values, phases, np.complex64)[
                :, None
            ]
            if self.spins == 2:
                values = np.tensordot(beside(values, symmetry.spin_matrix(op, cell), np.complex64), values, 1)
            return miller + image, values

        on_waves, on_tails = np.split(self.vectors, [self.spins * len(self.inner)])
        inner, on_waves = move(self.inner, on_waves.reshape(self.spins, len(self.inner), -1))
        outer, tails = move(self.outer, self.tails)
        vectors = np.concatenate([flat(on_waves), on_tails.conj() if symmetry.reverses_time[op] else on_tails])
        return RitzStates(point, self.energies, inner, outer, tails, vectors, self.is_real)

    def moved_back(self, symmetry: Symmetry, op: int, functions: Array, cell: Array) -> Array:
        """Undo `moved` for functions (spin, wave, column) on its plane waves. They come back on those of `miller`."""
        if op == 0:
            return functions
        if self.spins == 2:
            inverse = beside(functions, dagger(symmetry.spin_matrix(op, cell)), np.complex64)
            functions = np.tensordot(inverse, functions, 1)
        phases = symmetry.move(op, self.miller)[1] * symmetry.move(op, self.point)[1]
        functions = functions * beside(functions, phases.conj(), np.complex64)[:, None]
        return functions.conj() if symmetry.reverses_time[op] else functions


def _short_wave_corrections(hamiltonian: Hamiltonian, waves: Waves, states: Array) -> Array:
    """Return the short waves that some nearly right states lack, (H - E S) ψ / |k+G|².

    The optimal basis reaches beyond the sphere of ecutwfc. If that is low, cutting a state off there spoils its tail.
    """
    applied = summed(term.apply(waves, states) for term in hamiltonian.terms)
    overlapped = states + (hamiltonian.overlap.excess.apply(waves, states) if hamiltonian.overlap else 0)
    energies = vecdot(flat(states).T, flat(applied).T).real / vecdot(flat(states).T, flat(overlapped).T).real
    return (applied - energies * overlapped) / beside(states, waves.kinetic + 1)[:, None, None]


def orthonormal_span(columns: Array, real: RealWaves | None) -> Array:
    """Return orthonormal columns that hold all but a trace of the given ones. They have single precision.

    With `real` they are real functions.
    """
    if real:
        columns = contiguous(real.coefficients(columns)).view(float)  # real and imaginary parts
    weights, mixtures = all_eigenpairs(dagger(columns) @ columns)
    needed = to_host(weights) > _UNNEEDED
    span = columns @ (mixtures[:, needed] / np.sqrt(weights[needed]))
    return real.on_plane_waves(span.astype(np.float32)) if real else span.astype(np.complex64)


def _tails(hamiltonian: Hamiltonian, waves: Waves, outer: Array, low_states: Array, real: RealWaves | None) -> Array:
    """Return orthonormal tails as (outer wave, spin, tail), which span the `low_states` and β / |k+G|² on the `outer`
    waves. They are real functions if those waves have pairs.
    """
    spins = low_states.shape[1]
    term = hamiltonian.terms.pseudopotential
    assert isinstance(term, ProjectorTerm)
    of_projectors = dagger(waves.bras(term.projectors)[:, outer]) / beside(low_states, waves.kinetic[outer, None])
    of_projectors *= np.sqrt(_PROJECTOR_NORM) / np.maximum(np.linalg.norm(of_projectors, axis=0), 1e-30)
    candidates = np.hstack([flat(low_states[outer]), np.kron(of_projectors, identity(spins, of_projectors))])
    tails = orthonormal_span(candidates, real)
    return tails.reshape(len(outer), spins, tails.shape[1])


def _applied(terms: list[Any], waves: Waves, functions: Array, real: RealWaves | None) -> Array:
    """Return a sum of terms applied to functions (wave, spin, column). Two real ones go together, as f + i g."""
    if not real:
        return summed(term.apply(waves, functions) for term in terms)
    count = functions.shape[2]
    together = functions[..., ::2].copy()
    together[..., : count // 2] += 1j * functions[..., 1::2]
    applied = summed(term.apply(waves, together) for term in terms)
    conjugate = applied[real.opposite].conj()  # in real space
    parted = np.stack([(applied + conjugate) / 2, (applied - conjugate) / 2j], axis=3)
    return parted.reshape(*functions.shape[:2], -1)[..., :count]


def _in_space(
    terms: list[Any], waves: Waves, inner: Array, outer: Array, tails: Array, real: RealWaves | None
) -> Array:
    """Return the matrix of a sum of terms, over the inner waves with their spins and then the tails."""
    spins = tails.shape[1]
    size = len(inner) * tails.shape[1]
    matrix = np.zeros((size + tails.shape[2],) * 2, np.complex64, like=tails)
    for term in terms:
        matrix[:size, :size] += term.between_waves(waves, inner, spins)
    if tails.size:
        functions = np.zeros((len(waves.g), *tails.shape[1:]), np.complex64, like=tails)
        functions[outer] = tails
        applied = _applied(terms, waves, functions, real)
        matrix[:, size:] = np.concatenate([flat(applied[inner]), dagger(flat(tails)) @ flat(applied[outer])])
        matrix[size:, :size] = dagger(matrix[:size, size:])
    return matrix


def _eigenpairs(matrix: Array, overlap: Array | None, real: RealWaves | None) -> tuple[Array, Array]:
    if real:
        matrix = real.matrix(matrix)
        overlap = None if overlap is None else real.matrix(overlap)
    energies, vectors = all_eigenpairs(matrix, overlap)
    return energies, real.on_plane_waves(vectors) if real else vectors


def _with_free_waves(states: RitzStates, free: Array, energies: Array) -> RitzStates:
    """Return the states with more plane waves, each of which is a band of the given energy for each spin."""
    spins = states.spins
    count = len(states.inner)
    own_bands = np.eye(spins * len(free), dtype=np.complex64)
    if states.is_real:
        own_bands = RealWaves.of(free, states.point).on_plane_waves(own_bands)
    on_waves, on_tails = np.split(np.pad(states.vectors, ((0, 0), (0, len(own_bands)))), [spins * count])
    on_waves = np.pad(on_waves.reshape(spins, count, -1), ((0, 0), (0, len(free)), (0, 0)))
    on_waves[:, count:, len(states.energies) :] = own_bands.reshape(spins, len(free), -1)
    energies = np.append(states.energies, np.tile(energies, spins))
    ascending = np.argsort(energies, kind="stable")
    vectors = np.concatenate([flat(on_waves), on_tails]).take(ascending, axis=1)
    return replace(states, energies=energies[ascending], inner=np.concatenate([states.inner, free]), vectors=vectors)


def ritz_states(
    hamiltonian: Hamiltonian, point: Array, low_states: Array, cutoff: float, is_rough: bool = False
) -> RitzStates:
    """Return the Ritz states at a k-point, with the plane waves up to |k+G|² = cutoff.

    `low_states` (G, spin, band) approximate the bands that must come out right. If they were made for another
    potential, `is_rough` mends their short waves. This rank does all the work, on the device that has them, and
    leaves the states on the host.
    """
    gset = hamiltonian.gset
    spins = low_states.shape[1]
    waves = Waves(gset, point, hamiltonian.ecutwfc, Comm(), np.complex64, device_of(low_states))
    is_real = spins == 1 and is_own_opposite(point)
    order = np.argsort(waves.kinetic, kind="stable")
    inner, outer = np.split(order, [np.count_nonzero(waves.kinetic <= cutoff * (1 + 2e-9))])

    def pairs(among: Array, others: int = 0) -> RealWaves | None:
        return RealWaves.of(waves.miller[among], point, others) if is_real else None

    known = low_states[waves.mine]
    if is_rough or abs2(low_states[~waves.mine]).sum(axis=(0, 1)).max() > _LOST:
        known = np.concatenate([known, _short_wave_corrections(hamiltonian, waves, known)], axis=2)
    tails = _tails(hamiltonian, waves, outer, known, pairs(outer))
    all_pairs = pairs(np.arange(len(order)))
    matrix = _in_space(list(hamiltonian.terms), waves, inner, outer, tails, all_pairs)
    overlap = None
    if hamiltonian.overlap:
        overlap = _in_space([hamiltonian.overlap.excess], waves, inner, outer, tails, all_pairs)
        add_to_diagonal(overlap, 1)
    energies, vectors = _eigenpairs(matrix, overlap, pairs(inner, tails.shape[2]))
    on_waves, on_tails = np.split(vectors, [spins * len(inner)])
    states = RitzStates(
        point=point,
        energies=HOST.put(energies, float),
        inner=waves.miller[inner],
        outer=waves.miller[outer],
        tails=contiguous(tails.swapaxes(0, 1), np.complex64),
        vectors=np.concatenate([flat(on_waves.reshape(len(inner), spins, -1).swapaxes(0, 1)), on_tails]),
        is_real=is_real,
    ).on(HOST)

    free = sphere(gset.reciprocal, cutoff**0.5, point)
    free = free[GSet(waves.miller, gset.reciprocal).index(free) < 0]
    if not len(free):
        return states
    assert hamiltonian.terms.local
    mean_potential = to_host(hamiltonian.terms.local.between_waves(waves, inner[:1], spins)).diagonal().real.mean()
    return _with_free_waves(states, free, (((point + free) @ gset.reciprocal) ** 2).sum(axis=1) + mean_potential)
