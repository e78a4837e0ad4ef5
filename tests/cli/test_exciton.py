"""The pictures of excitons, read back from their files."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import SKEW
from qe_formats import PlainRun
from support import IP, MODEL, RY, distance, number_after, unpack

import simple
from simple.bse.analysis.level import members_of_level
from simple.cli import exciton
from simple.cli.tools import main
from simple.jobs.bse.picture import load_level
from simple.jobs.gap_correction import with_corrected_energies
from simple.plots.exciton import interpolated, path_of_grid, weights_on_bands
from simple.runtime.context import Reporter

BOHR = 0.529177210903
KELDYSH = {"w_type": 1, "screening_length": 6.0, "num_val": 1, "num_cond": 1, "check_interpolation": False}


def picture(shell, *words):
    status, log = shell.call(main, "exciton", f"{shell.prefix}.results.h5", *words)
    assert status == 0, log
    return log


def read_cube(path):
    """The values, the places of the grid and of the atoms from the hole, the steps and the atomic numbers."""
    lines = Path(path).read_text().splitlines()
    hole, head = np.array(lines[1].split()[-4:-1], float), np.loadtxt(lines[2:6])
    count, *shape = head[:, 0].astype(int)
    atoms, values = np.loadtxt(lines[6 : 6 + count]), np.array(" ".join(lines[6 + count :]).split(), float)
    places = np.indices(shape).reshape(3, -1).T @ head[1:, 1:] - hole
    return values.reshape(shape), places, atoms[:, 2:] - hole, head[1:, 1:], atoms[:, 0]


def bloch_states(run, places):
    """(k, place, spin, band) from the plane waves of pw.x."""
    waves = map(run.waves, range(len(run.kpoints)))
    return np.array(
        [
            np.tensordot(np.exp(1j * places @ ((miller + k) @ run.reciprocal).T), u, 1)
            for k, (miller, u) in zip(run.kpoints, waves, strict=True)
        ]
    )


@pytest.mark.parametrize(
    "engine", [{"product_basis": "optimal"}, {"product_basis": "separable", "s_separable": 1e-6}], ids=str
)
def test_the_density_and_its_radius_are_those_of_the_literal_wavefunction(shell, skew, engine):
    shell.use("skew").run("simple", **SKEW, **engine)
    shell.run("simple-bse", task=0, nvec=3, thr_evc=1e-9)
    log = picture(shell, 2, "--hole", "0.1,1/5,0.15", "--spacing", 0.5)
    values, places, atoms, steps, numbers = read_cube("skew.exciton-2.cube")

    run, cell = PlainRun(shell.save), simple.read_run("skew", "out").cell
    hole, amplitudes = np.array([0.1, 0.2, 0.15]) @ cell, np.linalg.eigh(skew.matrix())[1][:, 1].reshape(6, 3, 3)
    electron, at_hole = bloch_states(run, places + hole)[..., 0, 4:7], bloch_states(run, hole[None])[:, 0, 0, 1:4]
    expected = abs(np.einsum("kcv,krc,kv->r", amplitudes, electron, at_hole.conj())) ** 2
    expected /= expected.sum()
    assert distance(values.ravel() * abs(np.linalg.det(steps)), expected) < 2e-3
    images = np.indices((5, 5, 5)).reshape(3, -1).T - 2
    nearest = np.linalg.norm(places[:, None] + images * (2, 1, 3) @ cell, axis=2).min(axis=1)
    assert number_after("Exciton radius", log) == pytest.approx(BOHR * np.sqrt(expected @ nearest**2), abs=0.01)
    assert "meets its images" in log and sorted(numbers) == [14] * 6 + [33] * 6
    offsets = (atoms[numbers == 33] + hole) @ np.linalg.inv(cell) - (0.27, 0.25, 0.26)
    np.testing.assert_allclose(offsets, np.rint(offsets), atol=1e-4)


@pytest.mark.slow
def test_a_degenerate_level_has_the_symmetry_of_the_site_and_one_member_has_not(shell):
    shell.use("bn").run("simple", interp_grid=(9, 9, 1), **KELDYSH)
    shell.run("simple-bse", task=0, nvec=3, scissor=2.7)

    def change_under_a_third_of_a_turn():
        values, places, atoms, steps, numbers = read_cube("bn.exciton-1.cube")
        turn = np.array([[-0.5, 0.75**0.5, 0], [-(0.75**0.5), -0.5, 0], [0, 0, 1]])
        near = np.linalg.norm(places[:, :2], axis=1) < 9
        turned = np.rint((places[near] @ turn - places[0]) @ np.linalg.inv(steps)).astype(int)
        return distance(values[tuple(turned.T)], values.ravel()[near])

    log = picture(shell)
    assert "excitons 1 to 2" in log and "atom 2 (N)" in log and "Warning" not in log
    assert change_under_a_third_of_a_turn() < 0.02
    assert Path("bn.exciton-1.png").read_bytes().startswith(b"\x89PNG")
    picture(shell, "--within", 1e-6, "--hole", "0.7,0.3,0.03")
    assert change_under_a_third_of_a_turn() > 0.1

    # Its weight lies at K, where the path has its third vertex.
    level = load_level(shell.results().excitons, Path("out/bn.bse.h5"), 1, 0.005, Reporter())
    path = path_of_grid(level, np.array([[0.5, 0, 0], [0, 0, 0], [1 / 3, 1 / 3, 0]]), list("MGK"))
    ((energies, weights),) = weights_on_bands(level, with_corrected_energies(path, level.excitons.settings, [4]))
    assert weights[:, 1].argmax() == len(weights) - 1
    grid, (own,) = level.data.grid, level.data.channels
    at_k = (grid.indices == (3, 3, 0)).all(axis=1)
    assert np.diff(energies[-1]) == pytest.approx(2.7 + RY * (own.conduction_energies - own.valence_energies)[at_k][0])
    np.testing.assert_allclose(
        interpolated(grid, grid.indices[:, :1], grid.points - 1, 3), grid.indices[:, :1], atol=1e-6
    )


@pytest.mark.slow
def test_the_picture_depends_on_neither_the_origin_nor_spinors_and_xsf_holds_the_same(shell):
    found = []
    for name, atom, bands in (("skew", 2, 2), ("skew-moved", 1, 2), ("skew-spinor", 2, 4)):
        shell.use(name).run("simple", num_val=bands, num_cond=bands, s_bands=1e-5, s_product=0.01, **MODEL)
        shell.run("simple-bse", task=0, nvec=5, spin_state=0 if bands == 2 else 2)
        assert "(As)" in picture(shell, "--atom", atom, "--spacing", 0.5, "--within", 1)
        found.append(read_cube("skew.exciton-1.cube")[0])
    assert distance(found[1], found[0]) < 0.02 and distance(found[2], found[0]) < 0.02
    picture(shell, "--atom", 2, "--spacing", 0.5, "--within", 1, "-o", "a.xsf")
    numbers = np.array(re.search(r"3D_electron(.*?)END", Path("a.xsf").read_text(), re.S)[1].split(), float)
    values = numbers[15:].reshape(numbers[2::-1].astype(int)).T
    np.testing.assert_allclose(values[:-1, :-1, :-1] * BOHR**3, found[2], rtol=1e-4)
    steps = read_cube("skew.exciton-1.cube")[3]
    np.testing.assert_allclose(numbers[6:15].reshape(3, 3), BOHR * steps * np.c_[list(found[2].shape)], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("h3-magnet", {"num_cond": (2, 1)}),
        ("mgo-paw", {"num_val": 2, "num_cond": 1, "product_basis": "dense"}),
        ("si-patch", {"num_val": 2, "num_cond": 1, "n_shrink": 3}),
        ("silane", {"num_cond": 2, "l_truncated_coulomb": True}),
    ],
)
def test_every_kind_of_run_gives_one_electron(shell, name, keys):
    shell.use(name).run("simple", s_product=0.5, **keys, **MODEL)
    shell.run("simple-bse", task=0, nvec=4, scissor=3.0, coupling=True)
    picture(shell, "--spacing", 0.8)
    values, _, _, steps, _ = read_cube(f"{shell.prefix}.exciton-1.cube")
    assert 0.98 < values.sum() * abs(np.linalg.det(steps)) < 1.0001


def test_the_figure_shows_the_bands_near_the_exciton_a_colour_bar_and_each_element(shell, monkeypatch):
    shell.use("mgo-paw").run("simple", s_product=0.5, **MODEL)
    shell.run("simple-bse", task=0, nvec=3, scissor=3.0)
    drawings = []
    monkeypatch.setattr(exciton, "image_of", lambda drawing, _: drawings.append(drawing) or b"")
    picture(shell, "--spacing", 0.8)
    bands, electron, colour_bar = drawings[0].axes
    lowest_band = min(np.nanmin(line.get_ydata()) for line in bands.lines)
    assert lowest_band < -12 < bands.get_ylim()[0] < 0 < shell.results().excitons.energies[0] < bands.get_ylim()[1]
    assert "Γ" in [label.get_text() for label in bands.get_xticklabels()] and "per Å²" in colour_bar.get_ylabel()
    assert [text.get_text() for text in electron.get_legend().get_texts()] == ["O", "Mg"]
    assert len({line.get_marker() for line in electron.lines}) == 3


@pytest.mark.slow
def test_what_does_not_belong_together_is_refused(shell):
    shell.use("si-sym").run("simple", **IP)
    keys = {"num_cond": 1, "s_bands": 0.1, "s_product": 1.0, **MODEL}
    shell.run("simple", **keys)
    assert shell.call(main, "bands", "out/si.ip.h5", "G:0,0,0", "X:0,1/2,1/2", "--points", 10)[0] == 0

    def refusal(*words):
        status, log = shell.call(main, "exciton", *words)
        assert status == 1
        return log

    assert "holds no excitons" in refusal("si.results.h5")
    shell.run("simple-bse", task=0, nvec=2)
    assert "may have more members" in picture(shell, 2, "--spacing", 1)
    for words, cause in (([3], "no exciton 3"), (["--atom", 3], "no atom"), (["--spacing", 1e-3], "Raise --spacing")):
        assert cause in refusal("si.results.h5", *words)
    shell.run("simple", **{**keys, "epsm": 5.0})
    assert "not computed from" in refusal("si.results.h5")
    unpack("format-4", shell.folder)
    assert "earlier release" in refusal("collinear.results.h5", "--prepared", "collinear.bse.h5")


@pytest.mark.filterwarnings("error::simple.SimpleWarning")
def test_a_level_that_errors_have_split_is_found_by_its_symmetry(shell):
    shell.use("lif").run("simple", num_val=3, num_cond=4, w_type=1, epsm=1.9)
    shell.run("simple-bse", task=0, nvec=5)
    found = shell.results().excitons
    assert np.ptp(found.energies[:3]) < 0.002
    split = replace(found, energies=found.energies[0] + np.array([0, 0.001, 0.007, 0.02, 1]))
    for number in (1, 3):
        assert load_level(split, Path("out/lif.bse.h5"), number, None, Reporter()).members.tolist() == [0, 1, 2]
    with pytest.warns(simple.SimpleWarning, match="only a part of a level"):
        load_level(split, Path("out/lif.bse.h5"), 1, 0.005, Reporter())


def test_a_dark_level_with_a_close_neighbour_gets_a_warning():
    with pytest.warns(simple.SimpleWarning, match="Exciton 3 lies only 7 meV away"):
        members = members_of_level(
            np.array([9, 9.001, 9.007]), np.zeros((3, 3, 3)), np.eye(3)[None], 0, None, Reporter()
        )
    assert members.tolist() == [0, 1]
