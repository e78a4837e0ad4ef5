"""The BSE with ultrasoft and PAW potentials, and with DFT+U."""

import numpy as np
import pytest
from cases import dense, paw_reference
from support import COMPLETE, IP, MODEL, number_after, slow

import simple

BANDS = {"num_val": 3, "num_cond": 3, **MODEL}
TIGHT_FIT = {"product_basis": "separable", "s_separable": 1e-9}


@pytest.fixture
def literal(prepared):
    return paw_reference(prepared("mgo-paw", **BANDS).parent)


def kernels(path):
    diagonal = dense(path, h_level=0)
    return (dense(path, h_level=1) - diagonal) / 2, dense(path, spin_state=0) - diagonal


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        slow({**COMPLETE, "pair_cutoff": 100.0}, 1e-6),
        ({**COMPLETE, "pair_cutoff": 100.0, **TIGHT_FIT}, 1e-5),
        ({"product_basis": "optimal"}, 0.01),
        ({"product_basis": "separable"}, 0.02),
    ],
)
@pytest.mark.slow
def test_both_engines_give_the_literal_kernel(prepared, literal, keys, tolerance):
    found = kernels(prepared("mgo-paw", **BANDS, **keys))
    for kernel, expected in zip(found, (literal.exchange, literal.screened), strict=True):
        assert np.linalg.norm(kernel - expected) < tolerance * np.linalg.norm(expected)


def test_the_engines_agree_on_spinors_with_spin_orbit_coupling(prepared):
    keys = {"num_val": 2, "num_cond": 2, "pair_cutoff": 40.0, **COMPLETE, **MODEL}
    optimal, separable = (dense(prepared("skew-us-soc", **keys, **engine)) for engine in ({}, TIGHT_FIT))
    np.testing.assert_allclose(separable, optimal, atol=1e-6)


@pytest.mark.parametrize("engine", [slow("optimal"), "separable"])
@pytest.mark.slow
def test_interpolated_states_give_the_excitons_of_those_of_pw_x(prepared, engine):
    keys = {
        "num_val": 3,
        "num_cond": 1,
        "product_basis": engine,
        "s_bands": 0.003,
        "s_product": 0.05,
        "check_interpolation": False,
        **MODEL,
    }
    paths = (prepared("mgo-us", **keys, **grid) for grid in ({}, {"interp_grid": (2, 2, 2)}))
    own, interpolated = (simple.excitons(path, nvec=3) for path in paths)
    # At this cutoff the interpolated bands are some 50 meV off, so compare the exchange and direct parts.
    np.testing.assert_allclose(interpolated.parts[:, 1:].sum(axis=0), own.parts[:, 1:].sum(axis=0), rtol=0.01)


@pytest.mark.slow
def test_augmented_velocities_are_always_whole(prepared):
    path = prepared("mgo-paw", **BANDS)
    np.testing.assert_array_equal(*(simple.bse_spectrum(path, nonlocal_commutator=use).eps for use in (True, False)))
    path, keys = prepared("mgo-paw", s_bands=0.01, **IP), {"interp_grid": (2, 2, 2)}
    with pytest.warns(simple.SimpleWarning, match="no effect with ultrasoft"):
        without = simple.ip_spectrum(path, nonlocal_commutator=False, **keys)
    np.testing.assert_array_equal(without.eps_total, simple.ip_spectrum(path, **keys).eps_total)


@pytest.mark.slow
def test_dielectric_constants_agree_with_ph_x(shell):
    """ph.x on the same shifted 4³ grid, from scripts/make_data.py."""
    keys = {"rpa_kgrid": (4, 4, 4), "rpa_qgrid": (1, 1, 1), "check_interpolation": False}
    log = shell.use("mgo-us").run("simple", w_type=2, num_val=3, num_cond=1, s_product=1.0, **keys)
    assert number_after("without local fields", log) == pytest.approx(3.1973, rel=0.015)
    assert number_after("with local fields", log) == pytest.approx(2.9525, rel=0.012)


def test_gwl_screening_is_refused_by_name(shell):
    assert "GWL screening (w_type = 0, the default) cannot be used with ultrasoft" in shell.use("mgo-us").error(
        "simple"
    )


def test_norm_conserving_states_do_without_the_occupations_of_u_but_their_commutator_does_not(shell):
    (shell.use("mgo-norm").save / "occup.txt").unlink()
    assert "lacks the occup.txt" in shell.run("simple", **BANDS)
    shell.run("simple-bse", lanczos_step=3)
    assert "occup.txt" in shell.error("simple-bse", nonlocal_commutator=True)
    (shell.use("mgo-paw").save / "paw.txt").unlink()
    assert "paw.txt does not exist" in shell.error("simple", check_eigenvalues=False, **BANDS)
