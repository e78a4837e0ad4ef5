"""The transitions beyond the bands of a job, and default ranges that end where those bands do."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pw_inputs import SILICON, needs_pw_x, pw_x, with_keys
from support import IP, MODEL, RY, distance, expects, load, slow

import simple
from simple.optics.background import Background, moments

SHIFTED = {"interp_grid": (4, 4, 4), "interp_shift": (0.5, 0.5, 0.5)}
PH_X = 14.750  # ε∞ of the run "si" without local fields on that grid, as in test_bloch_states
ON = {"background": True, "check_interpolation": False}


@given(st.lists(st.floats(1.0, 50.0), min_size=1, max_size=40))
def test_a_few_poles_stand_for_any_transitions_well_below_them(energies):
    energies, frequencies = np.array(energies), np.linspace(0, 0.3, 4)
    poles = Background.of(moments(energies, np.eye(3) / energies[:, None, None]))
    literal = (energies / (energies**2 - frequencies[:, None] ** 2)).sum(axis=1)
    np.testing.assert_allclose(poles(frequencies)[:, 0, 0], literal, rtol=0.012)


def test_independent_particles_with_few_empty_bands_have_the_static_epsilon_of_ph_x(prepared):
    few = simple.ip_spectrum(prepared("si", calc_mode=1, num_cond=4, **ON), inter_broadening=1e-3, **SHIFTED)
    assert few.optics.static.mean() == pytest.approx(PH_X, rel=0.01)
    assert not few.background.imag.any() and few.background[0, 0, 0] > 0.01 * PH_X
    np.testing.assert_allclose(few.eps_total, few.eps_interband + few.background, atol=1e-9)


@expects("The band window cuts through a degenerate", "omega_max ends the spectrum at")
@pytest.mark.slow
def test_a_narrow_window_of_the_bse_has_the_real_part_of_a_wide_one(prepared):
    narrow, wide = (
        simple.bse_spectrum(
            prepared("si", s_separable=0.5, **window, **SHIFTED, **MODEL, **ON), h_level=0, omega_max=2.0
        )
        for window in ({"num_val": 3, "num_cond": 2}, {"num_cond": 12})
    )
    assert narrow.background[0, 0, 0] > 0.5
    assert distance(narrow.eps_total.real, wide.eps_total.real) < 0.02
    assert narrow.optics.static.mean() == pytest.approx(PH_X, rel=0.02)


@pytest.mark.parametrize("empty", [1, slow(None)])
@expects("The box is too small for this")
def test_a_molecule_with_few_bands_has_the_response_of_its_rpa(prepared, empty):
    path = prepared("silane", w_type=2, l_truncated_coulomb=True, num_cond=empty, **ON)
    found = simple.bse_spectrum(path, h_level=0, eta=1e-3, lanczos_step=20).eps_total[0].real
    np.testing.assert_allclose(found - 1, load(path).screening.epsilon_without_local_fields.diagonal() - 1, rtol=0.07)


def test_the_files_of_the_fortran_lack_it_and_ours_have_it(shell):
    def tables(**keys):
        shell.use("si-pw").run("simple", **IP, **keys)
        shell.run("simple-ip", interp_grid=(2, 2, 2), nw=11)
        return {path.name.split(".")[1]: np.loadtxt(path) for path in Path().glob("*.dat")}

    default, off = tables(), tables(background=False)
    changed = {name for name in off if not np.allclose(default[name], off[name], atol=2e-6)}
    assert changed == {"optical_properties", "eps_principal", "eps_tot_tensor"}


def test_a_scissor_raises_the_background_with_its_dipoles_unchanged():
    poles = Background(np.array([1.0]), np.eye(3)[None])
    assert poles.raised(1.0)(np.zeros(1))[0, 0, 0] == 0.5
    lowered = poles.with_local_fields(np.diag([3.0, 3.0, 2.0]), np.diag([3.0, 2.0, 1.25]))
    np.testing.assert_allclose(lowered.static[0], np.diag([1, 0.5, 0.25]))


@pytest.mark.slow
def test_default_ranges_end_where_the_bands_do(prepared):
    ip = simple.ip_spectrum(prepared("si", num_cond=6, **IP), interp_grid=(4, 4, 4))
    assert 5 < ip.energies[-1] <= ip.diagnostics["bands_cover"] < 10
    path = prepared("si", num_cond=4, s_separable=0.5, **SHIFTED, **MODEL, **ON)
    bse, wide = (
        simple.bse_spectrum(path, h_level=0),
        load(prepared("si", num_cond=12, s_separable=0.5, **SHIFTED, **MODEL, **ON)),
    )
    lowest_missing = RY * (wide.channels[0].conduction_energies[:, 4] - wide.channels[0].valence_energies[:, -1]).min()
    assert lowest_missing - 0.11 < bse.energies[-1] <= lowest_missing + 1e-3
    assert not any("cover" in text for result in (ip, bse) for text in result.diagnostics["warnings"])
    assert any("cover" in text for text in simple.bse_spectrum(path, h_level=0, omega_max=12.0).diagnostics["warnings"])


@needs_pw_x
@pytest.mark.slow
def test_a_level_that_nbnd_cuts_leaves_the_axes_equal(shell):
    scf = with_keys(SILICON, control="outdir = 'out'", system="nbnd = 6", electrons="diago_full_acc = .true.")
    pw_x(scf.replace("2 2 2 1 1 1", "2 2 2 0 0 0"))
    shell.prefix, axes = "si", {}
    for empty in (None, 2):
        shell.run("simple", **MODEL, **({"num_cond": empty} if empty else {}))
        shell.run("simple-bse", lanczos_step=50)
        axes[empty] = shell.results().bse.eps_total
    assert distance(axes[2][:, 0], axes[2][:, 2]) + distance(axes[2][:, 0], axes[2][:, 1]) > 0.005
    np.testing.assert_allclose(axes[None], np.tile(axes[2].mean(axis=1, keepdims=True), 3), rtol=1e-4)
