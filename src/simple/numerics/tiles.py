"""Applying the stored half of a Hermitian matrix to a few vectors, which is bound by memory."""

import numpy as np

from simple.arrays import Array, work_blocks

_SMALL_GEMM = 10**6  # multiplications, up to which OpenBLAS does not repack the matrices
_FEWEST_ROWS = 16  # below this the calls cost more than repacking does
_CACHE_BYTES = 2**20


def both_ways(tiles: Array, right: Array, left: Array) -> tuple[Array, Array]:
    """Σ_p tile_p @ right_p, and each tile_p† @ left.

    Both products use a tile while it is in cache. They are written as real GEMMs on pieces of its rows, small enough
    for BLAS to skip repacking, which halves the time.
    """
    count, height, width = tiles.shape
    columns, real = 2 * left.shape[1], tiles.real.dtype
    divisors = (n for n in range(height, _FEWEST_ROWS - 1, -1) if height % n == 0)
    step = next((n for n in divisors if 2 * n * width * columns <= _SMALL_GEMM), height)
    pieces = tiles.view(real).reshape(count, -1, step, 2 * width)

    # The real and the imaginary part of an element meet the rows x and ix.
    right = np.ascontiguousarray(np.stack([right, 1j * right], axis=2)).view(real).reshape(count, 1, 2 * width, columns)
    left = left.view(real).reshape(-1, step, columns).swapaxes(1, 2).copy()
    forward, backward = np.zeros((height // step, step, columns)), np.empty((count, columns, 2 * width), real)
    for part in work_blocks(count, tiles[0].nbytes, _CACHE_BYTES):
        forward += (pieces[part] @ right[part]).sum(axis=0)
        backward[part] = (left @ pieces[part]).sum(axis=1)

    planes = backward.view(tiles.dtype).conj()  # tile† on Re(left) and on Im(left), in turn
    return forward.view(complex), (planes[:, ::2] + 1j * planes[:, 1::2]).swapaxes(1, 2)
