"""The interpolation against finite differences and plane waves."""

from pathlib import Path

import numpy as np
import pytest
from cases import COARSE, SILVER
from support import IP, RY, distance, load, number_after, slow_except

import simple
from simple.kohn_sham.terms.term import Terms
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.system import self_checks


def test_level_zero_is_the_kinetic_energy_and_level_one_adds_the_local_potential(prepared):
    path, point = prepared("ag", **SILVER), np.array([0.1, 0.05, 0.2])
    model = load(path).channels[0]
    free, local = (BandModel(model.basis, Terms(model.terms.kinetic, term)) for term in (None, model.terms.local))
    found, basis = free.states(point[None], Window.of_all(3)), model.basis.functions[:, 0]
    waves = point @ model.basis.gset.reciprocal + model.basis.g
    kinetic = basis.conj().T @ ((waves**2).sum(axis=1)[:, None] * basis)
    np.testing.assert_allclose(found.energies[0], np.linalg.eigvalsh(kinetic)[:3], atol=1e-10)
    momentum = 2 * abs(basis @ found.vectors[0, :, 0]) ** 2 @ waves
    np.testing.assert_allclose(found.velocities[0, :, 0, 0], momentum, atol=1e-10)
    expected = np.linalg.eigvalsh(kinetic + model.terms.local.matrix)[:3]
    np.testing.assert_allclose(local.states(point[None], Window.of_all(3)).energies[0], expected, atol=1e-10)
    with_local = simple.ip_spectrum(path, h_level=1, interp_grid=(1, 1, 1)).dos_energies[0]
    assert with_local == pytest.approx(RY * local.states(np.zeros((1, 3)), Window.of_all(1)).energies.item())
    lowest = free.states(np.zeros((1, 3)), Window.of_all(1)).energies.item()
    assert simple.ip_spectrum(path, h_level=0, **COARSE).dos_energies[0] == pytest.approx(RY * lowest)


@pytest.mark.slow
def test_trilinear_mode_is_exact_on_its_nodes_and_of_second_order_between_them(prepared):
    """The points of a 3³ grid lie a third of the way between the nodes of a 16³ grid, and of a 32³ one."""
    keys = {"interp_grid": (3, 3, 3), "use_symmetry": False, "inter_broadening": 0.02}
    exact, errors = simple.ip_spectrum(prepared("si", **IP), **keys).eps_interband, {}
    for nodes in (6, 16, 32):
        path = prepared("si", nkpoints=(nodes,) * 3, **IP)
        errors[nodes] = distance(simple.ip_spectrum(path, nonlocal_interpolation=True, **keys).eps_interband, exact)
    assert errors[6] < 1e-9 and errors[32] < 0.001 and errors[16] > 3.5 * errors[32]


@pytest.mark.parametrize("name", ["ag", "fe-soc"])
@pytest.mark.parametrize("point", [(0.31, 0.72, 0.17), (0.0, 0.0, 0.0)])
def test_velocity_is_the_derivative_of_the_hamiltonian(prepared, name, point):
    """Γ has k + G = 0, where the gradient of a p projector is easily lost. Iron has weight on G outside Γ's sphere."""
    data = load(prepared(name, s_bands=0.01, **IP))
    model, point, step = data.channels[0], np.array(point), 1e-5

    def matrix(k):
        return model.matrix(next(model.at_points(k[None], False)))

    found = model.states(point[None], Window.of_all(data.bands))
    for velocity, shift in zip(found.velocities[0], step * np.linalg.inv(data.crystal.reciprocal), strict=True):
        slope = (matrix(point + shift) - matrix(point - shift)) / (2 * step)
        np.testing.assert_allclose(velocity, found.vectors[0].conj().T @ slope @ found.vectors[0], atol=1e-6)


WITH_OVERLAP_OR_U = ["cu-paw", "skew-us-soc", "as-us-magnet", "nio-u", "mgo-paw-ortho", "mgo-norm"]
WITH_OVERLAP_OR_U += [
    "skew-u-qe7",
    "as-u-qe7",
    "as-us-u-qe7",
    "skew-v-qe7",
    "mgo-v-qe7",
    "h3-v-spinor-qe7",
    "as-paw",
]


@pytest.mark.parametrize("name", slow_except(WITH_OVERLAP_OR_U, "mgo-paw-ortho"))
def test_velocities_are_the_slopes_of_the_bands_with_an_overlap_and_with_u(prepared, name):
    data = load(prepared(name, s_bands=0.01, **IP))
    point, window = np.array([0.31, 0.72, 0.17]), Window.of_all(data.bands)
    shifts = 1e-6 * np.linalg.inv(data.crystal.reciprocal)
    for model in data.channels:
        velocities = model.states(point[None], window).velocities[0]
        ahead, behind = (model.states(point + sign * shifts, window).energies for sign in (1, -1))
        np.testing.assert_allclose(velocities.diagonal(axis1=1, axis2=2), (ahead - behind) / 2e-6, atol=2e-6)
        np.testing.assert_allclose(velocities, velocities.conj().swapaxes(1, 2), atol=1e-10)


