"""Our compiled loops against the same loops in numba, which these benchmarks alone need. Times leave out compiling."""

import time
from timeit import repeat

import numpy as np

from simple.bse.engines import hole_loop
from simple.bse.engines.convolution import Convolution
from simple.numerics import stacked_eigensolver, tiles
from simple.numerics.vector_code import aligned_zeros, native_lanes

RANDOM = np.random.default_rng(0)


def _complex(*shape):
    return (RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)).astype(np.complex64)


def _compared(name, ours, theirs):
    ours()
    started = time.perf_counter()
    theirs()
    compiling = time.perf_counter() - started
    ratio = min(repeat(theirs, number=1, repeat=5)) / min(repeat(ours, number=1, repeat=5))
    return f"{name}: ours is {ratio:.1f} times faster; numba first compiles for {compiling:.1f} s"


def _both_ways(matrix, right, left):
    forward = np.zeros_like(left)
    backward = np.zeros_like(right)
    for row in range(len(matrix)):
        for vector in range(len(right)):
            total = np.complex64(0)
            factor = left[vector, row]
            for column in range(matrix.shape[1]):
                total += matrix[row, column] * right[vector, column]
                backward[vector, column] += np.conj(matrix[row, column]) * factor
            forward[vector, row] = total
    return forward, backward


def _all_eigenpairs(matrices):
    return [np.linalg.eigh(matrix) for matrix in matrices]


def _hole_loop(electrons, states, weights, dft):
    """numba has no FFT, so each axis is transformed by a matrix."""
    n = len(dft)
    points, bands, lanes = electrons.shape
    result = np.zeros_like(electrons)
    for hole in range(len(states)):
        x = np.zeros((points, lanes), np.complex64)
        for k in range(points):
            for band in range(bands):
                for lane in range(lanes):
                    x[k, lane] += electrons[k, band, lane] * np.conj(states[hole, k, band])
        for is_back in (False, True):
            matrix = np.conj(dft) if is_back else dft
            slabs = (matrix @ x.reshape(n, -1)).reshape(n, n, -1)
            for i in range(n):
                slabs[i] = matrix @ slabs[i]
            lines = slabs.reshape(n * n, n, lanes)
            for i in range(n * n):
                lines[i] = matrix @ lines[i]
            x = lines.reshape(points, lanes) if is_back else lines.reshape(points, lanes) * weights[hole]
        for k in range(points):
            for band in range(bands):
                for lane in range(lanes):
                    result[k, band, lane] += x[k, lane] * states[hole, k, band]
    return result


def numba_loops(work):
    import numba

    compiled = numba.njit(fastmath=True)

    matrix, right, left = _complex(4000, 4000), _complex(3, 4000), _complex(3, 4000)
    loop = compiled(_both_ways)
    yield _compared(
        "tiles", lambda: tiles.both_ways(matrix[None], right.T[None], left.T, True), lambda: loop(matrix, right, left)
    )

    noise = _complex(256, 43, 43)
    matrices = noise + noise.conj().swapaxes(1, 2)
    solve = compiled(_all_eigenpairs)
    yield _compared(
        "stacked eigensolver", lambda: stacked_eigensolver.lowest_eigenpairs(matrices, 21), lambda: solve(matrices)
    )

    size, bands, groups, lanes = 8, 4, 16, native_lanes()
    points, holes = size**3, groups * hole_loop.GROUP
    electrons = aligned_zeros(points, bands, 2, lanes)
    weights = aligned_zeros(groups, points, hole_loop.GROUP, lanes)
    states = _complex(groups, points, bands, hole_loop.GROUP)
    convolution = Convolution((size,) * 3, (size,) * 3, np.arange(points))
    ours = hole_loop.compiled(convolution, (bands, bands), 1, lanes, weights[0].size)
    theirs = compiled(_hole_loop)
    dft = np.fft.fft(np.eye(size)).astype(np.complex64)
    arrays = _complex(points, bands, lanes), _complex(holes, points, bands), weights.reshape(holes, points, lanes), dft
    yield _compared("hole loop", lambda: ours(electrons, states, states, weights), lambda: theirs(*arrays))


ALL = (numba_loops,)
