"""What phonons do to a spectrum, for models with known answers."""

import numpy as np
import pytest

from simple.numerics.kramers_kronig import real_part
from simple.optics.edge_lines import EdgeLines
from simple.optics.thermal import AssistedAbsorption, DirectLines, DrudeScattering, Lifetimes, PolarModes
from simple.units import KELVIN_RY


def test_kramers_and_kronig_give_the_real_part_of_an_oscillator():
    nodes = np.append(0, np.geomspace(0.01, 300, 4000))
    at = np.array([0, 0.5, 1.0, 1.7])
    imaginary = (1 / (1 - nodes**2 - 0.3j * nodes)).imag
    imaginary[-1] = 0
    np.testing.assert_allclose(real_part(nodes, imaginary, at, -1), (1 / (1 - at**2 - 0.3j * at)).real, atol=1e-3)


def test_an_einstein_phonon_damps_as_in_the_textbook():
    omega, coupling = 0.002, 0.4
    scattering = DrudeScattering(np.array([omega]), np.array([coupling * omega / 2]))
    photons = np.array([0.5, 2, 50]) * omega
    cold = np.pi * coupling * omega * np.maximum(1 - omega / photons, 0)
    np.testing.assert_allclose(scattering.rate(photons, 0), cold, atol=1e-12)
    assert scattering.rate(np.zeros(1), 5000)[0] == pytest.approx(2 * np.pi * coupling * 5000 * KELVIN_RY, rel=1e-3)
    slow = np.array([0.05 * omega])
    assert -scattering.damping(slow, 0).imag / slow == pytest.approx(coupling, rel=0.02)


def test_the_lattice_screens_a_slow_exciton_fully_and_a_fast_one_hardly():
    share, omega = 0.6, 0.005
    slow, fast, unbound = PolarModes(np.array([omega]), np.array([share]), np.zeros((3, 3))).screened(
        np.array([1e-4, 100, -1]) * omega
    )
    assert slow == pytest.approx(1e-4 * omega * (1 - share) ** 2, rel=0.01)
    assert 100 * omega - fast == pytest.approx(share * omega, rel=0.02) and unbound == -omega


def test_a_line_with_a_lifetime_is_a_lorentzian_that_keeps_its_weight_and_leaves_the_gap_dark():
    width = 0.01
    lines = EdgeLines(0.001, 0.2, 0.001, Lifetimes(np.zeros(1), np.array([width]), np.array([width])))
    at = np.linspace(0, 2, 20001)
    shape = -lines.summed(np.array([0.6]), np.ones((1, 1)), at)[:, 0].imag
    near = abs(at - 0.6) < 3 * width
    np.testing.assert_allclose(shape[near], width / ((at[near] - 0.6) ** 2 + width**2), atol=0.05 / width)
    assert shape.sum() * at[1] == pytest.approx(np.pi, rel=1e-4) and shape[at < 0.2].max() < 1e-6 * shape.max()


def test_the_absorption_with_a_phonon_and_the_tails_of_the_direct_lines_do_not_count_twice():
    gap, heights = 0.1, np.linspace(0, 0.2, 2001)
    tables = np.einsum("h,st,ab->sthab", (gap + heights) ** 2, np.ones((2, 2)), np.eye(3))  # ε₂ = 1
    assisted = AssistedAbsorption(heights, np.array([0.2, 0.3]), tables)
    at = np.array([0.09, 0.15, 0.2, 0.245])

    def added(tail):
        return assisted(at, gap, DirectLines(0.25, 0.01, lambda x: tail * (x > 0.17)))[:, 0, 0].imag

    np.testing.assert_allclose(added(0.0), [0, 1, 1, 0], atol=1e-12)
    np.testing.assert_allclose(added(20.0), [0, 1, 0, 0], atol=0.03)
