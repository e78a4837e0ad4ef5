"""A run works in the primitive cell."""

from pathlib import Path

import numpy as np
import pytest
from pw_inputs import SILICON, needs_pw_x, pw_x, with_keys, written
from workflows import run

import simple
from simple.crystal.lattice import Crystal
from simple.crystal.primitive import primitive
from simple.crystal.vacuum import Geometry
from simple.workflow import pw_input, structure

SITES = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0], [1, 1, 1], [1, 3, 3], [3, 1, 3], [3, 3, 1]]) / 4
CUBIC = SILICON.replace("ibrav = 2", "ibrav = 1").replace("nat = 2", "nat = 8")
CUBIC = CUBIC.replace("Si 0.00 0.00 0.00\nSi 0.25 0.25 0.25\n", "".join(f"Si {x} {y} {z}\n" for x, y, z in SITES))
TWO_LABELS = CUBIC.replace("ntyp = 1", "ntyp = 2").replace("ATOMIC_POS", "Si2 28 Si.pz.upf\nATOMIC_POS")
TWO_LABELS = TWO_LABELS.replace("Si 0.0 0.0 0.0", "Si2 0.0 0.0 0.0")


def scf_of(shell, text):
    log = run(shell, written(text), "--dry-run", "--pw", "missing/pw.x")
    return log, pw_input.read(Path("scf-optics/scf.in"))


@pytest.mark.parametrize("seed", range(5))
def test_any_supercell_of_a_crystal_without_symmetry_gives_it_back_in_the_same_axes(seed):
    rng = np.random.default_rng(seed)
    cell, positions = 5 * np.eye(3) + rng.normal(size=(3, 3)) / 2, rng.random((3, 3))
    repeats = np.triu(rng.integers(-1, 2, (3, 3)), 1) + np.diag([2, 1, rng.integers(1, 4)])
    cells = np.indices(repeats.diagonal()).reshape(3, -1).T
    places = ((positions + cells[:, None]) @ np.linalg.inv(repeats)).reshape(-1, 3)
    large = Crystal(repeats @ cell, places % 1, np.tile([0, 1, 1], len(cells)), 1.0)
    small = primitive(large, large.species, Geometry(np.empty((0, 3)), None))
    change = small.cell @ np.linalg.inv(cell)
    np.testing.assert_allclose(change, np.rint(change), atol=1e-9)
    apart = small.positions @ change - positions
    assert abs(np.linalg.det(change)) == pytest.approx(1) and abs(apart - np.rint(apart)).max() < 1e-9


@pytest.mark.parametrize("text", [CUBIC, TWO_LABELS, with_keys(CUBIC, system="nbnd = 40, nr1 = 30")])
def test_the_cubic_cell_of_silicon_is_reduced_and_gets_as_many_k_points(shell, text):
    log, scf = scf_of(shell, text)
    crystal = structure.crystal_of(scf)
    assert "4 primitive ones" in log and len(crystal.species) == 2 and crystal.volume == pytest.approx(10.26**3 / 4)
    assert scf.cards["K_POINTS"][1] == "4 4 4 1 1 1" and not {"nbnd", "nr1", "celldm(1)"} & set(scf.namelists["system"])


@pytest.mark.parametrize(
    "text",
    [
        CUBIC.replace("Si 0.25 0.25 0.25", "Si 0.26 0.25 0.25"),
        with_keys(CUBIC, system="tot_charge = 2"),
        with_keys(TWO_LABELS, system="nspin = 2, tot_magnetization = 0, starting_magnetization(2) = 0.5"),
    ],
    ids=["defect", "charge", "magnetic order"],
)
def test_a_cell_that_is_needed_stays(shell, text):
    assert scf_of(shell, text)[1].number("system", "nat", 0) == 8


def test_a_rectangular_sheet_keeps_its_vacuum_along_the_third_vector():
    cell = np.diag([4.7, 4.7 * 3**0.5, 20.0])
    positions = np.array([[0, 0, 0], [3, 3, 0], [0, 2, 0], [3, 5, 0]]) / 6
    large = Crystal(cell, positions, np.array([0, 0, 1, 1]), 1.0)
    small = primitive(large, large.species, Geometry.of(large, np.array([5, 5, 7, 7])))
    np.testing.assert_allclose(abs(small.cell[2]), [0, 0, 20], atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(small.cell[:2], axis=1), 4.7)


@needs_pw_x
@pytest.mark.slow
def test_the_cubic_cell_and_its_save_folder_give_the_results_of_the_primitive_one(shell):
    pw_x(CUBIC)
    sources = written(SILICON.replace("2 2 2", "4 4 4"), "small.in"), written(CUBIC), "si.save"
    small, *others = (simple.run(source, level="ip", keys={"interp_grid": (12, 12, 12)}) for source in sources)
    for report in others:
        assert report.formula == "Si" and report.method["atoms"] == 2 and "primitive" in report.summary
        for name in ("direct_gap", "eps_inf"):
            assert report.values[name]["value"] == pytest.approx(small.values[name]["value"], rel=0.01)
