"""A scissor, the stretches and direct_gap, in both second programs."""

import numpy as np
import pytest
from cases import SKEW
from support import IP, MODEL, RY, distance, expects, number_after

import simple
from simple.cli import tools
from simple.states.correction import Levels, corrected

WIDTH = 0.02
CORRECTIONS = [
    {"scissor": 0.8},
    {"scissor": 0.5, "valence_stretch": 1.2, "conduction_stretch": 0.9},
    {"direct_gap": 4.0, "conduction_stretch": 1.15},
]
# The keys of simple for both programs, and the grid. The last has another number of filled bands in each channel.
CRYSTALS = {"si-cube": ({"s_bands": 0.01}, (3, 2, 3)), "h3-magnet": ({}, (1, 2, 2))}


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("name", CRYSTALS)
def test_independent_particles_equal_the_bse_without_its_kernel(prepared, name, correction):
    keys, grid = CRYSTALS[name]
    bands = {"num_cond": 4} if name == "si-cube" else {"num_cond": (4, 5)}
    for_bse = prepared(name, interp_grid=grid, check_interpolation=False, s_separable=0.5, **bands, **keys, **MODEL)
    bse = simple.bse_spectrum(for_bse, h_level=0, nonlocal_commutator=True, eta=WIDTH, omega_max=10.0, **correction)
    same = {"interp_grid": grid, "use_symmetry": False, "inter_broadening": WIDTH, "wmax": 10 / RY}
    ip, plain = (simple.ip_spectrum(prepared(name, **keys, **IP), **same, **each) for each in (correction, {}))
    assert distance(ip.eps_total.diagonal(axis1=1, axis2=2), bse.eps_total) < 2e-4
    assert distance(plain.eps_total.diagonal(axis1=1, axis2=2), bse.eps_total) > 0.05


@expects("The dipoles lack the non-local commutator")
def test_a_stretch_moves_the_transitions_and_leaves_their_dipoles(prepared, skew):
    levels = simple.read_run("skew", prepared("skew", **SKEW).parent).energies[0]
    filled, empty = levels[:, None, 1:4], levels[:, 4:7, None]
    expected = (empty - filled + 0.3 + 0.1 * (empty - empty.min()) + 0.25 * (filled.max() - filled)).ravel()
    keys = {"scissor": 0.3, "valence_stretch": 1.25, "conduction_stretch": 1.1}
    found = simple.excitons(prepared("skew", **SKEW), h_level=0, nvec=54, **keys)
    np.testing.assert_allclose(found.energies, np.sort(expected), atol=1e-5)
    assert distance(found.strengths, RY * skew.scale * abs(skew.dipoles[expected.argsort()]) ** 2) < 1e-4


def test_a_scissor_moves_the_absorption_rigidly(shell):
    shell.use("si-cube").run("simple", s_bands=0.01, **IP)
    gaps, absorption = [], []
    for scissor in (0.0, 1.0):
        log = shell.run("simple-ip", interp_grid=(4, 4, 4), wmax=10 / RY, nw=101, scissor=scissor)
        gaps.append(number_after("Band gap on this grid", log))
        absorption.append(shell.results().ip.eps_total[:, 0, 0].imag)
    assert gaps[1] - gaps[0] == pytest.approx(1, abs=2e-4)
    assert distance(absorption[1][10:], absorption[0][:-10]) < 0.01  # but for the tails of the mirror image


def test_direct_gap_is_that_at_gamma_on_a_grid_that_misses_it(shell):
    grid = {"interp_grid": (2, 2, 2), "interp_shift": (0.5, 0.5, 0.5), "check_interpolation": False}
    shell.use("si").run("simple", num_cond=2, s_separable=0.5, **grid, **MODEL)
    at_gamma = simple.read_run("si", "out").energies[0, 0]
    assert "to 3.3500 eV" in shell.run("simple-bse", h_level=0, lanczos_step=5, direct_gap=3.35)
    scissor = shell.results().bse.settings["correction"]["scissor"]
    assert scissor == pytest.approx(3.35 - at_gamma[4] + at_gamma[3], abs=0.005)  # the error of the basis
    assert "Leave one out" in shell.error("simple-bse", direct_gap=3.35, scissor=0.5)


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("name", ["ag", "si-doped", "silicene"])
def test_a_metal_is_refused(prepared, name, correction):
    with pytest.raises(simple.SimpleError, match="a semimetal, such as" if name == "silicene" else "This is a metal"):
        simple.ip_spectrum(prepared(name, s_bands=0.01, **IP), interp_grid=(3, 3, 1), **correction)


def test_a_scissor_that_closes_the_gap_is_refused(prepared):
    with pytest.raises(simple.SimpleError, match="closes the gap"):
        simple.ip_spectrum(prepared("si-cube", s_bands=0.01, **IP), interp_grid=(4, 4, 4), scissor=-1.5)


def test_the_bands_beside_a_spectrum_get_its_correction_and_lose_it_again(shell):
    shell.use("si-cube").run("simple", s_bands=0.01, **IP)
    assert shell.call(tools.main, "bands", "out/si.ip.h5", "0,0,0", "0,0.5,0", "--points", 4)[0] == 0
    shell.run("simple-ip", interp_grid=(2, 2, 2), scissor=0.7, valence_stretch=1.1)
    path = shell.results().bands
    moved = (path.corrected_energies - path.energies)[0]
    np.testing.assert_allclose(moved[:, 4:], 0.7)
    np.testing.assert_allclose(moved[:, :4], 0.1 * (path.energies[0, :, :4] - path.energies[0, 0, 3]), atol=1e-3)
    shell.run("simple-ip", interp_grid=(2, 2, 2))
    assert shell.results().bands.corrected_energies is None


def test_any_correction_scales_the_velocities_with_the_transition_energies():
    energies = np.array([[0.1, 0.1, 0.5]])
    bands = corrected(Levels(0, np.zeros((1, 3)), energies), lambda levels: (levels.energies**2, 2 * levels.energies))
    np.testing.assert_allclose(bands.velocities(np.ones((1, 3, 3, 3)))[0, 0], energies.T + energies)
