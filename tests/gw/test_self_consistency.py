"""quasiparticles = 'scgw', as a user meets it. `test_literal` holds its numbers to a literal version."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from fast_gw import opening
from pw_inputs import SILICON, needs_pw_x, pw_x, with_keys
from support import expects, unpack

import simple
from simple.gw import energies

QUICK = {"quasiparticles": "scgw", "gw_cutoff": 5.0, "gw_grid": (2, 2, 2)}
ROUGH = expects("gw_cutoff", "The quasiparticle gaps are uncertain by")


@pytest.fixture(scope="module")
def gw(tmp_path_factory):
    @cache
    def get(name, **keys):
        folder = tmp_path_factory.mktemp(name)
        return simple.quasiparticles(simple.read_run(unpack(name, folder), folder / "out"), **(QUICK | keys))

    return get


def at_gamma(result):
    return np.sort(result.energies[:, 0].ravel())


@pytest.mark.slow
def test_the_passes_are_reported_and_the_table_counts_from_pw_x(shell):
    log = shell.use("si-sym").run("simple", calc_mode=2, **QUICK)
    result = shell.results().quasiparticles
    changes = [float(x) for x in re.findall(r"pass \d+: the bands move by up to (\S+)", log)]
    assert len(changes) >= 2 and changes[-1] < 0.3 * changes[0] and 0 < result.errors["iteration"] < 0.02
    np.testing.assert_allclose(result.kohn_sham[0, 0], simple.read_run("si", "out").energies[0, 0, :8], atol=3e-3)
    sigma = result.exchange + result.correlation - result.exchange_correlation
    np.testing.assert_allclose(result.energies, result.kohn_sham + sigma, atol=1e-3)
    assert np.ptp(result.energies[0, 0, 1:4]) < 1e-5


def test_passes_that_do_not_settle_are_an_error_and_leave_no_table(shell, monkeypatch):
    monkeypatch.setattr("simple.gw.self_consistency.MOST_PASSES", 1)
    assert "has not settled" in shell.use("si-sym").error("simple", calc_mode=2, **QUICK)
    assert not list(Path().glob("*.eqp.dat"))


@pytest.mark.slow
@ROUGH
@pytest.mark.parametrize(
    ("first", "second", "copies"),
    [
        ("skew", "skew-moved", 1),
        ("si", "si-skewed", 1),
        ("bn-upright", "bn-tilted", 1),
        ("si-sym", "si-nosym", 1),
        ("alter", "alter-nosym", 1),
        ("h3-ion", "h3-ion-collinear", 2),
    ],
)
def test_the_origin_the_axes_the_symmetry_and_the_kind_of_spin_do_not_matter(gw, first, second, copies):
    one, other = gw(first), gw(second)
    near_gap = slice(1, 5)  # the lowest state of a crystal can decay
    np.testing.assert_allclose(at_gamma(other)[::copies][near_gap], at_gamma(one)[near_gap], atol=0.01)
    assert other.indirect_gap == pytest.approx(one.indirect_gap, abs=0.01)


@pytest.mark.slow
@ROUGH
def test_spinors_without_spin_orbit_coupling_give_the_energies_of_scalar_states(gw, monkeypatch):
    """Real states would have a few more tails, and so a few more bands."""
    monkeypatch.setattr("simple.kohn_sham.ritz.is_own_opposite", lambda point: False)
    scalar, spinors = (gw(run, quasiparticles="SCGW") for run in ("skew", "skew-spinor"))
    np.testing.assert_allclose(spinors.energies[..., :12:2], scalar.energies[..., :6], atol=0.005)


@pytest.mark.slow
@ROUGH
def test_the_gap_of_a_sheet_does_not_depend_on_its_vacuum(gw):
    low, tall = gw("bn", gw_cutoff=7.0, gw_grid=(6, 6, 1)), gw("bn-tall", gw_cutoff=7.0, gw_grid=(1, 6, 6))
    assert opening(low) == pytest.approx(opening(tall), abs=0.05)


@pytest.mark.slow
@ROUGH
def test_the_functional_of_the_start_is_nearly_forgotten(gw):
    """The Hubbard potential stays in the Hamiltonian, but the states answer Σ in place of it."""
    plain, with_u = (gw(name).direct_gap for name in ("mgo-paw", "mgo-paw-ortho"))
    once = [gw(name, quasiparticles="g0w0").direct_gap for name in ("mgo-paw", "mgo-paw-ortho")]
    assert abs(with_u - plain) < abs(once[1] - once[0])


@needs_pw_x
@pytest.mark.slow
@ROUGH
def test_the_lda_and_pbe_lead_to_the_same_gap(shell):
    gaps = []
    for name in ("pz", "pbe"):
        pw_x(with_keys(SILICON.replace("2 2 2 1 1 1", "3 3 3 0 0 0"), system=f"input_dft = '{name}', nbnd = 12"))
        run = simple.read_run("si", ".")
        gaps.append(
            [simple.quasiparticles(run, **QUICK | {"quasiparticles": kind}).direct_gap for kind in ("g0w0", "scgw")]
        )
    once, iterated = abs(np.subtract(*gaps))
    assert iterated < once / 3


@pytest.mark.slow
def test_an_inverted_gap_is_opened_and_serves_a_spectrum(shell):
    log = shell.use("si-inverted").run("simple", calc_mode=2, **QUICK)
    result = shell.results().quasiparticles
    assert "holds the gap at Gamma open" in log and result.indirect_gap > 0.1
    assert np.ptp(result.kohn_sham[0, 0, 2:5]) < 0.01 and np.ptp(result.energies[0, 0, 1:4]) < 1e-5
    assert "There is no gap" not in shell.run("simple", calc_mode=1, quasiparticles="out/si.gw.h5")
    assert "functional has closed" not in shell.run("simple-ip", interp_grid=(3, 3, 3))
    assert not shell.results().ip.drude_tensor.any()


@pytest.mark.slow
def test_a_gap_that_gw_leaves_inverted_is_that_of_a_semimetal(shell, monkeypatch):
    iterated = energies.iterated

    def lifted(sigma):
        solution = iterated(sigma)
        return replace(solution, energies=solution.energies + 0.1 * sigma.states.is_filled)

    monkeypatch.setattr(energies, "iterated", lifted)
    assert "true semimetal" in " ".join(shell.use("si-inverted").error("simple", calc_mode=2, **QUICK).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, keys", [("si-sym", {}), ("si-sym", {"interp_grid": (3, 3, 3)}), ("silane", {"l_truncated_coulomb": True})]
)
def test_the_file_of_gw_gives_the_excitons_of_one_run(shell, name, keys):
    def excitons(**more):
        shell.run("simple", calc_mode=0, num_val=3, num_cond=3, **keys, **more)
        shell.run("simple-bse", task=0, nvec=3)
        return shell.results().excitons.energies

    shell.use(name)
    direct, one_shot = excitons(**QUICK), excitons(**QUICK | {"quasiparticles": "g0w0"})
    shell.run("simple", calc_mode=2, l_truncated_coulomb=name == "silane", **QUICK)
    np.testing.assert_allclose(excitons(quasiparticles=str(next(Path("out").glob("*.gw.h5")))), direct, atol=5e-3)
    assert (direct > one_shot + 4 * 5e-3).all()  # so the line above can tell the two methods apart
