"""The independent-particle response against literal sums, limits and symmetry."""

import numpy as np
import pytest
from cases import COARSE, SILVER
from scipy.special import expit
from support import IP, RY, distance, expects, load

import simple
from simple.crystal import kgrid
from simple.ip import observables, sweep
from simple.runtime import spool
from simple.states.bloch import Window


@pytest.mark.parametrize("name", ["ag", "fe-soc"])
def test_every_output_equals_its_literal_sum(prepared, name):
    path = prepared(name, **SILVER)
    found, data = simple.ip_spectrum(path, wmin=0.002, **COARSE), load(path)
    states = data.channels[0].states(kgrid.grid_points((4, 3, 5)), Window.of_all(data.bands))
    e, v = states.energies, states.velocities
    mu, omega, eta, s = found.fermi_energy / RY, found.energies / RY, 0.00735, data.electrons_per_state
    scale = 8 * np.pi * s / data.crystal.volume / len(e)

    def delta(x):
        return expit(x / eta) * expit(-x / eta) / eta

    assert s * expit((mu - e) / 0.0018375).sum() / len(e) == pytest.approx(data.electrons, abs=1e-8)
    f, gaps = expit((mu - e) / 0.0018375), e[:, None] - e[:, :, None]
    k, n, m = np.nonzero(abs(gaps) > 1e-6 / RY)
    gap, weight, z = gaps[k, n, m], f[k, n] - f[k, m], omega[:, None] + 1j * eta
    products = v[k, :, n, m][:, :, None] * v[k, :, m, n][:, None]
    interband = np.eye(3) - scale * np.tensordot(weight / gap**2 / (z - gap), products, 1)
    drude = scale * np.einsum("kn,knm,kanm,kbmn->ab", delta(mu - e), abs(gaps) <= 1e-6 / RY, v, v).real
    assert abs(found.eps_interband - interband).max() < 1e-5 * abs(interband).max()
    np.testing.assert_allclose(found.drude_tensor, RY**2 * drude, atol=1e-7)
    assert distance(found.jdos, np.pi * scale * delta(gap - omega[:, None]) @ weight / omega**2 / RY) < 1e-5
    assert distance(found.dos, s / len(e) * delta(found.dos_energies[:, None] / RY - e.ravel()).sum(axis=1) / RY) < 1e-5
    total = np.diagonal(interband, 0, 1, 2) - np.diag(drude) / (omega * (omega + 0.00735j))[:, None]
    root = np.sqrt(total.mean(axis=1))
    assert distance(found.loss, -(1 / total).imag) < 1e-5
    assert distance(found.reflectivity, abs((root - 1) / (root + 1)) ** 2) < 1e-5
    # The Kubo conductivity holds the Hall term by itself.
    kubo = -scale * np.tensordot(weight / gap / (z - gap) / z, products - products.swapaxes(1, 2), 1)
    np.testing.assert_allclose(found.eps_total - found.eps_total.swapaxes(1, 2), kubo, atol=1e-5 * abs(kubo).max())


@pytest.mark.parametrize("margin", [0.06, 1e-6])
def test_binning_before_the_fermi_level_is_known_changes_nothing(prepared, monkeypatch, margin):
    """The tiny margin makes the first guess miss, which must be noticed."""
    path = prepared("ag", **SILVER)
    expected = simple.ip_spectrum(path, **COARSE)
    monkeypatch.setattr(sweep, "_KEEP_ALL_BYTES", 0)
    monkeypatch.setattr(sweep, "_FERMI_MARGIN", margin)
    monkeypatch.setattr(spool, "IN_MEMORY", 1)  # what waits for the Fermi level then does so on disk
    found = simple.ip_spectrum(path, **COARSE)
    np.testing.assert_allclose(found.eps_total[1:], expected.eps_total[1:], atol=1e-8)
    given = simple.ip_spectrum(path, fermi_energy=expected.fermi_energy / RY, **COARSE)
    np.testing.assert_allclose(given.eps_total[1:], expected.eps_total[1:], atol=1e-8)


def test_a_sweep_that_loses_k_points_is_an_error(prepared, monkeypatch):
    path, whole = prepared("ag", **SILVER), sweep.Sweep._rounds
    monkeypatch.setattr(sweep.Sweep, "_rounds", lambda self, todo: whole(self, todo[1:]))
    with pytest.raises(simple.SimpleError, match="sum to 0.98333"):
        simple.ip_spectrum(path, **COARSE)


def test_silver_has_the_drude_frequency_of_the_paper_and_is_nearly_white(prepared):
    found = simple.ip_spectrum(prepared("ag", **SILVER), interp_grid=(32, 32, 32), fermi_degauss=0.02205)  # as there
    np.testing.assert_allclose(np.sqrt(abs(found.drude_tensor)), 8.93 * np.eye(3), atol=0.3)
    assert found.colour_lab[0] > 95


