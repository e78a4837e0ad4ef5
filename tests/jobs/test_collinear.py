"""The BSE and the RPA with collinear spin."""

from pathlib import Path

import numpy as np
import pytest
from cases import dense
from support import COMPLETE, MODEL, RY, distance, expects, load, number_after, slow

import simple

ENGINES = {
    "optimal": {"product_basis": "optimal"},
    "separable": {"product_basis": "separable", "s_separable": 1e-7},
    "dense": {"product_basis": "dense", "s_separable": 1e-7},
}
RPA = {"w_type": 2, "rpa_kgrid": (2, 2, 2), "rpa_cutoff": 2.0, "s_bands": 1e-6, "check_interpolation": False}


def levels(path, **keys):
    return RY * np.linalg.eigvalsh(dense(path, **keys))


@pytest.mark.parametrize(
    ("engine", "screening"), [("optimal", {**RPA, "s_product": 0.0}), slow("separable", MODEL), ("dense", RPA)]
)
def test_without_a_moment_each_singlet_and_each_triplet_comes_once(prepared, engine, screening):
    keys = {"num_cond": 2, "s_bands": 1e-6, **screening, **ENGINES[engine]}
    spinless, collinear = (prepared(name, **keys) for name in ("h3-ion", "h3-ion-collinear"))
    wanted = np.sort([*levels(spinless, spin_state=0), *levels(spinless, spin_state=1)])
    np.testing.assert_allclose(levels(collinear), wanted, atol=0.003)
    assert (
        distance(*(simple.bse_spectrum(path, scissor=3.0, omega_max=12.0).eps for path in (collinear, spinless)))
        < 0.003
    )


@pytest.mark.parametrize("screening", [{**MODEL, **COMPLETE}, {**RPA, "s_product": 0.0}], ids=["model", "rpa"])
@expects("A dark excitation lies at", "The k-grid lacks the opposite of each")
@pytest.mark.slow
def test_a_ferromagnet_has_the_spin_conserving_excitons_of_its_noncollinear_run(prepared, screening):
    collinear = prepared("h3-magnet", num_cond=4, **screening)
    spinors = prepared("h3-noncollinear", num_cond=8, **screening)
    assert [channel.momentum.shape[2:] for channel in load(collinear).channels] == [(4, 2), (4, 1)]
    found, with_flips = levels(collinear), levels(spinors)
    assert len(found) == 36 and abs(found[:, None] - with_flips).min(axis=1).max() < 0.003
    assert (
        distance(*(simple.bse_spectrum(path, scissor=2.0, omega_max=12.0).eps for path in (collinear, spinors))) < 0.005
    )


def test_excitons_say_which_channel_they_are_in(shell):
    shell.use("h3-magnet").run("simple", num_cond=(1, 2), **MODEL)
    log, found = shell.run("simple-bse", task=0, nvec=12, h_level=0), shell.results().excitons
    energies = simple.read_run("h3", "out").energies
    assert found.settings["spin_state"] == 2 and "2 -> 3, spin up" in log and "1 -> 2, spin down" in log
    for energy, weights, by_band, by_k in zip(
        found.energies, found.channel_weights, found.band_weights, found.k_weights, strict=True
    ):
        c, v = np.unravel_index(by_band.argmax(), by_band.shape)
        (spin, empty), (same, filled) = found.conduction_bands[c], found.valence_bands[v]
        assert spin == same and weights[spin - 1] == pytest.approx(1, abs=1e-3)
        own = energies[spin - 1, by_k.argmax()]
        assert energy == pytest.approx(own[empty - 1] - own[filled - 1], abs=1e-3)
    assert Path("out/h3.exciton.0001").read_text().splitlines()[-2:] == [
        "# valence bands: 1 up, 2 up, 1 down",
        "# conduction bands: 3 up, 2 down, 3 down",
    ]


@pytest.mark.parametrize("keys", [COMPLETE, {"interp_grid": (3, 3, 1), "s_bands": 1e-6, "s_separable": 1e-6}])
@pytest.mark.slow
def test_k_points_that_were_reduced_by_swapping_the_spins_are_unfolded(shell, keys):
    found = []
    for name, listed in (("alter-nosym", 4), ("alter", 3)):
        log = shell.use(name).run("simple", num_cond=1, check_interpolation=False, **MODEL, **keys)
        assert f"bands at {listed} k-point" in log and number_after("deviation from pw.x", log) < 1
        found.append(levels(Path("out/alter.bse.h5")))
    np.testing.assert_allclose(*found, atol=0.003)


@pytest.mark.slow
def test_with_u_the_interpolated_states_give_the_kernel_of_those_of_pw_x(prepared):
    """At this low cutoff their bands differ by 0.1 eV and mix, so the window holds all filled ones."""
    keys = {"num_val": 16, "num_cond": 2, "s_bands": 0.0, "pair_cutoff": 25.0, "s_separable": 1e-5, **MODEL}
    on_grid = {"interp_grid": (1, 1, 1), "interp_shift": (0.13, 0.29, 0.41), "check_interpolation": False}
    saved, interpolated = (prepared("nio-u", product_basis="dense", **keys, **own) for own in ({}, on_grid))
    kernels = [np.linalg.eigvalsh(dense(path) - dense(path, h_level=0)) for path in (interpolated, saved)]
    assert distance(*kernels) < 0.02


def test_what_does_not_fit_collinear_spin_is_refused(shell):
    assert "This is a metal" in shell.use("fe-collinear").error("simple", **MODEL)
    assert "fill 1 bands of spin down" in shell.use("h3-magnet").error("simple", num_nbndv=(2, 2), **MODEL)
    assert "GWL screening" in shell.error("simple")
    shell.run("simple", num_nbndv=(2, 1), **MODEL)
    assert "of two spin channels" in shell.error("simple-bse", spin_state=1)
    assert "has one spin channel" in shell.use("h3-ion").error("simple", num_cond=(1, 2), **MODEL)


def test_ip_refuses_a_band_count_for_each_spin(shell):
    assert "same bands of each spin" in shell.use("h3-magnet").error("simple", calc_mode=1, num_cond=(1, 2))
