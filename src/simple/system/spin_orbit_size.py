"""How much spin-orbit coupling would change the bands of a run that lacks it, from its saved states alone.

The coupling acts near the nuclei, where a band looks like the free atom. So each atom adds

    H_SO = Σ_l ξ_l / N_l  P_l L·S,

where P_l picks the angular momentum l within its covalent radius, and the shell of the free atom has the share N_l of
its charge there and the splitting (l + ½) ξ_l. A pseudopotential keeps that charge, so any kind of them will do.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from simple.arrays import Array, dagger, flat
from simple.crystal.elements import COVALENT_RADII, atomic_number
from simple.crystal.gvectors import GSet
from simple.crystal.symmetry import PAULI
from simple.kohn_sham import harmonics, radial
from simple.kohn_sham.ground_state import GroundState, Pseudopotential
from simple.kohn_sham.projectors import SpeciesProjectors
from simple.qe_reader.run import SaveFolder
from simple.units import RY_EV

NOTICEABLE = 0.1 / RY_EV
ERROR = 0.2  # of the estimate, against the splittings of spinor runs
_RADIAL_FUNCTIONS = 6
_NODES = 40
_STEP = 0.025  # 1/bohr
_MOST_POINTS = 60
_ONE_LEVEL = 0.03 / RY_EV
_NEAR_EDGE = 2 / RY_EV  # such states make the first peaks
_NEAR_FERMI_LEVEL = 4 / RY_EV


@dataclass(frozen=True)
class AtomicShell:
    l: int
    splitting: float  # Ry
    share: float  # within the covalent radius


@cache
def atomic_shells(number: int) -> list[AtomicShell]:
    lines = (files("simple") / "data/spin_orbit.txt").read_text().splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return [
        AtomicShell(int(l), float(splitting) / RY_EV, float(share))
        for symbol, l, splitting, share in rows
        if atomic_number(symbol) == number
    ]


@dataclass(frozen=True)
class _Coupling:
    """H_SO of one l of one species."""

    projectors: SpeciesProjectors
    strength: Array  # over (radial function, m, spin)

    @classmethod
    def of(cls, shell: AtomicShell, number: int, pseudo: Pseudopotential, positions: Array, cut: float) -> "_Coupling":
        from scipy.linalg import block_diag

        l = shell.l
        count = int(cut / _STEP) + 5
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        r = COVALENT_RADII[number] * (nodes + 1) / 2
        roots = np.sqrt(COVALENT_RADII[number] * weights / 2)
        powers = r[:, None] ** (l + 1 + 2 * np.arange(_RADIAL_FUNCTIONS))
        orthonormal = np.linalg.qr(powers * roots[:, None]).Q.T
        table = radial.bessel_table(r, orthonormal * roots * r, np.full(len(orthonormal), l), count, _STEP)
        charge = np.eye(len(table))
        if pseudo.augmentation and (own := pseudo.l == l).any():
            table = np.vstack([table, radial.projector_table(pseudo, count, _STEP)[own]])
            charge = block_diag(charge, pseudo.augmentation.integrals[own][:, own])
        l_dot_s = sum(map(np.kron, harmonics.angular_momentum(l), PAULI)) / 2
        strength = shell.splitting / (l + 0.5) / shell.share * np.kron(charge, l_dot_s)
        return cls(SpeciesProjectors(positions, np.full(len(table), l), table, _STEP), strength)

    def matrix(self, waves: Array, spinors: Array, cut: float) -> Array:
        """Return Ω ⟨n|H_SO|m⟩ for states (wave, spin, band) on the Cartesian k + G."""
        forms = self.projectors.forms(waves.T, cut, derivatives=False)[0]
        total = np.zeros((spinors.shape[2],) * 2, complex)
        for position in self.projectors.positions:
            projections = flat(np.tensordot(forms * np.exp(1j * waves @ position), spinors, 1))
            total += dagger(projections) @ self.strength @ projections
        return total


def as_spinors(state: GroundState, by_channel: list[Array], energies: Array) -> tuple[Array, Array]:
    """Return the states (wave, spin, band) of one k-point as spinors, in the order of their energies, and those.

    by_channel: the states of each spin channel of the run
    energies: theirs, as (channel, band)
    """
    if state.components == 2:
        return by_channel[0], energies[0]
    up, down = by_channel[0], by_channel[-1]
    spinors = np.concatenate([up * [[1], [0]], down * [[0], [1]]], axis=2)
    both = np.concatenate([energies[0], energies[-1]])
    order = np.argsort(both, kind="stable")
    return spinors[..., order], both[order]


def _bands(run: SaveFolder) -> Iterator[tuple[Array, Array]]:
    """Yield the energies of the spinors at some k-points, without H_SO and with it."""
    state = run.state
    crystal = state.crystal
    cut = state.ecutwfc**0.5 + _STEP
    couplings = [
        _Coupling.of(shell, number, state.pseudopotential_of(atoms[0]), crystal.positions[atoms] @ crystal.cell, cut)
        for atoms in state.atoms_by_kind
        for number in [int(run.schema.atomic_numbers[atoms[0]])]
        for shell in atomic_shells(number)
    ]
    count = len(state.kpoints)
    for k in np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int)).tolist():
        saved = [run.waves(channel, k, slice(0, state.energies.shape[2])) for channel in range(len(state.energies))]
        gset = GSet(saved[0][0], crystal.reciprocal)
        by_channel = [values[np.argsort(gset.index(miller))] for miller, values in saved]
        spinors, energies = as_spinors(state, by_channel, state.energies[:, k])
        waves = (state.kpoints[k] + gset.miller) @ crystal.reciprocal
        coupling = sum(each.matrix(waves, spinors, cut) for each in couplings) / crystal.volume
        yield energies, np.linalg.eigvalsh(np.diag(energies) + coupling)


def _splitting(before: Array, after: Array, band: int, edge: float) -> float:
    """Return the most that the level of a band is widened, among the k-points at which it lies near an edge."""
    widths = [0.0]
    for old, new in zip(before, after, strict=True):
        if abs(old[band] - edge) < _NEAR_EDGE:
            level = abs(old - old[band]) < _ONE_LEVEL
            widths.append(np.ptp(new[level]) - np.ptp(old[level]))
    return max(widths)


def spin_orbit_size(run: SaveFolder, is_metal: bool) -> float:
    """Return the most that spin-orbit coupling would move or split a band edge, or move a band of a metal, in Ry."""
    before, after = np.swapaxes(list(_bands(run)), 0, 1)
    electrons = round(run.state.electrons)
    if is_metal:
        fermi_level = np.sort(before, axis=None)[min(electrons * len(before), before.size) - 1]
        return float(abs(after - before)[abs(before - fermi_level) < _NEAR_FERMI_LEVEL].max())
    top = before[:, electrons - 1].max()
    sizes = [_splitting(before, after, electrons - 1, top)]
    narrowing = after[:, electrons - 1].max() - top
    if before.shape[1] > electrons:
        bottom = before[:, electrons].min()
        sizes.append(_splitting(before, after, electrons, bottom))
        narrowing -= after[:, electrons].min() - bottom
    return float(max(*sizes, abs(narrowing)))
