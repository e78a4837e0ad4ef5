"""Applying a large matrix to a few vectors, which is bound by memory.

BLAS first copies the matrix into the order that its GEMM wants, which takes several times as long as reading it. So a
matrix in single precision gets a compiled loop that reads it once, and can apply it and its adjoint in the same pass.

A vector holds real and imaginary parts in turn, and a' is a with each such pair exchanged. Then

    a x   has the real part Σ ± (a ∘ x), and the imaginary part Σ (a' ∘ x),
    a* z  is a ∘ (Re z, -Re z) + a' ∘ (Im z, Im z).
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from simple.arrays import Array, blocks, dagger
from simple.device import beside, is_on_gpu
from simple.numerics.vector_code import Pointer, Program, Vector, aligned_zeros, attempt, native_lanes

COMPILED_ABOVE_BYTES = 2**23  # of a whole matrix; a smaller one would not repay the tenth of a second that LLVM takes
_COLUMNS = 3  # in one pass, so that all sums stay in registers
_MOST_COLUMNS = 15  # for more, BLAS has enough to do with its copy
_AHEAD = 1024  # reals by which the reading runs ahead of the arithmetic


def _sum_of_pairs(vector: Vector) -> Vector:
    """Return two lanes: the sum of the even lanes of a vector, and that of the odd ones."""
    while vector.lanes > 2:
        half = vector.lanes // 2
        vector = vector.pick(range(half)) + vector.pick(range(half, 2 * half))
    return vector


def _emit_rows(
    program: Program, rows: list[Pointer], columns: int, width: int, pointers: dict[str, Pointer], left_rows: int
) -> None:
    """Write the code for some rows of the matrix, each `width` reals long, in pieces of the native length and then of
    shorter ones.
    """
    start = 0
    pairs = [(r, c) for r in range(len(rows)) for c in range(columns)]
    for lanes in (native_lanes() >> n for n in range(native_lanes().bit_length() - 1)):
        if not (count := (width - start) // lanes):
            continue
        signs = program.constant([1, -1] * (lanes // 2))
        sums = [program.constant([0] * lanes)] * (2 * len(pairs) * ("right" in pointers))
        left = [pointers["left"] + 2 * (c * left_rows + r) for r, c in pairs if "left" in pointers]
        factors = [(z.spread(lanes) * signs, (z + 1).spread(lanes)) for z in left]
        with program.loop(count, sums) as piece:
            at = piece * lanes + start
            a = [(row + at).load(lanes) for row in rows]
            exchanged = [part.pick([lane ^ 1 for lane in range(lanes)]) for part in a]
            for row in rows:
                (row + at + max(_AHEAD, len(rows) * width)).prefetch()
            for n, (r, c) in enumerate(pairs if sums else ()):
                x = (pointers["right"] + at + c * width).load(lanes)
                sums[2 * n] += a[r] * x
                sums[2 * n + 1] += exchanged[r] * x
            for c in range(columns if factors else 0):
                where = pointers["backward"] + at + c * width
                total = where.load(lanes)
                for r, (real, imaginary) in enumerate(factors[c::columns]):
                    total = total + a[r] * real + exchanged[r] * imaginary
                where.store(total)
        for n, (r, c) in enumerate(pairs if sums else ()):
            parts = _sum_of_pairs(sums[2 * n] * signs), _sum_of_pairs(sums[2 * n + 1])
            for offset, part in enumerate(parts):
                where = pointers["forward"] + 2 * (c * left_rows + r) + offset
                where.store(where.load(1) + part.pick([0]) + part.pick([1]))
        start += count * lanes


def _kernel(height: int, width: int, columns: int, forward: bool, backward: bool) -> Callable[..., None]:
    """Return the compiled product.

    It takes the tiles, and as rows the right and left vectors and the two results that it adds to.
    """
    # Only AVX-512 has registers for two rows.
    program = Program(5)
    together = 2 if native_lanes() == 16 else 1
    tiles, rights, left, forward_sum, backward_sums = program.pointers
    with program.loop(program.length) as tile:
        matrix = tiles + tile * (2 * height * width)
        right, backward_sum = (vectors + tile * (2 * columns * width) for vectors in (rights, backward_sums))
        for start, size, count in ((0, together, height // together), (height - 1, 1, height % together)):
            if count:
                with program.loop(count) as number:
                    row = number * size + start
                    pointers = {"right": right, "forward": forward_sum + row * 2} if forward else {}
                    pointers |= {"left": left + row * 2, "backward": backward_sum} if backward else {}
                    rows = [matrix + (row + r) * (2 * width) for r in range(size)]
                    _emit_rows(program, rows, columns, 2 * width, pointers, height)
    of_rows = 2 * columns * height
    of_columns = 2 * columns * width
    return program.compiled(lambda n: (2 * n * height * width, n * of_columns, of_rows, of_rows, n * of_columns))


@cache
def _kernel_if_any(*details: Any) -> Callable[..., None] | None:
    return attempt(lambda: _kernel(*details))


def _compiled(tiles: Array, right: Array, left: Array, forward: bool, backward: bool) -> tuple[Array, Array] | None:
    """Return the sums of `both_ways` that are asked for, or None if the loop cannot be compiled."""
    (count, height, width) = tiles.shape
    forward_sums = []
    backward_sums = []
    for part in blocks(left.shape[1], _COLUMNS):
        columns = part.stop - part.start
        if not (kernel := _kernel_if_any(height, width, columns, forward, backward)):
            return None
        x, backward_sum = aligned_zeros(2, count, columns, 2 * width).view(np.complex64)
        z, forward_sum = np.zeros((2, columns, height), np.complex64)
        x[...] = right[..., part].swapaxes(1, 2)
        z[...] = left[:, part].T
        kernel(tiles, x, z, forward_sum, backward_sum)
        forward_sums.append(forward_sum)
        backward_sums.append(backward_sum)
    return np.concatenate(forward_sums).T, np.concatenate(backward_sums, axis=1).swapaxes(1, 2)


def _is_for_kernel(matrix: Array, columns: int, large: bool) -> bool:
    is_fit = matrix.size > 0 and matrix.dtype == np.complex64 and not is_on_gpu(matrix)
    return large and is_fit and columns <= _MOST_COLUMNS


def times(matrix: Array, vectors: Array, large: bool) -> Array:
    """Return matrix @ vectors, in the precision of the matrix. `large` says whether compiling pays."""
    return strip_times(matrix[None], beside(matrix, vectors, matrix.dtype)[None], large)


def adjoint_times(matrix: Array, vectors: Array, large: bool) -> Array:
    """Return matrix† @ vectors."""
    return strip_adjoint_times(matrix[None], beside(matrix, vectors, matrix.dtype), large)[0]


def both_ways(tiles: Array, right: Array, left: Array, large: bool) -> tuple[Array, Array]:
    """Return Σ_p tile_p @ right_p, and each tile_p† @ left.

    That is what the stored half of a Hermitian matrix has to do.
    """
    if _is_for_kernel(tiles, left.shape[1], large) and (sums := _compiled(tiles, right, left, True, True)):
        return sums
    return (tiles @ right).sum(axis=0), dagger(dagger(left) @ tiles)


def strip_times(tiles: Array, right: Array, large: bool) -> Array:
    """Return the first result of `both_ways` alone."""
    if _is_for_kernel(tiles, right.shape[2], large):
        unused = np.zeros((tiles.shape[1], right.shape[2]))
        if sums := _compiled(tiles, right, unused, True, False):
            return sums[0]
    return (tiles @ right).sum(axis=0)


def strip_adjoint_times(tiles: Array, left: Array, large: bool) -> Array:
    """Return the second result of `both_ways` alone."""
    if _is_for_kernel(tiles, left.shape[1], large):
        unused = np.zeros((len(tiles), tiles.shape[2], left.shape[1]))
        if sums := _compiled(tiles, unused, left, False, True):
            return sums[1]
    return dagger(dagger(left) @ tiles)
