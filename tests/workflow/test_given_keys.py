"""--set, --gap, --damping and --quick."""

import subprocess
from pathlib import Path

import pytest
from pw_inputs import METAL, SILICON, written
from support import RY
from workflows import refusal, run

import simple
from simple.jobs.namelist import parse
from simple.jobs.settings import BseSettings, IpSettings, PrepareSettings
from simple.workflow import pw_input

DRY = "--dry-run", "--pw", "missing/pw.x"
KINDS = {
    "gw": PrepareSettings,
    "simple": PrepareSettings,
    "ip": IpSettings,
    "bse": BseSettings,
    "excitons": BseSettings,
}


def keys_of(step, folder="scf-optics"):
    return parse(Path(f"{folder}/{step}.in").read_text(), KINDS[step], pytest.fail)


def test_each_key_goes_to_the_steps_that_it_acts_in_from_the_shell_from_python_and_from_the_job_script(shell):
    keys = {"eta": 0.005, "gw_grid": (6, 6, 6), "s_bands": 1e-4, "interp_grid": [4, 4, 4], "excitons.coupling": True}
    keys |= {"quasiparticles": "gw0", "nscf.system.nbnd": 31}
    simple.run(written(SILICON), dry_run=True, pw="missing/pw.x", keys=keys, folder="a")
    gw, first, spectrum, excitons = (keys_of(step, "a") for step in ("gw", "simple", "bse", "excitons"))
    assert (gw.gw_method, gw.gw_grid, gw.s_bands, gw.interp_grid) == ("gw0", (6, 6, 6), 1e-4, None)
    assert (first.gw_grid, first.s_bands, first.interp_grid) == (None, 1e-4, (4, 4, 4)) and first.gw_output
    assert (spectrum.eta, spectrum.coupling, spectrum.interp_grid, excitons.coupling) == (0.005, None, None, True)
    assert pw_input.read(Path("a/nscf.in")).number("system", "nbnd", 0) == 31
    subprocess.run(["sh", "-c", Path("a/job.sh").read_text().rstrip() + " --dry-run --folder b"], check=True)
    assert all(Path("a", name).read_text() == Path("b", name).read_text() for name in ("gw.in", "bse.in", "nscf.in"))


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("etta=1", "Did you mean eta"),
        ("eta", "gives no value"),
        ("eta=wide", "bare number"),
        ("eta=-1", "out of range"),
        ("eta=0.1, task=0", "eta"),
        ("task=0", "rely on"),
        ("spectrum.eta=1", "no step spectrum"),
        ("scf.system.ecutwfc=30 /", "Cannot pass"),
    ],
)
def test_a_bad_key_is_refused_before_anything_is_written(shell, flag, words):
    assert words in refusal(shell, written(SILICON), "--set", flag) and list(Path().iterdir()) == [Path("scf.in")]


def test_a_known_gap_skips_gw_and_a_damping_is_in_ev(shell):
    run(shell, written(SILICON), *DRY, "--gap", 1.17)
    assert not Path("scf-optics/gw.in").exists() and keys_of("bse").gap == keys_of("excitons").gap == 1.17
    run(shell, written(METAL, "metal.in"), *DRY, "--damping", 0.3)
    assert RY * keys_of("ip", "metal-optics").intra_broadening == pytest.approx(0.3)
    assert "out of range" in refusal(shell, "scf.in", "--gap", -1)


def test_a_quick_run_is_quick_in_every_step(shell):
    run(shell, written(SILICON.replace("2 2 2", "8 8 8")), *DRY, "--quick")
    assert pw_input.read(Path("scf-optics/scf.in")).cards["K_POINTS"][1] == "6 6 6 1 1 1"
    assert keys_of("gw").effort == keys_of("simple").effort == "quick"