@pytest.mark.parametrize("name", ["fe-soc", "cu-paw", "mgo-v-qe7"])
def test_stacks_in_single_precision_give_the_same_states(prepared, name):
    model, points = load(prepared(name, s_bands=0.01, **IP)).channels[0], np.random.default_rng(0).random((17, 3))
    exact, quick = (solver.states(points, Window.of_all(6)) for solver in (model, model.in_single_precision()))
    assert 0 < abs(quick.energies - exact.energies).max() < 1e-5
    mixing = exact.vectors.conj().swapaxes(1, 2) @ quick.vectors
    phases = np.exp(1j * np.angle(mixing.diagonal(axis1=1, axis2=2)))[:, None, None]
    assert np.median(abs(phases.swapaxes(2, 3) * quick.velocities / phases - exact.velocities)) < 2e-5


def test_bands_pass_through_those_of_pw_x(prepared):
    path = prepared("si", **IP)
    run = simple.read_run("si", path.parent)
    found = simple.bands(path, run.kpoints, points=1)
    np.testing.assert_allclose(found.energies[..., :8], run.energies[..., :8], atol=0.02)
    assert found.distances[-1] == pytest.approx(found.vertices[-1])


@pytest.mark.slow
def test_the_error_bar_falls_with_the_threshold_and_names_the_remedy(shell):
    loose, tight = (shell.use("ag").run("simple", calc_mode=1, **keys) for keys in ({"s_bands": 0.05}, {}))
    assert number_after("Interpolated bands up", loose) > 50 and "Lower s_bands" in loose
    assert number_after("Interpolated bands up", tight) < 50 and "Warning" not in tight
    assert "ecutwfc" not in loose
    for name in ("si-sym", "fe-collinear"):  # the bands of the first fall too low, and those of the second too high
        log = shell.use(name).run("simple", calc_mode=1, s_bands=1e-4)
        assert "Raise ecutwfc" in log and "Lower s_bands" not in log
    assert "Interpolated bands" not in shell.run("simple", **IP)


@pytest.mark.parametrize("name", ["si-cube", "mgo-paw-ortho"])
def test_the_error_bar_solves_the_problem_of_pw_x(shell, monkeypatch, name):
    """Steered to a k-point of the run, the relaxed energies must be the eigenvalues of pw.x."""
    run = simple.read_run(shell.use(name).prefix, "out")
    k = 3 if name == "si-cube" else 0
    original, exact = self_checks.error_bar, []

    def at_known_point(model, hamiltonian, _, count):
        found = original(model, hamiltonian, run.kpoints[k], count)
        energies, errors = found.energies, found.errors
        exact.append((RY * (energies - errors), abs(RY * errors).max()))
        return found

    monkeypatch.setattr(self_checks, "error_bar", at_known_point)
    shell.run("simple", calc_mode=1, s_bands=0.1)
    assert exact[0][1] > 0.1
    np.testing.assert_allclose(exact[0][0], run.energies[0, k, : len(exact[0][0])], atol=0.002)


def test_the_short_cuts_of_large_cells_keep_the_bands_and_the_checks(shell, monkeypatch):
    """They are single precision for the matrices, groups of bands in one check, and few states in the other."""
    shell.use("as-soc")
    points, found = np.random.default_rng(0).random((3, 3)), []
    for _ in range(2):
        log = shell.run("simple", s_bands=0.03, calc_mode=1)
        energies = load(next(Path("out").glob("*.ip.h5"))).channels[0].states(points, Window.of_all(10)).energies
        found.append((energies, number_after("deviation from pw.x", log), number_after("test k-point(s)", log)))
        monkeypatch.setattr("simple.kohn_sham.basis._SINGLE_ABOVE", 0)
        monkeypatch.setattr("simple.kohn_sham.hamiltonian._SINGLE_ABOVE", 0)
        monkeypatch.setattr("simple.kohn_sham.hamiltonian.MOST_RELAXED", 8)
        monkeypatch.setattr(self_checks, "_groups", lambda bands, _: (np.arange(0, bands, 2), np.full(bands // 2, 2)))
    (plain, deviation, error), (quick, quick_deviation, quick_error) = found
    assert 0 < abs(quick - plain).max() < 3e-6
    assert quick_deviation < deviation + 0.02 and quick_error == pytest.approx(error, rel=0.1)


def test_groups_of_bands_do_not_mix_filled_and_empty_ones():
    starts, sizes = self_checks._groups(112, 76)
    assert 76 in starts and sizes.sum() == 112 and sizes.max() == 7
