"""What must not matter: how the crystal and its k-points were written down."""

import numpy as np
import pytest
from qe_formats import relist
from support import COMPLETE, MODEL, unpack

import simple

SEPARABLE = {"product_basis": "separable", "s_separable": 1e-7}
ENGINES = [pytest.param({}, id="optimal"), pytest.param(SEPARABLE, id="separable")]


def relisted(name, folder, order, images=(0, 0, 0), **keys):
    prefix = unpack(name, folder)
    relist(folder / "out" / f"{prefix}.save", order, images)
    return simple.prepare(simple.read_run(prefix, folder / "out"), **keys)


@pytest.mark.parametrize("engine", ENGINES)
def test_gwl_screening_is_the_same_for_any_image_of_a_k_point(prepared, tmp_path, engine):
    for legacy, low, high in ((False, 0, 1e-5), (True, 0.003, 1)):
        keys = {"num_val": 3, "num_cond": 2, "legacy_coulomb": legacy, **COMPLETE, **engine}
        paths = prepared("si-gwl1", **keys), relisted("si-gwl1", tmp_path, [1, 0], [[0, 0, 0], [1, 0, 0]], **keys)
        expected, found = (simple.excitons(path, nvec=12).energies for path in paths)
        assert low <= abs(found - expected).max() < high


@pytest.mark.parametrize("engine", ENGINES)
def test_excitons_are_the_same_for_any_order_and_images_of_the_k_points(prepared, tmp_path, engine):
    rng, keys = np.random.default_rng(0), {"num_val": 2, "num_cond": 2, **MODEL, **COMPLETE}
    order, images = rng.permutation(6), rng.integers(-2, 3, (6, 3))
    expected = simple.excitons(prepared("skew", **keys), thr_evc=1e-8)
    found = simple.excitons(relisted("skew", tmp_path, order, images, **keys, **engine), thr_evc=1e-8)
    np.testing.assert_allclose(found.energies, expected.energies, atol=3e-4 if engine else 1e-6)
    np.testing.assert_allclose(found.k_weights, expected.k_weights[:, order], atol=1e-3)
    moved = (found.kpoints - expected.kpoints[order]) @ simple.read_run("skew", tmp_path / "out").cell.T / 7.2
    np.testing.assert_allclose(moved, images, atol=1e-8)
