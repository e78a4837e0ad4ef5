"""The estimate of the k-grid's error, against finer grids."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import IP, distance, number_after

import simple
from simple.files.checkpoint import FileCheckpoint

SILICON = {"s_bands": 0.01, "num_cond": 4, **IP}


def absorption(shell):
    return shell.results().ip.eps_interband.trace(axis1=1, axis2=2).imag


@pytest.mark.slow
def test_the_estimate_is_within_a_factor_of_two_and_a_large_one_is_a_warning(shell):
    shell.use("si").run("simple", **SILICON)
    assert "too coarse" not in shell.run("simple-ip", interp_grid=(48, 48, 48), wmax=0.735)
    fine = absorption(shell)
    for size in (8, 13):
        log = shell.run("simple-ip", interp_grid=(size,) * 3, wmax=0.735)
        assert 0.5 < number_after("Estimated error of the k-grid", log) / (100 * distance(absorption(shell), fine)) < 2
        assert "Warning: The k-grid is too coarse" in log


def test_the_change_is_that_of_the_grid_of_every_second_point(shell):
    shell.use("skew").run("simple", s_bands=0.05, **IP)
    shell.run("simple-ip", interp_grid=(3, 2, 1), elec_temp=0.0)
    half = absorption(shell)
    log = shell.run("simple-ip", interp_grid=(6, 4, 1), elec_temp=0.0)
    expected = 100 * distance(half, absorption(shell)) / np.sqrt(3)
    assert number_after("Estimated error of the k-grid", log) == pytest.approx(expected, abs=0.2)


@pytest.mark.slow
def test_a_free_grid_is_refined_and_a_checkpoint_knows_which_it_was(shell, monkeypatch):
    monkeypatch.setattr("simple.jobs.ip.plan.SPACING", 0.15)
    shell.use("si").run("simple", **SILICON)
    log, expected = shell.run("simple-ip", inter_broadening=0.02), absorption(shell)
    sizes = [int(size) for size in re.findall(r"Grid (\d+) x", log)]
    assert sizes == sorted(set(sizes)) and len(sizes) == 3
    assert shell.results().ip.settings["interp_grid"] == [sizes[-1]] * 3

    assert len(re.findall(r"times the k-points, and about \d:", log)) == 2 and log.count("Fermi energy") == 1
    original = FileCheckpoint.save

    def save(self, **state):
        original(self, **state)
        if state["stage"][0] == 1:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(FileCheckpoint, "save", save)
        shell.error("simple-ip", inter_broadening=0.02, checkpoint_interval=0)
    assert shell.results().ip.settings["interp_grid"] == [sizes[0]] * 3  # the finished grid was written
    log = shell.run("simple-ip", inter_broadening=0.02)
    assert [int(size) for size in re.findall(r"Grid (\d+) x", log)] == sizes[1:] and not list(
        Path("out").glob("*check*")
    )
    np.testing.assert_allclose(absorption(shell), expected, atol=1e-8)


@pytest.mark.slow
def test_a_dirac_point_that_the_basis_splits_is_no_gap(shell):
    shell.use("silicene").run("simple", s_bands=0.02, **IP)
    bands = simple.bands("out/silicene.ip.h5", [[1 / 3, 1 / 3, 0]] * 2, points=1).energies[0, 0]
    assert 0.005 < np.diff(bands)[2:5].min() < 0.05
    log = shell.run("simple-ip", wmax=0.2)
    assert "of the Drude term" in log and "Band gap" not in log and "too coarse" not in log


def test_a_default_grid_that_is_too_coarse_is_not_told_to_be_the_default(shell, monkeypatch):
    monkeypatch.setattr("simple.jobs.ip.plan.SHEET_SPACING", 0.15)
    shell.use("silicene").run("simple", s_bands=0.02, **IP)
    assert "Set a finer one as interp_grid" in shell.run("simple-ip")
    assert "or leave it and nkpoints out" in shell.run("simple-ip", interp_grid=(6, 6, 1))
