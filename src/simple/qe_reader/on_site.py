"""paw.txt and occup.txt: the occupations of the PAW projectors and of the Hubbard shells."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simple.arrays import Array, dagger
from simple.kohn_sham.ground_state import GroundState, HubbardOccupations, HubbardPair, OnSite, Pseudopotential
from simple.qe_reader.numbers import floats
from simple.qe_reader.records import finite, reading

HUBBARD_FILE = "occup.txt"
_REMEDY = "Repeat the scf run of pw.x, which writes it, and the nscf run after it."
_MAX_BYTES_PER_NUMBER = 100
_COMPLEX = re.compile(r"(?:(\d{1,9})\*)?\(([^(),]{1,99}),([^(),]{1,99})\)")
_OCCUPATIONS = (-0.1, 1.5)  # of a Hubbard orbital; those that overlap their neighbours can hold a little over 1


def _list_output(path: Path, count: int) -> Array:
    """Return the numbers of Fortran's list-directed output. Some compilers write 3*0.0 for three zeros."""
    if path.stat().st_size > _MAX_BYTES_PER_NUMBER * (count + 10):
        raise ValueError(f"it is far too long for {count} numbers")
    words = path.read_bytes().decode("latin-1").replace(",", " ").split()
    repeats = [re.fullmatch(r"(\d{1,9})\*([^*]+)", word) for word in words]
    values = floats(" ".join(match[2] if match else word for match, word in zip(repeats, words, strict=True)))
    times = [int(match[1]) if match else 1 for match in repeats]
    if len(values) != len(times) or sum(times) != count:
        raise ValueError(f"it holds {sum(times)} numbers, where this run has {count}")
    return finite(np.repeat(values, times), "the occupations")


def _complex_list(path: Path, count: int) -> Array:
    """Return complex numbers, which Fortran writes as (re,im), or as 3*(re,im) for three equal ones."""
    if path.stat().st_size > 2 * _MAX_BYTES_PER_NUMBER * (count + 10):
        raise ValueError(f"it is far too long for {count} numbers")
    text = path.read_bytes().decode("latin-1")
    entries = _COMPLEX.findall(text)
    times = [int(repeat or 1) for repeat, _, _ in entries]
    if sum(times) != count or _COMPLEX.sub("", text).replace(",", "").strip():
        raise ValueError(f"it holds {sum(times)} whole complex numbers, where this run has {count} and nothing else")
    parts = floats(" ".join(f"{real} {imaginary}" for _, real, imaginary in entries))
    if len(parts) != 2 * len(entries):
        raise ValueError("a complex number does not have two parts")
    return np.repeat(finite(parts, "the occupations").view(complex), times)


def _to_our_harmonics(l: ArrayLike) -> Array:
    """Return the matrix that takes shells with these l from the real harmonics of pw.x to ours.

    pw.x lists m = 0 and then the cosine and the sine of each m, with the sign (-1)^m. We list m = -l to l, the sines
    first, without it.
    """
    places = []
    signs = []
    start = 0
    for order in np.atleast_1d(l):
        m = np.arange(-order, order + 1)
        places.append(start + 2 * abs(m) - (m > 0))
        signs.append((-1.0) ** m)
        start += len(m)
    return np.eye(start)[np.concatenate(places)] * np.concatenate(signs)[:, None]


def _in_our_harmonics(matrices: Array, of_rows: ArrayLike, of_columns: ArrayLike) -> Array:
    """Return matrices between shells with these l in our harmonics, and without any padding."""
    left = _to_our_harmonics(of_rows)
    right = _to_our_harmonics(of_columns)
    return left @ matrices[..., : len(left), : len(right)] @ right.T


def _projector_count(pseudo: Pseudopotential, spin_orbit: bool) -> int:
    """Return how many projectors pw.x has for an atom. Without spin-orbit coupling it merges the pairs j = l ± ½."""
    merged = np.where((pseudo.l > 0) & (pseudo.j is not None and not spin_orbit), 0.5, 1)
    return round(float(merged @ (2 * pseudo.l + 1)))


