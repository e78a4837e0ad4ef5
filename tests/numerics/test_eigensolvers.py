"""The eigensolvers against dense diagonalisation."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattices import seeds
from support import random_complex, random_hermitian

from simple.errors import SimpleError
from simple.numerics import eigensolver, lapack, paired_eigensolver, stacked_eigensolver
from simple.numerics.lapack import lowest_eigenpairs
from simple.runtime.parallel import Comm


@given(seeds, st.integers(2, 60), st.booleans())
def test_lowest_eigenpairs(seed, size, degenerate):
    rng = np.random.default_rng(seed)
    values, vectors = np.linalg.eigh(random_hermitian(rng, size))
    values = np.round(values / 8) if degenerate else values
    matrix, count = (vectors * values) @ vectors.conj().T, 1 + size // 5
    found, states = lowest_eigenpairs(matrix, count)
    np.testing.assert_allclose(found, values[:count], atol=1e-11)
    np.testing.assert_allclose(matrix @ states, states * found, atol=1e-10)
    np.testing.assert_allclose(states.conj().T @ states, np.eye(count), atol=1e-10)


@given(seeds, st.integers(1, 50), st.integers(1, 20), st.sampled_from(["random", "degenerate", "diagonal"]))
def test_a_stack_in_single_precision(seed, size, matrices, kind):
    rng, count = np.random.default_rng(seed), 1 + seed % size
    values, vectors = np.linalg.eigh([random_hermitian(rng, size) for _ in range(matrices)])
    values = values if kind == "random" else np.round(values / 4)
    vectors = np.eye(size)[rng.permutation(size)] if kind == "diagonal" else vectors
    stack, rounding = (vectors * values[:, None]) @ vectors.conj().swapaxes(-1, -2), 1e-5 * (1 + abs(values).max())
    found, states = stacked_eigensolver.lowest_eigenpairs(np.triu(stack).astype(np.complex64), count)
    np.testing.assert_allclose(found, values[:, :count], atol=rounding)
    np.testing.assert_allclose(stack @ states, states * found[:, None], atol=rounding)
    assert abs(states.conj().swapaxes(1, 2) @ states - np.eye(count)).max() < 1e-5


@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_a_stack_with_overlaps_and_the_compiled_code_does_the_work(monkeypatch, dtype):
    rng = np.random.default_rng(0)
    stack, noise = np.array([[random_hermitian(rng, 30) for _ in range(16)] for _ in range(2)], dtype)
    overlaps = (np.eye(30) + 0.02 * noise).astype(dtype)
    if dtype is np.complex64:
        monkeypatch.delattr(lapack, "lowest_eigenpairs")
    values, vectors = stacked_eigensolver.lowest_eigenpairs(stack, 7, overlaps)
    np.testing.assert_allclose(values, np.sort(np.linalg.eigvals(np.linalg.solve(overlaps, stack)).real)[:, :7], 1e-5)
    np.testing.assert_allclose(stack @ vectors, overlaps @ vectors * values[:, None], atol=1e-4)


def test_a_lapack_with_other_integers_is_refused(monkeypatch):
    signature = lapack._signature
    monkeypatch.setattr(lapack, "_signature", lambda capsule: signature(capsule).replace(b"int *", b"int64_t *"))
    with pytest.raises(SimpleError, match="Install scipy"):
        lapack._routine.__wrapped__("dsterf")


@pytest.mark.parametrize("count", [4, 20])
def test_the_lowest_eigenpairs_with_and_without_an_overlap(count):
    rng = np.random.default_rng(0)
    matrix, overlap = random_hermitian(rng, 30), np.eye(30) + 0.02 * random_hermitian(rng, 30)
    np.testing.assert_allclose(lowest_eigenpairs(matrix, count)[0], np.linalg.eigvalsh(matrix)[:count])
    values, vectors = lapack.lowest_generalised_eigenpairs(matrix, overlap, count)
    np.testing.assert_allclose(values, np.sort(np.linalg.eigvals(np.linalg.solve(overlap, matrix)).real)[:count])
    np.testing.assert_allclose(matrix @ vectors, overlap @ vectors * values, atol=1e-10)
    np.testing.assert_allclose(lapack.all_eigenpairs(matrix, overlap)[0][:count], values)


@pytest.mark.parametrize("size", [1, 40])
def test_the_poles_of_a_bidiagonal_matrix(size):
    diagonal, upper = np.split(0.5 + np.random.default_rng(0).random(2 * size - 1), [size])
    _, expected, vectors = np.linalg.svd(np.diag(diagonal) + np.diag(upper, 1))
    values, weights = lapack.bidiagonal_poles(diagonal, upper)
    np.testing.assert_allclose(
        [values[np.argsort(-values)], weights[np.argsort(-values)]], [expected, vectors[:, 0] ** 2], atol=1e-9
    )


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("size", [1, 6, 7])
def test_packed_outer_products_add_up_to_the_matrix(size, dtype):
    rows = random_complex(np.random.default_rng(size), 9, size)
    rows = (rows if dtype is np.complex64 else rows.real).astype(dtype)
    packed = lapack.packed_outer_products(rows[:4]) + lapack.packed_outer_products(rows[4:])
    np.testing.assert_allclose(lapack.unpacked(packed), sum(np.outer(x, x.conj()) for x in rows), atol=1e-5)


@pytest.mark.parametrize("conjugate", [True, False])
@pytest.mark.parametrize("size", [5, 9, 80])
def test_block_iterations_find_the_lowest_values(conjugate, size):
    rng = np.random.default_rng(size)
    matrix = np.diag(np.arange(size)) + 0.05 * random_hermitian(rng, size)
    start = eigensolver.first_iterate(matrix.__matmul__, random_complex(rng, size, 4), Comm())
    steps = eigensolver.iterations(
        matrix.__matmul__, lambda r, _: r / (1 + np.arange(size))[:, None], start, 1e-9, Comm(), conjugate
    )
    *_, (_, values, _) = islice(steps, 60 if conjugate else 200)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:4], atol=1e-10)


@given(seeds, st.integers(3, 40))
def test_paired_iterations_find_the_lowest_positive_values(seed, size):
    rng, diagonal = np.random.default_rng(seed), 2.0 + np.arange(size)
    a, b = np.diag(diagonal) + 0.03 * random_hermitian(rng, size), 0.03 * random_complex(rng, size, size)
    b += b.T
    operators = a.__matmul__, lambda u: b @ u.conj()
    start = paired_eigensolver.first_iterate(*operators, random_complex(rng, size, 3), Comm())
    steps = paired_eigensolver.iterations(*operators, lambda r, _: r / diagonal[:, None], start, 1e-7, Comm())
    values = next(values for _, values, norms in islice(steps, 150) if norms.max() <= 1e-7)
    expected = np.sort(np.linalg.eigvals(np.block([[a, b], [-b.conj(), -a.conj()]])).real)[size : size + 3]
    np.testing.assert_allclose(values, expected, atol=1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("with_overlap", [False, True])
def test_all_eigenpairs_solve_the_problem_in_the_precision_of_the_matrix(dtype, with_overlap):
    a, b = np.random.default_rng(0).standard_normal((2, 70, 140)).view(complex)
    a, b = (a, b) if np.issubdtype(dtype, np.complexfloating) else (a.real, b.real)
    matrix, overlap = a + a.conj().T, np.eye(70) + with_overlap * b @ b.conj().T / 70
    upper = [np.triu(each).astype(dtype) for each in (matrix, overlap)]
    values, vectors = lapack.all_eigenpairs(*upper[: 1 + with_overlap])
    assert vectors.dtype == dtype and (np.diff(values) > 0).all()
    np.testing.assert_allclose(matrix @ vectors, overlap @ vectors * values, atol=1e3 * np.finfo(dtype).eps)
    np.testing.assert_allclose(vectors.conj().T @ overlap @ vectors, np.eye(70), atol=1e2 * np.finfo(dtype).eps)
    with pytest.raises(np.linalg.LinAlgError):
        lapack.all_eigenpairs(upper[0], -upper[1])