@pytest.mark.parametrize("grid", [(6, 6, 6), (6, 6, 4)])
@pytest.mark.slow
def test_symmetry_on_and_off_agree(prepared, grid):
    on, off = (
        simple.ip_spectrum(prepared("si", **IP), interp_grid=grid, inter_broadening=0.02, use_symmetry=use)
        for use in (True, False)
    )
    assert distance(on.eps_interband, off.eps_interband) < 0.005


def test_a_crystal_without_symmetry_keeps_time_reversal_alone(prepared):
    symmetry = load(prepared("skew", **IP)).symmetry
    assert symmetry.on_k.tolist() == [np.eye(3).tolist(), (-np.eye(3)).tolist()]


def test_either_input_switches_the_commutator_off(prepared):
    first = simple.ip_spectrum(prepared("ag", nonlocal_commutator=False, **SILVER), **COARSE).eps_interband
    second, on = (
        simple.ip_spectrum(prepared("ag", **SILVER), nonlocal_commutator=use, **COARSE).eps_interband
        for use in (False, True)
    )
    assert distance(first, second) < 1e-10 and distance(on, second) > 0.05


@expects("The Fermi level lies")
def test_a_gapped_crystal_has_no_drude_term(prepared):
    path, keys = prepared("si", **IP), {"interp_grid": (6, 6, 6)}
    found = simple.ip_spectrum(path, **keys)
    static = found.eps_interband[0, 0, 0].real
    assert not found.drude_tensor.any() and found.eps_total[0, 0, 0] == pytest.approx(static)
    assert found.reflectivity[0] == pytest.approx(((static**0.5 - 1) / (static**0.5 + 1)) ** 2)
    assert not simple.ip_spectrum(path, fermi_energy=(found.fermi_energy + 0.1) / RY, **keys).drude_tensor.any()
    for carriers in ({"fermi_energy": (found.fermi_energy + 1) / RY}, {"elec_temp": 0.01}):
        assert simple.ip_spectrum(path, **carriers, **keys).drude_tensor[0, 0] > 0.01


def test_a_doped_crystal_keeps_its_drude_term(prepared):
    found = simple.ip_spectrum(prepared("si-doped", **IP), interp_grid=(8, 8, 8))
    assert found.drude_tensor[0, 0] > 0.01 and found.reflectivity[0] == 1


def test_a_sweep_sums_any_observable_that_it_is_given(prepared, monkeypatch):
    """Each of the 4 filled bands has a transition to each empty one."""
    count = observables.Observable(1, lambda table: np.ones((1, len(table.gaps))), None, 1, lambda sums: sums[0])
    monkeypatch.setattr("simple.jobs.ip.plan.DIELECTRIC", (*observables.DIELECTRIC, count))
    responses = []
    monkeypatch.setattr("simple.jobs.ip.spectrum._spectrum", lambda data, grid, *_: responses.append(grid.response))
    simple.ip_spectrum(path := prepared("skew", **IP), interp_grid=(2, 1, 1))
    assert responses[0].sums.total(count) == pytest.approx(4 * (load(path).bands - 4))


@pytest.mark.parametrize("shift", [(0.5, 0.5, 0.5), (-0.3, 0.1, 0.5)])
def test_a_shifted_grid_gives_the_literal_sum_over_its_points_and_keeps_the_symmetry(prepared, shift):
    grid, keys = {"interp_grid": (3, 3, 3), "interp_shift": shift}, {"s_bands": 1e-4, "num_cond": 4}
    path, same = prepared("si", **keys, **IP), {"inter_broadening": 0.02, "wmax": 10 / RY, **grid}
    plain, reduced = (simple.ip_spectrum(path, use_symmetry=flag, **same).eps_total for flag in (False, True))
    states = load(path).channels[0].states(kgrid.grid_points((3, 3, 3), shift) % 1, Window.around_gap(4, 4, 4))
    gaps = states.energies[:, None, 4:, None] - states.energies[:, None, None, :4]
    static = 1 + 32 * np.pi / load(path).crystal.volume / 27 * (
        abs(states.velocities) ** 2 / gaps / (gaps**2 + 0.02**2)
    ).sum(axis=(0, 2, 3))
    np.testing.assert_allclose(plain[0].diagonal(), static, rtol=1e-5)
    assert distance(reduced, plain.trace(axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)) < 0.01
    assert distance(reduced, simple.ip_spectrum(path, **{**same, "interp_shift": (0, 0, 0)}).eps_total) > 0.1
