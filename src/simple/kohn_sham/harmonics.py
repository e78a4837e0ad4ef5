"""Real solid harmonics r^l Y_lm as polynomials, which makes their gradients and angular momentum exact."""

from collections.abc import Iterable
from functools import cache
from math import comb, factorial

import numpy as np

from simple.arrays import Array

MAX_L = 4


@cache
def _powers(degree: int) -> tuple[tuple[int, int, int], ...]:
    return tuple((i, j, d - i - j) for d in range(degree + 1) for i in range(d + 1) for j in range(d - i + 1))


def monomials(points: Array, degree: int) -> Array:
    """Return x^i y^j z^k for i + j + k <= degree, as (monomial, point), from points (3, point)."""
    powers = _powers(degree)
    result = np.empty((len(powers), points.shape[1]))
    result[0] = 1
    for row, power in enumerate(powers[1:], 1):
        axis = power.index(max(power))
        lower = powers.index(tuple(p - (a == axis) for a, p in enumerate(power)))
        np.multiply(result[lower], points[axis], out=result[row])
    return result


@cache
def polynomials(l: int) -> Array:
    """Return the coefficients (4, m, monomial) of the 2l+1 harmonics and of their x, y and z derivatives."""
    powers = _powers(l)
    result = np.zeros((4, 2 * l + 1, len(powers)))
    for m in range(l + 1):
        norm = np.sqrt((2 * l + 1) * (2 if m else 1) * factorial(l + m) * factorial(l - m) / (4 * np.pi))
        # (x + iy)^m (x² + y²)^t z^(l-m-2t), with both binomials written out.
        for t in range((l - m) // 2 + 1):
            weight = norm * (-1) ** t / (2 ** (2 * t + m) * factorial(t) * factorial(t + m) * factorial(l - m - 2 * t))
            for u, v in np.ndindex(t + 1, m + 1):
                column = powers.index((2 * (t - u) + m - v, 2 * u + v, l - m - 2 * t))
                result[0, l - m if v % 2 else l + m, column] += weight * comb(t, u) * comb(m, v) * (-1) ** (v // 2)
    for column, power in enumerate(powers):
        for axis in np.flatnonzero(power):
            lower = powers.index(tuple(p - (a == axis) for a, p in enumerate(power)))
            result[1 + axis, :, lower] += power[axis] * result[0, :, column]
    return result


def angular_momentum(l: int) -> Array:
    """Return the angular momentum ⟨m|L|m'⟩ as (3, m, m'), from L = -i r × ∇ at enough points to fix it."""
    points = np.random.default_rng(0).normal(size=(3, 8 * l + 4))
    values = polynomials(l) @ monomials(points, l)
    turned = np.cross(points[:, None], values[1:], axis=0)
    return -1j * (turned @ np.linalg.pinv(values[0])).swapaxes(1, 2)


def on_directions(l_values: Iterable[int], directions: Array) -> Array:
    """Return the harmonics of each l in turn, and their gradients, at unit vectors (3, point): (4, harmonic, point)."""
    return np.concatenate([polynomials(int(l)) @ monomials(directions, int(l)) for l in l_values], axis=1)


def sphere_quadrature(degree: int) -> tuple[Array, Array]:
    """Return unit vectors (3, point) and weights that integrate polynomials up to this degree exactly.

    They are those of pw.x.
    """
    z, z_weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    steps = degree + 1 + degree % 2
    angle = 2 * np.pi * np.arange(steps) / steps
    radius = np.sqrt(1 - z**2)[:, None]
    directions = np.stack(np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), z[:, None]))
    return directions.reshape(3, -1), np.repeat(z_weights, steps) * 2 * np.pi / steps


def gaunt(order: int, l_values: Array) -> Array:
    """Return C^LM_ij = ∫ Y_LM Y_i Y_j as (M, i, j), for L = order and the harmonics i of each l in turn."""
    directions, weights = sphere_quadrature(order + 2 * int(l_values.max()))
    outer = on_directions([order], directions)[0]
    projectors = on_directions(l_values, directions)[0]
    coefficients = ((outer * weights)[:, None] * projectors) @ projectors.T
    return np.where(abs(coefficients) > 1e-12, coefficients, 0)
