"""Hybrids and meta-GGA, as corrections to a semilocal Hamiltonian."""

import shutil

import numpy as np
import pytest
from support import IP, MODEL, distance, launch, number_after, unpack

import simple

BANDS = {"num_val": 4, "num_cond": 4, **MODEL}


def bands_at(path, points):
    return simple.bands(path, points, points=1).energies[0]


@pytest.mark.parametrize("name", ["si-hse", "si-tpss"])
def test_the_bands_pass_through_those_of_pw_x(prepared, name):
    path = prepared(name, s_bands=1e-4, **IP)
    run = simple.read_run("si", path.parent)
    np.testing.assert_allclose(bands_at(path, run.kpoints)[:, :6], run.energies[0, :, :6], atol=0.015)


def test_bands_from_a_coarse_grid_are_those_of_pw_x_on_a_finer_one(prepared, tmp_path):
    fine = simple.read_run(unpack("si-hse-fine", tmp_path), tmp_path / "out")
    errors = bands_at(prepared("si-hse", s_bands=1e-4, **IP), fine.kpoints)[:, 3:5] - fine.energies[0, :, 3:5]
    assert abs(errors[0]).max() < 0.1  # at Γ this is the difference between the two runs of pw.x themselves
    assert abs(errors - errors[0]).max() < 0.05


@pytest.mark.slow
def test_the_saved_states_the_interpolated_ones_and_simple_ip_have_one_spectrum(shell):
    keys, grid = {"h_level": 0, "eta": 0.02, "lanczos_step": 60}, (4, 4, 4)
    log = shell.use("si-hse").run("simple", s_separable=0.1, **BANDS)
    assert number_after("Fit of the states", log) > 99.9 and "dipoles lack" not in log
    own = simple.bse_spectrum("out/si.bse.h5", **keys)
    shell.run("simple", interp_grid=grid, s_separable=0.1, check_interpolation=False, **BANDS)
    assert distance(simple.bse_spectrum("out/si.bse.h5", **keys).eps, own.eps) < 0.03
    shell.run("simple", num_cond=4, **IP)
    independent = simple.ip_spectrum("out/si.ip.h5", interp_grid=grid)
    assert independent.eps_interband[0, 0, 0].real == pytest.approx(own.eps_total[0, 0].real, rel=0.01)


def test_hse_silicon_has_the_dielectric_constant_of_the_overlaps_of_its_states(prepared):
    """The overlaps of the states of pw.x at k and k + q give 10.75 on this grid, for a PBE pseudopotential."""
    keys = {"interp_grid": (4, 4, 4), "interp_shift": (0.5, 0.5, 0.5), "use_symmetry": False}
    eps = simple.ip_spectrum(prepared("si-hse", s_bands=1e-4, **IP), **keys).eps_interband
    assert eps[0].trace().real / 3 == pytest.approx(10.75, rel=0.05)


@pytest.mark.slow
def test_the_rpa_corrects_the_saved_energies_once_and_keeps_the_model_for_other_grids_on_two_ranks(shell):
    keys = {"w_type": 2, "rpa_cutoff": 2.0, "rpa_kgrid": (2, 2, 2), "num_val": 3, "num_cond": 3, "s_separable": 0.1}
    run = simple.read_run(shell.use("si-hse").prefix, "out")
    gap = np.diff(run.energies[0, :, 3:5]).min()
    done = launch("simple", shell.folder, ranks=2, prefix="si", shifted_bands=(5, 10), band_shift=0.5, **keys)
    assert done.returncode == 0, done.stdout
    for more in ({}, {"interp_grid": (2, 2, 2)}):
        lowest = simple.excitons("out/si.bse.h5", h_level=0, nvec=1, **more).energies[0]
        assert lowest == pytest.approx(gap + 0.5, abs=0.04)


@pytest.mark.parametrize("keys", [{"calc_mode": 2}, {"calc_mode": 1, "quasiparticles": "si.eqp.dat"}])
def test_quasiparticle_energies_on_top_are_refused_by_name(shell, keys):
    assert "a meta-GGA functional, and neither GW" in shell.use("si-tpss").error("simple", **keys)


def test_states_that_do_not_fit_are_refused_but_keep_their_bse_with_a_warning(shell):
    shell.use("skew").edit_xml("</dft>", "<hybrid/></dft>")
    unpack("skew-moved", shell.folder / "other")
    shutil.copy("other/out/skew.save/charge-density.dat", shell.save)
    assert "do not fit" in shell.error("simple", **IP)
    for log in (shell.run("simple", num_val=1, num_cond=1, **MODEL), shell.run("simple-bse", lanczos_step=3)):
        assert "a hybrid functional, whose commutator the dipoles lack" in log
