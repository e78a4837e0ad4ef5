"""The potential of DFT+U in the form of Liechtenstein, Anisimov and Zaanen, PRB 52, R5467 (1995)."""

import numpy as np

from simple.arrays import Array
from simple.kohn_sham.ground_state import HubbardShell
from simple.kohn_sham.harmonics import gaunt


def coulomb_matrix(slater: tuple[float, ...]) -> Array:
    """Return ⟨ab|v|cd⟩ = Σ_k F^k 4π/(2k + 1) Σ_q ⟨a|Y_kq|c⟩⟨b|Y_kq|d⟩, within a shell with the integrals F⁰, F², ..."""
    l = len(slater) - 1
    matrix = np.zeros((2 * l + 1,) * 4)
    for k, integral in zip(range(0, 2 * l + 1, 2), slater, strict=True):
        coefficients = gaunt(k, np.array([l]))
        matrix += integral * 4 * np.pi / (2 * k + 1) * np.einsum("qac,qbd->abcd", coefficients, coefficients)
    return matrix


def liechtenstein_potential(shell: HubbardShell, occupations: Array, channel: int) -> Array:
    """Return the Hartree and Fock potentials of a shell, less their double counting in the fully localised limit:

        V_aσ,cσ' = δ_σσ' Σ ⟨ab|v|cd⟩ n_db - Σ ⟨ab|v|dc⟩ n_dσ,bσ' - δ_ac [δ_σσ' (U (N - ½) + J/2) - J N_σσ'].

    `occupations` is (channel, m, m'), or with spinors (1, mσ, m'σ'). n without spin indices is summed over the spins.
    """
    v = coulomb_matrix(shell.slater)
    size = len(v)
    spins = occupations.shape[1] // size
    by_spin = occupations.reshape(-1, size, spins, size, spins)
    electrons_per_state = 2 // (len(by_spin) * spins)
    n = electrons_per_state * np.einsum("casbs->ab", by_spin)
    own = by_spin[channel]

    hartree = np.einsum("abcd,db->ac", v, n)
    fock = np.einsum("abdc,dsbt->asct", v, own).reshape(size * spins, -1)
    of_charge = shell.u * (n.trace() - 0.5) + shell.j / 2
    of_spin = shell.j * np.einsum("asat->st", own)
    double_counting = np.kron(np.eye(size), of_charge * np.eye(spins) - of_spin)
    return np.kron(hartree, np.eye(spins)) - fock - double_counting
