"""The mean of 1/p² over a cell against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattices import LATTICES, other_vectors, seeds
from quadrature import CellMean, parallelepiped_corners, wigner_seitz_corners
from support import slow_except

from simple.crystal.polyhedron import parallelepiped, wigner_seitz
from simple.screening.cell_average import cell_average


@pytest.mark.parametrize("name", slow_except(LATTICES, "cubic", "fcc", "hexagonal"))
@pytest.mark.parametrize(
    ("cell", "corners"), [(wigner_seitz, wigner_seitz_corners), (parallelepiped, parallelepiped_corners)]
)
def test_cell_average_of_the_coulomb_interaction(name, cell, corners):
    edges, neighbours = LATTICES[name], np.indices((3, 3, 3)).reshape(3, -1).T[13:] - 1
    centres = np.vstack([neighbours, [[3, -2, 1], [5, 0, 0], [7, 0, 0], [9, 0, 0], [0, 0, 13], [11, 7, -20]]]) @ edges
    literal = CellMean(corners(edges), order=70 if name == "flat" else 30)
    np.testing.assert_allclose(cell_average(centres, cell(edges)), literal(centres), rtol=3e-6)


@given(seeds, st.sampled_from([*LATTICES, "random"]))
def test_the_wigner_seitz_average_is_the_same_for_any_lattice_vectors(seed, name):
    rng = np.random.default_rng(seed)
    edges = LATTICES.get(name, np.eye(3) + 0.3 * rng.normal(size=(3, 3)))
    centres = np.vstack([np.zeros(3), rng.integers(-2, 3, (5, 3))]) @ edges
    cell, other = wigner_seitz(edges), wigner_seitz(other_vectors(rng) @ edges)
    assert other.volume == pytest.approx(abs(np.linalg.det(edges)), rel=1e-7)
    np.testing.assert_allclose(cell_average(centres, other), cell_average(centres, cell), rtol=1e-6)
