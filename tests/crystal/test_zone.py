"""The usual path through the zone."""

import numpy as np
import pytest

from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Geometry
from simple.crystal.zone import standard_path

FCC = 3.8 * (1 - np.eye(3))
SKEW = np.array([[1, 0, 0], [0, 1, 0], [1, 2, 1]])


def lengths_by_label(cell, places):
    crystal = Crystal(cell, places @ np.linalg.inv(cell), np.arange(2), 1.0)
    vertices, labels = standard_path(crystal, Geometry.of(crystal, np.array([5, 7])).sheet)
    return labels, dict(zip(labels, np.linalg.norm(vertices @ crystal.reciprocal, axis=1), strict=True))


@pytest.mark.parametrize("cell", [FCC, SKEW @ FCC, -FCC])
def test_the_points_of_rock_salt_do_not_depend_on_the_lattice_vectors(cell):
    labels, lengths = lengths_by_label(cell, np.array([[0, 0, 0], [3.8, 0, 0]]))
    assert "".join(labels) == "KΓLWXΓ"
    found = [lengths[label] * 7.6 / (2 * np.pi) for label in "ΓXKLW"]
    np.testing.assert_allclose(found, [0, 1, 0.75 * 2**0.5, 0.75**0.5, 1.25**0.5], atol=1e-9)


@pytest.mark.parametrize("third", [(0, 0, 20), (1.0, 0.7, 20)])
def test_a_sheet_gets_the_path_in_its_plane(third):
    cell = np.array([[4.7, 0, 0], [-2.35, 2.35 * 3**0.5, 0], third])
    labels, lengths = lengths_by_label(cell, np.array([[0, 0, 0], [0, 4.7 / 3**0.5, 0]]))
    assert "".join(labels) == "ΓMKΓ"
    np.testing.assert_allclose([lengths["M"], lengths["K"]], [2 * np.pi / 4.7 / 3**0.5, 4 * np.pi / 3 / 4.7])
