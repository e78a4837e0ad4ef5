"""Transforms against the FFT, and k-grids."""

import numpy as np
from hypothesis import given
from lattices import seeds, shapes
from support import random_complex

from simple.crystal.gvectors import Fourier, sphere
from simple.crystal.kgrid import grid_points, recognise_grid


@given(seeds)
def test_pruned_transforms_equal_the_fft(seed):
    rng = np.random.default_rng(seed)
    miller = sphere(np.eye(3) + 0.1 * rng.normal(size=(3, 3)), 2.5, rng.random(3))
    shape = tuple(np.ptp(miller, axis=0) + rng.integers(1, 5, 3))
    values, box, fourier = random_complex(rng, len(miller), 3), np.zeros((*shape, 3), complex), Fourier(miller, shape)
    box[tuple(miller.T)] = values
    expected = np.fft.ifftn(box, axes=(0, 1, 2), norm="forward").reshape(-1, 3)
    np.testing.assert_allclose(fourier.to_grid(values), expected, atol=1e-11)
    np.testing.assert_allclose(fourier.from_grid(expected), values, atol=1e-12)


@given(seeds, shapes)
def test_any_uniform_grid_is_recognised_in_any_order_and_zone(seed, shape):
    rng = np.random.default_rng(seed)
    points = rng.permutation(grid_points(shape, rng.random(3)))
    points += rng.integers(-1, 2, points.shape)
    grid = recognise_grid(points.round(8))
    assert grid.shape == shape
    np.testing.assert_allclose(grid.points, points, atol=1e-7)
