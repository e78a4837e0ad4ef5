"""Binned lines against the literal sum."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from lattices import seeds

from simple.numerics.lines import Lines
from simple.states import smearing


@given(seeds, st.floats(0.002, 0.2), st.sampled_from([-99, -1, 0, 1, 10, None]), st.sampled_from([-1, 0, 1]))
def test_binned_lines_equal_the_literal_sum(seed, width, kind, mirror):
    rng = np.random.default_rng(seed)
    positions, weights, at = 3 * rng.random(200), rng.normal(size=(2, 200)), np.sort(2 * rng.random(300))

    def shape(x):
        return 1 / (x + 1j * width) if kind is None else smearing.delta(x / width, kind)

    lines = Lines(width, 2)
    lines.add(positions, weights)
    literal = (shape(at[:, None] - positions) + mirror * shape(at[:, None] + positions)) @ weights.T
    assert abs(lines.evaluate(shape, at, slice(2), mirror) - literal).max() < 1e-5 * abs(literal).max()
