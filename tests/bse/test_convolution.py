"""The convolution over k against the double sum."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from lattices import seeds, shapes
from support import random_complex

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
    data = np.stack([x.real, x.imag], axis=1).astype(np.float32)
    spare = np.empty((2, 20 * convolution.cells), np.float32)
    convolution.apply(data, convolution.to_cells(kernel(convolution.steps)).astype(np.float32), spare)
    literal = np.einsum("abp,bcp->acp", kernel(indices - indices[:, None]), x)
    assert abs(data[:, 0] + 1j * data[:, 1] - literal).max() < 1e-5 * abs(literal).max()
