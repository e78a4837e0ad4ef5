"""binding_tolerance: the hydrogen series, uniform grids, and what must not matter."""

from pathlib import Path

import numpy as np
import pytest
from support import MODEL, expects, launch, number_after, slow
from two_bands import CUBIC, FCC, TwoBands

import simple
from simple.bse.nested.stage import grid_of_stage
from simple.bse.solvers.excitons import Search, lowest_excitons
from simple.cli import tools
from simple.crystal.nested_grid import NestedGrid, Zone
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context

SHEET = {"num_val": 1, "num_cond": 1, "w_type": 1, "screening_length": 40.0, "s_bands": 0.001, "s_separable": 0.003}
SHEET |= {"interp_grid": (3, 3, 1), "check_interpolation": False}


def hydrogen(lattice, size, stage, tolerance, count, valley=(0.5, 0.5, 0.5)):
    """Binding energies of two parabolic bands with the reduced mass ¼ and ε = 3, in units of their rydberg."""
    model, rydberg = TwoBands(lattice, size, 0.25, 3.0, valley), 0.25 / 3**2
    series = rydberg / np.array([1, 4, 4, 4, 4])[:count]
    grid = grid_of_stage(stage, model.long_range, model.energies, 1.0, series, tolerance * rydberg)
    search = Search(count, 1e-4 * rydberg, 200, True, softening=rydberg / 4)
    return (1 - lowest_excitons(model.hamiltonian(grid), search, Checkpoint(), Context()).energies) / rydberg, grid


@pytest.mark.parametrize(("lattice", "valley"), [slow(CUBIC, (0.5, 0.5, 0.5)), slow(FCC, (0.47, 0.52, 0.55))])
def test_two_parabolic_bands_give_the_hydrogen_series(lattice, valley):
    bindings, _ = hydrogen(lattice, 8, 2, 0.01, 5, valley)
    np.testing.assert_allclose(bindings, [1, 0.25, 0.25, 0.25, 0.25], rtol=0.02)


