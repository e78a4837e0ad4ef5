"""The cell without most of its vacuum, against functions that are known in both cells."""

import numpy as np
import pytest
from support import distance, random_complex

from simple.crystal.gvectors import GSet, sphere
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import space_group
from simple.crystal.tight_cell import TightCell

ACROSS = {"sheet": np.array([False, False, True]), "molecule": np.ones(3, bool)}


def tight(kind, height, origin, tilt=0.0):
    """A buckled sheet, or a molecule with a threefold axis along the diagonal of a cube."""
    if kind == "sheet":
        cell = np.array([[6.0, 0, 0], [-3, 27**0.5, 0], [tilt, 0, height]])
        places = np.array([[0, 12**0.5, 0.4], [3, 3**0.5, -0.4]])
    else:
        cell, places = height * np.eye(3), 1.5 * np.eye(3)
    crystal = Crystal(cell, (places @ np.linalg.inv(cell) + origin) % 1, np.zeros(len(places), int), 6.0)
    symmetry = space_group(crystal, crystal.species)
    return TightCell.of(crystal, np.full(len(places), 1.4), ACROSS[kind], symmetry), symmetry


def gaussians(crystal, gset):
    forms = np.exp(-np.vecdot(gset.cartesian, gset.cartesian) / 4) / crystal.volume
    return forms * np.exp(-2j * np.pi * gset.miller @ crystal.positions.T).sum(axis=1)


@pytest.mark.parametrize("kind", ACROSS)
@pytest.mark.parametrize("seed", range(3))
def test_functions_on_the_atoms_and_the_symmetry_are_kept_whatever_the_vacuum_and_the_origin(kind, seed):
    rng = np.random.default_rng(seed)
    cell, symmetry = tight(kind, rng.uniform(16, 22), rng.random(3) * (seed > 0))
    np.testing.assert_allclose(cell.crystal.cell, tight(kind, 30.0, np.full(3, 0.5))[0].crystal.cell, atol=1e-9)

    whole = GSet(sphere(cell.whole.reciprocal, 7.0), cell.whole.reciprocal)
    gset = cell.gset(whole)
    cut = cell.cut(gaussians(cell.whole, whole), whole.miller, gset.miller)
    assert distance(cut, gaussians(cell.crystal, gset)) < 1e-3
    kept = cell.symmetry(symmetry)
    assert len(kept) == len(symmetry) > 2 and distance(kept.mean_of_field(cut, gset), cut) < 1e-3

    left, right = random_complex(rng, len(gset)), random_complex(rng, len(whole))
    embedded = cell.embedded(left, whole.miller, gset.miller)
    assert np.vdot(embedded, right) == pytest.approx(np.vdot(left, cell.cut(right, whole.miller, gset.miller)))


def test_a_small_box_stays_and_an_oblique_vector_keeps_only_true_operations():
    assert tight("molecule", 12.0, np.zeros(3))[0] is None
    cell, symmetry = tight("sheet", 20.0, np.zeros(3), tilt=6.0)
    rotations = cell.symmetry(symmetry).cartesian(cell.crystal.cell)
    assert 2 < len(rotations) < len(symmetry)
    np.testing.assert_allclose(rotations @ rotations.swapaxes(1, 2) - np.eye(3), 0, atol=1e-9)
