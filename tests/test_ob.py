"""Threshold Gram-Schmidt against the rule applied one vector at a time."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from lattices import seeds
from support import random_complex

from simple.ob import threshold_gram_schmidt
from simple.runtime.parallel import Comm


@given(seeds, st.floats(1e-4, 0.5))
def test_gram_schmidt_equals_the_one_vector_at_a_time_rule(seed, threshold):
    rng = np.random.default_rng(seed)
    columns = random_complex(rng, 40, 30) * np.geomspace(1, 1e-3, 40)[:, None]
    columns /= np.linalg.norm(columns, axis=0)
    literal = np.empty((40, 0))
    for column in columns.T:
        for _ in range(2):
            column = column - literal @ (literal.conj().T @ column)
        if np.linalg.norm(column) ** 2 >= threshold:
            literal = np.column_stack([literal, column / np.linalg.norm(column)])
    np.testing.assert_allclose(
        threshold_gram_schmidt(np.split(columns, 5, axis=1), threshold, Comm()), literal, atol=1e-9
    )


def test_a_zero_threshold_gives_the_rank_and_stays_orthonormal():
    rng = np.random.default_rng(0)
    columns = random_complex(rng, 50, 12) @ random_complex(rng, 12, 60)
    basis = threshold_gram_schmidt(np.split(columns / np.linalg.norm(columns, axis=0), 6, axis=1), 0.0, Comm())
    np.testing.assert_allclose(basis.conj().T @ basis, np.eye(12), atol=1e-13)
