"""The convolution over k against the double sum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattices import seeds, shapes
from support import distance, random_complex

from simple.bse.engines import hole_loop
from simple.bse.engines.convolution import Convolution
from simple.crystal.kgrid import KGrid


@given(seeds, shapes, st.booleans())
def test_convolution_equals_the_double_sum(seed, shape, periodic):
    rng = np.random.default_rng(seed)
    indices = np.indices(shape).reshape(3, -1).T
    convolution, cells = Convolution.over(KGrid(shape, indices, np.zeros(3)), periodic), rng.integers(-3, 4, (6, 3))
    amounts = rng.normal(size=(6, 5))

    def kernel(steps):
        return np.exp(2j * np.pi * steps @ (cells / convolution.period).T) @ amounts

    x = random_complex(rng, len(indices), 2, 5)
    found = convolution.apply(x, convolution.to_cells(kernel(convolution.steps))[:, None])
    np.testing.assert_allclose(found, np.einsum("abp,bcp->acp", kernel(indices - indices[:, None]), x), atol=1e-9)


@pytest.mark.parametrize(
    ("shape", "periodic", "spins", "lanes"),
    [((6, 5, 4), True, 1, 16), ((1, 9, 14), True, 2, 8), ((3, 2, 4), False, 2, 16), ((1, 1, 1), True, 1, 4)],
)
def test_the_compiled_hole_loop_equals_the_plain_one(shape, periodic, spins, lanes):
    rng, indices = np.random.default_rng(0), np.indices(shape).reshape(3, -1).T
    convolution = Convolution.over(KGrid(shape, indices, np.zeros(3)), periodic)
    electrons = rng.normal(size=(len(indices), 3, 2, lanes)).astype(np.float32)
    holes = [random_complex(rng, 2, len(indices), bands, hole_loop.GROUP).astype(np.complex64) for bands in (3, 2)]
    weights = rng.normal(size=(2, convolution.cells + 1, hole_loop.GROUP // spins, lanes)).astype(np.float32)[:, :-1]
    assert hole_loop.can_be_compiled(convolution)
    loop = hole_loop.compiled(convolution, (3, 2), spins, lanes, weights.strides[0] // 4)
    assert distance(loop(electrons, *holes, weights), hole_loop.plain(convolution)(electrons, *holes, weights)) < 1e-6
    for wrong in (weights[:1], weights.copy()):
        with pytest.raises(ValueError):
            loop(electrons, *holes, wrong)
