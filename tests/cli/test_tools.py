"""simple-tools, the figures and the progress reports."""

import io
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import IP, MODEL, ROOT, RY, namelist

import simple
from simple.cli import log as log_module
from simple.cli.tools import main
from simple.plots.figure import figure
from simple.plots.panels import add_swatch


def points_in(text):
    count, *rows = text.split("K_POINTS crystal\n")[1].splitlines()
    assert int(count) == len(rows)
    return np.loadtxt(rows, ndmin=2)[:, :3]


def test_kgrid_cards(shell):
    points = points_in(shell.call(main, "kgrid", 2, 2, 2)[1])
    assert len(points) == 15 and set(itertools.product((0, 1), repeat=3)) <= set(map(tuple, points))
    assert len(points_in(shell.call(main, "kgrid", 2, 2, 2, "--no-images")[1])) == 8
    assert points_in(shell.call(main, "kgrid", 2, 1, 1, "--shift")[1]).tolist() == [[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]]
    assert shell.call(main, "kgrid", 0, 1, 1)[0] == 1
    script = subprocess.run(
        [sys.executable, ROOT / "scripts/gen_kgrid.py", "1", "1", "1"], capture_output=True, text=True
    )
    assert len(points_in(script.stdout)) == 8


@pytest.mark.parametrize("source", ["nscf.in", ROOT / "examples/si_bse/gwl/nscf.in"])
def test_kgrid_goes_into_a_pw_input(shell, source):
    shell.use("si-cube")
    assert shell.call(main, "kgrid", 3, 1, 1, "--no-images", "--into", source, "-o", "new.in")[0] == 0
    text = Path("new.in").read_text()
    assert (
        len(points_in(text)) == 3 and text.count("K_POINTS") == text.count("nosym") == 1 and "ATOMIC_POSITIONS" in text
    )
    Path("bad.in").write_text("nothing")
    assert shell.call(main, "kgrid", 1, 1, 1, "--into", "bad.in")[0] == 1 and Path("bad.in").read_text() == "nothing"


@pytest.mark.slow
def test_eps_through_the_linked_fortran_names(shell):
    shell.use("silane")
    for _ in range(2):
        assert shell.call(main, "link", "my bin")[0] == 0
    inputs = {
        "simple.x": namelist("simple", prefix="silane", **MODEL),
        "simple_bse.x": namelist("simple-bse", prefix="silane", lanczos_step=12, omega_max=10.0, spectrum_points=101),
        "abcoeff_to_eps.x": f"12 ! steps\n12\n0.d0\n10\n{0.0147 * RY}\n100\n1331\n1\n2\n0.5\n",
    }
    for name, text in inputs.items():
        subprocess.run([Path("my bin") / name], input=text, text=True, check=True, capture_output=True)
    bse = shell.results().bse
    for name, values in (("eps1x", bse.eps[1:, 0].real), ("eps2z", bse.eps[1:, 2].imag)):
        np.testing.assert_allclose(
            np.loadtxt(f"lanczos.{name}.dat").T, [bse.energies[1:] + 0.5, values, values], atol=1e-8
        )
    for old, new, message in (
        ("12 !", "99 !", "holds 11 steps"),
        ("0.5", "0,5", "decimal comma"),
        ("0.5\n", "", "ten values"),
    ):
        Path("eps.in").write_text(inputs["abcoeff_to_eps.x"].replace(old, new))
        status, log = shell.call(main, "eps", "-i", "eps.in")
        assert status == 1 and message in log


def test_link_never_replaces_the_real_programs(shell):
    Path("simple_ip.x").write_text("ELF")
    assert shell.call(main, "link", ".")[0] == 1
    assert Path("simple_ip.x").read_text() == "ELF" and not Path("simple.x").exists()


