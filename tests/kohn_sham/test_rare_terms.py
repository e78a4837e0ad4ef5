"""Boundary conditions, fields and Liechtenstein's U, against the eigenvalues of pw.x."""

import numpy as np
import pytest
from pw_inputs import HYDROGEN, METAL, needs_pw_x, pw_x, with_keys
from support import IP, number_after, slow_except

from simple.kohn_sham.terms.liechtenstein import coulomb_matrix
from simple.qe_reader.hubbard import _SLATER

POLAR = (HYDROGEN.replace("H 0 0 1.4", "Li 0.4 0.3 3").replace("1 H.pz.upf", "1 H.pz.upf\nLi 7 Li.pz.upf")).replace(
    "ntyp = 1", "ntyp = 2, nbnd = 4"
)
NICKEL = with_keys(
    METAL.replace("Si.pz", "Ni.pbe-us").replace("Si ", "Ni ").replace("4 4 4 1 1 1", "2 2 2 0 0 0"),
    system="lda_plus_u = .true., lda_plus_u_kind = 1, Hubbard_U(1) = 3, Hubbard_J(1,1) = 0.9, ecutrho = 150",
    electrons="conv_thr = 1d-12, diago_full_acc = .true.",
).replace("ecutwfc = 12", "ecutwfc = 20")
SAWTOOTH = "edir = 3, emaxpos = 0.6, eopreg = 0.12"
RUNS = {
    "mt": with_keys(POLAR, system="assume_isolated = 'mt'"),
    "mt, charged and fcc": with_keys(POLAR, system="assume_isolated = 'mt', tot_charge = -2").replace(
        "ibrav = 1, celldm(1) = 10", "ibrav = 2, celldm(1) = 15"
    ),
    "field": with_keys(POLAR, control="tefield = .true.", system=f"{SAWTOOTH}, eamp = 0.01"),
    "dipole": with_keys(POLAR, control="tefield = .true., dipfield = .true.", system=f"{SAWTOOTH}, eamp = 0.003"),
    "J": NICKEL,
    "J and B, collinear": with_keys(NICKEL, system="nspin = 2, starting_magnetization(1) = 0.5, Hubbard_J(2,1) = 0.2"),
    "J, spinors": with_keys(
        NICKEL, system="noncolin = .true., starting_magnetization(1) = 0.5, angle1(1) = 50, angle2(1) = 30"
    ),
}


@needs_pw_x
@pytest.mark.parametrize("name", slow_except(RUNS, "mt", "dipole", "J"))
def test_eigenvalues_of_pw_x_are_met_to_a_millielectronvolt(shell, name):
    pw_x(RUNS[name])
    log = shell.run("simple", prefix="si" if "J" in name else "h2", outdir=".", s_bands=0.1, **IP)
    assert number_after("Rebuilt Hamiltonian", log) < 1


@pytest.mark.parametrize("l", [1, 2, 3])
def test_the_coulomb_matrix_has_the_means_u_and_j(l):
    u, exchange, size = 4.0, np.array([0.9, 0.1, 0.04]), 2 * l + 1
    matrix = coulomb_matrix((u, *(np.array(_SLATER[l]) @ exchange)))
    direct, swapped = np.einsum("abab", matrix), np.einsum("abba", matrix)
    np.testing.assert_allclose([direct / size**2, (direct - swapped) / size / (size - 1)], [u, u - exchange[0]], 1e-6)
