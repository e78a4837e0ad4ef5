"""The tiles of the long-ranged kernel, against its literal sum."""

import numpy as np
import pytest
from support import distance, random_complex

from simple.bse.engines import pair_kernel
from simple.bse.engines.pair_kernel import PairKernel
from simple.crystal.gvectors import GSet, sphere
from simple.kohn_sham.basis import Basis
from simple.runtime.context import Context
from simple.states.bloch import Bands
from simple.states.overlaps import Overlaps

LATTICE = np.array([[1.0, 0.1, 0], [0, 1.1, 0.2], [0.3, 0, 0.9]])
REACH = 0.7


def weight(p):
    return REACH**2 - np.vecdot(p, p)


@pytest.mark.parametrize("compiled_above", [np.inf, 0], ids=["plain", "compiled"])
def test_tiles_of_unfilled_groups_give_the_literal_matrix(monkeypatch, compiled_above):
    monkeypatch.setattr(pair_kernel, "_TILE", 30)
    monkeypatch.setattr(pair_kernel, "COMPILED_ABOVE_BYTES", compiled_above)
    rng = np.random.default_rng(1)
    gset = GSet(sphere(LATTICE, 1.6), LATTICE)
    points = rng.random((23, 3))
    basis = Basis(gset, np.eye(len(gset), dtype=complex)[:, None])
    holes, electrons = (random_complex(rng, len(points), len(gset), count) for count in (3, 2))

    literal = np.zeros((len(points), 6, len(points), 6), complex)
    for image in sphere(LATTICE, 3.0):
        there = gset.index(gset.miller + image)
        of_holes, of_electrons = (
            np.einsum("kgn,lgm->knlm", each[:, there >= 0].conj(), each[:, there[there >= 0]])
            for each in (holes, electrons)
        )
        g = np.maximum(weight((points - points[:, None] + image) @ LATTICE), 0)
        literal += np.einsum("kl,kcla,kvlb->kcvlab", g, of_electrons, of_holes.conj()).reshape(literal.shape)

    sides = (Overlaps(Bands(basis, points, None, each, None, each[:, :0])) for each in (holes, electrons))
    kernel = PairKernel(points, LATTICE, *sides)
    x = random_complex(rng, len(points), 6, 3).astype(np.complex64)
    every = np.arange(len(points))
    half = kernel.tiles(every, None, weight, REACH, Context())
    assert distance(half.hermitian_times(x), np.tensordot(literal, x, 2)) < 1e-5
    matrix = half.among(every, 6)
    assert distance(matrix + matrix.conj().T, literal.reshape(matrix.shape)) < 1e-5

    corner = kernel.tiles(every[:7], every[7:], weight, REACH, Context())
    assert distance(corner.times(x)[:7], np.tensordot(literal[:7, :, 7:], x[7:], 2)) < 1e-5
    assert distance(corner.adjoint_times(x)[7:], np.tensordot(literal[7:, :, :7], x[:7], 2)) < 1e-5
