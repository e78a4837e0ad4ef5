"""The stars of a grid, against moving every point by every operation."""

import numpy as np
import pytest
from support import IP, load

from simple.crystal.kgrid import grid_points
from simple.crystal.wedge import wedge
from simple.ip.grid_error import band_steps
from simple.jobs.ip.plan import plan_ip, with_defaults
from simple.jobs.settings import IpSettings
from simple.runtime.context import Context
from simple.runtime.parallel import Comm


@pytest.mark.parametrize(("shape", "shift"), [((6, 6, 6), 0), ((4, 4, 4), 0.5), ((5, 5, 2), 0)])
def test_stars_weights_and_contrast(prepared, shape, shift):
    data = load(prepared("si", **IP))
    reduced = wedge(shape, data.symmetry, data.basis_points, data.crystal.reciprocal, [shift] * 3)
    steps = np.rint(grid_points(shape, (shift,) * 3) @ reduced.symmetry.on_k * shape - shift).astype(int)
    images = np.ravel_multi_index(tuple(np.moveaxis(steps, -1, 0)), shape, mode="wrap")
    assert (reduced.star[images] == reduced.star).all() and len(reduced.weights) == len(set(images.min(axis=0)))
    np.testing.assert_array_equal(reduced.stars_of(np.arange(len(reduced.star))), reduced.star)
    np.testing.assert_allclose(reduced.weights, np.bincount(reduced.star) / len(reduced.star))
    if not np.mod(shape, 2).any():
        on_sub_grid = ~(np.indices(shape).reshape(3, -1) % 2).any(axis=0)
        np.testing.assert_allclose(
            1 + reduced.contrast, 8 * np.bincount(reduced.star, on_sub_grid) / np.bincount(reduced.star), atol=1e-12
        )


def test_an_axis_along_which_the_bands_are_flat_is_not_refined(prepared):
    data = load(prepared("skew", **IP))
    reduced = wedge((20, 20, 20), data.symmetry, data.basis_points, data.crystal.reciprocal)
    band = np.cos(2 * np.pi * reduced.points) @ [[0.1], [0.09], [0.01]]
    steps = band_steps(reduced, np.arange(len(band)), band, 0.0, Comm())
    np.testing.assert_allclose(steps / steps[0], [1, 0.9, 0.1], rtol=0.1)
    plan = plan_ip(data, with_defaults(IpSettings(), data), Context())
    assert np.greater(plan.refined(0.1, steps, data.crystal).shape, plan.shape).tolist() == [True, True, False]
