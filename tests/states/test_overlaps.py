"""The matrix of a plane wave between two bases."""

import tracemalloc

import numpy as np

from simple.arrays import WORK_BYTES
from simple.crystal.gvectors import GSet, sphere
from simple.states.overlaps import shift_matrix


def test_a_large_basis_is_shifted_without_a_copy_of_it():
    gset, rng = GSet(sphere(np.eye(3), 16.0), np.eye(3)), np.random.default_rng(0)
    shape, mixing = np.exp(-0.01 * ((gset.miller - (3, 1, 0)) ** 2).sum(axis=1)), rng.standard_normal((2, 250))
    left, right = shape[:, None, None] * (1 + 2j) * mixing, shape[:, None, None] * (1 - 1j) * mixing[:, :40]
    tracemalloc.start()
    found = shift_matrix(left, right, gset, np.array([1, 0, -2]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    by_wave = {tuple(wave): value for wave, value in zip(gset.miller.tolist(), shape, strict=True)}
    overlap = sum(value * by_wave.get((a + 1, b, c - 2), 0) for (a, b, c), value in by_wave.items())
    wanted = overlap * (1 - 2j) * (1 - 1j) * mixing.T @ mixing[:, :40]
    np.testing.assert_allclose(found, wanted, atol=1e-5 * abs(wanted).max())
    assert peak < 1.2 * WORK_BYTES < left.nbytes / 3
