"""The estimate of a dry run, against the seconds that such runs have taken."""

import numpy as np
import pytest

from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Geometry
from simple.workflow.choices import Choices
from simple.workflow.cost import RunCost
from simple.workflow.material import Material


def zinc_blende(edge, atomic_numbers, electrons, ecutwfc):
    crystal = Crystal(edge / 2 * (1 - np.eye(3)), np.outer([0, 0.25], np.ones(3)), np.arange(2), edge)
    geometry = Geometry.of(crystal, np.array(atomic_numbers))
    is_heavy = max(atomic_numbers) > 31
    return Material(crystal, geometry, electrons, electrons // 2, 1, 1, ecutwfc, False, False, has_heavy_atoms=is_heavy)


def test_the_estimate_foresees_hard_potentials_and_spinors():
    silicon, indium_phosphide = zinc_blende(10.26, (14, 14), 8, 30), zinc_blende(11.09, (49, 15), 26, 82)
    ratios = [RunCost.of(silicon, Choices()).seconds / 45, RunCost.of(indium_phosphide, Choices()).seconds / 515]
    assert np.log2(ratios) == pytest.approx([0, 0], abs=1)
    scalar = RunCost.of(indium_phosphide, Choices(spin_orbit="no"))
    assert scalar.seconds < 0.6 * RunCost.of(indium_phosphide, Choices()).seconds
