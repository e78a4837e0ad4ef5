"""The grids that ph.x gets."""

from types import SimpleNamespace

import numpy as np
import pytest

from simple.crystal.lattice import Crystal
from simple.workflow.ph_grids import k_grid, q_grid, responses

FCC = np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2


def fcc(size, atoms, is_metal):
    positions = np.array([[0, 0, 0], [0.25, 0.25, 0.25]])[:atoms]
    crystal = Crystal(cell=size * FCC, alat=size, positions=positions, species=np.zeros(atoms, int))
    return SimpleNamespace(crystal=crystal, is_metal=is_metal)


@pytest.mark.parametrize("size", [10.26, 6.74])
def test_silicon_and_diamond_get_the_same(size):
    material = fcc(size, 2, False)
    assert (q_grid(material, "normal"), k_grid(material, "normal")) == ((3, 3, 3), (4, 4, 4))
    assert responses(material, "normal") == pytest.approx(6 * 182, rel=0.25)  # ph.x lists so many pairs of k and q


@pytest.mark.parametrize("effort", ["quick", "normal", "accurate"])
def test_the_k_points_of_a_metal_hold_every_k_plus_q(effort):
    material = fcc(6.83, 1, True)
    assert k_grid(material, effort) == tuple(2 * count for count in q_grid(material, effort))
