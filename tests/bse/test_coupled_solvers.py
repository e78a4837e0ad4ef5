"""The spectrum and the excitons beyond Tamm-Dancoff, against a dense diagonalisation of the literal matrix."""

import numpy as np
import pytest
from cases import SKEW
from support import MODEL, RY, distance, expects

import simple

SHIFTED_GRID = {"interp_grid": (4, 4, 4), "interp_shift": (0.5, 0.5, 0.5), "check_interpolation": False}
COUPLED = {"coupling": True, "scissor": 0.7}


def along_axes(tensors):
    return tensors.diagonal(axis1=1, axis2=2)


@pytest.mark.parametrize("keys", [{}, {"h_level": 1}, {"h_level": 0}, {"spin_state": 0}])
@expects("The dipoles lack the non-local commutator", "Triplets are spin-forbidden")
def test_the_spectrum(prepared, skew, keys):
    found = simple.bse_spectrum(prepared("skew", **SKEW), **COUPLED, **keys)
    expected = along_axes(skew.coupled_tensor(found.energies, scissor=0.7, **keys))
    assert distance(found.eps_total, expected) < 1e-4
    tamm_dancoff = skew.eps(found.energies, whole=True, scissor=0.7, **keys)
    assert (distance(tamm_dancoff, expected) > 0.01) == (keys != {"h_level": 0})


@pytest.mark.parametrize("diago", [0, 1])
@expects("The dipoles lack the non-local commutator")
def test_the_excitons(prepared, skew, diago):
    found = simple.excitons(prepared("skew", **SKEW), diago=diago, nvec=5, thr_evc=1e-8, **COUPLED)
    values, vectors = np.linalg.eig(skew.whole(scissor=0.7))
    lowest = np.argsort(values.real)[54:59]
    x, y = (abs(half.T.reshape(found.amplitudes.shape)) ** 2 for half in np.split(vectors[:, lowest], 2))
    norms = (x - y).sum(axis=(1, 2, 3), keepdims=True)
    assert found.converged
    np.testing.assert_allclose(found.energies, RY * values[lowest].real, atol=1e-5)
    np.testing.assert_allclose(found.parts.sum(axis=1), found.energies, atol=1e-6)
    np.testing.assert_allclose(found.k_weights, ((x - y) / norms).sum(axis=(2, 3)), atol=1e-4)
    assert distance(abs(found.antiresonant_amplitudes) ** 2, y / norms) < 1e-2


@expects("The dipoles lack the non-local commutator")
def test_all_excitons_together_give_the_spectrum(prepared, skew):
    found = simple.excitons(prepared("skew", **SKEW), nvec=54, **COUPLED)
    assert distance(found.eps_total, along_axes(skew.coupled_tensor(found.spectrum_energies, scissor=0.7))) < 1e-4


@pytest.mark.parametrize("task", [0, 1])
@pytest.mark.slow
def test_an_unstable_ground_state_is_reported_and_one_just_stable_is_solved(shell, skew, task):
    a, b = skew.matrix(spin_state=0), skew.coupling(spin_state=0)
    threshold = -RY * float(np.linalg.eigvalsh(np.block([[a, b], [b.conj(), a.conj()]]))[0])
    shell.use("skew").run("simple", **SKEW)
    keys = {"task": task, "spin_state": 0, "coupling": True}
    assert "unstable" in shell.error("simple-bse", scissor=threshold - 0.01, **keys)
    assert not (shell.folder / "skew.results.h5").exists()
    shell.run("simple-bse", scissor=threshold + 0.01, **keys)


@pytest.mark.slow
def test_a_long_chain_stops_when_it_has_converged(prepared):
    path = prepared("si", num_val=4, num_cond=3, s_separable=0.03, **SHIFTED_GRID, **MODEL)
    found, longer = (simple.bse_spectrum(path, lanczos_step=steps, eta=0.03, **COUPLED) for steps in (None, 400))
    assert found.settings["lanczos_step"] < 300 and distance(found.eps_total, longer.eps_total) < 0.005


@pytest.mark.slow
@expects("The spectrum has not converged in the")
def test_with_exchange_alone_the_static_epsilon_is_that_of_ph_x(prepared):
    """lrpa on the same shifted 4³ grid, from scripts/make_data.py."""
    path = prepared("si", num_cond=22, s_separable=0.5, **SHIFTED_GRID, **MODEL)
    keys = {"h_level": 1, "nonlocal_commutator": True, "lanczos_step": 60, "eta": 1e-3}
    coupled, tamm_dancoff = (simple.bse_spectrum(path, coupling=on, **keys).eps_total[0].mean() for on in (True, False))
    assert coupled == pytest.approx(13.300, rel=0.015) and tamm_dancoff != pytest.approx(13.300, rel=0.02)


@pytest.mark.slow
def test_the_text_files_hold_the_coupled_results(shell, skew):
    shell.use("skew").run("simple", **SKEW)
    shell.run("simple-bse", **COUPLED)
    energies, real, imaginary, *_ = np.loadtxt("skew.optical_constants_bse.dat").T
    assert distance(real + 1j * imaginary, along_axes(skew.coupled_tensor(energies, scissor=0.7)).mean(axis=1)) < 1e-4
    shell.run("simple-bse", task=0, nvec=1, **COUPLED)
    rows = (shell.folder / "out/skew.exciton.0001").read_text().split("# antiresonant amplitudes")[1].split()
    written = [complex(*map(float, row.strip("()").split(","))) for row in rows]
    np.testing.assert_allclose(written, shell.results().excitons.antiresonant_amplitudes.ravel())
