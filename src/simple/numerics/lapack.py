"""The lowest eigenpairs of a dense Hermitian matrix.

scipy's wrappers hold the interpreter lock, and its drivers find a subset of eigenvalues by bisection, which
costs as much as the reduction itself at our sizes. So the same LAPACK is called step by step through ctypes.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from simple.arrays import Array, dagger
from simple.runtime.machine import scipy_lapack


@cache
def _routine(name: str) -> Any:
    capsule = scipy_lapack().__pyx_capi__[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (label.count(b",") + 1))(pointer(capsule, label))


def _call(name: str, *arguments: Array | int | bytes) -> int:
    info = ctypes.c_int()
    pointers = [
        ctypes.byref(ctypes.c_int(a)) if isinstance(a, int) else a if isinstance(a, bytes) else a.ctypes.data
        for a in arguments
    ]
    _routine(name)(*pointers, ctypes.byref(info))
    return info.value


def _lowest_by_inverse_iteration(matrix: Array, count: int) -> tuple[Array, Array] | None:
    """None if it fails. Read in Fortran order an array is its transpose, so vectors are rows here."""
    n = len(matrix)
    work = np.empty(64 * n + 4160, complex)  # what zunmtr asks for at its largest block size

    # 1. Householder reflections make the matrix tridiagonal and real.
    reflectors = np.conjugate(matrix, dtype=complex, order="C")
    diagonal, off_diagonal, tau = np.empty(n), np.empty(n), np.empty(n, complex)
    panel = 8 if n < 512 else 32  # LAPACK's own choice is too wide for small matrices
    failed = _call("zhetrd", b"L", n, reflectors, n, diagonal, off_diagonal, tau, work, panel * n)

    # 2. All eigenvalues, without vectors, cost only n².
    values = diagonal.copy()
    failed |= _call("dsterf", n, values, off_diagonal.copy())

    # 3. Inverse iteration gives the wanted vectors of the tridiagonal matrix, taken as one block.
    real = np.empty((count, n))
    block, split, scratch = np.ones(n, np.intc), np.full(n, n, np.intc), np.empty((2, n), np.intc)
    failed |= _call("dstein", n, diagonal, off_diagonal, count, values, block, split, real, n, work, *scratch)

    # 4. The reflections take them back. For a small matrix the unblocked routine, which little room selects, is faster.
    vectors = real.astype(complex)
    room = len(work) if n > 256 else count
    failed |= _call("zunmtr", b"L", b"L", b"N", n, count, reflectors, n, tau, vectors, n, work, room)

    # Inverse iteration can lose orthogonality in a highly degenerate level.
    if failed or abs(real @ real.T - np.eye(count)).max() > 1e-10:
        return None
    return values[:count], vectors.T


def lowest_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Ascending eigenvalues (..., count) and eigenvectors (..., n, count), of one matrix or a stack of small ones."""
    few = matrix.ndim == 2 and 3 * count < len(matrix)  # for more, divide and conquer gives all vectors as quickly
    if few and (found := _lowest_by_inverse_iteration(matrix, int(count))):
        return found
    values, vectors = np.linalg.eigh(matrix)
    return values[..., :count], vectors[..., :count]


def lowest_generalised_eigenpairs(matrix: Array, overlap: Array, count: int) -> tuple[Array, Array]:
    """The same for H c = E S c, with c† S c = 1. With S = L L†, L† c solves the ordinary problem of L⁻¹ H L⁻†."""
    if matrix.ndim > 2:
        inverse = np.linalg.inv(np.linalg.cholesky(overlap))
        values, vectors = lowest_eigenpairs(inverse @ matrix @ dagger(inverse), count)
        return values, dagger(inverse) @ vectors
    n = len(matrix)
    factor, reduced = (np.conjugate(m, dtype=complex, order="C") for m in (overlap, matrix))
    if _call("zpotrf", b"L", n, factor, n):
        raise np.linalg.LinAlgError("the overlap is not positive")
    _call("zhegst", 1, b"L", n, reduced, n, factor, n)
    lower = np.tril(reduced.T, -1)  # only this half was written
    values, vectors = lowest_eigenpairs(lower + lower.conj().T + np.diag(reduced.diagonal().real), count)
    rows = np.array(vectors.T, order="C")
    _call("ztrtrs", b"L", b"C", b"N", n, len(rows), factor, n, rows, n)
    return values, rows.T
