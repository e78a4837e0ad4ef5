"""The lowest eigenpairs of a dense Hermitian matrix.

scipy's wrappers hold the interpreter lock, and its drivers find a subset of eigenvalues by bisection, which
costs as much as the reduction itself at our sizes. So the same LAPACK is called step by step through ctypes.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from simple.arrays import Array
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


def lowest_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Ascending eigenvalues (count,) and eigenvectors (n, count)."""
    n, count = len(matrix), int(count)
    if 3 * count < n:
        reduced = np.conjugate(matrix, dtype=complex, order="C")  # read in Fortran order, this is the matrix
        diagonal, off, tau, work = np.empty(n), np.empty(n), np.empty(n, complex), np.empty(64 * n + 4160, complex)
        panel = 8 if n < 512 else 32  # LAPACK's own choice is too wide for small matrices
        failed = _call("zhetrd", b"L", n, reduced, n, diagonal, off, tau, work, panel * n)
        values = diagonal.copy()
        failed |= _call("dsterf", n, values, off.copy())
        real = np.empty((count, n))
        block, split, scratch = np.ones(n, np.intc), np.full(n, n, np.intc), np.empty((2, n), np.intc)
        failed |= _call("dstein", n, diagonal, off, count, values, block, split, real, n, work, *scratch)
        vectors = real.astype(complex)
        failed |= _call(
            "zunmtr", b"L", b"L", b"N", n, count, reduced, n, tau, vectors, n, work, len(work) if n > 256 else count
        )
        # Inverse iteration can lose orthogonality in a highly degenerate level.
        if not failed and abs(real @ real.T - np.eye(count)).max() < 1e-10:
            return values[:count], vectors.T
    values, vectors = np.linalg.eigh(matrix)
    return values[:count], vectors[:, :count]
