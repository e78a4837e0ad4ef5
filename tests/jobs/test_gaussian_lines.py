"""line_shape = 'gaussian' in both programs, against Faddeeva's function."""

import numpy as np
import pytest
from scipy.special import wofz
from support import IP, MODEL, RY, distance, expects, slow

import simple
from simple.numerics.line_shape import LineShape


def gaussian(x, width):
    scale = width / np.sqrt(np.log(2))
    return -1j * np.sqrt(np.pi) / scale * wofz(x / scale)


def test_the_line_is_faddeevas_function_and_has_half_its_height_at_its_width():
    line, x = LineShape(0.3, is_gaussian=True), np.random.default_rng(0).normal(size=300) * [[0.3], [30]]
    np.testing.assert_allclose(line(x), gaussian(x, 0.3), atol=2e-6)
    assert np.divide(*line(np.array([0.3, 0.0])).imag) == pytest.approx(0.5, abs=1e-6)


def test_silicon_is_clear_below_its_gap_and_its_real_part_follows_from_the_absorption(prepared):
    path, keys = prepared("si", s_bands=0.01, **IP), {"interp_grid": (4, 4, 4), "wmax": 4.0, "nw": 4001}
    usual, clear = (simple.ip_spectrum(path, line_shape=shape, **keys) for shape in ("lorentzian", "gaussian"))
    at = np.searchsorted(clear.energies, 0.8)
    assert usual.optics.absorption[at, 0] > 500 and clear.optics.absorption[at, 0] < 0.01
    omega, eps = clear.energies, clear.eps_total[:, 0, 0]
    # Maclaurin's rule for the principal value takes every second point.
    kernel = omega[1::2] / (omega[1::2] ** 2 - omega[::2, None] ** 2)
    np.testing.assert_allclose(1 + 4 / np.pi * omega[1] * kernel @ eps.imag[1::2], eps.real[::2], atol=2e-3)


@pytest.mark.parametrize(("name", "coupling"), [("skew", False), slow("skew", True), slow("h3-noncollinear", False)])
@expects("The k-grid lacks the opposite of each")
def test_the_recursion_gives_the_gaussians_of_all_excitons(prepared, name, coupling):
    path = prepared(name, num_val=2, num_cond=2, s_bands=0.05, s_product=0.5, **MODEL)
    keys = {"line_shape": "gaussian", "scissor": 3.0, "coupling": coupling, "omega_max": 15.0}
    spectrum = simple.bse_spectrum(path, **keys)
    excitons = simple.excitons(path, nvec=spectrum.diagnostics["transitions"], **keys)
    lines = (gaussian(sign * spectrum.energies[:, None] - excitons.energies, RY * 0.0147) for sign in (1, -1))
    expected = 1 - (next(lines) + next(lines).conj()) @ excitons.strengths
    assert distance(spectrum.eps_total - 1, expected - 1) < 2e-3
    assert distance(excitons.eps_total - 1, expected - 1) < 1e-5
