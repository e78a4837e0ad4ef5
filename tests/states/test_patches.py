"""Patches against the whole basis at every k-point."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import IP, MODEL, RY, distance, expects, load, number_after, slow

import simple
from simple.runtime.context import Context
from simple.states.bloch import Window
from simple.states.patch_model import Nodes, PatchModel
from simple.states.patches import Patches


@pytest.mark.parametrize("with_shell", [True, False])
@pytest.mark.parametrize("name", ["as-soc", "cu-paw", "as-us-magnet", "mgo-paw-ortho"])
def test_a_tiny_patch_gives_the_states_of_the_whole_basis(prepared, name, with_shell):
    """It is too small for a plane wave to cross the cut of the projectors, and flat along one axis."""
    data = load(prepared(name, s_bands=0.01, **IP))
    model, window = data.channels[-1], Window.of_all(6)
    patches = Patches(np.array([0.31, 0.72, 0.17]), np.array([2e-5, 3e-5, 0]), np.ones(3, int))
    points = patches.origin + np.random.default_rng(0).random((3, 3)) * patches.edges
    nodes = Nodes.of(model, patches, patches.nodes_of(points), 6, Context())
    by_patches = replace(PatchModel.over(model, patches, nodes, with_shell), threshold=1e-12)
    found, exact = (m.states(points, window) for m in (by_patches, model))
    np.testing.assert_allclose(found.energies, exact.energies, atol=1e-7)
    np.testing.assert_allclose(abs(found.velocities), abs(exact.velocities), atol=1e-3)
    np.testing.assert_allclose(abs(found.vectors), abs(exact.vectors), atol=1e-3)


@pytest.mark.parametrize("name", ["as-soc", "cu-paw"])
def test_the_shell_mends_the_jumps_of_the_projectors(prepared, name):
    model, window = load(prepared(name, s_bands=0.01, **IP)).channels[0], Window.of_all(6)
    patches = Patches(np.array([0.31, 0.62, 0.17]), np.array([0.05, 0.06, 0.04]), np.ones(3, int))
    points = patches.origin + np.random.default_rng(0).random((9, 3)) * patches.edges
    nodes, exact = Nodes.of(model, patches, patches.nodes_of(points), 0, Context()), model.states(points, window)
    smooth, mended = (PatchModel.over(model, patches, nodes, shell).states(points, window) for shell in (False, True))
    assert abs(mended.energies - exact.energies).max() < 0.01 * abs(smooth.energies - exact.energies).max()
    slopes = [states.velocities.diagonal(axis1=2, axis2=3) for states in (mended, exact)]
    assert distance(*slopes) < 0.005


@pytest.mark.parametrize(("name", "grid"), [("cu-paw", 7), slow("fe-soc", 9), slow("nio-u", 6), slow("ag", 30)])
def test_a_large_job_in_single_precision_keeps_the_spectrum_and_the_drude_frequency(prepared, monkeypatch, name, grid):
    monkeypatch.setattr("simple.states.band_model.WORTH_SINGLE", 0)
    path, keys = prepared(name, s_bands=0.01, **IP), {"interp_grid": (grid,) * 3}
    found, exact = simple.ip_spectrum(path, **keys), simple.ip_spectrum(path, patch_tolerance=0.0, **keys)
    assert 0 < distance(*(ip.eps_interband.diagonal(axis1=1, axis2=2) for ip in (found, exact))) < 0.002
    np.testing.assert_allclose(found.drude_tensor.diagonal() ** 0.5, exact.drude_tensor.diagonal() ** 0.5, atol=0.01)


def test_bands_that_single_precision_cannot_resolve_are_solved_again(prepared, monkeypatch):
    """With every pair of bands counted as such, the Drude term is that of double precision."""
    monkeypatch.setattr("simple.states.band_model.WORTH_SINGLE", 0)
    path, keys = prepared("ag", s_bands=0.01, **IP), {"interp_grid": (4, 4, 4), "drude_degauss": 0.1}
    monkeypatch.setattr("simple.ip.sweep._SINGLE_ROUNDING", 9.0)
    found, exact = simple.ip_spectrum(path, **keys), simple.ip_spectrum(path, patch_tolerance=0.0, **keys)
    np.testing.assert_allclose(found.drude_tensor, exact.drude_tensor, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "first", "grid"),
    [("si", {"num_cond": 8}, (32,) * 3), slow("as-soc", {}, (24,) * 3), slow("mgo-us", {"num_cond": 6}, (32,) * 3)],
)
def test_the_default_keeps_the_spectrum_and_the_drude_frequency(shell, name, first, grid):
    shell.use(name).run("simple", s_bands=0.003, **first, **IP)
    log, found = shell.run("simple-ip", interp_grid=grid), shell.results().ip
    assert number_after("mean band error", log) <= 0.5
    assert "Patches" not in shell.run("simple-ip", interp_grid=grid, patch_tolerance=0.0)
    exact = shell.results().ip
    for part in (np.real, np.imag):
        assert distance(*(part(ip.eps_interband.diagonal(axis1=1, axis2=2)) for ip in (found, exact))) < 0.002
    np.testing.assert_allclose(found.drude_tensor.diagonal() ** 0.5, exact.drude_tensor.diagonal() ** 0.5, atol=0.01)


@pytest.mark.slow
def test_coarse_grids_and_a_tolerance_out_of_reach_take_the_whole_basis(shell):
    shell.use("si-pw").run("simple", s_bands=0.03, **IP)
    assert "Patches" not in shell.run("simple-ip", interp_grid=(5, 5, 5), use_symmetry=False)
    keys = {"interp_grid": (13, 13, 13), "use_symmetry": False}
    assert "Patches do not reach 1e-05 meV" in shell.run("simple-ip", patch_tolerance=1e-5, **keys)
    found = shell.results().ip.eps_total
    shell.run("simple-ip", patch_tolerance=0.0, **keys)
    np.testing.assert_array_equal(found, shell.results().ip.eps_total)


@pytest.mark.slow
def test_the_states_of_the_bse_come_from_patches_too(shell):
    keys = {"num_val": 3, "num_cond": 1, "interp_grid": (9, 9, 9), "check_interpolation": False, "s_separable": 0.3}
    spectra = []
    for tolerance in (2.5, 0.0):
        log = shell.use("si").run(
            "simple", s_bands=0.01, patch_tolerance=tolerance, interp_shift=(0.1, 0.2, 0.3), **keys, **MODEL
        )
        assert ("Patches: " in log) == bool(tolerance)
        shell.run("simple-bse", h_level=1, lanczos_step=40)
        spectra.append(shell.results().bse.eps)
    assert distance(*spectra) < 0.002


@pytest.mark.slow
@expects("The Fermi level lies")
def test_crossings_at_the_fermi_level_get_the_whole_basis(prepared, monkeypatch):
    """With every pair of bands there counted as one, the Drude term is exact however loose the patches are."""
    path, keys = prepared("ag", s_bands=0.01, **IP), {"interp_grid": (28, 28, 28)}
    keys["fermi_energy"] = simple.ip_spectrum(path, interp_grid=(8, 8, 8)).fermi_energy / RY
    exact, loose = (simple.ip_spectrum(path, patch_tolerance=t, **keys).drude_tensor[0, 0] for t in (0.0, 20.0))
    monkeypatch.setattr("simple.ip.sweep.NEARLY_DEGENERATE", 9.0)
    mended = simple.ip_spectrum(path, patch_tolerance=20.0, **keys).drude_tensor[0, 0]
    assert abs(mended - exact) < 0.01 * abs(loose - exact)


@pytest.mark.slow
def test_bands_too_deep_for_the_spectrum_count_less(shell, monkeypatch):
    """The 2s band of oxygen lies 15 eV below the gap."""
    shell.use("mgo-us").run("simple", s_bands=0.003, num_cond=2, **IP)
    keys = {"interp_grid": (15, 15, 15), "use_symmetry": False, "wmax": 0.5, "patch_tolerance": 30.0}
    faded = shell.run("simple-ip", **keys)
    monkeypatch.setattr("simple.states.patch_fit._DEEP", np.inf)
    sizes = [int(re.search(r"corners, (\d+) functions", log)[1]) for log in (faded, shell.run("simple-ip", **keys))]
    assert sizes[0] < sizes[1]
