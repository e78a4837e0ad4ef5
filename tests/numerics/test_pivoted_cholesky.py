"""The pivoted factorisation against the matrix itself."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from lattices import seeds

from simple.numerics.pivoted_cholesky import pivoted_cholesky
from simple.runtime.parallel import Comm


class Dense:
    def __init__(self, matrix):
        self.diagonal, self.rows = matrix.diagonal, matrix.__getitem__
        self.among = lambda indices: matrix[np.ix_(indices, indices)]


@settings(max_examples=8)
@given(seeds, st.integers(1, 700), st.integers(1, 50))
def test_the_pivots_give_a_matrix_of_low_rank_back(seed, size, rank):
    vectors = np.random.default_rng(seed).normal(size=(rank, size))
    matrix = vectors.T @ vectors
    factor = pivoted_cholesky(Dense(matrix), 1e-10, Comm(), lambda _: None)
    assert len(factor.pivots) == min(rank, size)
    np.testing.assert_allclose(matrix[:, factor.pivots] @ factor.interpolation(Comm()), matrix, atol=1e-6)
    loose = pivoted_cholesky(Dense(matrix), 0.3, Comm(), lambda _: None)
    assert abs(1 - (loose.rows**2).sum() / matrix.trace() - loose.residual) < 1e-9 and loose.residual <= 0.3
