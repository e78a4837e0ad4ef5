"""The whole tensor, its principal axes, and how they are drawn."""

import numpy as np
import pytest
from cases import SKEW
from support import RY, distance, load

import simple


@pytest.mark.parametrize("coupling", [False, True])
def test_the_tensor_of_a_triclinic_crystal_is_the_sum_over_all_its_excitons(prepared, coupling):
    path = prepared("skew", **SKEW)
    spectrum, found = simple.bse_spectrum(path, coupling=coupling), simple.excitons(path, nvec=54, coupling=coupling)
    z = spectrum.energies[:, None] + 1j * RY * spectrum.settings["eta"]
    poles = 1 / (found.energies - z) + 1 / (found.energies + z)
    expected, off_diagonal = np.eye(3) + np.tensordot(poles, found.strength_tensors, 1), np.eye(3) == 0
    assert abs(expected[:, off_diagonal]).max() > 1
    assert distance(spectrum.eps_tensor[:, off_diagonal], expected[:, off_diagonal]) < 1e-4
    np.testing.assert_allclose(spectrum.eps_tensor.diagonal(axis1=1, axis2=2), spectrum.eps_total)


BORON_NITRIDE = {"num_val": 4, "num_cond": 1, "s_bands": 1e-5, "s_separable": 1e-5, "w_type": 1, "epsm": 4.0}


def turned_to_upright(tilted, upright):
    """The rotation between the two runs, from their lattice vectors."""
    cells = [load(path).crystal.cell for path in (tilted, upright)]
    return np.linalg.solve(*cells).T


def test_the_bse_tensor_turns_with_the_crystal(prepared):
    paths = [prepared(name, **BORON_NITRIDE) for name in ("bn-tilted", "bn-upright")]
    rotation, (tilted, upright) = turned_to_upright(*paths), (simple.bse_spectrum(path, scissor=3.0) for path in paths)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-5)
    for name in ("eps_tensor", "eps_independent_tensor"):
        assert distance(rotation @ getattr(tilted, name) @ rotation.T, getattr(upright, name)) < 0.005
