"""Interpolation from values and gradients."""

import itertools

import numpy as np
from hypothesis import given
from lattices import seeds

from simple.numerics.hermite import hermite_weights


@given(seeds)
def test_any_cubic_and_its_gradient_come_back(seed):
    rng = np.random.default_rng(seed)
    axes, offsets = rng.normal(size=(5, 3)), rng.normal(size=5)

    def cubic(points):
        linear = points @ axes.T + offsets
        return np.column_stack([(linear**3).sum(axis=1), 3 * linear**2 @ axes])

    corners, points = np.array(list(itertools.product((0, 1), repeat=3))), rng.random((4, 3))
    np.testing.assert_allclose(np.tensordot(hermite_weights(points), cubic(corners), 2), cubic(points), atol=1e-10)
