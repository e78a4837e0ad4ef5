"""The compiled products of a matrix with a few vectors, against numpy's."""

import numpy as np
import pytest
from support import random_complex

from simple.numerics import tiles, vector_code


@pytest.mark.parametrize(
    ("lanes", "height", "width", "columns"),
    [(16, 7, 23, 4), (16, 2, 1, 1), (16, 12, 16, 3), (8, 5, 15, 2), (4, 1, 3, 3)],
)
def test_compiled_products_equal_the_plain_ones(monkeypatch, lanes, height, width, columns):
    assert vector_code.can_compile()
    monkeypatch.setattr(tiles, "native_lanes", lambda: lanes)
    monkeypatch.setattr(tiles, "_kernel_if_any", tiles._kernel)  # so that a failure is not hidden by numpy
    rng = np.random.default_rng(height)
    matrices = random_complex(rng, 2, height, width).astype(np.complex64)
    right, left = random_complex(rng, 2, width, columns), random_complex(rng, height, columns)
    forward, backward = matrices @ right, matrices.conj().swapaxes(1, 2) @ left
    for large in (True, False):
        both = tiles.both_ways(matrices, right, left, large)
        np.testing.assert_allclose(both[0], forward.sum(axis=0), atol=2e-5)
        np.testing.assert_allclose(both[1], backward, atol=2e-5)
        np.testing.assert_allclose(tiles.times(matrices[0], right[0], large), forward[0], atol=2e-5)
        np.testing.assert_allclose(tiles.adjoint_times(matrices[0], left, large), backward[0], atol=2e-5)


def test_the_code_has_opaque_pointers_only():
    """llvmlite is to drop the typed ones."""
    program = vector_code.Program(2)
    source, target = program.pointers
    (target + 4).store((source + program.length).load(4))
    source.prefetch()
    assert "ptr" in str(program.builder.module) and "*" not in str(program.builder.module)


def test_a_compiled_loop_refuses_an_array_that_it_would_overrun_or_misread():
    kernel = tiles._kernel(3, 4, 1, True, True)
    right = [np.ones(shape, np.complex64) for shape in ((2, 3, 4), (2, 1, 4), (1, 3), (1, 3), (2, 1, 4))]
    kernel(*right)
    for place, array in enumerate(right):
        for wrong in (array[..., 1:].copy(), array.astype(complex), array.repeat(2, axis=-1)[..., ::2]):
            with pytest.raises(ValueError, match="a compiled loop"):
                kernel(*right[:place], wrong, *right[place + 1 :])