@pytest.mark.slow
def test_both_demos_end_with_a_figure(shell):
    status, log = shell.call(main, "demo")
    assert status == 0 and "Colour" in log
    silver, silicon = (simple.load_results(f"demo-{name}/{name}.results.h5") for name in ("ag", "si"))
    assert np.sqrt(silver.ip.drude_tensor[0, 0]) == pytest.approx(8.93, abs=0.3)
    peaks = [
        silicon.bse.energies[eps.imag.sum(axis=1).argmax()] for eps in (silicon.bse.eps, silicon.bse.eps_independent)
    ]
    assert 3.2 < peaks[0] < peaks[1] < 4.8
    assert shell.call(main, "run", "demo-si/scf.in", "--dry-run")[0] == 0
    assert all(Path(f"demo-{name}/{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("ag", "si"))

    drawing = figure({"silver": silver, "again": silver, "silicon": silicon})
    assert all("(" in axes.get_xlabel() and axes.get_ylabel() for axes in drawing.axes) and len(drawing.axes) == 11
    assert drawing.axes[1].get_ylim()[1] < 20 < silver.ip.eps_total[1, 0, 0].imag
    assert len(drawing.axes[4].patches) == 2 and len(drawing.axes[5].lines) == 3


def test_bands_and_excitons_are_written_and_drawn(shell):
    shell.use("si-sym").run("simple", **IP)
    shell.run("simple", num_cond=1, s_bands=0.1, s_product=1.0, **MODEL)
    shell.run("simple-bse", task=0, nvec=3)
    assert shell.call(main, "bands", "out/si.ip.h5", "G:0,0,0", "X:0,1/2,1/2", "--points", 10)[0] == 0
    table, results = np.loadtxt("si.bands.dat"), shell.results()
    assert table.shape == (11, 12) and table[-1, 0] == pytest.approx(2 * np.pi / 10.26, abs=1e-6)
    np.testing.assert_allclose(table[:, 4:], results.bands.energies[0], atol=1e-6)
    *_, sticks, bands = figure({"si": results}).axes
    assert [label.get_text() for label in bands.get_xticklabels()] == ["Γ", "X"] and "strength" in sticks.get_ylabel()
    assert (
        shell.call(main, "plot", "si.results.h5", "si.results.h5", "-o", "two.pdf")[0] == 0 and Path("two.pdf").exists()
    )
    for arguments in (["out/si.ip.h5"], ["si.results.h5", "-o", "x.doc"], ["none.h5"]):
        assert shell.call(main, "plot", *arguments)[0] == 1


def progress_lines(capsys, monkeypatch, seconds, **details):
    """For a loop whose items take so long."""
    monkeypatch.setattr(log_module.time, "monotonic", iter(np.cumsum([0, *seconds]).tolist()).__next__)
    assert list(log_module.Log(True).progress(range(len(seconds)), "steps", **details)) == list(range(len(seconds)))
    return capsys.readouterr().out.splitlines()


def test_a_batch_log_gets_a_few_lines_with_the_time_remaining(capsys, monkeypatch):
    lines = progress_lines(capsys, monkeypatch, [30] + [1] * 999)
    assert len(lines) == 5 and lines[:2] == [" steps: 0 % done", " steps: 20 % done, about 0:13:19 remaining"]


def test_no_time_is_foretold_for_a_loop_that_slows_down_or_may_end_early(capsys, monkeypatch):
    slowing = progress_lines(capsys, monkeypatch, np.arange(100) / 10)
    assert len(slowing) > 3 and not any("remaining" in line for line in slowing)
    open_ended = progress_lines(capsys, monkeypatch, [1] * 100, may_end_early=True)
    assert open_ended == [f" steps: {count} done" for count in (10, 20, 40, 80)]


def test_a_terminal_gets_a_bar(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stdout", terminal)
    for _ in log_module.Log(True).progress(range(3), "k-points"):
        log_module.time.sleep(0.3)
    assert "k-points:  67%|" in terminal.getvalue()


@pytest.mark.parametrize("level", [30, 92])
def test_the_swatch_of_a_colour_stays_clear_of_the_reflectivity(level):
    axes = Figure().add_subplot()
    axes.plot([0, 5, 10], [level] * 3)
    add_swatch(axes, np.array([90.0, 0, 0]), np.ones(3), "k")
    assert not 0 < level / 102 - axes.patches[0].get_y() < axes.patches[0].get_height()
