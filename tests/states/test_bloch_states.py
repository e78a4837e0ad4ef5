"""Interpolated states against those of pw.x."""

import numpy as np
import pytest
from support import IP, MODEL, distance, load

import simple
from simple.plots.figure import figure


@pytest.mark.slow
def test_interpolated_states_give_the_spectrum_of_an_nscf_run_on_their_grid(prepared):
    """None of the four k-points is one that the basis was made from."""
    keys = {"num_val": 3, "num_cond": 3, "s_bands": 1e-5, "check_interpolation": False, **MODEL}
    grid = {"interp_grid": (2, 2, 1), "interp_shift": (0.2, 0.3, 0.4)}
    paths = prepared("si", **grid, **keys), prepared("si-shifted", **keys)
    interpolated, own = (simple.bse_spectrum(path, scissor=1.0, nonlocal_commutator=True) for path in paths)
    assert distance(interpolated.eps, own.eps) < 0.015 and distance(own.eps_independent, own.eps) > 0.5
    np.testing.assert_allclose(*(simple.excitons(path).energies for path in paths), atol=0.005)


@pytest.mark.slow
def test_interpolated_spinors_give_the_spectrum_of_interpolated_scalar_states(prepared):
    keys = {"interp_grid": (2, 1, 2), "interp_shift": (0.2, 0.2, 0.1), "s_bands": 0.0, "check_interpolation": False}
    paths = (prepared(name, num_val=n, num_cond=n, **keys, **MODEL) for name, n in (("skew-spinor", 4), ("skew", 2)))
    assert distance(*(simple.bse_spectrum(path, scissor=1.0, lanczos_step=60).eps for path in paths)) < 0.005


@pytest.mark.slow
def test_dipoles_with_the_commutator_are_those_of_simple_ip(prepared):
    keys = {"num_cond": 22, "check_interpolation": False, "interp_grid": (2, 2, 2), "s_separable": 0.3}
    resonant = simple.bse_spectrum(
        prepared("si", **keys, **MODEL), h_level=0, nonlocal_commutator=True, eta=1e-4, lanczos_step=2
    )
    both = simple.ip_spectrum(
        prepared("si", **IP), interp_grid=(2, 2, 2), use_symmetry=False, inter_broadening=1e-4, elec_temp=0
    )
    np.testing.assert_allclose(
        2 * (resonant.eps_independent[0].real - 1), both.eps_interband[0].diagonal().real - 1, rtol=1e-4
    )


def test_the_commutator_of_projected_states_is_that_of_interpolated_ones(prepared):
    keys = {"num_cond": 6, "product_basis": "separable", "s_separable": 0.3, "check_interpolation": False, **MODEL}
    own, interpolated = (load(prepared("si", **keys, **more)) for more in ({}, {"interp_grid": (2, 2, 2)}))
    for data in (own, interpolated):
        assert not data.grid.points[0].any()
    at_gamma = [
        (abs(d.channels[0].momentum[0, :, :3] + d.channels[0].commutator[0, :, :3]) ** 2).sum()
        for d in (own, interpolated)
    ]
    assert at_gamma[0] == pytest.approx(at_gamma[1], rel=0.01)
    assert at_gamma[0] < 0.95 * (abs(own.channels[0].momentum[0, :, :3]) ** 2).sum()


def test_the_whole_static_epsilon_is_that_of_ph_x(shell):
    """ph.x without local fields on the same shifted 4³ grid, as above."""
    grid = {"interp_grid": (4, 4, 4), "interp_shift": (0.5, 0.5, 0.5), "check_interpolation": False}
    shell.use("si").run("simple", num_cond=12, s_separable=0.5, **grid, **MODEL)
    shell.run("simple-bse", h_level=0, nonlocal_commutator=True, lanczos_step=60)
    found, (_, real, imaginary, n, k, r) = shell.results().bse, np.loadtxt("si.optical_constants_bse.dat").T
    assert real[0] == pytest.approx(14.750, rel=0.01) and imaginary[0] == k[0] == 0
    assert found.eps[0].real.mean() == pytest.approx((1 + real[0] - found.background[0].trace() / 3) / 2)
    np.testing.assert_allclose((n + 1j * k) ** 2, found.eps_total.mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(r, abs((n + 1j * k - 1) / (n + 1j * k + 1)) ** 2, atol=1e-5)
    assert "resonant term only" in (shell.folder / "si.eps_bse_re.dat").read_text().splitlines()[1]
    assert figure({"si": shell.results()}).axes[0].lines[0].get_ydata()[0] == pytest.approx(real[0])
