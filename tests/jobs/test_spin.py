"""Spinors, spin-orbit coupling and magnetism, and states unfolded by symmetry."""

import numpy as np
import pytest
from support import COMPLETE, IP, MODEL, distance, expects, load, slow

import simple

BROAD = {"inter_broadening": 0.03, "drude_degauss": 0.03, "nw": 101, "wmax": 0.4}
TIGHT = {"s_bands": 1e-5, **IP}


def test_spinors_without_spin_orbit_give_the_scalar_spectrum(prepared):
    scalar, spinor = (
        simple.ip_spectrum(prepared(name, s_bands=0.0, **IP), interp_grid=(3, 3, 3), **BROAD)
        for name in ("skew", "skew-spinor")
    )
    assert distance(spinor.eps_interband, scalar.eps_interband) < 1e-3
    assert spinor.fermi_energy == pytest.approx(scalar.fermi_energy, abs=1e-3)
    assert distance(spinor.jdos[1:], 2 * scalar.jdos[1:]) < 1e-3  # it counts the spin flips too


@pytest.mark.parametrize(
    "engine", [{"product_basis": "optimal"}, slow({"product_basis": "separable", "s_separable": 1e-7})]
)
def test_spinors_give_each_singlet_once_and_each_triplet_three_times(prepared, engine):
    scalar = prepared("skew", num_val=2, num_cond=2, **MODEL, **COMPLETE)
    spinor = prepared("skew-spinor", num_val=4, num_cond=4, **MODEL, **COMPLETE, **engine)
    singlets, triplets = (simple.excitons(scalar, spin_state=state, nvec=6, scissor=1.0).energies for state in (1, 0))
    expected = np.sort([*singlets, *triplets, *triplets, *triplets])[:12]
    np.testing.assert_allclose(simple.excitons(spinor, nvec=12, scissor=1.0).energies, expected, atol=5e-4)
    assert distance(*(simple.bse_spectrum(path, scissor=1.0, lanczos_step=100).eps for path in (spinor, scalar))) < 1e-3


@pytest.mark.slow
def test_collinear_spin_agrees_with_a_tilted_noncollinear_run(prepared):
    collinear, tilted = (
        simple.ip_spectrum(prepared(name, **TIGHT), interp_grid=(4, 4, 4), use_symmetry=False, **BROAD)
        for name in ("fe-collinear", "fe-noncollinear")
    )
    assert collinear.fermi_energy == pytest.approx(tilted.fermi_energy, abs=0.02)
    assert distance(collinear.eps_total[5:], tilted.eps_total[5:]) < 0.03


def test_symmetry_respects_the_magnetisation(prepared):
    counts = {
        name: len(load(prepared(name, **TIGHT)).symmetry) for name in ("fe-collinear", "fe-soc", "fe-noncollinear")
    }
    assert counts == {"fe-collinear": 96, "fe-soc": 16, "fe-noncollinear": 2}


def antisymmetric(spectrum):
    return (spectrum.eps_interband[:, 0, 1] - spectrum.eps_interband[:, 1, 0]) / 2


def test_a_magnet_with_spin_orbit_has_an_off_diagonal_term_that_follows_the_magnetisation(prepared):
    keys = {"interp_grid": (4, 4, 4), **BROAD}
    up, down = (simple.ip_spectrum(prepared(name, **TIGHT), **keys) for name in ("as-soc", "as-soc-reversed"))
    whole = simple.ip_spectrum(prepared("as-soc", **TIGHT), use_symmetry=False, **keys)
    assert abs(antisymmetric(up)).max() > 0.1
    assert distance(antisymmetric(down), -antisymmetric(up)) < 0.02
    assert distance(antisymmetric(whole), antisymmetric(up)) < 0.05
    assert distance(whole.eps_interband, up.eps_interband) < 0.03


