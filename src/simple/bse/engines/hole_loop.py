"""The inner loop of the separable engine: for a tile of electron points μ, the sum over all hole points ν.

With T_k(b, μ) = Σ_a ψ_ak(r_μ) A_abk it forms X_k(μ, ν) = Σ_b T_k(b, μ) ψ*_bk(r_ν), convolves that over k into Y, and
returns Σ_ν Y_k(μ, ν) ψ_vk(r_ν). `plain` says just that. `compiled` does the same about ten times as fast: the μ are
the lanes of its vectors, and X lives in cache, for a few ν at a time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.bse.engines.convolution import Convolution
from simple.numerics.butterflies import Complex, dft, largest_prime_factor
from simple.numerics.vector_code import Index, Pointer, Program, aligned_zeros, can_compile

GROUP = 4  # hole points and spins that share a pass over T; their sums fill half of the sixteen registers of AVX2

# Of an axis; the code of a transform beyond these takes seconds to compile.
_LARGEST_PRIME = 61
_LONGEST = 256


# From T as (k, b, real or imaginary, μ), ψ_b and ψ_v as (group, k, band, member) and w as (group, R, point, μ), to the
# sum as (k, v, real or imaginary, μ).
HoleLoop = Callable[[Array, Array, Array, Array], Array]


def plain(convolution: Convolution) -> HoleLoop:
    """Return the hole loop Σ_ν ψ_vk(r_ν) Σ_k' W_μν(k' - k) Σ_b T_k'(b, μ) ψ*_bk'(r_ν), in numpy."""

    def loop(electrons: Array, sources: Array, holes: Array, weights: Array) -> Array:
        t = electrons[:, :, 0] + 1j * electrons[:, :, 1]
        psi_b, psi_v = (states.transpose(1, 2, 0, 3).reshape(*states.shape[1:3], -1) for states in (sources, holes))
        w = weights.swapaxes(0, 1).reshape(convolution.cells, -1, t.shape[2]).repeat(GROUP // weights.shape[2], axis=1)
        result = psi_v @ convolution.apply(psi_b.conj().swapaxes(1, 2) @ t, w)
        return np.stack([result.real, result.imag], axis=2)

    return loop


def can_be_compiled(convolution: Convolution) -> bool:
    return (
        all(n <= _LONGEST and largest_prime_factor(n) <= _LARGEST_PRIME for n in convolution.period) and can_compile()
    )


@dataclass(frozen=True)
class _Emitter:
    """Writes the code of the hole loop.

    X is held as (i₁, i₂, i₃, member), and a slab of one i₁ is formed and transformed while it is in the first cache.
    """

    program: Program
    box: list[int]
    period: list[int]
    sources: int  # bands b
    valence: int
    spins: int
    lanes: int

    @property
    def strides(self) -> tuple[int, int, int, int]:
        """The strides of X, in reals.

        Their padding keeps the points along an axis from competing for one set of the cache.
        """
        member = 2 * self.lanes
        row = member * (GROUP * self.period[2] + (self.period[2] > 1))
        return row * self.period[1] + member, row, GROUP * member, member

    def _zero(self) -> Complex:
        return Complex(*[self.program.constant([0] * self.lanes)] * 2)

    def _hole(self, holes: Pointer, v: Index, member: int) -> Complex:
        at = holes + (v * GROUP + member) * 2
        return Complex(at.spread(self.lanes), (at + 1).spread(self.lanes))

    def _form(self, electrons: Pointer, holes: Pointer, x: Pointer) -> None:
        """Form X = Σ_b T ψ* at one k."""
        sums = [self._zero().re] * (2 * GROUP)
        with self.program.loop(self.sources, sums) as v:
            t = Complex.load(electrons + v * (2 * self.lanes), self.lanes)
            for member in range(GROUP):
                psi = self._hole(holes, v, member)
                sums[2 * member] = sums[2 * member] + t.re * psi.re + t.im * psi.im
                sums[2 * member + 1] = sums[2 * member + 1] + t.im * psi.re - t.re * psi.im
        for n, part in enumerate(sums):
            (x + n * self.lanes).store(part)

    def _contract(self, results: Pointer, holes: Pointer, x: Pointer) -> None:
        """Add Σ_ν Y ψ at one k."""
        members = [Complex.load(x + member * self.strides[3], self.lanes) for member in range(GROUP)]
        with self.program.loop(self.valence) as v:
            where = results + v * (2 * self.lanes)
            total = Complex.load(where, self.lanes)
            for member, y in enumerate(members):
                psi = self._hole(holes, v, member)
                total = Complex(total.re + y.re * psi.re - y.im * psi.im, total.im + y.re * psi.im + y.im * psi.re)
            total.store(where)

    def _load(self, x: Pointer, axis: int, count: int) -> list[Complex]:
        line = [Complex.load(x + n * self.strides[axis], self.lanes) for n in range(count)]
        return line + [self._zero()] * (self.period[axis] - count)

    def _store(self, x: Pointer, axis: int, line: list[Complex]) -> None:
        for n, value in enumerate(line):
            value.store(x + n * self.strides[axis])

    def _transform(self, x: Pointer, axis: int, lines: int, sign: int) -> None:
        """Transform adjacent lines along an axis: from k to R for the sign 1, and back for -1."""
        if self.period[axis] > 1:
            known, wanted = (self.box[axis], self.period[axis])[::sign]
            with self.program.loop(lines) as number:
                start = x + number * self.strides[3]
                self._store(start, axis, dft(self._load(start, axis, known), sign)[:wanted])

    def slabs(self, vectors: Pointer, holes: Pointer, x: Pointer, sign: int) -> None:
        """Form X and transform two axes for the sign 1. Transform them back and contract Y for -1."""
        loop = self.program.loop
        strides = self.strides
        bands = self.sources if sign > 0 else self.valence
        with loop(self.box[0]) as i1:
            slab = x + i1 * strides[0]
            if sign < 0:
                self._transform(slab, 1, GROUP * self.period[2], sign)
            with loop(self.box[1]) as i2:
                row = slab + i2 * strides[1]
                if sign < 0:
                    self._transform(row, 2, GROUP, sign)
                with loop(self.box[2]) as i3:
                    k = (i1 * self.box[1] + i2) * self.box[2] + i3
                    at_k = self._form if sign > 0 else self._contract
                    at_k(vectors + k * (2 * self.lanes * bands), holes + k * (2 * GROUP * bands), row + i3 * strides[2])
                if sign > 0:
                    self._transform(row, 2, GROUP, sign)
            if sign > 0:
                self._transform(slab, 1, GROUP * self.period[2], sign)

    def weigh(self, weights: Pointer, x: Pointer) -> None:
        """Transform the first axis to R, multiply by w(R), and transform back, all in registers."""
        loop = self.program.loop
        strides = self.strides
        points = GROUP // self.spins
        per_slab = self.period[1] * self.period[2] * points * self.lanes
        with loop(self.period[1]) as r2, loop(self.period[2]) as r3, loop(points) as point, loop(self.spins) as spin:
            start = x + r2 * strides[1] + r3 * strides[2] + (point * self.spins + spin) * strides[3]
            w = weights + ((r2 * self.period[2] + r3) * points + point) * self.lanes
            line = dft(self._load(start, 0, self.box[0]), 1)
            for r1 in range(len(line)):
                (w + r1 * per_slab + 2 * points * self.lanes).prefetch()
                line[r1] *= (w + r1 * per_slab).load(self.lanes)
            self._store(start, 0, dft(line, -1)[: self.box[0]])


def _with_gaps(groups: Array, stride: int) -> Array:
    """Return the memory from the first group to the end of the last, for groups that start `stride` reals apart."""
    if groups.strides[0] != stride * groups.itemsize or not groups[0].flags.c_contiguous:
        raise ValueError(f"the weights have the strides {groups.strides}, and were announced {stride} reals apart")
    size = (len(groups) - 1) * stride + groups[0].size
    return np.lib.stride_tricks.as_strided(groups, (size,), (groups.itemsize,))


def compiled(convolution: Convolution, bands: tuple[int, int], spins: int, lanes: int, group_stride: int) -> HoleLoop:
    """Return the hole loop as machine code, for so many bands b and v.

    `group_stride` is that of the weights, in reals: the groups may lie further apart than they are long.
    """
    # Axes of one point go last, which changes the order of neither k nor R.
    axes = sorted(range(3), key=lambda axis: convolution.period[axis] == 1)
    box, period = ([shape[axis] for axis in axes] for shape in (convolution.box, convolution.period))
    program = Program(6)
    emitter = _Emitter(program, box, period, *bands, spins, lanes)
    sources, holes, electrons, weights, x, results = program.pointers
    with program.loop(program.length) as group:
        emitter.slabs(electrons, sources + group * (2 * GROUP * bands[0] * math.prod(box)), x, 1)
        emitter.weigh(weights + group * group_stride, x)
        emitter.slabs(results, holes + group * (2 * GROUP * bands[1] * math.prod(box)), x, -1)
    points = math.prod(box)
    x_size = box[0] * emitter.strides[0]
    group_size = convolution.cells * GROUP // spins * lanes

    def extents(groups: int) -> list[int]:
        of_holes, of_vectors = ([2 * size * points * count for count in bands] for size in (groups * GROUP, lanes))
        return [*of_holes, of_vectors[0], (groups - 1) * group_stride + group_size, x_size, of_vectors[1]]

    kernel = program.compiled(extents)

    def loop(electrons: Array, sources: Array, holes: Array, weights: Array) -> Array:
        result = aligned_zeros(len(electrons), bands[1], 2, lanes)
        kernel(sources, holes, electrons, _with_gaps(weights, group_stride), aligned_zeros(x_size), result)
        return result

    return loop
