"""Quasiparticle energies and shifted bands on their way into bands and spectra."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import IP, MODEL, distance, expects, load, slow, unpack

import simple

QUICK = {"gw_cutoff": 4.0, "gw_grid": (2, 2, 2)}
SILICON = {**IP, "num_cond": 8}


def write_table(run, shifts, name="eqp1.dat", offset=0.0):
    """Write the states of a run in the layout of BerkeleyGW. `shifts` go with its energies (spin, k, band)."""
    energies = run.energies + offset
    with open(name, "w") as file:
        for k, point in enumerate(run.kpoints):
            print(*point, energies[:, k].size, file=file)
            for spin, band in np.ndindex(energies[:, k].shape):
                print(spin + 1, band + 1, energies[spin, k, band], (energies + shifts)[spin, k, band], file=file)
    return name


def opened(shell, name):
    return simple.read_run(shell.use(name).prefix, "out")


@pytest.mark.parametrize("name", ["ndb.QP", slow("o-gw.qp")])
def test_with_the_file_of_yambo_the_bands_are_its_own_at_its_k_points_and_at_their_images(shell, name):
    run = opened(shell, "si")
    unpack("yambo-gw", Path())
    path = simple.prepare(run, quasiparticles=name, s_bands=1e-5, **SILICON)
    for points in (run.kpoints, run.kpoints[:, ::-1] + [1, 0, -1]):
        bands = simple.bands(path, points, points=1)
        energies, shifts = np.loadtxt("o-gw.qp")[:, 3:5].T.reshape(2, 3, 6)  # its levels are split by 1 meV
        np.testing.assert_allclose((bands.energies - bands.kohn_sham)[0, :, 1:7], shifts, atol=0.0015)
        np.testing.assert_allclose(bands.energies[0, :, 1:7] - bands.kohn_sham[0, 0, 3], energies, atol=0.005)


@pytest.mark.slow
def test_corrected_bands_are_smooth_and_keep_their_degeneracies_and_a_scissor_comes_on_top(shell):
    log = shell.use("si").run("simple", quasiparticles="g0w0", **QUICK, **SILICON)
    result, path = shell.results().quasiparticles, "out/si.ip.h5"
    assert "Wrote si.eqp.dat" in log
    at_nodes = simple.bands(path, result.kpoints, points=1)
    for_bands, of_gw = ((x.energies - x.kohn_sham)[..., :7] for x in (at_nodes, result))
    np.testing.assert_allclose(for_bands, of_gw, atol=0.001)
    line = simple.bands(path, [(0, 0, 0), (0.5, 0.5, 0), (0.625, 0.375, 0.25), (0, 0, 0)], points=800)
    shifts = (line.energies - line.kohn_sham)[0, :, :8]
    steps, of_kohn_sham = (abs(np.diff(x[0, :, :8], axis=0)).max(axis=0) for x in (line.energies, line.kohn_sham))
    assert (steps < of_kohn_sham + 0.01).all() and np.ptp(shifts[:, 4]) > 0.06
    to_x = line.distances < line.vertices[1]
    assert abs(np.diff(shifts[to_x, 2:4])).max() < 0.002
    for keys, gap in (({"scissor": 0.5}, result.direct_gap + 0.5), ({"direct_gap": 3.0}, 3.0)):
        spectrum = simple.ip_spectrum(path, interp_grid=(2, 2, 2), **keys)
        assert spectrum.settings["correction"]["scissor"] == pytest.approx(gap - result.direct_gap, abs=0.004)


@pytest.mark.parametrize(("name", "filled"), [("skew", [4]), ("h3-magnet", [2, 1]), ("skew-us-soc", [8])])
@pytest.mark.slow
@expects("The spectrum has not converged in the")
def test_a_file_with_one_rigid_shift_gives_the_spectra_of_the_scissor(shell, name, filled):
    run = opened(shell, name)
    table = write_table(run, 0.9 * (np.arange(run.energies.shape[2]) >= np.array(filled)[:, None, None]))
    bse, steps = {**MODEL, "num_val": 1, "num_cond": 2, "check_interpolation": False}, {"lanczos_step": 12}
    jobs = [
        (IP, simple.ip_spectrum, {"interp_grid": (3, 2, 2)}, "eps_interband"),
        (bse, simple.bse_spectrum, steps, "eps"),
        ({**bse, "interp_grid": (2, 1, 1)}, simple.bse_spectrum, {"interp_grid": (1, 2, 3), **steps}, "eps"),
    ]
    for first, job, second, field in jobs:
        expected = getattr(job(simple.prepare(run, **first), scissor=0.9, **second), field)
        assert (
            distance(getattr(job(simple.prepare(run, quasiparticles=table, **first), **second), field), expected) < 1e-3
        )


@pytest.mark.slow
def test_the_file_of_gw_gives_what_gw_within_the_same_job_does(shell):
    keys = {"num_val": 2, "num_cond": 2, "interp_grid": (2, 2, 2), "check_interpolation": False}
    shell.use("si-sym").run("simple", quasiparticles="g0w0", **QUICK, **keys)
    at_once = simple.excitons("out/si.bse.h5", nvec=3)
    shell.run("simple", calc_mode=2, **QUICK)
    log = shell.run("simple", quasiparticles="out/si.gw.h5", **keys)
    assert "RPA screening: that of GW" in log and "Rebuilt Hamiltonian" not in log and "GW on the grid" not in log
    np.testing.assert_allclose(simple.excitons("out/si.bse.h5", nvec=3).energies, at_once.energies, atol=1e-4)
    assert "same s_bands" in shell.error("simple", quasiparticles="out/si.gw.h5", s_bands=1e-5, **keys)
    assert "another run of pw.x" in shell.use("si-pw").error("simple", quasiparticles="out/si.gw.h5", calc_mode=1)


@pytest.mark.slow
def test_our_own_table_reads_back_and_one_screening_serves_gw_and_the_bse(shell):
    keys = {"num_val": 2, "num_cond": 2, "interp_grid": (2, 2, 2), "s_product": 0.5, "check_interpolation": False}
    log = shell.use("si-sym").run("simple", quasiparticles="g0w0", **QUICK, **keys)
    computed, shifts = shell.results().quasiparticles, load(Path("out/si.bse.h5")).channels[0].shifts
    assert "RPA screening: that of GW" in log and shifts[:, 2:].min() - shifts[:, :2].max() > 0.03
    on_grid = float(re.search(r"With their corrections.* is (\S+) eV", log)[1])
    assert on_grid == pytest.approx(computed.direct_gap, abs=0.05)  # at 10 Ry the basis moves the bands by so much
    Path("si.eqp.dat").rename("kept.dat")
    shell.run("simple", calc_mode=2, quasiparticles="kept.dat", gw_grid=(2, 2, 2))
    again = shell.results().quasiparticles
    np.testing.assert_allclose(again.energies, computed.energies, atol=0.003)
    assert again.exchange is None and again.indirect_gap == pytest.approx(computed.indirect_gap, abs=0.003)


@pytest.mark.slow
def test_shifting_the_d_bands_of_a_metal_moves_its_absorption_edge_and_follows_their_character(shell):
    run, keys = opened(shell, "ag"), {**IP, "s_bands": 0.01}
    plain = simple.prepare(run, output="plain.h5", **keys)
    shifted = simple.prepare(run, shifted_bands=(1, 5), band_shift=-1.0, **keys)
    table = write_table(run, -1.0 * (np.arange(16) < 5))
    for path in (shifted, simple.prepare(run, output="file.h5", quasiparticles=table, **keys)):
        at_x = simple.bands(path, [(0.5, 0.5, 0), (0.43, 0.43, 0)], points=1)
        np.testing.assert_allclose((at_x.energies - at_x.kohn_sham)[0, :, 2:6], [[-1, -1, -1, 0]] * 2, atol=0.08)
    spectra = [simple.ip_spectrum(path, interp_grid=(10, 10, 10), wmax=0.5) for path in (plain, shifted)]
    edges = [x.energies[(x.eps_interband[:, 0, 0].imag > 3).argmax()] for x in spectra]
    assert 0.5 < edges[1] - edges[0] < 1.05  # the transitions between the s and p bands at L stay where they are


@pytest.mark.slow
def test_tables_of_other_runs_are_refused_and_slightly_different_ones_get_a_warning(shell):
    other = write_table(opened(shell, "skew"), 1.0, "other.dat")
    magnet = write_table(opened(shell, "h3-magnet"), 1.0, "magnet.dat")
    run = opened(shell, "si-sym")
    Path("counted.dat").write_text(f"0 0 0 2\n1 8 {run.energies[0, 0, 3]} 7\n1 3 {run.energies[0, 0, 4]} 9\n")
    Path("high.dat").write_text("0 0 0 1\n1 30 50 51\n")
    for name, expected in (
        (other, "So it is of another crystal"),
        ("counted.dat", "counts its bands otherwise"),
        (write_table(run, 1.0, "zero.dat", offset=0.4), "differ from ours by up to 0.40"),
        (magnet, "has 2 spin channel(s)"),
        ("high.dat", "the bands 30 to 30"),
        ("none.dat", "none.dat"),
    ):
        assert expected in " ".join(shell.error("simple", quasiparticles=name, **IP).split())
    assert not Path("out/si.ip.h5").exists()
    assert "Warning: The Kohn-Sham energies" in shell.run(
        "simple", quasiparticles=write_table(run, 1.0, offset=0.05), **IP
    )
    assert "Set shifted_bands" in shell.error("simple", band_shift=1.0, **IP)
    assert "the bands 1 to 8" in shell.error("simple", band_shift=1.0, shifted_bands=(3, 9), **IP)


@pytest.mark.slow
def test_absurd_doubled_and_zeroed_corrections_are_refused(shell):
    run = opened(shell, "si-sym")
    scissor = 0.7 * (np.arange(8) >= 4) + 0 * run.energies
    one_state = np.zeros(run.energies.shape, bool)
    one_state[0, 1, 4] = True
    Path("twice").write_text("".join(Path(write_table(run, shifts)).read_text() for shifts in (scissor, 2 * scissor)))
    for name, expected in (
        (write_table(run, scissor + 300 * one_state, "wild"), "moves band 5 at its k-point 2 by 300.7 eV"),
        (write_table(run, 0 * scissor, "idle"), "All corrections of idle are zero"),
        (write_table(run, np.where(one_state, -run.energies, scissor), "hole"), "has a zero for the energy of band 5"),
        (
            write_table(run, np.minimum(scissor - run.energies, 0.7).clip(-11) + 0.1, "column"),
            "in place of the energies",
        ),
        ("twice", "lists a state twice, with corrections 0.70 eV apart"),
    ):
        assert expected in " ".join(shell.error("simple", quasiparticles=name, **IP).split())


def test_the_table_of_an_iteration_of_abinit_is_refused_and_its_whole_correction_is_taken(shell):
    run = opened(shell, "si-sym")
    scissor = 0.4 * (np.arange(8) >= 4)
    for name, listed in (("out_GW", scissor / 5), ("out_GWDIAG", scissor)):
        rows = [f"{len(run.kpoints)} 1"]
        for point, energies in zip(run.kpoints, run.energies[0], strict=True):
            rows += [" ".join(map(str, point)), "8"]
            rows += [f"{n + 1:6d}{energies[n] + scissor[n]:9.4f}{listed[n]:9.4f}{0:9.4f}" for n in range(8)]
        Path(name).write_text("\n".join(rows) + "\n")
    assert "Give its *_GWDIAG" in shell.error("simple", quasiparticles="out_GW", **IP)
    shell.run("simple", quasiparticles="out_GWDIAG", **IP)


@pytest.mark.slow
def test_of_a_dense_table_a_part_stands_for_all_and_keeps_its_edges(shell, monkeypatch):
    run = opened(shell, "si-sym")
    shifts = (0.5 + 0.05 * run.energies) * (np.arange(8) >= 4)
    keys = {"calc_mode": 2, "quasiparticles": write_table(run, shifts)}
    shell.run("simple", **keys)
    whole = shell.results().quasiparticles
    monkeypatch.setattr("simple.system.quasiparticle_file._MOST_SOLVED", 3)
    assert re.search("of which [23] stand for all", shell.run("simple", **keys))
    part = shell.results().quasiparticles
    assert (part.direct_gap, part.indirect_gap) == pytest.approx((whole.direct_gap, whole.indirect_gap), abs=0.003)
