"""The phonons near q = 0, which no grid resolves: there the coupling of a polar mode goes as 1/q, and 1/Δ as 1/q².

They get the share s(q) = exp(-(q/q₀)⁴) of the sum, and a spherical rule whose q² cancels those poles. The states at
k + q lie in the span of the Ritz states at k. In that basis H and the matrix elements are taken to second order in q,
from a dozen points around k. Only the field of the dipoles is kept as it is.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from simple.arrays import Array, abs2, blocks, dagger, flat
from simple.kohn_sham.ritz import RitzStates, ritz_states
from simple.numerics.lapack import lowest_eigenpairs
from simple.phonons.bands import Bands, EnergyWindow
from simple.phonons.constants import BALL_LATITUDES, BALL_RADII
from simple.phonons.coupling import Coupling
from simple.phonons.self_energy import SHIFT, Initial, Scattering, adiabatic, debye_waller
from simple.states.constants import LOW_BAND_CUTOFF
from simple.states.correction import Levels, corrected
from simple.states.ritz_solver import RitzSolver
from simple.states.smearing import FERMI_DIRAC, step
from simple.units import RY_MEV

_END = 1.5  # q / q₀, where s is 0.006
_FITTED = 0.7  # q / q₀ of the points that give the expansion
_ANGLE = 0.25  # half the angle between two directions, which a moving state does not resolve
_SHELL = 0.2  # likewise the share of its change of energy, from one radius to the next
_NEARBY = 0.08  # in crystal coordinates
_FINEST = 1 / RY_MEV


def states_with_slopes(solver: RitzSolver, point: Array) -> RitzStates:
    """Return Ritz states whose span also holds the low states nearby.

    Their short waves change with k, and the steep potential of a d shell turns a small error of those into a large one.
    """
    model = solver.model
    nearby = point + _NEARBY * np.vstack([np.zeros(3), np.diag(np.where(point < 0.5, 1, -1))])
    count = min(solver.low_bands, model.size)
    vectors = np.hstack([model.eigenstates(at_k, count)[1] for at_k in model.at_points(nearby, derivatives=False)])
    return ritz_states(solver.hamiltonian, point, model.basis.expand(vectors), LOW_BAND_CUTOFF)


def share(lengths: Array, radius: float) -> Array:
    return np.exp(-((lengths / radius) ** 4))


def directions() -> tuple[Array, Array]:
    """Return unit vectors, and their weights in an integral over the sphere."""
    cosines, of_latitudes = np.polynomial.legendre.leggauss(BALL_LATITUDES)
    angles = np.pi * (np.arange(2 * BALL_LATITUDES) + 0.3) / BALL_LATITUDES
    sines = np.sqrt(1 - cosines**2)[:, None]
    units = np.stack(np.broadcast_arrays(sines * np.cos(angles), sines * np.sin(angles), cosines[:, None]), axis=-1)
    return units.reshape(-1, 3), of_latitudes.repeat(len(angles)) * 2 * np.pi / len(angles)


@cache
def _rule() -> tuple[Array, Array]:
    """Return the points (radius, direction, 3) of ∫ s(q) d³q for q₀ = 1, and their weights. They crowd near 0."""
    x, of_radii = np.polynomial.legendre.leggauss(BALL_RADII)
    roots = (x + 1) / 2
    radii = _END * roots**2
    of_radii = of_radii * _END * roots * radii**2 * share(radii, 1)
    of_radii *= 0.30635417 / of_radii.sum()  # Γ(3/4) / 4, which takes in the rest beyond the end
    units, of_directions = directions()
    return radii[:, None, None] * units, np.outer(of_radii, of_directions)


def _icosahedron() -> Array:
    golden = (1 + np.sqrt(5)) / 2
    corners = np.array([np.roll([0, a, b * golden], turn) for turn in range(3) for a in (1, -1) for b in (1, -1)])
    return corners / np.hypot(1, golden)


def _monomials(q: Array) -> Array:
    first, second = np.triu_indices(3)
    return np.concatenate([q, q[..., first] * q[..., second]], axis=-1)


@dataclass(frozen=True)
class _Quadratic:
    centre: Array
    coefficients: Array

    @classmethod
    def through(cls, points: Array, values: Array) -> "_Quadratic":
        """The first point is the origin."""
        fit = np.linalg.pinv(_monomials(points[1:]))
        return cls(values[0], np.tensordot(fit, values[1:] - values[0], 1).astype(np.complex64))

    def __call__(self, q: Array) -> Array:
        return (self.centre + np.tensordot(_monomials(q).astype(np.float32), self.coefficients, 1)).astype(np.complex64)


@dataclass(frozen=True)
class Ball:
    coupling: Coupling
    bands: Bands
    window: EnergyWindow
    radius: float  # q₀

    def _of_dipoles(self, q: Array, initial: Initial) -> Array:
        """Return their matrix elements at G = 0 among the Ritz states, as (q, displacement, Ritz state, n)."""
        dipoles = self.coupling.potential.dipoles
        overlaps = np.eye(len(initial.ritz.energies))[:, initial.bands]
        field = dipoles.potential(q) if dipoles else np.zeros((len(q), len(initial.low_curvature[0])))
        return field[..., None, None] * overlaps / self.coupling.state.crystal.volume

    def _expansions(self, initial: Initial) -> tuple[_Quadratic, _Quadratic]:
        """Return H(k + q), and the short-range elements about each atom, among the periodic parts at k."""
        coupling = self.coupling
        crystal = coupling.state.crystal
        ritz = initial.ritz
        cartesian = np.vstack([np.zeros(3), _FITTED * self.radius * _icosahedron()])
        points = cartesian @ np.linalg.inv(crystal.reciprocal)
        functions = np.ascontiguousarray(ritz.functions(slice(None)).swapaxes(0, 1))
        bras = dagger(flat(functions))
        waves = ((ritz.point + ritz.miller) @ crystal.reciprocal).repeat(ritz.spins, axis=0).astype(np.float32)
        momenta = np.array([bras * along @ flat(functions) for along in waves.T])
        matrices = []
        elements = []
        for q, point, local in zip(cartesian, points, coupling.potential(points), strict=True):
            projections = coupling.projections(ritz.point + point, ritz.miller, functions)[0]
            kinetic = 2 * np.tensordot(q, momenta, 1) + q @ q * np.eye(len(bras))
            matrices.append(kinetic + dagger(projections) @ coupling.non_local.strength(projections))
            moved = coupling.applied(initial.states, local, ritz.point + point, ritz.miller)
            centring = np.exp(2j * np.pi * crystal.positions @ point).repeat(3)[:, None, None]
            elements.append(centring * np.tensordot(bras, moved.reshape(-1, *moved.shape[2:]), 1).swapaxes(0, 1))
        hamiltonians = np.array(matrices) - matrices[0] + np.diag(ritz.energies)
        short_range = np.array(elements) - self._of_dipoles(cartesian, initial)
        return _Quadratic.through(cartesian, hamiltonians), _Quadratic.through(cartesian, short_range)

    def _corrections(self, initial: Initial) -> Array:
        """Return what the correction adds to each Ritz state."""
        ritz = initial.ritz
        vectors = ritz.in_basis(self.bands.model.basis, slice(None))
        levels = Levels(0, ritz.point[None], ritz.energies[None], 0, vectors[None])
        return corrected(levels, self.bands.correction).energies[0] - ritz.energies

    def sums(self, initial: Initial) -> Array:
        """Return the shifts and the half widths as (2, n, temperature)."""
        crystal = self.coupling.state.crystal
        ritz = initial.ritz
        hamiltonian, short_range = self._expansions(initial)
        low = self.window.low_bands(ritz.energies)
        low = slice(low.start, min(low.stop + 2, len(ritz.energies)))
        corrections = self._corrections(initial)
        own = np.stack([ritz.energies, ritz.energies + corrections])[:, initial.bands]
        slopes = hamiltonian.coefficients[:3, initial.bands, initial.bands]
        is_level = abs(own[0, :, None] - own[0]) < 10 * _FINEST
        speeds = np.sqrt((abs2(slopes).sum(axis=0) * is_level).sum(axis=1))

        points, weights = (each.reshape(-1, *each.shape[2:]) for each in _rule())
        total: Array | float = 0.0
        for part in blocks(len(points), 100):
            q = self.radius * points[part]
            weight = weights[part] * self.radius**3 * crystal.volume / (2 * np.pi) ** 3
            steps = q @ np.linalg.inv(crystal.reciprocal)
            modes = self.coupling.lattice(steps)
            energies, vectors = map(
                np.array, zip(*(lowest_eigenpairs(each, low.stop) for each in hamiltonian(q)), strict=True)
            )
            energies, vectors = energies[:, low], vectors[..., low]
            about_atoms = (
                modes.displacements * np.exp(-2j * np.pi * steps @ crystal.positions.T).repeat(3, 1)[..., None]
            )
            elements = dagger(vectors)[:, None] @ (short_range(q) + self._of_dipoles(q, initial)).astype(np.complex64)
            g = np.einsum("qav,qamn->qvmn", about_atoms, elements, optimize=True)
            final = np.stack([energies, energies + corrections @ abs2(vectors)])
            moving = _ANGLE * np.linalg.norm(q, axis=1)[:, None, None] * speeds
            rising = _SHELL * abs(energies - ritz.energies[low])[..., None]
            resolutions = _FINEST + np.stack(np.broadcast_arrays(moving, np.hypot(moving, rising)))
            below_gap = np.arange(low.start, low.stop) < self.bands.filled + np.zeros_like(energies)
            in_sea = step((self.bands.fermi_level - final[1]) / (5 * _FINEST), FERMI_DIRAC)
            sums = Scattering(
                frequencies=modes.frequencies,
                strengths=abs2(g) * (weight[:, None] * self.window.lowness(energies))[:, None, :, None],
                distances=(own[:, None, None] - final[..., None])[..., None],
                resolutions=resolutions[..., None],
                filling=(below_gap if self.bands.filled else in_sea)[..., None, None],
                samples=np.ones(1),
            ).sums()
            of_rigid_ions = weight[:, None, None] * debye_waller(initial.low_curvature, modes.displacements)
            sums[SHIFT] += adiabatic(of_rigid_ions, modes.frequencies)
            total = total + sums
        return np.asarray(total)
