"""The lowest eigenpairs of many small Hermitian matrices in single precision, one matrix in each lane of a vector.

LAPACK spends its time on short loops and branches at these sizes. Here all lanes take the same steps, so that every
instruction works on as many matrices as a register has lanes. The steps are the textbook ones (Golub and Van Loan,
Matrix Computations, sections 8.3.1, 8.4.1 and 8.2.2):

1. Reflections P = 1 - v v† make the matrix tridiagonal, and phases make it real: A = Q T Q†.
2. Bisection finds the eigenvalues of T. As many lie below x as T - x has negative pivots.
3. Inverse iteration finds its vectors. Each is made orthogonal to those before, which serves degenerate levels.
4. Q takes them back.

Each vector's residual is measured, and LAPACK solves any matrix for which one is too large.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from simple.arrays import Array, blocks, ceil_div
from simple.numerics import lapack
from simple.numerics.butterflies import Complex
from simple.numerics.vector_code import Index, Pointer, Program, Vector, aligned_zeros, attempt, native_lanes

_LARGEST = 480  # rows; beyond this the matrices of one vector overflow the last cache, and LAPACK is as quick
_LEAST_LANES = 0.25  # a vector with a smaller share of its lanes in use is slower than LAPACK
_TOGETHER = 4  # eigenvalues or vectors in one loop, which hides the time that each operation takes
_BISECTIONS = 25
_INVERSE_ITERATIONS = 2
_ROUNDING = 6e-8
_RESIDUAL = 30 * _ROUNDING  # of the norm of T
_TINY = 1e-18  # its square is still a normal number
_STRIP = 16  # rows that are copied into the lanes at once, and stay in cache
_LINES = 9  # of scratch, see _Emitter


@dataclass(frozen=True)
class _Emitter:
    """Writes the code for one matrix in each lane. Row i of the lower triangle ends up holding its v."""

    program: Program
    lanes: int
    size: Index
    matrix: Pointer  # (row, column, real or imaginary)
    scratch: Pointer  # (row, line): d and e of T, a complex phase, a complex w, and three diagonals of an LU factor

    def _number(self, value: float) -> Vector:
        return self.program.constant([value] * self.lanes)

    def _get(self, start: Pointer, place: Index | int) -> Vector:
        return (start + place * self.lanes).load(self.lanes)

    def _put(self, start: Pointer, place: Index | int, value: Vector) -> None:
        (start + place * self.lanes).store(value)

    def _at(self, start: Pointer, place: Index | int) -> Pointer:
        """Return where a complex element lies."""
        return start + place * (2 * self.lanes)

    def _complex(self, start: Pointer, place: Index | int) -> Complex:
        return Complex.load(self._at(start, place), self.lanes)

    def _line(self, number: int) -> Pointer:
        return self.scratch + self.size * (number * self.lanes)

    def _row(self, i: Index) -> Pointer:
        return self._at(self.matrix, i * self.size)

    def _times_matrix(self, v: Pointer, p: Pointer, length: Index) -> None:
        """Form p = A v with the leading block. An element of the lower triangle holds A_ji, and serves A_ij too."""
        loop = self.program.loop
        zero = self._number(0)
        with loop(length) as i:
            row = self._row(i)
            v_i = self._complex(v, i)
            diagonal = v_i * self._complex(row, i).re
            sums = [diagonal.re, zero, diagonal.im, zero]
            with loop(i, sums) as j:
                a = self._complex(row, j)
                v_j = self._complex(v, j)
                self._complex(p, j).plus(a, v_i).store(self._at(p, j))
                terms = a.re * v_j.re, a.im * v_j.im, a.re * v_j.im, a.im * v_j.re
                sums[:] = [total + term for total, term in zip(sums, terms, strict=True)]
            Complex(sums[0] + sums[1], sums[2] - sums[3]).store(self._at(p, i))

    def _reflect(self, v: Pointer, length: Index) -> None:
        """Replace the leading block by P A P = A - v w† - w v†, with p = A v and w = p - v (v†p) / 2."""
        loop = self.program.loop
        w = self._line(4)
        self._times_matrix(v, w, length)
        overlap = [self._number(0)]
        with loop(length, overlap) as j:
            v_j = self._complex(v, j)
            p_j = self._complex(w, j)
            overlap[0] += v_j.re * p_j.re + v_j.im * p_j.im
        with loop(length) as j:
            (self._complex(w, j) - self._complex(v, j) * (overlap[0] * 0.5)).store(self._at(w, j))
        with loop(length) as i:
            row = self._row(i)
            (v_i, w_i) = (self._complex(vector, i).conj() * -1.0 for vector in (v, w))
            with loop(i + 1) as j:
                changed = self._complex(row, j).plus(self._complex(v, j), w_i).plus(self._complex(w, j), v_i)
                changed.store(self._at(row, j))

    def tridiagonalise(self) -> None:
        """Work from the last column x to the first. P takes x to -|x| u at its last place, where its own phase is u."""
        loop = self.program.loop
        (d, e, phases) = map(self._line, range(3))
        zero = self._number(0)
        Complex(self._number(1), zero).store(self._at(phases, self.size - 1))
        self._put(e, self.size - 1, zero)
        with loop(self.size - 1) as step:
            i = self.size - step - 1
            x = self._row(i)
            last = self._complex(self._row(i), i - 1)
            last = Complex(last.re + _TINY, last.im)  # so that it has a phase
            squares = [last.re * last.re + last.im * last.im]
            modulus = squares[0].sqrt()
            with loop(i - 1, squares) as j:
                x_j = self._complex(x, j)
                squares[0] += x_j.re * x_j.re + x_j.im * x_j.im
            norm = squares[0].sqrt()
            u = last * (self._number(1) / modulus)
            self._put(d, i, self._complex(x, i).re)
            self._put(e, i - 1, norm)
            Complex(zero, zero).plus(u * -1.0, self._complex(phases, i)).store(self._at(phases, i - 1))
            (last + u * norm).store(self._at(x, i - 1))
            scale = self._number(1) / (norm * (norm + modulus)).sqrt()
            with loop(i) as j:
                (self._complex(x, j) * scale).store(self._at(x, j))
            self._reflect(x, i)
        self._put(d, 0, self._complex(self.matrix, 0).re)

    def norm(self) -> Vector:
        """Return a bound on the eigenvalues of T, from Gershgorin's discs."""
        state = [self._number(_TINY), self._number(0)]
        with self.program.loop(self.size, state) as i:
            e = self._get(self._line(1), i)
            radius = abs(self._get(self._line(0), i)) + e + state[1]
            state[:] = (state[0] < radius)(radius, state[0]), e
        return state[0]

    def bisect(self, values: Pointer, groups: Index, norm: Vector) -> None:
        loop = self.program.loop
        zero = self._number(0)
        one = self._number(1)
        first = [zero]  # the number of the group's lowest eigenvalue
        with loop(groups, first) as group:
            middles = [*[zero] * _TOGETHER, norm * 0.5]  # and the next step
            with loop(_BISECTIONS, middles):
                state = [*[one] * _TOGETHER, *[first[0] * -1.0] * _TOGETHER, zero]  # pivots, counts, and the last e
                with loop(self.size, state) as i:
                    d = self._get(self._line(0), i)
                    square = state[-1] * state[-1]
                    for n in range(_TOGETHER):
                        state[n] = d - middles[n] - square / state[n]
                        state[_TOGETHER + n] += (state[n] < zero)(one, zero)
                    state[-1] = self._get(self._line(1), i)
                step = middles[-1]
                for n in range(_TOGETHER):
                    middles[n] += (self._number(n) < state[_TOGETHER + n])(-step, step)
                middles[-1] = step * 0.5
            for n in range(_TOGETHER):
                self._put(values, group * _TOGETHER + n, middles[n])
            first[0] += _TOGETHER

    def _solve(self, z: Pointer, value: Vector, floor: Vector) -> None:
        """Replace z by (T - value)⁻¹ z. Gauss's elimination takes the larger of two rows as the pivot."""
        loop = self.program.loop
        zero = self._number(0)
        (d, e) = map(self._line, range(2))
        inverses, beside, beyond = map(self._line, range(6, 9))

        def inverse(pivot: Vector) -> Vector:
            return self._number(1) / (abs(pivot) < floor)(floor, pivot)

        left = [self._get(d, 0) - value, self._get(e, 0), self._get(z, 0)]  # of the row that is not yet a pivot
        with loop(self.size - 1, left) as i:
            old = left[0], left[1], zero, left[2]
            new = self._get(e, i), self._get(d, i + 1) - value, self._get(e, i + 1), self._get(z, i + 1)
            choose = abs(old[0]) < new[0]
            pivot, other = ([choose(*pair) for pair in zip(*rows, strict=True)] for rows in ((new, old), (old, new)))
            pivot[0] = inverse(pivot[0])
            for line, element in zip((inverses, beside, beyond, z), pivot, strict=True):
                self._put(line, i, element)
            left[:] = [other[n] - other[0] * pivot[0] * pivot[n] for n in (1, 2, 3)]
        known = [left[2] * inverse(left[0]), zero]
        self._put(z, self.size - 1, known[0])
        with loop(self.size - 1, known) as step:
            i = self.size - step - 2
            rest = self._get(z, i) - self._get(beyond, i) * known[1] - self._get(beside, i) * known[0]
            known[:] = rest * self._get(inverses, i), known[0]
            self._put(z, i, known[0])

    def _dot(self, a: Pointer, b: Pointer) -> Vector:
        total = [self._number(0)]
        with self.program.loop(self.size, total) as i:
            total[0] += self._get(a, i) * self._get(b, i)
        return total[0]

    def _orthonormalise(self, z: Pointer, vectors: Pointer, groups: Index) -> None:
        """Make z orthonormal to some groups of vectors. Those of them that are still to be found are zero."""
        loop = self.program.loop
        with loop(groups) as group:
            known = [vectors + (group * _TOGETHER + n) * self.size * self.lanes for n in range(_TOGETHER)]
            overlaps = [self._number(0)] * _TOGETHER
            with loop(self.size, overlaps) as i:
                overlaps[:] = [s + self._get(y, i) * self._get(z, i) for s, y in zip(overlaps, known, strict=True)]
            with loop(self.size) as i:
                parts = (self._get(y, i) * -s for s, y in zip(overlaps, known, strict=True))
                self._put(z, i, sum(parts, self._get(z, i)))
        scale = self._number(1) / self._dot(z, z).sqrt()
        with loop(self.size) as i:
            self._put(z, i, self._get(z, i) * scale)

    def _squared_residual(self, z: Pointer, value: Vector) -> Vector:
        """Return |(T - value) z|². The last e is zero, so what follows z in the scratch does not count."""
        state = [self._number(0)] * 2
        with self.program.loop(self.size, state) as i:
            e = self._get(self._line(1), i)
            z_i = self._get(z, i)
            element = state[1] + (self._get(self._line(0), i) - value) * z_i + e * self._get(z, i + 1)
            state[:] = state[0] + element * element, e * z_i
        return state[0]

    def iterate(self, values: Pointer, starts: Pointer, vectors: Pointer, groups: Index, norm: Vector) -> None:
        """Fill in the vectors of T, and after the values their squared residuals, as shares of the squared norm."""
        loop = self.program.loop
        z = self._line(4)
        residuals = self._at(values, groups * (_TOGETHER // 2))
        with loop(groups) as group, loop(_TOGETHER) as member:
            number = group * _TOGETHER + member
            value = self._get(values, number)
            with loop(self.size) as i:
                self._put(z, i, (starts + number * self.size + i).spread(self.lanes))
            with loop(_INVERSE_ITERATIONS):
                self._solve(z, value, norm * _ROUNDING)
                self._orthonormalise(z, vectors, group + 1)
            self._orthonormalise(z, vectors, group + 1)  # within a level, the first pass cancels most digits
            self._put(residuals, number, self._squared_residual(z, value) / (norm * norm))
            with loop(self.size) as i:
                self._put(vectors, number * self.size + i, self._get(z, i))

    def take_back(self, real_vectors: Pointer, vectors: Pointer, groups: Index) -> None:
        loop = self.program.loop
        zero = self._number(0)
        with loop(groups) as group:
            starts = [(group * _TOGETHER + n) * self.size for n in range(_TOGETHER)]
            some = [self._at(vectors, start) for start in starts]
            with loop(self.size) as j:
                for start, c in zip(starts, some, strict=True):
                    (self._complex(self._line(2), j) * self._get(real_vectors, start + j)).store(self._at(c, j))
            with loop(self.size) as i:
                v = self._row(i)
                sums = [zero] * (2 * _TOGETHER)
                with loop(i, sums) as j:
                    for n, c in enumerate(some):
                        total = Complex(*sums[2 * n : 2 * n + 2]).plus(self._complex(v, j).conj(), self._complex(c, j))
                        sums[2 * n : 2 * n + 2] = total.re, total.im
                amounts = [Complex(*sums[2 * n : 2 * n + 2]) * -1.0 for n in range(_TOGETHER)]
                with loop(i) as j:
                    v_j = self._complex(v, j)
                    for amount, c in zip(amounts, some, strict=True):
                        self._complex(c, j).plus(v_j, amount).store(self._at(c, j))


def _kernel() -> Callable[..., None]:
    program = Program(6, sizes=1)
    lanes = native_lanes()
    matrix, scratch, starts, values, real_vectors, vectors = program.pointers
    emitter = _Emitter(program, lanes, program.length, matrix, scratch)
    (groups,) = program.sizes
    emitter.tridiagonalise()
    norm = emitter.norm()
    emitter.bisect(values, groups, norm)
    emitter.iterate(values, starts, real_vectors, groups, norm)
    emitter.take_back(real_vectors, vectors, groups)

    def extents(size: int, groups: int) -> list[int]:
        count = _TOGETHER * groups
        in_a_lane = 2 * size * size, _LINES * size, 2 * count, count * size, 2 * count * size
        return [lanes * in_a_lane[0], lanes * in_a_lane[1], count * size, *(lanes * reals for reals in in_a_lane[2:])]

    return program.compiled(extents)


@cache
def _kernel_if_any() -> Callable[..., None] | None:
    return attempt(_kernel)


def _in_lanes(kernel: Callable[..., None], matrices: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Return the values (matrix, count), their squared residuals and the vectors (matrix, count, row)."""
    (count, size) = starts.shape
    lanes = native_lanes()
    used = len(matrices)
    work = aligned_zeros(size, size, 2, lanes)
    scratch = aligned_zeros(_LINES, size, lanes)
    values = aligned_zeros(2, count, lanes)
    real_vectors = aligned_zeros(count, size, lanes)
    vectors = aligned_zeros(count, size, 2, lanes)
    reals = matrices.view(np.float32).reshape(used, size, size, 2)
    for rows in blocks(size, _STRIP):
        work[rows, : rows.stop, :, :used] = reals[:, : rows.stop, rows].transpose(2, 1, 3, 0)
    work[..., used:] = work[..., :1]
    kernel(work, scratch, starts, values, real_vectors, vectors, sizes=[count // _TOGETHER])
    by_matrix = np.moveaxis(vectors[..., :used], -1, 0).copy().view(np.complex64)[..., 0]
    return values[0, :, :used].T, values[1, :, :used].T, by_matrix


@lru_cache(maxsize=64)
def _starts(count: int, size: int) -> Array:
    return np.random.default_rng(0).standard_normal((_TOGETHER * ceil_div(count, _TOGETHER), size), np.float32)


def lowest_eigenpairs(matrices: Array, count: int, overlaps: Array | None = None) -> tuple[Array, Array]:
    """Return the ascending eigenvalues (matrix, count) and the eigenvectors (matrix, row, count) of a stack.

    Only the upper triangles are read. With overlaps S the vectors solve H c = E S c. Matrices in double precision go
    to LAPACK.
    """
    if overlaps is not None:
        reduced, ways_back = zip(*map(lapack.standard_form, matrices, overlaps), strict=True)
        values, vectors = lowest_eigenpairs(np.stack(reduced), count)
        return values, np.stack([back(columns) for back, columns in zip(ways_back, vectors, strict=True)])
    if matrices.dtype != np.complex64 and 3 * count >= matrices.shape[-1]:
        return lapack.lowest_eigenpairs(matrices, count)
    size = matrices.shape[-1]
    unsolved = np.ones(len(matrices), bool)
    values = np.empty((len(matrices), count))
    vectors = np.empty((len(matrices), count, size), matrices.dtype)
    if matrices.dtype == np.complex64 and size <= _LARGEST and (kernel := _kernel_if_any()):
        for part in blocks(len(matrices), native_lanes()):
            if part.stop - part.start >= _LEAST_LANES * native_lanes():
                solution = _in_lanes(kernel, matrices[part], _starts(count, size))
                values[part], residuals, vectors[part] = (array[:, :count] for array in solution)
                unsolved[part] = ~(residuals < _RESIDUAL**2).all(axis=1)
    for number in np.flatnonzero(unsolved):
        values[number], columns = lapack.lowest_eigenpairs(matrices[number], count)
        vectors[number] = columns.T
    return values, vectors.swapaxes(1, 2)
