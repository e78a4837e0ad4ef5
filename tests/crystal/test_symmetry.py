"""The operations of a crystal."""

import numpy as np
import pytest

from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import space_group


@pytest.mark.parametrize("returns_none", ["1", "0"])
def test_atoms_that_spglib_refuses_keep_the_identity(monkeypatch, returns_none):
    monkeypatch.setenv("SPGLIB_OLD_ERROR_HANDLING", returns_none)
    coinciding = Crystal(5 * np.eye(3), np.zeros((2, 3)), np.zeros(2, int), 5.0)
    assert (space_group(coinciding, coinciding.species).rotations == np.eye(3)).all()
