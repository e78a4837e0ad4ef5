"""Sheets, wires and molecules in a periodic cell."""

import numpy as np
import pytest

from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Geometry
from simple.jobs.vacuum import report_vacuum
from simple.runtime.context import Recorder, Silence

PLANE = [[4.65, 0, 0], [-2.325, 4.027, 0]]
HONEYCOMB = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0]])
GRAPHITE = [*HONEYCOMB, [0, 0, 0.5], [1 / 3, 2 / 3, 0.5]]
FCC = (1 - np.eye(3)) / 2
# The cell, the atoms, their element, and the number of directions with vacuum.
CELLS = {
    "graphite": ([*PLANE, [0, 0, 12.7]], GRAPHITE, 6, 0),
    "graphite of PBE": ([*PLANE, [0, 0, 16.6]], GRAPHITE, 6, 0),
    "caesium": (5.9 * np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]), [[0, 0, 0]], 55, 0),
    "argon": (11.3 * FCC, [[0, 0, 0]], 18, 0),
    "solid hydrogen": (10.1 * FCC, [[0, 0, 0], [0.08, 0.08, 0.08]], 1, 0),
    "graphene": ([*PLANE, [0, 0, 14]], HONEYCOMB, 6, 1),
    "chain": (np.diag([20, 4.8, 20]), [[0, 0, 0], [0, 0.5, 0]], 6, 2),
    "dimer": (np.diag([15, 16, 17]), [[0, 0, 0.95], [0, 0, 0.05]], 1, 3),
    "hydrogen in a small box": (11 * np.eye(3), [[0, 0, 0], [0, 0, 0.127]], 1, 3),
    "nitrogen in a small box": (np.diag([9.45, 9.45, 11.3]), [[0, 0, 0], [0, 0, 0.183]], 7, 3),
    "atom in an fcc box": (16 * FCC, [[0, 0, 0]], 10, 3),
}


def geometry(name, is_sheet=None, vectors=((1, 0, 0), (0, 1, 0), (0, 0, 1))):
    cell, positions, element, _ = CELLS[name]
    moved = (np.array(positions) + [0.3, -0.6, 0.97]) @ np.linalg.inv(vectors) % 1
    crystal = Crystal(vectors @ np.array(cell), moved, np.zeros(len(moved), int), 1.0)
    return Geometry.of(crystal, np.full(len(moved), element), is_sheet)


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("vectors", [[[0, 0, 1], [1, 0, 0], [0, 1, 0]], [[1, 0, 1], [0, 1, 0], [1, 2, 2]]])
def test_vacuum_is_found_for_any_vectors_and_origin(name, vectors):
    plain, other = geometry(name), geometry(name, vectors=np.array(vectors))
    assert len(plain.layers) == len(other.layers) == CELLS[name][3]
    if plain.box:
        assert (plain.box.span, plain.box.spacing) == pytest.approx((other.box.span, other.box.spacing))
    if plain.wire:
        assert other.wire.area == pytest.approx(400) and abs(other.wire.direction[1]) == pytest.approx(1)
    if plain.sheet:
        assert other.sheet.height == pytest.approx(14)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
@pytest.mark.parametrize("middle", [0.0, 0.4, 0.98])
def test_a_sheet_is_measured_whichever_vector_crosses_the_vacuum(order, middle):
    positions = np.array([[0.1, 0.2, middle - 0.1], [0.5, 0.6, middle], [0.3, 0.9, middle + 0.1]]) % 1
    cell = np.array([*PLANE, [1.5, -2, 30]])[list(order)]
    sheet = Geometry.of(Crystal(cell, positions[:, order], np.zeros(3, int), 1.0), np.full(3, 6)).sheet
    assert sheet.axis == order.index(2) and (sheet.height, sheet.thickness) == pytest.approx((30, 6))
    assert np.cos(2 * np.pi * (sheet.centre * sheet.normal[2] / 30 - middle)) == pytest.approx(1)


def test_the_key_overrides_the_geometry():
    assert not (geometry("graphite").sheet or geometry("graphene", False).sheet or geometry("chain").sheet)
    assert (geometry("graphite", True).sheet.axis, geometry("graphite", True).sheet.thickness) == (
        2,
        pytest.approx(6.35),
    )


@pytest.mark.parametrize("name", ["chain", "dimer", "hydrogen in a small box", "nitrogen in a small box"])
def test_a_small_box_gets_a_warning(name):
    report_vacuum(geometry(name), True, True, log := Recorder(Silence()))
    assert ["box is too small" in text for text in log.notes()["warnings"]] == [True] * ("small" in name)
