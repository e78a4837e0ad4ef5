"""The whole tensor, its principal axes, and how they are drawn."""

from dataclasses import replace

import numpy as np
import pytest
from cases import SKEW
from scipy.spatial.transform import Rotation
from support import IP, MODEL, RY, distance, expects, load

import simple
from simple.cli import tools
from simple.optics.axes import along, principal_axes, symmetrised
from simple.plots.curves import View
from simple.plots.figure import figure


@pytest.mark.parametrize("coupling", [False, True])
@expects("The dipoles lack the non-local commutator")
def test_the_tensor_of_a_triclinic_crystal_is_the_sum_over_all_its_excitons(prepared, coupling):
    path = prepared("skew", **SKEW)
    spectrum, found = simple.bse_spectrum(path, coupling=coupling), simple.excitons(path, nvec=54, coupling=coupling)
    z = spectrum.energies[:, None] + 1j * RY * spectrum.settings["eta"]
    poles = 1 / (found.energies - z) + 1 / (found.energies + z)
    expected, off_diagonal = np.eye(3) + np.tensordot(poles, found.strength_tensors, 1), np.eye(3) == 0
    assert abs(expected[:, off_diagonal]).max() > 1
    assert distance(spectrum.eps_tensor[:, off_diagonal], expected[:, off_diagonal]) < 1e-4
    np.testing.assert_allclose(spectrum.eps_tensor.diagonal(axis1=1, axis2=2), spectrum.eps_total)


BORON_NITRIDE = {"num_val": 4, "num_cond": 1, "s_bands": 1e-5, "s_separable": 1e-5, "w_type": 1, "epsm": 4.0}


def turned_to_upright(tilted, upright):
    """The rotation between the two runs, from their lattice vectors."""
    cells = [load(path).crystal.cell for path in (tilted, upright)]
    return np.linalg.solve(*cells).T


@pytest.mark.slow
def test_the_bse_tensor_turns_with_the_crystal(prepared):
    paths = [prepared(name, **BORON_NITRIDE) for name in ("bn-tilted", "bn-upright")]
    rotation, (tilted, upright) = turned_to_upright(*paths), (simple.bse_spectrum(path, scissor=3.0) for path in paths)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-5)
    for name in ("eps_tensor", "eps_independent_tensor"):
        assert distance(rotation @ getattr(tilted, name) @ rotation.T, getattr(upright, name)) < 0.005


@pytest.mark.parametrize("program", ["simple-ip", "simple-bse"])
@pytest.mark.slow
def test_tilted_axes_give_the_principal_values_of_upright_ones(shell, program):
    first, second = (IP, {"interp_grid": (4, 4, 4)}) if program == "simple-ip" else (BORON_NITRIDE, {"scissor": 5.0})
    found, logs = [], []
    for name in ("bn-upright", "bn-tilted"):
        shell.use(name).run("simple", **first)
        logs.append(shell.run(program, **second))
        found.append(shell.results().ip or shell.results().bse)
    upright, tilted = found
    assert np.ptp(tilted.optics.static) < 0.01 < np.ptp(upright.optics.static) - 1
    np.testing.assert_allclose(tilted.principal.static, upright.optics.static, rtol=2e-3)
    np.testing.assert_allclose(tilted.principal.directions[2], 3**-0.5, atol=1e-5)
    np.testing.assert_array_equal(upright.principal.directions, np.eye(3))
    assert tilted.principal.equal_to.tolist() == upright.principal.equal_to.tolist() == [0, 0, 2]
    assert f"{tilted.principal.static[2]:.3f} along (0.577, 0.577, 0.577)" in logs[1]
    assert ["not the principal axes" in log for log in logs] == [False, True]
    table = np.loadtxt(f"{shell.prefix}.eps_principal{'_bse' * (program == 'simple-bse')}.dat")
    assert distance(table[:, 1:].copy().view(complex), upright.principal.eps) < 0.005


def test_the_axes_of_a_metal_are_those_of_its_drude_tensor(shell):
    shell.use("bn-tilted").run("simple", **IP)
    log = shell.run("simple-ip", interp_grid=(4, 4, 4), fermi_energy=1.2)
    found = shell.results().ip
    np.testing.assert_allclose(np.sort(found.principal.drude), np.linalg.eigvalsh(found.drude_tensor), rtol=1e-6)
    axis = found.principal.directions[2]
    np.testing.assert_allclose(found.principal.eps[1:, 2], found.eps_total[1:] @ axis @ axis, rtol=1e-6)
    assert found.principal.drude.min() > 0.01 and "Principal plasma frequencies" in log


