"""Sheets: their response, their truncated interaction, and what must not matter."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cases import dense
from literal import LiteralBse, LiteralSheet
from support import COMPLETE, IP, MODEL, RY, distance, expects, load, number_after, slow

import simple
from simple.bse.interaction import Interaction
from simple.plots.figure import figure

BOHR = 0.529177210903
GAP = {"num_val": 1, "num_cond": 1, "s_bands": 2e-3, "check_interpolation": False}
RPA = {**GAP, "w_type": 2, "rpa_cutoff": 4.0}
KELDYSH = {"w_type": 1, "screening_length": 7.0}


@pytest.mark.slow
def test_a_dirac_sheet_absorbs_pi_alpha_and_has_no_colour(shell):
    logs = shell.use("silicene").run("simple", **IP), shell.run("simple-ip", wmax=0.3)
    assert all("The cell holds a sheet, normal to (0, 0, 1)" in log for log in logs)
    found = shell.results().ip
    assert found.settings["interp_grid"] == [126, 126, 1] and found.colour_lab is None and "Colour" not in logs[1]
    assert "Patches" not in logs[1]

    energy, alpha_re, alpha_im, absorbance, sigma_re, sigma_im = np.loadtxt("silicene.sheet.dat")[1:].T
    assert [line[0] for line in Path("silicene.sheet.dat").read_text().splitlines()[:3]] == ["#", "#", " "]
    assert np.interp(0.6, energy, absorbance) == pytest.approx(2.29, rel=0.15)
    assert np.interp(0.6, energy, sigma_re) == pytest.approx(1, rel=0.15)
    alpha = 7.3 * 2.2 * BOHR * (found.eps_total[1:, 0, 0] - 1) / (4 * np.pi)
    np.testing.assert_allclose(alpha_re + 1j * alpha_im, alpha, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(sigma_re + 1j * sigma_im, -4j * energy / 27.211386 * alpha / BOHR, rtol=1e-3, atol=1e-5)
    assert found.sheet.conductivity[0] == pytest.approx(found.sheet.conductivity[1], rel=0.1)
    assert any("Absorbance" in axes.get_ylabel() for axes in figure({"a": shell.results()}).axes)


def test_a_sheet_can_be_declared_a_bulk_crystal(shell):
    assert "bulk crystal" in shell.use("sic-sheet").run("simple", sheet=False, s_bands=0.1, **IP)
    shell.run("simple-ip", interp_grid=(2, 2, 1))
    assert shell.results().ip.sheet is None and not Path("sic.sheet.dat").exists()


@pytest.mark.parametrize("name", ["bn", "arsenene"])
def test_the_potential_of_assume_isolated_is_rebuilt(shell, name):
    assert number_after("deviation from pw.x", shell.use(name).run("simple", s_bands=0.3, **IP)) < 0.5


def test_what_cannot_be_truncated_runs_with_a_warning(shell):
    small = {"num_val": 3, "num_cond": 1, "s_bands": 0.1, "s_product": 1.0}
    logs = shell.use("sic-sheet").run("simple", **small, **MODEL), shell.run("simple-bse", lanczos_step=5)
    assert all("periodic images interact" in log for log in logs) and "screening is that of a bulk" in logs[0]
    assert "several points across" in shell.error("simple", interp_grid=(2, 2, 2), **small, **KELDYSH)
    assert "A height of 10 Angstrom would do" in shell.run("simple", **small, **KELDYSH)
    assert "too little vacuum" not in shell.use("bn").run("simple", **small, **KELDYSH)
    assert "holds no sheet" in shell.use("skew").error("simple", **small, **KELDYSH)
    assert "vacuum" not in shell.run("simple", **small, **MODEL)


@pytest.mark.parametrize("screening", [slow(RPA), {**GAP, **KELDYSH}], ids=["rpa", "keldysh"])
@pytest.mark.slow
def test_vacuum_lattice_vectors_and_origin_do_not_matter(prepared, screening):
    """The images of BN in these two cells would change its binding energy by a fifth."""
    grids = {"bn": ((9, 9, 1), (3, 3, 1), (6, 6, 1)), "bn-tall": ((1, 9, 9), (1, 3, 3), (1, 6, 6))}
    keys = ("interp_grid", "rpa_qgrid", "rpa_kgrid")[: 3 if screening is RPA else 1]
    paths = [prepared(name, **screening, **dict(zip(keys, own, strict=False))) for name, own in grids.items()]
    low, tall = (simple.excitons(path, scissor=2.7, nvec=2) for path in paths)
    np.testing.assert_allclose(tall.binding_energies, low.binding_energies, rtol=0.03)
    np.testing.assert_allclose(tall.parts[:, 1], low.parts[:, 1], rtol=0.03)
    assert 1.5 < low.binding_energies[0] < 3
    low, tall = (simple.bse_spectrum(path, scissor=2.7, eta=0.05).sheet for path in paths)
    assert distance(tall.absorbance, low.absorbance) < 0.1
    assert tall.polarisability[0].real == pytest.approx(low.polarisability[0].real, rel=0.03)


@pytest.mark.slow
@expects("There is too little vacuum for the")
def test_a_leaning_third_vector_does_not_change_the_attraction_in_a_sheet_without_a_mirror_plane(prepared):
    """Between two Gaussian layers. The empty states of this sheet reach across the vacuum, and do change."""
    keys = {"w_type": 2, "num_cond": 1, "rpa_cutoff": 4.0, "rpa_kgrid": (6, 6, 1), "check_interpolation": False}
    attraction = []
    for data in (load(prepared(name, **keys)) for name in ("h2-sheet", "h2-leaning")):
        across, centre = data.gset.cartesian[:, 2], data.coulomb.sheet.centre
        layer = ~data.gset.miller[:, :2].any(axis=1) * np.exp(-(across**2) / 2 - 1j * across * centre)
        screened = Interaction(data.gset, data.grid, data.crystal.volume, data.coulomb, data.screening)
        attraction.append(RY * np.vdot(layer, screened.direct(np.zeros(3, int))(layer[:, None])).real)
    assert attraction[1] == pytest.approx(attraction[0], abs=0.003)


@cache
def literal_levels(outdir):
    save, grid = outdir / "mgo.save", (3, 1, 1)
    sheet = LiteralSheet(save, grid, 7 / BOHR, 2.5)
    literal = LiteralBse(save, grid, slice(1, 4), slice(4, 6), lambda q, g: np.ones(len(g)), cutoff=16, sheet=sheet)
    return RY * np.linalg.eigvalsh(literal.matrix())


@pytest.mark.parametrize("engine", ["optimal", "separable", "dense"])
@pytest.mark.slow
@expects("There is too little vacuum for the")
def test_the_keldysh_kernel_of_a_paw_sheet_is_the_literal_one(prepared, engine):
    keys = {"num_val": 3, "num_cond": 2, "eps_surroundings": 2.5, "pair_cutoff": 16.0, "s_separable": 1e-6}
    path = prepared("mgo-sheet", product_basis=engine, **keys, **KELDYSH, **COMPLETE)
    wanted = literal_levels(prepared("mgo-sheet", product_basis="optimal", **keys, **KELDYSH, **COMPLETE).parent)
    np.testing.assert_allclose(RY * np.linalg.eigvalsh(dense(path)), wanted, atol=0.004)


@pytest.mark.slow
@expects("There is too little vacuum for the")
def test_the_rpa_of_a_sheet_of_ultrasoft_spinors_is_the_same_in_both_engines(prepared):
    keys = {"num_val": 2, "num_cond": 2, "w_type": 2, "rpa_cutoff": 2.0, "rpa_kgrid": (3, 3, 1), "s_bands": 0.02}
    keys |= {"check_interpolation": False, "s_product": 1e-4, "s_separable": 1e-6, "pair_cutoff": 12.0}
    paths = [prepared("arsenene", product_basis=engine, **keys) for engine in ("optimal", "separable")]
    assert load(paths[0]).screening.length > 10
    np.testing.assert_allclose(*(RY * np.linalg.eigvalsh(dense(path)) for path in paths), atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("screening", [RPA, {**GAP, **KELDYSH}], ids=["rpa", "keldysh"])
def test_the_lowest_exciton_of_bn_is_twofold(prepared, screening):
    """On the states of pw.x, since this cutoff is too low for interpolated ones to be symmetric."""
    path = prepared("bn", **{**screening, "num_val": 3, "s_bands": 1e-5, "s_product": 1e-4})
    assert np.ptp(simple.excitons(path, scissor=3.7, nvec=2).energies) < 0.005