@pytest.mark.slow
def test_a_surface_of_minima_is_refused():
    with pytest.raises(simple.SimpleError, match="whole surface"):
        NestedGrid.around_valleys(
            Zone(CUBIC, np.zeros(3, bool)), (8, 8, 8), lambda k: 1e-6 + np.sin(np.pi * k[:, 0]) ** 2, 1.3
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_nested_grid_integrates_a_narrow_peak_anywhere_in_any_lattice(seed):
    rng = np.random.default_rng(seed)
    lattice, centre = FCC + 0.1 * rng.normal(size=(3, 3)), rng.random((1, 3))
    zone = Zone(lattice, np.zeros(3, bool))

    def heights(points):
        return 1e-3 + zone.distances(points, centre, 3.0) ** 2

    grid = NestedGrid.around_valleys(zone, (6, 6, 6), lambda points: heights(points) - 9e-4, 2.0)
    cell = abs(np.linalg.det(lattice)) / 6**3
    assert grid.weights.min() > 0 and grid.weights.sum() == pytest.approx(6**3, rel=0.003)
    assert cell * grid.weights @ heights(grid.points) ** -4 == pytest.approx(np.pi**2 / 8 * 1e-3**-2.5, rel=0.01)


@pytest.mark.slow
def test_a_sheet_keeps_both_valleys_and_its_picture_has_its_radius(shell):
    shell.use("bn-fine").run("simple", **SHEET)
    log = shell.run("simple-bse", task=0, nvec=2, scissor=2.0, binding_tolerance=30.0, interp_grid=(6, 6, 1))
    result = shell.results().excitons
    assert "refined to" in log and log.count("binding +-") == 2 and "too coarse" not in log
    assert np.ptp(result.energies) < 0.003 and result.binding_errors.max() < 0.03
    assert result.k_volumes.sum() == pytest.approx(1, rel=0.02) and result.k_weights.sum(axis=1) == pytest.approx(
        [1, 1]
    )
    np.testing.assert_allclose(result.circular_strengths / result.circular_strengths.sum(axis=1), np.eye(2), atol=0.02)
    np.testing.assert_allclose(np.loadtxt("bn.excitons.dat")[:, -1], result.binding_errors, rtol=1e-6)
    status, picture = shell.call(tools.main, "exciton", "bn.results.h5")
    assert status == 0 and Path("bn.exciton-1.png").exists(), picture
    assert result.radii[0] == pytest.approx(number_after("Exciton radius", picture), rel=0.1)


def test_a_small_job_refines_its_grid_towards_the_limit_of_uniform_ones(prepared):
    keys = {"num_val": 1, "num_cond": 1, "w_type": 1, "screening_length": 6.0, "s_bands": 0.003}
    path = prepared("bn", interp_grid=(6, 6, 1), check_interpolation=False, **keys)
    coarse, fine = (simple.excitons(path, nvec=1, interp_grid=(n, n, 1)).binding_energies[0] for n in (15, 21))
    limit = (21 * fine - 15 * coarse) / 6  # the error is linear in 1/N
    refined = simple.excitons(path, nvec=1, binding_tolerance=30.0, interp_grid=(6, 6, 1))
    assert abs(refined.binding_energies[0] - limit) < 0.02 < abs(fine - limit) and refined.binding_errors[0] < 0.03


@pytest.mark.slow
@expects("The separable fit may move the lowest")
def test_two_starting_grids_agree_with_the_limit_of_uniform_ones_and_so_do_two_ranks(prepared):
    path, keys = prepared("bn-fine", **SHEET), {"nvec": 2, "scissor": 2.0}
    coarser, uniform = (simple.excitons(path, interp_grid=(n, n, 1), **keys) for n in (33, 42))
    limit = (42 * uniform.binding_energies[0] - 33 * coarser.binding_energies[0]) / 9  # the error is linear in 1/N
    for start in (6, 9):
        refined = simple.excitons(path, binding_tolerance=5.0, interp_grid=(start, start, 1), **keys)
        assert refined.binding_energies[0] == pytest.approx(limit, abs=0.005)
    for name in ("strengths", "radii"):
        assert getattr(refined, name).sum() == pytest.approx(getattr(uniform, name).sum(), rel=0.05)
    more = {"task": 0, "binding_tolerance": 5.0, "interp_grid": (9, 9, 1)}
    done = launch("simple-bse", path.parents[1], ranks=2, prefix="bn", **more, **keys)
    assert done.returncode == 0, done.stdout
    on_two = simple.load_results(path.parents[1] / "bn.results.h5").excitons
    np.testing.assert_allclose(on_two.binding_energies, refined.binding_energies, atol=5e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({}, "needs the band model"), ({"h_level": 1}, "attraction"), ({"momentum": (0.5, 0, 0)}, "at rest")],
)
def test_what_cannot_be_refined_is_refused(prepared, keys, message):
    path = prepared("skew", num_val=1, num_cond=1, s_bands=0.1, s_separable=0.1, **MODEL)
    with pytest.raises(simple.SimpleError, match=message):
        simple.excitons(path, nvec=1, binding_tolerance=5.0, **keys)


@pytest.mark.slow
@expects("1 binding energies miss")
def test_collinear_spin_gives_the_triplet_and_the_singlet_and_coupling_moves_little(prepared):
    keys = {"num_val": 1, "num_cond": 1, "w_type": 1, "epsm": 30.0, "lambdam": 1.7, "s_bands": 1e-4}
    keys |= {"interp_grid": (2, 2, 2), "check_interpolation": False}

    def bindings(name, **more):
        return simple.excitons(prepared(name, **keys), binding_tolerance=5.0, **more).binding_energies

    triplet, singlet = (bindings("h3-ion", nvec=1, spin_state=state)[0] for state in (0, 1))
    assert triplet - singlet > 0.01
    np.testing.assert_allclose(bindings("h3-ion-collinear", nvec=2), [triplet, singlet], atol=0.005)
    assert bindings("h3-ion", nvec=1, coupling=True)[0] == pytest.approx(singlet, abs=0.001)


def test_a_spectrum_says_that_it_is_not_refined(shell):
    shell.use("skew").run("simple", num_val=1, num_cond=1, s_bands=0.1, s_separable=0.1, **MODEL)
    assert "binding_tolerance has no effect" in shell.run("simple-bse", binding_tolerance=5.0, lanczos_step=3)
