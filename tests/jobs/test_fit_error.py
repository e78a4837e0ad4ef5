"""The estimated error of the separable fit, on a sheet that it was not calibrated on."""

import re

import pytest

SHEET = {"w_type": 1, "screening_length": 3.0, "interp_grid": (6, 6, 1), "num_val": 3, "num_cond": 1}
SHEET |= {"check_interpolation": False}


@pytest.mark.slow
def test_the_estimate_bounds_the_error_and_its_remedy_ends_the_warning(shell):
    shell.use("mgo-sheet").run("simple", s_separable=2e-3, **SHEET)
    (remedy,) = re.findall(r"a quarter of eta. Set s_separable = (\S+)", shell.run("simple-bse", scissor=4.0))
    shell.run("simple-bse", task=0, nvec=1, scissor=4.0)
    loose, of_spectrum = shell.results().excitons, shell.results().bse.diagnostics["fit_error"]
    assert of_spectrum == pytest.approx(loose.diagnostics["fit_error"], rel=0.05)

    shell.run("simple", s_separable=float(remedy), **SHEET)
    log = shell.run("simple-bse", scissor=4.0)
    assert "separable fit may move" in log and "a quarter of eta" not in log

    shell.run("simple", s_separable=5e-5, **SHEET)
    shell.run("simple-bse", task=0, nvec=1, scissor=4.0)
    assert 1e-3 < abs(shell.results().excitons.energies[0] - loose.energies[0]) < of_spectrum


@pytest.mark.slow
def test_a_default_fit_that_proves_too_loose_is_made_again(shell, monkeypatch):
    shell.use("mgo-sheet").run("simple", s_separable=5e-5, **SHEET)
    shell.run("simple-bse", task=0, nvec=1, scissor=4.0)
    exact = shell.results().excitons.energies[0]
    monkeypatch.setattr("simple.bse.engines.fits._TIGHTEST_FIT", 2e-3)
    shell.run("simple", **SHEET)
    for keys in ({"lanczos_step": 60}, {"task": 0, "nvec": 1}):
        log = shell.run("simple-bse", scissor=4.0, eta=0.002, **keys)
        assert "needs a tighter fit" in log and "a quarter of eta" not in log
    found = shell.results().excitons
    assert abs(found.energies[0] - exact) < found.diagnostics["fit_error"] < 0.007
