"""Both solvers against dense diagonalisation."""

import numpy as np
import pytest
from cases import SKEW, dense
from support import MODEL, RY, distance, expects

import simple
from simple.bse.solvers.haydock import Chain
from simple.bse.spectrum import pole_sum
from simple.cli.tools import main
from simple.numerics.line_shape import LineShape


def test_many_poles_are_summed_through_bins():
    rng = np.random.default_rng(0)
    energies, strengths, at = 0.2 + rng.random(5000), rng.random((5000, 3)), np.linspace(0, 1, 1000)
    np.testing.assert_allclose(
        pole_sum(energies, strengths, at, LineShape(0.01)),
        1 - 1 / (at[:, None] + 0.01j - energies) @ strengths,
        rtol=1e-6,
    )


def test_the_terminator_gives_the_semicircle_of_a_constant_chain():
    energies = np.linspace(-1, 3, 81) + 1e-3
    found = Chain(np.ones(1), np.full((1, 3), 1.0), np.full((1, 3), 0.5)).resolvent(energies + 1e-12j)[:, 0]
    np.testing.assert_allclose(-found.imag, 2 * np.sqrt(np.maximum(0, 1 - (energies - 1) ** 2)), atol=1e-8)
    assert found[0].real < 0 < found[-1].real < 1


@expects("The dipoles lack the non-local commutator")
def test_haydock_equals_dense_diagonalisation_in_each_direction(prepared, skew):
    found = simple.bse_spectrum(prepared("skew", **SKEW), scissor=0.7)
    assert distance(found.eps, skew.eps(found.energies, scissor=0.7)) < 1e-4
    assert distance(found.eps_total, skew.eps(found.energies, whole=True, scissor=0.7)) < 1e-4
    assert distance(found.eps_independent_total, skew.eps(found.energies, whole=True, h_level=0, scissor=0.7)) < 1e-6
    every = simple.excitons(prepared("skew", **SKEW), scissor=0.7, nvec=54)
    assert distance(every.eps_total, found.eps_total) < 1e-4
    assert distance(found.eps[:, 0], found.eps[:, 2]) > 0.05


@expects("The dipoles lack the non-local commutator")
def test_level_zero_is_the_resonant_independent_particle_sum(prepared, skew):
    found = simple.bse_spectrum(prepared("skew", **SKEW), h_level=0)
    expected = (
        1 - skew.scale * (1 / (found.energies[:, None] / RY + 0.0147j - skew.gaps.ravel())) @ abs(skew.dipoles) ** 2
    )
    assert distance(found.eps, expected) < 1e-4 and distance(found.eps_independent, expected) < 1e-4


@pytest.mark.parametrize("diago", [0, 1])
@expects("The dipoles lack the non-local commutator")
def test_excitons_equal_dense_diagonalisation(prepared, skew, diago):
    found = simple.excitons(prepared("skew", **SKEW), diago=diago, nvec=5, thr_evc=1e-8, scissor=0.7)
    values, vectors = np.linalg.eigh(skew.matrix(scissor=0.7))
    vectors = vectors[:, :5]
    terms = (skew.matrix(0, scissor=0.7), 2 * skew.exchange, skew.screened)
    parts = [np.einsum("in,ij,jn->n", vectors.conj(), term, vectors).real for term in terms]
    weights = abs(vectors.T.reshape(found.amplitudes.shape)) ** 2
    assert found.converged
    np.testing.assert_allclose(found.energies, RY * values[:5], atol=1e-5)
    np.testing.assert_allclose(found.parts, RY * np.transpose(parts), atol=1e-4)
    np.testing.assert_allclose(found.binding_energies, RY * (skew.gaps.min() - values[:5]) + 0.7, atol=1e-5)
    assert distance(found.strengths, RY * skew.scale * abs(vectors.conj().T @ skew.dipoles) ** 2) < 1e-3
    np.testing.assert_allclose(found.k_weights, weights.sum(axis=(2, 3)), atol=1e-4)
    np.testing.assert_allclose(found.band_weights, weights.sum(axis=1), atol=1e-4)


@pytest.mark.parametrize("diago", [0, 1])
@expects("The band window cuts through a degenerate")
def test_degenerate_excitons_are_all_found(prepared, diago):
    path = prepared("si-sym", num_val=3, num_cond=1, s_bands=0.05, s_product=0.5, **MODEL)
    expected = RY * np.linalg.eigvalsh(dense(path, h_level=1, spin_state=0))[:7]
    assert np.ptp(expected[:3]) < 1e-5
    np.testing.assert_allclose(
        simple.excitons(path, h_level=1, spin_state=0, nvec=7, diago=diago).energies, expected, atol=1e-5
    )


@expects("The dipoles lack the non-local commutator")
def test_a_solver_that_has_not_converged_says_so(prepared):
    with pytest.warns(simple.SimpleWarning, match="has not converged"):
        assert not simple.excitons(prepared("skew", **SKEW), max_nstep=1).converged


@pytest.mark.slow
def test_haydock_stops_when_the_spectrum_has_converged_and_runs_equal_directions_once(shell):
    keys = {"num_val": 4, "num_cond": 4, "s_separable": 0.003, "check_interpolation": False, **MODEL}
    shell.use("si").run("simple", interp_grid=(4, 4, 4), **keys)
    steps = []
    for eta in (0.03, 0.01):
        assert "take the chains along x, x, x" in shell.run("simple-bse", eta=eta, scissor=1.0)
        found = shell.results().bse
        assert "By symmetry" not in shell.run("simple-bse", eta=eta, scissor=1.0, lanczos_step=250)
        assert distance(found.eps.imag, shell.results().bse.eps.imag) < 0.005
        steps.append(found.settings["lanczos_step"])
    assert steps[0] < steps[1] < 200
    # A window that cuts a degenerate level breaks the symmetry, and so does a grid.
    shell.run("simple", **{**keys, "num_val": 2, "s_product": 1.0})
    assert "x, x, x" not in shell.run("simple-bse", h_level=0)
    shell.run("simple", interp_grid=(2, 2, 2), interp_shift=(0.01, 0.02, 0.03), **{**keys, "s_separable": 0.5})
    assert "By symmetry" not in shell.run("simple-bse", h_level=0)


def test_a_script_that_counts_on_200_steps_still_gets_its_spectrum(shell):
    shell.use("skew").run("simple", interp_grid=(4, 4, 4), s_separable=0.1, check_interpolation=False, **SKEW)
    shell.run("simple-bse", omega_min=0.1, omega_max=10.0, spectrum_points=100)
    found, volume = shell.results().bse, abs(np.linalg.det(simple.read_run("skew", "out").cell))
    (shell.folder / "eps.in").write_text("\n".join(map(str, [200, 200, 0, 10, 0.0147 * RY, 100, volume, 64, 2, 0])))
    assert found.settings["lanczos_step"] != 200 and shell.call(main, "eps", "-i", "eps.in")[0] == 0
    np.testing.assert_allclose(np.loadtxt("lanczos.eps2y.dat")[:, 1], found.eps[:, 1].imag, rtol=1e-6)
