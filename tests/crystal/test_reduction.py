"""What must not depend on the vectors that a lattice is given by."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattices import LATTICES, other_vectors, seeds

from simple.crystal.reduction import obtuse_superbases, shortest_images, tetrahedral_weights


@given(seeds, st.sampled_from(list(LATTICES)))
def test_shortest_images_equal_a_search_whatever_the_vectors_and_the_image(seed, name):
    rng = np.random.default_rng(seed)
    edges, point = LATTICES[name], rng.integers(0, 12, 3) / rng.choice([2, 4, 12])
    skewed = other_vectors(rng) @ edges
    everywhere = (point % 1 + np.indices((9, 9, 9)).reshape(3, -1).T - 4) @ edges
    lengths = np.linalg.norm(everywhere, axis=1)
    expected = sorted(map(tuple, everywhere[lengths < lengths.min() + 1e-9].round(9)))
    np.testing.assert_allclose(
        shortest_images(point @ edges @ np.linalg.inv(skewed), skewed) @ skewed, expected, atol=1e-8
    )


@given(seeds, st.sampled_from(list(LATTICES)))
def test_tetrahedral_weights_are_linear_and_the_same_for_any_lattice_vectors(seed, name):
    rng = np.random.default_rng(seed)
    position, found = 3 * rng.normal(size=3), []
    for basis in (LATTICES[name], other_vectors(rng) @ LATTICES[name]):
        nodes, weights = tetrahedral_weights(position @ np.linalg.inv(basis), obtuse_superbases(basis))
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        np.testing.assert_allclose(weights @ nodes @ basis, position, atol=1e-9)
        found.append(weights @ np.sin(nodes @ basis))
    np.testing.assert_allclose(*found, atol=1e-9)
