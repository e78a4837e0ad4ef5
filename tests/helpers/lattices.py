"""Lattices and seeds for the property tests."""

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**31)
shapes = st.tuples(*[st.integers(1, 4)] * 3)
LATTICES = {
    "cubic": np.eye(3),
    "bcc": np.array([[-1, -1, 1], [1, 1, 1], [-1, 1, -1.0]]),
    "fcc": np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0.0]]),
    "hexagonal": np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 2.2]]),
    "flat": np.array([[1, 0.2, 0], [0, 0.7, 0.1], [0, 0, -0.2]]),
}


def other_vectors(rng):
    """A random integer matrix of determinant ±1."""
    upper, lower = (np.triu(rng.integers(-3, 4, (3, 3)), 1) + np.eye(3, dtype=int) for _ in range(2))
    return rng.permutation(upper @ lower.T)