def read_paw_occupations(folder: Path, state: GroundState) -> OnSite:
    """Return Σ_n f_n Re(p*_in p_jn) of each PAW atom: for each spin channel, or with spinors for n and for m."""
    if not state.is_paw:
        return {}
    path = folder / "paw.txt"
    spins = len(state.energies) * state.components**2
    atoms = len(state.kinds)
    widest = max(_projector_count(pseudo, state.spin_orbit) for pseudo in state.pseudopotentials)
    with reading(path, _REMEDY):
        rows = _list_output(path, spins * atoms * widest * (widest + 1) // 2).reshape(spins, atoms, -1)
        result = {}
        for atom in range(atoms):
            pseudo = state.pseudopotential_of(atom)
            if pseudo.partial_waves:
                i, j = np.triu_indices(len(pseudo.radial_function_of))
                upper = np.zeros((spins, *(len(pseudo.radial_function_of),) * 2))
                upper[:, i, j] = rows[:, atom, : len(i)]  # doubled for i < j
                if abs(upper).max() > 1e6:
                    raise ValueError("an occupation is absurdly large")
                result[atom] = _in_our_harmonics((upper + upper.swapaxes(1, 2)) / 2, pseudo.l, pseudo.l)
    return result


def _hubbard_blocks(path: Path, state: GroundState, width: int) -> Array:
    """Return the matrices of all atoms as (atom, channel, σ, σ', m, m')."""
    atoms = len(state.kinds)
    channels = len(state.energies)
    if state.components == 1:
        return _list_output(path, atoms * channels * width**2).reshape(atoms, channels, 1, 1, width, width)
    return _complex_list(path, atoms * 4 * width**2).reshape(atoms, 1, 2, 2, width, width).swapaxes(2, 3)


def _pair_blocks(path: Path, state: GroundState, pairs: Sequence[HubbardPair], width: int) -> list[Array]:
    """Return the matrix of each pair as (channel, σ, σ', m, m'). Each atom has a slot for each of its pairs."""
    atoms = np.array([pair.atom for pair in pairs])
    spins = state.components
    slots = np.arange(len(pairs)) - np.searchsorted(atoms, atoms)
    shape = (len(state.energies), spins, spins, len(state.kinds), int(slots.max()) + 1, width, width)
    blocks = _complex_list(path, math.prod(shape)).reshape(shape).swapaxes(1, 2)
    if abs(blocks).max() > _OCCUPATIONS[1]:
        raise ValueError("an occupation is absurdly large")
    return [blocks[:, :, :, atom, slot] for atom, slot in zip(atoms, slots, strict=True)]


def _over_m_and_spin(blocks: Array, of_rows: int, of_columns: int) -> Array:
    ours = _in_our_harmonics(blocks, of_rows, of_columns).transpose(0, 3, 1, 4, 2)
    return ours.reshape(len(ours), ours.shape[1] * ours.shape[2], -1)


def _checked(matrices: Array) -> Array:
    low, high = _OCCUPATIONS
    is_hermitian = abs(matrices).max() <= high and abs(matrices - dagger(matrices)).max() <= 1e-6
    if not is_hermitian or abs(np.linalg.eigvalsh(matrices) - (high + low) / 2).max() > (high - low) / 2:
        raise ValueError("its matrices are not Hermitian, or not between 0 and 1")
    return matrices


def read_hubbard_occupations(folder: Path, state: GroundState) -> HubbardOccupations:
    """Return the occupation matrix of each Hubbard atom: n_mm' for one spin, or with spinors over m and spin.

    With V, those of the pairs are among them.
    """
    if state.hubbard is None:
        return {}
    path = folder / HUBBARD_FILE
    shells = zip(state.pseudopotentials, state.hubbard.shells, strict=True)
    of_species = {kind: pseudo.orbitals[shell.orbital].l for kind, (pseudo, shell) in enumerate(shells) if shell}
    l = {atom: of_species[kind] for atom, kind in enumerate(state.crystal.species) if kind in of_species}
    pairs = state.hubbard.pairs
    width = 2 * max(of_species.values()) + 1
    with reading(path, _REMEDY):
        if not pairs:
            blocks = _hubbard_blocks(path, state, width)
            return {atom: _checked(_over_m_and_spin(blocks[atom], order, order)) for atom, order in l.items()}
        result: HubbardOccupations = {}
        for pair, of_pair in zip(pairs, _pair_blocks(path, state, pairs, width), strict=True):
            result[pair] = _over_m_and_spin(of_pair, l[pair.atom], l[pair.neighbour])
            if pair.is_on_site:
                result[pair.atom] = _checked(result[pair])
        return result
