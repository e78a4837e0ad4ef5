"""One spherical atom in a soft trap, with all its electrons or with a pseudopotential.

The trap gives it about the size that it has in a crystal, and binds its empty shells. Orbitals are u = r R(r) on a
logarithmic mesh, and the shells are filled in the order of Madelung's rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from simple.arrays import Array
from simple.kohn_sham.functionals import Functional
from simple.kohn_sham.ground_state import Pseudopotential
from simple.units import HARTREE_RY

STEP = 0.006  # in ln r
MESH = 12.0 * np.exp(-STEP * np.arange(2600))[::-1]  # bohr; it begins far within the 1s shell of any atom
TRAP_RADIUS = 4.0  # bohr, at which the trap (r / this)⁴ reaches 1 Ry
_FINE_STRUCTURE = 1 / 137.036
_SINES = 130  # they reach 1,100 Ry
_MIXING = 0.3
_NEARLY_SETTLED = 0.3  # electrons; from there on the last steps are mixed
_MIXED_STEPS = 6
_MOST_STEPS = 200
_SETTLED = 1e-5  # electrons
_ORDER = sorted(((n, l) for n in range(1, 9) for l in range(min(n, 4))), key=lambda shell: (sum(shell), shell))

Shell = tuple[int, int]  # n and l
Solver = Callable[[Array, int, int], tuple[Array, Array]]  # from V_H + v_xc, l and a count to the lowest E and u


@dataclass(frozen=True)
class Atom:
    occupations: dict[Shell, float]
    energies: dict[Shell, float]  # also of the lowest empty shell of each l
    orbitals: dict[Shell, Array]

    @property
    def density(self) -> Array:
        return sum(count * self.orbitals[shell] ** 2 for shell, count in self.occupations.items()) / (
            4 * np.pi * MESH**2
        )


def integral(values: Array) -> Array:
    """Return ∫ f dr along the last axis."""
    return values @ (STEP * MESH)


def multipole_potential(product: Array, order: int) -> Array:
    """Return ∫ f(r') r_<^L / r_>^(L+1) dr', for a product f of two orbitals."""
    inner = STEP * product * MESH ** (order + 1)
    outer = STEP * product / MESH**order
    from_inside = np.cumsum(inner) - inner / 2
    from_outside = np.cumsum(outer[::-1])[::-1] - outer / 2
    return from_inside / MESH ** (order + 1) + from_outside * MESH**order


def exchange_correlation(functional: Functional, density: Array, scale: float = 1.0) -> Array:
    """Return v_xc = ∂f/∂n - ∇·∂f/∂∇n. With a `scale` λ it is v_xc[λ³ n(λr)] / λ, which tends to v_x alone."""
    gradient = np.zeros((1, 3, len(MESH)))
    gradient[0, 0] = np.gradient(density, STEP) / MESH
    potential, flux = functional.derivatives(scale**3 * density[None], scale**4 * gradient)
    return HARTREE_RY * (potential[0] / scale - np.gradient(MESH**2 * flux[0, 0], STEP) / MESH**3)


def _trap() -> Array:
    return (MESH / TRAP_RADIUS) ** 4


def on_mesh(pseudo: Pseudopotential, values: Array, beyond: Array | float = 0.0) -> Array:
    """Return functions of a pseudopotential on the mesh of the atoms."""
    from scipy.interpolate import CubicSpline  # which is slow to load

    r = pseudo.r[: values.shape[-1]]
    return np.where(r[-1] >= MESH, CubicSpline(r, values, axis=-1)(np.clip(MESH, r[0], r[-1])), beyond)


def neutral_shells(number: int) -> dict[Shell, float]:
    before = np.cumsum([0, *(4 * l + 2 for _, l in _ORDER)])
    return {
        (n, l): float(min(number - full, 4 * l + 2))
        for (n, l), full in zip(_ORDER, before, strict=False)
        if full < number
    }


def _mixed(steps: list[tuple[Array, Array]]) -> Array:
    """Return the next density, from the mean of some (density, change) whose change is least.

    That is Pulay's rule (Chem. Phys. Lett. 73, 393 (1980)).
    """
    densities, changes = np.swapaxes(steps, 0, 1)
    charges = changes * MESH**2.5
    earlier = np.linalg.lstsq((charges[-1] - charges[:-1]).T, charges[-1], rcond=1e-8)[0]
    shares = np.append(earlier, 1 - earlier.sum())
    return np.maximum(shares @ (densities + _MIXING * changes), (1 - _MIXING) * densities[-1] / 2)


def _self_consistent(
    solve: Solver,
    trap: Array,
    occupations: dict[Shell, float],
    lowest: Sequence[int],
    density: Array,
    core: Array,
    functional: Functional,
) -> Atom | None:
    """Return the atom whose orbitals make their own potential. `lowest` has the n of the first shell of each l."""
    counts = [sum(shell[1] == l for shell in occupations) + 1 for l in range(len(lowest))]
    steps: list[tuple[Array, Array]] = []
    for _ in range(_MOST_STEPS):
        hartree = HARTREE_RY * multipole_potential(4 * np.pi * MESH**2 * density, 0)
        screening = hartree + exchange_correlation(functional, density + core) + trap
        atom = Atom(occupations, {}, {})
        for l, count in enumerate(counts):
            for n, (energy, orbital) in enumerate(zip(*solve(screening, l, count), strict=True), lowest[l]):
                atom.energies[n, l] = energy
                atom.orbitals[n, l] = orbital
        change = atom.density - density
        misplaced = integral(4 * np.pi * MESH**2 * abs(change))
        if misplaced < _SETTLED:
            return atom
        earlier = steps[1 - _MIXED_STEPS :] if misplaced < _NEARLY_SETTLED else []
        steps = [*earlier, (density, change)]
        density = _mixed(steps)
    return None


def all_electron_atom(number: int, functional: Functional, free: dict[Shell, float] | None = None) -> Atom | None:
    """Return the atom with the scalar relativistic kinetic energy -∇·K∇, where 1/K = 1 - α² V / 4.

    That is the regular approximation (van Lenthe, Baerends and Snijders, J. Chem. Phys. 99, 4597 (1993)). Finite
    differences of R(r) make it a tridiagonal matrix. With `free` it has those electrons in its shells, and no trap.
    """
    nucleus = -HARTREE_RY * number / MESH

    def solve(screening: Array, l: int, count: int) -> tuple[Array, Array]:
        potential = nucleus + screening
        stiffness = MESH / (1 - _FINE_STRUCTURE**2 / 4 * potential)  # K r
        links = np.sqrt(stiffness[1:] * stiffness[:-1]) / STEP**2
        diagonal = (np.r_[0, links] + np.r_[links, links[-1]] + l * (l + 1) * stiffness) / MESH**3 + potential
        beside = -links / (MESH[1:] * MESH[:-1]) ** 1.5
        energies, vectors = scipy.linalg.eigh_tridiagonal(
            diagonal, beside, select="i", select_range=(0, count - 1), tol=1e-10
        )
        return energies, vectors.T / np.sqrt(STEP * MESH)

    rate = 2 * number ** (1 / 3)  # the atom of Thomas and Fermi has about this inverse size
    guess = number * rate**3 / (8 * np.pi) * np.exp(-rate * MESH)
    return _self_consistent(
        solve, 0 * MESH if free else _trap(), free or neutral_shells(number), range(1, 5), guess, 0 * MESH, functional
    )


def valence_shells(atom: Atom, electrons: float) -> dict[Shell, float] | None:
    """Return the highest shells that hold so many electrons. One that does not fit is in the core, as 4f may be."""
    valence = {}
    for shell in sorted(atom.occupations, key=lambda shell: -atom.energies[shell]):
        if atom.occupations[shell] <= electrons + 1e-6:
            valence[shell] = atom.occupations[shell]
            electrons -= valence[shell]
    return valence if abs(electrons) < 1e-6 else None


def pseudo_atom(
    pseudo: Pseudopotential, whole: Atom, valence: dict[Shell, float], functional: Functional
) -> Atom | None:
    """Return the atom of a scalar, norm-conserving potential, with the shells named as in the `whole` atom."""
    coulomb = -HARTREE_RY * pseudo.valence / MESH
    local = coulomb if pseudo.local is None else on_mesh(pseudo, pseudo.local, coulomb)
    core = 0 * MESH if pseudo.core is None else on_mesh(pseudo, pseudo.core)
    wave_numbers = np.pi * np.arange(1, _SINES + 1) / MESH[-1]
    sines = np.sqrt(2 / MESH[-1]) * np.sin(np.outer(wave_numbers, MESH))
    projections = integral(on_mesh(pseudo, pseudo.beta)[:, None] * sines) if len(pseudo.l) else np.zeros((0, _SINES))

    def solve(screening: Array, l: int, count: int) -> tuple[Array, Array]:
        matrix = sines * (STEP * MESH * (local + screening + l * (l + 1) / MESH**2)) @ sines.T + np.diag(
            wave_numbers**2
        )
        of_l = projections * (pseudo.l == l)[:, None]
        energies, vectors = scipy.linalg.eigh(matrix + of_l.T @ pseudo.strength @ of_l, subset_by_index=(0, count - 1))
        return energies, vectors.T @ sines

    in_core = [sum(shell[1] == l and shell not in valence for shell in whole.occupations) for l in range(4)]
    lowest = [l + 1 + count for l, count in enumerate(in_core)]
    if any(n >= lowest[l] + sum(shell[1] == l for shell in valence) for n, l in valence):
        return None  # a shell of the core would lie above one of the valence
    smooth = np.maximum(Atom(valence, whole.energies, whole.orbitals).density * np.tanh(2 * MESH) ** 4, 0)
    return _self_consistent(solve, _trap(), valence, lowest, smooth, core, functional)