@pytest.mark.parametrize(
    ("group", "distinct"), [("O", 1), ("T", 1), ("C6", 2), ("D3", 2), ("D2", 3), ("C2", 3), ("C1", 3)]
)
def test_the_axes_diagonalise_any_tensor_of_a_turned_point_group(group, distinct):
    rng = np.random.default_rng(len(group) + distinct)
    for turn in [np.eye(3), *Rotation.random(20, rng).as_matrix()]:
        rotations = turn @ Rotation.create_group(group).as_matrix() @ turn.T
        tensor = symmetrised(rng.normal(size=(3, 3)) + 3 * np.eye(3), rotations)
        axes, equal_to = principal_axes(tensor, rotations)
        values = along(tensor, axes)
        np.testing.assert_allclose(axes.T @ np.diag(values) @ axes, tensor, atol=1e-9)
        np.testing.assert_allclose(values[equal_to], values)
        assert len(set(equal_to)) == distinct


def curves(drawing, panel):
    return {
        line.get_label(): line.get_xydata() for line in drawing.axes[panel].lines if line.get_label()[:1] not in "_"
    }


@pytest.mark.slow
def test_every_panel_draws_each_distinct_axis_and_no_mean(shell):
    shell.use("bn-tilted").run("simple", **IP)
    shell.run("simple-ip", interp_grid=(4, 4, 4))
    results = shell.results()
    eps, drawing = results.ip.principal.eps, figure({"BN": results}, ["eps2", "reflectivity", "n", "loss"])
    names = ["E across (0.58, 0.58, 0.58)", "E along (0.58, 0.58, 0.58)"]
    for panel in range(4):
        assert [label.split(", ", 1)[1] for label in curves(drawing, panel)] == names
    for line, axis in zip(curves(drawing, 0).values(), (0, 2), strict=True):
        np.testing.assert_allclose(line[:, 1], eps[:, axis].imag, atol=1e-6)

    (line,) = curves(figure({"BN": results}, ["eps2"], view=View(np.ones(3), (4.0, 6.0))), 0).values()
    shown = (results.ip.energies >= 4) & (results.ip.energies <= 6)
    np.testing.assert_allclose(line, np.column_stack([results.ip.energies, eps[:, 2].imag])[shown], atol=1e-6)
    name = f"{shell.prefix}.results.h5"
    assert shell.call(tools.main, "plot", name, "--polarisation", "-1,1,0", "--range", "4", "6")[0] == 0
    for words, message in ((["--range", "60", "70"], "no part of"), (["--polarisation", "0,0,0"], "is not x, y, z")):
        status, log = shell.call(tools.main, "plot", name, *words)
        assert status and message in log


def test_a_cubic_crystal_on_a_shifted_grid_gets_one_curve(prepared):
    shifted = {"interp_grid": (2, 2, 2), "interp_shift": (0.11, 0.21, 0.31), "check_interpolation": False}
    spectrum = simple.bse_spectrum(prepared("si-sym", num_cond=4, s_bands=0.05, s_separable=0.05, **shifted, **MODEL))
    assert distance(spectrum.eps_total[:, 0], spectrum.eps_total[:, 2]) > 0.05
    lines = curves(figure({"Si": simple.Results(bse=spectrum)}, ["eps2"]), 0)
    assert list(lines) == ["BSE", "IP"]
    np.testing.assert_allclose(lines["BSE"][:, 1], spectrum.eps_total.imag.mean(axis=1))


def test_an_anisotropic_sheet_gets_an_absorbance_for_each_axis_in_its_plane(shell):
    shell.use("h2-sheet").run("simple", **IP)
    shell.run("simple-ip", interp_grid=(3, 3, 1))
    results = shell.results()
    results = replace(results, ip=replace(results.ip, principal=replace(results.ip.principal, directions=np.eye(3))))
    first, second = (line[:, 1] for line in curves(figure({"H2": results}, ["absorbance"]), 0).values())
    assert distance(first, second) > 0.5
    np.testing.assert_allclose((first + second) / 2, results.ip.sheet.absorbance[1:], atol=1e-6)
