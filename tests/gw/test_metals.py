"""GW for metals. `test_literal` holds their self-energy to a literal sum."""

from dataclasses import replace

import numpy as np
import pytest
from fast_gw import system_of
from pw_inputs import METAL, needs_pw_x, pw_x
from support import expects, launch

import simple
from simple.gw.trial_potentials import TrialPotentials
from simple.kohn_sham.added_potential import AddedPotential
from simple.runtime.context import Context
from simple.states.correction import Corrected
from simple.system.filling import FermiSea, Filling

pytestmark = expects("gw_cutoff", "Interpolated bands", "The pseudopotential of")

QUICK = {"gw_cutoff": 4.0, "gw_grid": (3, 3, 3), "allow_poor_potentials": True}


@pytest.mark.slow
def test_the_response_of_a_metal_is_the_change_of_its_density(shell):
    """A finite difference, in which the Fermi level moves to keep the electrons."""
    system, ctx = system_of(shell.use("ag").save), Context()
    filling = Filling.of(system)
    rpa = filling.rpa(system)
    stars = rpa.stars((3, 3, 3), np.zeros(3), rpa.transfers((3, 3, 3)))
    gset, cutoff = system.density.gset, system.run.state.ecutwfc
    trials = TrialPotentials.of(gset, 4.0, system.run.state.crystal, rpa.symmetry)
    grids = rpa.grids(stars, cutoff, ctx)
    operators = system.gw_operators(grids)
    step = np.zeros(len(trials))
    step[:2] = 0.004, -0.002

    def density(coefficients):
        nothing = np.zeros(len(gset), complex)
        added = AddedPotential(gset.miller, nothing, nothing, trials.potential(coefficients)[None])
        return operators.valence_density(filling.rpa(system, added).grids(stars, cutoff, ctx), gset, ctx)

    change = (density(step) - density(-step)) / 2
    assert abs(change[~gset.miller.any(axis=1)]) < 1e-7
    expected = [8 * np.pi * np.vdot(trials.potential(unit), change).real for unit in np.eye(len(trials))[:2]]
    np.testing.assert_allclose(-trials.response(grids[0], [], operators, ctx).matrix[:2] @ step, expected, rtol=0.01)


def test_bands_that_are_stretched_about_the_fermi_level_give_that_stretch(shell):
    sea = FermiSea.of(system_of(shell.use("ag").save))
    wider = replace(sea, energies=sea.level + 1.2 * (sea.energies - sea.level))
    assert wider.stretches(sea) == pytest.approx([1.2])


def test_a_doped_semiconductor_is_refused(shell):
    assert "so few carriers" in " ".join(shell.use("si-doped").error("simple", calc_mode=2).split())


def test_the_bse_refuses_a_metal_before_any_pass(shell, monkeypatch):
    monkeypatch.setattr("simple.jobs.gw.start.self_consistent_potential", pytest.fail)
    assert "This is a metal" in shell.use("ag").error("simple", calc_mode=0, quasiparticles="scgw", **QUICK)


def test_a_magnet_gets_no_self_consistency(shell):
    assert "'gw0'" in shell.use("fe-collinear").error("simple", calc_mode=2, quasiparticles="scgw")


def test_an_antiferromagnet_has_a_moment_though_its_spins_have_the_same_bands(shell):
    magnet, plain = (system_of(shell.use(name).save) for name in ("nio-u", "h3-ion-collinear"))
    alike = replace(magnet.run.state, energies=magnet.run.state.energies[[0, 0]])
    assert magnet.density.has_moment and replace(magnet.run.schema, state=alike).may_have_moment
    assert not plain.density.has_moment and not plain.run.schema.may_have_moment


def test_the_velocity_stays_finite_where_a_correction_parts_bands_that_touch():
    bands = Corrected(np.array([[0, 1e-4]]), np.array([[0, 0.02]]), np.ones((1, 2)))
    assert abs(bands.velocities(np.ones((1, 3, 2, 2)), keeps_strengths=True)).max() < 1.5


@needs_pw_x
@pytest.mark.slow
def test_lowered_d_bands_absorb_as_those_that_a_hubbard_potential_has_lowered(shell):
    """The states and the velocities of DFT+U are exact. Kept dipoles would give 17 % too much."""
    silver = METAL.replace("Si.pz", "Ag.pbe").replace("Si ", "Ag ").replace("7.3", "7.72")
    silver = silver.replace("ecutwfc = 12", "ecutwfc = 45, nbnd = 10").replace("4 4 4 1 1 1", "4 4 4 0 0 0")

    def solved(hubbard, **keys):
        pw_x(silver.replace("nbnd", f"lda_plus_u = .true., Hubbard_U(1) = {hubbard}, nbnd"))
        run = simple.read_run("si", ".")
        prepared = simple.prepare(run, calc_mode=1, check_interpolation=False, **keys)
        spectrum = simple.ip_spectrum(prepared, interp_grid=(14, 14, 14), wmax=0.6)
        return spectrum, run.energies[0, 0, 1:6].mean() - run.energies[0, 0, 0]

    (_, high), (exact, low) = solved(1e-6), solved(4.0)
    shifted, _ = solved(1e-6, shifted_bands=(1, 5), band_shift=low - high)
    assert low - high < -1
    weights = [spectrum.eps_interband[:, 0, 0].imag.sum() for spectrum in (shifted, exact)]
    assert weights[0] == pytest.approx(weights[1], rel=0.1)


@pytest.mark.parametrize("method", ["g0w0", pytest.param("scgw", marks=pytest.mark.slow)])
def test_the_spectrum_has_the_bands_and_the_fermi_level_of_gw(shell, method):
    assert "This is a metal" in shell.use("ag").run("simple", calc_mode=2, quasiparticles=method, **QUICK)
    found = shell.results().quasiparticles
    assert found.indirect_gap == 0 and abs(found.energies - found.kohn_sham).max() > 0.5
    shell.run("simple", calc_mode=1, quasiparticles="out/ag.gw.h5")
    shell.run("simple-ip", interp_grid=(16, 16, 16))
    assert shell.results().ip.fermi_energy == pytest.approx(found.fermi_level, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), [("ag", "scgw"), ("fe-collinear", "gw0")])
def test_ranks_give_the_energies_of_one(shell, name, method):
    keys = {"calc_mode": 2, "quasiparticles": method, **QUICK}
    shell.use(name).run("simple", **keys)
    expected = shell.results().quasiparticles
    done = launch("simple", shell.folder, 2, prefix=shell.prefix, **keys)
    assert done.returncode == 0, done.stdout
    found = simple.load_results(f"{shell.prefix}.results.h5").quasiparticles
    is_near = abs(expected.energies - expected.fermi_level) < 5
    np.testing.assert_allclose(found.energies[is_near], expected.energies[is_near], atol=0.005)
