"""Sheets, wires and molecules in a periodic cell."""

import numpy as np
import pytest
from support import IP, MODEL

from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import vacuum_directions

PLANE = [[4.65, 0, 0], [-2.325, 4.027, 0]]
HONEYCOMB = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0]])
CELLS = {
    "graphite": ([*PLANE, [0, 0, 12.7]], [*HONEYCOMB, [0, 0, 0.5], [1 / 3, 2 / 3, 0.5]], 0),
    "caesium": (5.7 * np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]), [[0, 0, 0]], 0),
    "graphene": ([*PLANE, [0, 0, 14]], HONEYCOMB, 1),
    "chain": (np.diag([20, 4.8, 20]), [[0, 0, 0], [0, 0.5, 0]], 2),
    "dimer": (np.diag([15, 16, 17]), [[0, 0, 0.95], [0, 0, 0.05]], 3),
}


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("vectors", [np.eye(3), [[0, 0, 1], [1, 0, 0], [0, 1, 0]], [[1, 0, 1], [0, 1, 0], [1, 2, 2]]])
def test_vacuum_is_found_for_any_vectors_and_origin(name, vectors):
    cell, positions, count = CELLS[name]
    moved = (np.array(positions) + [0.3, -0.6, 0.97]) @ np.linalg.inv(vectors)
    assert len(vacuum_directions(Crystal(vectors @ np.array(cell), moved, np.zeros(len(moved), int), 1.0))) == count


def test_a_dirac_sheet_absorbs_pi_alpha_and_gets_a_warning_and_no_colour(shell):
    logs = shell.use("silicene").run("simple", **IP), shell.run("simple-ip", wmax=0.3)
    assert all("Warning: The cell holds a sheet in vacuum" in log for log in logs)
    found = shell.results().ip
    assert found.settings["interp_grid"] == [93, 93, 1] and found.colour_lab is None and "Colour" not in logs[1]
    assert "Patches" not in logs[1]
    absorbance = found.energies / 27.2114 * 7.3 * 2.2 * found.eps_total[:, 0, 0].imag.clip(0, 1e9) / 137.036
    assert np.interp(0.6, found.energies, absorbance) == pytest.approx(np.pi / 137.036, rel=0.15)


def test_the_bse_of_a_sheet_warns_of_its_images(shell):
    logs = shell.use("sic-sheet").run("simple", num_val=3, num_cond=1, **MODEL), shell.run("simple-bse")
    assert all("periodic images interact" in log for log in logs)
    assert "vacuum" not in shell.use("skew").run("simple", num_val=1, num_cond=1, **MODEL)
