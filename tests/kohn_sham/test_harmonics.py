"""Solid harmonics against their identities."""

import numpy as np
import pytest

from simple.kohn_sham import harmonics


@pytest.mark.parametrize("l", range(harmonics.MAX_L + 1))
def test_harmonics_obey_the_addition_theorem_and_carry_angular_momentum(l):
    points = np.random.default_rng(l).normal(size=(3, 9))
    points /= np.linalg.norm(points, axis=0)
    values = harmonics.polynomials(l)[0] @ harmonics.monomials(points, l)
    legendre = np.polynomial.Legendre.basis(l)(points.T @ points)
    np.testing.assert_allclose(values.T @ values, (2 * l + 1) / (4 * np.pi) * legendre, atol=1e-12)
    x, y, z = harmonics.angular_momentum(l)
    np.testing.assert_allclose(x @ y - y @ x, 1j * z, atol=1e-9)
    np.testing.assert_allclose(x @ x + y @ y + z @ z, l * (l + 1) * np.eye(2 * l + 1), atol=1e-9)
