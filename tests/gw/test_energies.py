"""calc_mode = 2: its files and its log, what must not matter, and what it refuses."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from fast_gw import opening
from support import expects, number_after, slow, unpack

import simple
from simple.cli import tools

QUICK = {"gw_cutoff": 5.0, "gw_grid": (2, 2, 2)}


@pytest.fixture(scope="module")
def gw(tmp_path_factory):
    @cache
    def get(name, **keys):
        folder = tmp_path_factory.mktemp(name)
        return simple.quasiparticles(simple.read_run(unpack(name, folder), folder / "out"), **keys)

    return get


def at_gamma(result):
    """The energies of all spin channels in the order of the Kohn-Sham ones."""
    return result.energies[:, 0].ravel()[np.argsort(result.kohn_sham[:, 0].ravel(), kind="stable")]


def test_the_table_the_log_and_the_results_of_silicon_agree_and_keep_the_zero_of_pw_x(shell):
    log = shell.use("si").run("simple", calc_mode=2, **QUICK)
    result, lines = shell.results().quasiparticles, Path("si.eqp.dat").read_text().splitlines()
    assert lines[0] == f"{0:13.9f}" * 3 + f"{8:8d}" and len(lines) == 3 * 9 and len(lines[1]) == 46
    rows = np.loadtxt(lines[1:9])
    np.testing.assert_array_equal(rows[:, :2], [[1, band] for band in range(1, 9)])
    np.testing.assert_allclose(rows[:, 2], simple.read_run("si", "out").energies[0, 0, :8], atol=2e-3)
    np.testing.assert_allclose(rows[:, 3], result.energies[0, 0], atol=1e-8)
    sigma = result.exchange + result.correlation - result.exchange_correlation
    np.testing.assert_allclose(result.energies, result.kohn_sham + result.weights * sigma, atol=1e-8)
    assert np.ptp(rows[1:4, 3]) < 1e-6 and np.ptp(rows[4:7, 3]) < 1e-6
    assert number_after("gap, direct", log) == pytest.approx(rows[4, 3] - rows[3, 3], abs=1e-3)
    assert re.search(r"indirect = 1.\d+ eV, from \(0, 0, 0\) to", log) and "Warning: gw_cutoff = 5 Ry is below" in log
    assert re.search(r"errors of these gaps in eV: cutoff \S+ bands \S+ grid \S+\n", log)
    assert list(Path("out").glob("*.h5")) == [Path("out/si.gw.h5")]
    assert "would write over" in shell.error("simple", calc_mode=2, quasiparticles="./si.eqp.dat")
    status, text = shell.call(tools.main, "plot", "si.results.h5")
    assert status == 1 and "no spectrum and no bands" in text


@pytest.mark.slow
def test_default_keys_find_the_valley_of_silicon_and_a_finer_grid_stays_within_the_bar(gw):
    usual, finer = gw("si"), gw("si", gw_grid=(6, 6, 6))
    assert sorted(abs(usual.gap_points[2] - np.rint(usual.gap_points[2]))) == pytest.approx([0, 0.42, 0.42], abs=0.03)
    assert (
        max(abs(usual.direct_gap - finer.direct_gap), abs(usual.indirect_gap - finer.indirect_gap))
        < usual.errors["grid"]
    )
    assert sum(usual.errors.values()) < 0.1


@pytest.mark.parametrize(
    ("first", "second", "copies", "tolerance"),
    [
        slow("skew", "skew-moved", 1, 0.002),
        slow("si", "si-skewed", 1, 0.01),
        slow("bn-upright", "bn-tilted", 1, 0.002),
        slow("alter", "alter-nosym", 1, 0.002),
        slow("si-sym", "si-nosym", 1, 0.005),
        ("h3-ion", "h3-ion-collinear", 2, 0.002),
    ],
)
@expects("gw_cutoff")
@pytest.mark.slow
@expects("The quasiparticle gaps are uncertain by")
def test_the_origin_the_axes_the_symmetry_and_the_kind_of_spin_do_not_matter(gw, first, second, copies, tolerance):
    one, other = gw(first, **QUICK), gw(second, **QUICK)
    np.testing.assert_allclose(at_gamma(other)[: 5 * copies : copies], at_gamma(one)[:5], atol=tolerance)
    assert other.indirect_gap == pytest.approx(one.indirect_gap, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["skew", "mgo-paw"])
@expects("The quasiparticle gaps are uncertain by", "gw_cutoff")
def test_spinors_without_spin_orbit_coupling_give_the_energies_of_scalar_states(gw, monkeypatch, name):
    """Real states would have a few more tails, and so a few more bands."""
    monkeypatch.setattr("simple.kohn_sham.ritz.is_own_opposite", lambda point: False)
    scalar, spinors = (gw(run, quasiparticles="g0w0", **QUICK) for run in (name, f"{name}-spinor"))
    np.testing.assert_allclose(spinors.energies[..., :12:2], scalar.energies[..., :6], atol=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("names", [("h3-magnet", "h3-noncollinear"), ("h3-v-qe7", "h3-v-spinor-qe7")])
@expects("gw_cutoff")
def test_a_magnet_has_the_same_corrections_with_spinors(gw, names):
    collinear, spinors = (gw(name, **QUICK) for name in names)
    shifts = [at_gamma(result)[:6] - np.sort(result.kohn_sham[:, 0].ravel())[:6] for result in (collinear, spinors)]
    np.testing.assert_allclose(*shifts, atol=0.05)  # the two runs of pw.x differ by as much


@pytest.mark.slow
@expects("The quasiparticle gaps are uncertain by", "gw_cutoff")
def test_the_gap_of_a_sheet_does_not_depend_on_its_vacuum_or_its_axes(gw):
    low, tall = gw("bn", gw_cutoff=7.0, gw_grid=(6, 6, 1)), gw("bn-tall", gw_cutoff=7.0, gw_grid=(1, 6, 6))
    assert opening(low) == pytest.approx(opening(tall), abs=0.05) and 7 < low.direct_gap < 8


@pytest.mark.parametrize(
    ("name", "method"), [("h2-leaning", "g0w0"), slow("h2-leaning", "scgw"), slow("mgo-sheet", "g0w0")]
)
@expects("The quasiparticle gaps are uncertain by", "gw_cutoff")
def test_the_short_waves_add_as_much_in_a_tight_cell_as_in_the_whole_one(shell, monkeypatch, name, method):
    """The sheet of MgO has PAW potentials, and so little vacuum that it would else keep its cell."""

    def results(largest_share):
        monkeypatch.setattr("simple.crystal.tight_cell._LARGEST_VOLUME", largest_share)
        monkeypatch.setattr("simple.crystal.tight_cell._WORTH_CUTTING", largest_share)
        log = shell.run("simple", calc_mode=2, quasiparticles=method, gw_cutoff=9.0, gw_grid=(2, 2, 1))
        result = shell.results().quasiparticles
        return [result.direct_gap, result.ionisation_energy], int(re.search(r"about (\d+) plane waves", log)[1])

    shell.use(name)
    (tight, few_waves), (whole, waves) = results(0.9), results(0.0)
    assert few_waves < 0.9 * waves
    np.testing.assert_allclose(tight, whole, atol=0.05)


def test_a_molecule_feels_no_images_and_is_told_what_its_energies_mean(shell):
    log = shell.use("silane").run("simple", calc_mode=2, l_truncated_coulomb=True, gw_cutoff=5.0)
    result = shell.results().quasiparticles
    assert result.energies.shape == (1, 1, 8) and result.errors["grid"] == 0 and "vacuum level" in log
    assert -4.6 < (result.energies - result.kohn_sham)[0, 0, 3] < -3.2  # silane's ionisation energy grows by 3.8 eV


@pytest.mark.slow
@expects("gw_cutoff")
def test_iterating_g_solves_the_equation_and_widens_the_gap(gw):
    once, iterated = gw("skew", **QUICK), gw("skew", quasiparticles="GW0", **QUICK)
    sigma = iterated.exchange + iterated.correlation - iterated.exchange_correlation
    np.testing.assert_allclose(iterated.energies, iterated.kohn_sham + sigma, atol=1e-3)
    opened = once.indirect_gap - (once.kohn_sham[0, :, 4].min() - once.kohn_sham[0, :, 3].max())
    assert 0.1 < (iterated.indirect_gap - once.indirect_gap) / opened < 0.4


@pytest.mark.slow
@expects("The quasiparticle gaps are uncertain by", "gw_cutoff")
def test_the_hubbard_potential_is_taken_out(shell, gw):
    """To first order U moves E and the replaced potential alike, and leaves the rest of H as it is."""
    plain = gw("mgo-paw", **QUICK)
    shell.use("mgo-paw-ortho").run("simple", calc_mode=2, **QUICK)
    with_u = shell.results().quasiparticles
    opened = [np.diff(x.kohn_sham[0, 0, 3:5])[0] for x in (plain, with_u)]
    rest = [np.diff((x.kohn_sham - x.exchange_correlation)[0, 0, 3:5])[0] for x in (plain, with_u)]
    assert abs(rest[1] - rest[0]) < 0.5 * (opened[1] - opened[0])


@pytest.mark.slow
def test_a_grid_without_the_symmetry_of_the_crystal_gets_a_warning_and_splits_no_level(shell):
    log = shell.use("si-sym").run("simple", calc_mode=2, gw_cutoff=2.0, gw_grid=(2, 1, 1))
    assert "lacks the symmetry" in log and np.ptp(shell.results().quasiparticles.energies[0, 0, 1:4]) < 1e-6


@expects("The quasiparticle gaps are uncertain by")
@expects("gw_cutoff")
def test_one_k_point_has_a_large_error_bar(gw):
    assert gw("si-sym", gw_cutoff=2.0, gw_grid=(1, 1, 1)).errors["grid"] > 1


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("silicene", {}, "there is no gap"),
        ("si-inverted", {}, "whose gap the functional has inverted"),
        ("si-sym", {"gw_cutoff": 300.0, "max_memory": 1.0}, "Lower gw_cutoff or gw_grid"),
        ("si-sym", {"gw_grid": (90, 90, 90)}, "gw_grid"),
        ("si-sym", {"quasiparticles": "g1w1"}, "takes 'scgw', 'g0w0', 'gw0'"),
    ],
)
def test_what_gw_cannot_do_is_refused_and_leaves_no_table(shell, name, keys, expected):
    assert expected in " ".join(shell.use(name).error("simple", calc_mode=2, **keys).split())
    assert not list(Path().glob("*.eqp.dat"))
