"""Short discrete Fourier transforms as straight-line arithmetic, for `vector_code`. Each lane is a transform.

A length n = p m splits into p transforms of length m, twiddle factors, and m transforms of length p (Cooley and Tukey,
Math. Comput. 19, 297 (1965)). A prime length pairs x_j with x_n-j, whose sum meets only cosines and whose difference
only sines; that takes a quarter of the multiplications of the matrix.
"""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass

from simple.numerics.vector_code import Pointer, Vector

_EXACT = 1e-12


@dataclass(frozen=True)
class Complex:
    re: Vector
    im: Vector

    @classmethod
    def load(cls, where: Pointer, lanes: int) -> "Complex":
        """Load a complex vector whose real parts all come before its imaginary ones."""
        return cls(where.load(lanes), (where + lanes).load(lanes))

    def store(self, where: Pointer) -> None:
        where.store(self.re)
        (where + self.re.lanes).store(self.im)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, real: Vector | float) -> "Complex":
        return Complex(self.re * real, self.im * real)

    def plus(self, a: "Complex", b: "Complex") -> "Complex":
        """Return this + a b, as four fused operations."""
        return Complex(self.re + a.re * b.re - a.im * b.im, self.im + a.re * b.im + a.im * b.re)

    def conj(self) -> "Complex":
        return Complex(self.re, -self.im)

    def turned(self, phase: complex) -> "Complex":
        if abs(phase.imag) < _EXACT:
            return self * round(phase.real)
        if abs(phase.real) < _EXACT:
            return Complex(-self.im, self.re) * round(phase.imag)
        return Complex(self.re * phase.real - self.im * phase.imag, self.im * phase.real + self.re * phase.imag)


def _smallest_factor(n: int) -> int:
    return next(p for p in range(2, n + 1) if n % p == 0)


def largest_prime_factor(n: int) -> int:
    return 1 if n == 1 else max(p := _smallest_factor(n), largest_prime_factor(n // p))


def _of_odd_prime(x: Sequence[Complex], sign: int) -> list[Complex]:
    n = len(x)
    half = range(1, len(x) // 2 + 1)
    sums = [x[j] + x[n - j] for j in half]
    differences = [x[j] - x[n - j] for j in half]
    result = [sum(sums, x[0])] * n
    for r in half:
        phases = [cmath.exp(sign * 2j * cmath.pi * j * r / n) for j in half]
        even = sum((value * phase.real for value, phase in zip(sums, phases, strict=True)), x[0])
        first, *others = (value * phase.imag for value, phase in zip(differences, phases, strict=True))
        odd = sum(others, first).turned(1j)
        result[r] = even + odd
        result[n - r] = even - odd
    return result


def dft(x: Sequence[Complex], sign: int) -> list[Complex]:
    """Return the discrete Fourier transform y_r = Σ_j exp(sign 2πi jr / n) x_j."""
    n = len(x)
    if n <= 2:
        return [x[0] + x[1], x[0] - x[1]] if n == 2 else list(x)
    p = _smallest_factor(n)
    if p == n:
        return _of_odd_prime(x, sign)
    parts = [dft(x[j::p], sign) for j in range(p)]
    result = list(x)
    for r in range(n // p):
        twiddled = [part[r].turned(cmath.exp(sign * 2j * cmath.pi * j * r / n)) for j, part in enumerate(parts)]
        result[r :: n // p] = dft(twiddled, sign)
    return result