@pytest.mark.slow
def test_without_magnetisation_the_off_diagonal_term_vanishes(prepared):
    keys = {"interp_grid": (3, 3, 3), **BROAD}
    on, off = (
        simple.ip_spectrum(prepared("sias-soc", s_bands=1e-4, **IP), use_symmetry=use, **keys) for use in (True, False)
    )
    assert abs(antisymmetric(on)).max() < 1e-10
    # Over the whole grid only the error of the basis is left, which the forbidden symmetric part measures.
    assert (
        abs(antisymmetric(off)).max()
        < 0.2 * abs(off.eps_interband[:, 0, 1]).max()
        < 0.01 * abs(off.eps_interband).max()
    )


@pytest.mark.parametrize(("names", "bands"), [(("si-sym", "si-nosym"), 4), slow(("sias-soc", "sias-soc-nosym"), 8)])
@pytest.mark.slow
def test_symmetric_and_nosym_runs_give_the_same_bse_spectrum(prepared, names, bands):
    """Diamond needs fractional translations, and the zincblende spinors need time reversal."""
    keys = {
        "num_val": bands * 3 // 4,
        "num_cond": bands,
        "s_bands": 1e-4,
        "product_basis": "separable",
        "s_separable": 2e-3,
    }
    spectra = [
        simple.bse_spectrum(prepared(name, **keys, **MODEL), scissor=1.0, lanczos_step=25, eta=0.04).eps
        for name in names
    ]
    assert distance(*spectra) < 0.003


@pytest.mark.slow
def test_symmetric_and_nosym_runs_give_the_same_ip_spectrum(prepared):
    spectra = [
        simple.ip_spectrum(prepared(name, **TIGHT), interp_grid=(4, 4, 4), **BROAD).eps_interband
        for name in ("si-sym", "si-nosym")
    ]
    assert distance(*spectra) < 0.002


def test_spin_state_must_fit_the_wavefunctions(prepared):
    for name, bands, state in (("skew", 2, 2), ("skew-spinor", 4, 1), ("skew-spinor", 4, 0)):
        path = prepared(name, num_val=bands, num_cond=bands, **MODEL, s_bands=0.1, s_product=1.0)
        with pytest.raises(simple.SimpleError, match="contradicts the wavefunctions"):
            simple.bse_spectrum(path, spin_state=state)


@pytest.mark.parametrize(
    ("plain", "same"),
    [slow("h3-u-qe7", "h3-u-spinor-qe7"), ("h3-v-qe7", "h3-v-spinor-qe7"), ("h3-u-qe7", "h3-no-v-qe7")],
)
@expects("The k-grid lacks the opposite of each")
@pytest.mark.slow
def test_two_ways_to_write_one_hamiltonian_give_one_spectrum(prepared, plain, same):
    keys = {"h_level": 0, "omega_max": 11.0, "line_shape": "gaussian", "eta": 0.03, "lanczos_step": 90}
    # The lines have no tails, since the highest bands of the two runs differ.
    paths = (prepared(name, s_bands=0.0, s_separable=0.1, **MODEL) for name in (plain, same))
    first, second = (simple.bse_spectrum(path, **keys).eps.imag for path in paths)
    assert first.max() > 0.1 and distance(second, first) < 0.003


@pytest.mark.slow
def test_paw_with_spinors_gives_the_screened_excitons_of_its_scalar_run(prepared):
    keys = {"w_type": 2, "rpa_cutoff": 2.0, "rpa_kgrid": (1, 1, 2), "s_bands": 0.0, "check_interpolation": False}
    scalar, spinor = (
        prepared(name, num_val=n, num_cond=n, **keys) for name, n in (("mgo-paw", 1), ("mgo-paw-spinor", 2))
    )
    triplet, singlet = (simple.excitons(scalar, spin_state=state, nvec=3).energies for state in (0, 1))
    expected = np.sort([*singlet, *np.repeat(triplet, 3)])[:4]
    np.testing.assert_allclose(simple.excitons(spinor, nvec=4).energies, expected, atol=0.003)
