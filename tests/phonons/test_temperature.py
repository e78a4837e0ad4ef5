"""calc_mode = 3 and the key temperature, as a user meets them."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ph_runs import RUNS, finished, keys_for, needs_ph_x
from pw_inputs import SILICON, with_keys, written
from support import IP, MODEL, RY, expects, launch
from workflows import add_keys, refusal, run, steps_run

import simple
from simple.files import store
from simple.jobs.namelist import parse
from simple.jobs.settings import PrepareSettings
from simple.qe_reader.ph_run import PhFiles, read_ph_run
from simple.qe_reader.run import SaveFolder
from simple.states.edges import BandEdges
from simple.workflow import commands
from simple.workflow.choices import Choices

pytestmark = [needs_ph_x, expects("Interpolated bands", "The k-grid")]
ROOM = 30  # the row of 300 K


@pytest.fixture
def coupled(shell, tmp_path_factory):
    def get(name, **keys):
        shutil.copytree(finished(name, tmp_path_factory.getbasetemp()), shell.folder, dirs_exist_ok=True)
        shell.prefix = "si"
        shell.run("simple", calc_mode=3, effort="quick", **keys_for(name, shell.folder), **keys)
        return shell.results().phonons

    return get


@pytest.mark.slow
def test_silicon_gets_its_shifts_its_widths_and_its_indirect_edge(shell, coupled):
    found = coupled("silicon")
    assert -0.2 < found.gap_shifts[ROOM, 0] < 1.3 * found.gap_shifts[0, 0] < -0.04
    assert (np.diff(found.gap_shifts[5:, 0]) < 0).all() and found.gap_errors.min() > 0
    top = found.kohn_sham[0, 3]
    heights = found.kohn_sham - top
    assert found.widths[0, 3, 0] < 0.002 and found.widths[0, 4, 0] > 0.01  # the top has nothing to decay into
    assert not found.electron_widths[abs(heights - 0.3) < 0.4].any() and found.electron_widths[0, 0] > 0.3
    table = np.loadtxt("si.temperature.dat")
    np.testing.assert_allclose(table[:, 1] - table[:, 2], found.gaps_at_rest[0], atol=1e-5)

    spectra = {}
    for temperature in (None, 10, 500):
        log = shell.run("simple", **IP, **({"temperature": temperature} if temperature else {}))
        shell.run("simple-ip", interp_grid=(8, 8, 8), line_shape="adaptive", inter_broadening=0.0147, wmax=0.45)
        spectra[temperature] = spectrum = shell.results().ip
    edges = spectrum.diagnostics["simple"]["band_edges"]["edge_energies"][0]
    assert edges[1][1] - edges[0][0] == pytest.approx(table[50, 1], abs=0.01) and "expansion" in log

    def eps2(temperature, energy):
        return np.interp(energy, spectra[temperature].energies, spectra[temperature].eps_total[:, 0, 0].imag)

    between = found.gaps_at_rest[0] + 0.7
    assert eps2(None, between) < 1e-6 and 2 * eps2(10, between) < eps2(500, between) < 1 and eps2(10, between) > 0.003
    assert eps2(10, table[1, 1] - 0.02) < 1e-5 < eps2(500, table[50, 1] + 0.05)
    peaks = [spectra[each].eps_total[:, 0, 0].imag.max() for each in (None, 10, 500)]
    assert peaks[0] > peaks[1] > peaks[2]

    shell.run(
        "simple", temperature=300, interp_grid=(3, 3, 3), num_val=3, num_cond=3, check_interpolation=False, **MODEL
    )
    with_attraction = []
    for level in (1, 3):
        shell.run("simple-bse", h_level=level, omega_max=5.0)
        result = shell.results().bse
        with_attraction.append(np.interp(between, result.energies, result.eps_total[:, 0].imag))
    assert 1.3 < with_attraction[1] / with_attraction[0] < 3
    assert simple.plot(shell.results(), show="temperature").axes[0].get_xlabel() == "Temperature (K)"


@pytest.mark.slow
def test_the_origin_the_lattice_vectors_xml_files_and_the_ranks_do_not_matter(shell, coupled):
    expected = coupled("silicon")
    shutil.rmtree("out")
    shutil.rmtree("ph")
    Path("si.results.h5").unlink()
    shutil.copytree(finished("moved", shell.folder.parent), shell.folder, dirs_exist_ok=True)
    done = launch(
        "simple", shell.folder, 2, prefix="si", calc_mode=3, effort="quick", **keys_for("moved", shell.folder)
    )
    assert done.returncode == 0, done.stdout
    found = shell.results().phonons
    np.testing.assert_allclose(found.at_gamma, expected.at_gamma, atol=1e-4)
    np.testing.assert_allclose(found.gap_shifts[[0, ROOM], 0], expected.gap_shifts[[0, ROOM], 0], atol=0.002)


@pytest.mark.slow
def test_a_metal_conducts_as_its_drude_term_and_its_coupling_say(shell, coupled):
    found = coupled("metal")
    shell.run("simple", temperature=2000, **IP)
    shell.run("simple-ip", interp_grid=(16, 16, 16), wmin=1e-6, wmax=0.3)
    spectrum = shell.results().ip
    rate = 2 * np.pi * found.transport_coupling * 2000 * 8.617333e-5  # far above the Debye temperature
    plasma = spectrum.drude_tensor[0, 0]
    assert RY * spectrum.settings["inter_broadening"] == pytest.approx(0.05)
    assert found.resistivity[-1] == pytest.approx(7434 * rate / plasma, rel=0.15)
    assert spectrum.eps_total[0, 0, 0].imag * spectrum.energies[0] == pytest.approx(plasma / rate, rel=0.01)
    assert found.resistivity[0] < 1e-6 and found.resistivity[2] < 0.01 * found.resistivity[ROOM]
    shell.run("simple-ip", interp_grid=(4, 4, 4), intra_broadening=0.02, wmin=1e-6, wmax=0.3)
    given = shell.results().ip
    assert given.eps_total[0, 0, 0].imag * given.energies[0] == pytest.approx(
        given.drude_tensor[0, 0] / (0.02 * RY), rel=0.01
    )


@pytest.mark.slow
def test_spinors_move_as_the_bands_that_get_their_coupling_later_and_the_lattice_screens(shell, coupled):
    def gap(**keys):
        shell.run("simple", **IP, **keys)
        return store.diagnostics(Path("out/si.ip.h5"))["band_edges" if "temperature" in keys else "kohn_sham_edges"]

    def shift(**keys):
        edges = (BandEdges.of_record(gap(**keys, **more)) for more in ({"temperature": 300}, {}))
        return RY * np.subtract(*(each.gap for each in edges))

    scalar = coupled("heavy")
    added = shift(spin_orbit=True)
    assert added == pytest.approx(scalar.gap_shifts[ROOM, 0], abs=0.01) and added < -0.03

    shell.run("simple", temperature=0, interp_grid=(3, 3, 3), num_val=3, num_cond=1, check_interpolation=False, **MODEL)
    found = []
    for screens in (False, True):
        shell.run("simple-bse", task=0, nvec=1, lattice_screening=screens)
        found.append(shell.results().excitons)
    assert 0.001 < found[1].lattice_shifts[0] < scalar.at_gamma[-1]
    assert found[0].binding_energies - found[1].binding_energies == pytest.approx(found[1].lattice_shifts, abs=1e-4)

    for name in ("out", "ph"):
        shutil.rmtree(name)
    for path in [*Path().glob("dyn*"), Path("si.results.h5")]:
        path.unlink()
    assert coupled("spinors").gap_shifts[ROOM, 0] == pytest.approx(added, rel=0.15)


def test_a_dry_run_writes_the_inputs_of_ph_x_with_true_masses(shell):
    run(shell, written(SILICON.replace("28.086", "1.0")), "--dry-run", "--temperature", 77)
    assert "nq1 = 3" in Path("scf-optics/ph.in").read_text() and "Si 0 Si.pz" in Path("scf-optics/phscf.in").read_text()
    assert "tr2_ph = 1d-16" in Path("scf-optics/ph.in").read_text()
    assert Path("scf-optics/phscf.in").read_text().endswith("4 4 4 1 1 1\n")
    first, second = (
        parse(Path(f"scf-optics/{n}.in").read_text(), PrepareSettings, pytest.fail) for n in ("phonons", "simple")
    )
    assert (first.calc_mode, first.quasiparticles, second.temperature) == (3, "out/si.gw.h5", 77)
    assert "--temperature=77" in Path("scf-optics/job.sh").read_text()


def test_ph_x_is_sought_beside_pw_x():
    assert Choices(pw="mpirun -n 2 /pw.x/bin/pw.x -nk 2").ph_words == [
        "mpirun",
        "-n",
        "2",
        "/pw.x/bin/ph.x",
        "-nk",
        "2",
    ]
    with pytest.raises(simple.SimpleError, match="does not show"):
        Choices(pw="my-script").ph_words  # noqa: B018


def test_a_magnet_and_a_wrong_temperature_are_refused_before_any_step(shell):
    magnet = written(with_keys(SILICON, system="nspin = 2, tot_magnetization = 0"))
    assert "not built for a magnet" in refusal(shell, magnet, "--temperature", 300)
    assert not Path("scf-optics/scf.out").exists() and "in K" in refusal(shell, magnet, "--temperature", -1)


@pytest.mark.slow
def test_ph_x_goes_on_after_a_kill_and_a_further_temperature_keeps_it(shell, monkeypatch):
    flags = written(RUNS["silicon"][0]), "--quick", "--level", "ip", "--gap", 1.12
    at_rest = run(shell, *flags, "--set", "interp_grid=4,4,4")
    assert "only with phonons" in " ".join(at_rest.split()) and "--temperature" in at_rest
    run(shell, *flags, "--temperature", 300, "--dry-run")
    add_keys("scf-optics/ip.in", "interp_grid = 4, 4, 4")
    call = commands.call

    def interrupted(words, step, *more):
        """ph.x has finished two of its three q-points, and begun the third."""
        ending = call(words, step, *more)
        if step != "ph":
            return ending
        shutil.copytree("scf-optics/out/ph", "whole")
        for name in ("dyn3", "_ph0/si.q_3/si.dvscf1"):
            Path("scf-optics/out/ph", name).write_text("")
        return replace(ending, status=-9)

    with monkeypatch.context() as patch:
        patch.setattr(commands, "call", interrupted)
        assert "was killed" in refusal(shell, *flags, "--temperature", 300)
    log = run(shell, *flags, "--temperature", 300)
    assert steps_run(log) == ["ph", "phonons", "simple", "ip"] and "from its q-point 2" in log
    schema = SaveFolder.open(Path("whole/si.save")).schema
    whole, resumed = (
        read_ph_run(PhFiles("si", each, each / "dyn", "dvscf"), schema)
        for each in map(Path, ("whole", "scf-optics/out/ph"))
    )
    np.testing.assert_allclose(resumed.force_constants, whole.force_constants, atol=1e-5)
    np.testing.assert_allclose(resumed.induced, whole.induced, atol=1e-3)
    log = run(shell, *flags, "--temperature", 100)
    assert steps_run(log) == ["simple", "ip"] and "at 100 K" in log and "Thermal expansion" in log
    report = simple.run("scf.in", effort="quick", level="ip", gap=1.12, temperature=100)
    values = {name: record["value"] for name, record in report.values.items()}
    assert values["gap"] == pytest.approx(1.12) and values["gap_at_rest"] == pytest.approx(1.12 - values["gap_shift"])
