"""The Drude term: its smearing, levels that the basis splits, and two Fermi levels."""

import re

import numpy as np
import pytest
from cases import SILVER
from pw_inputs import METAL, needs_pw_x, pw_x, with_keys
from support import IP, RY, random_hermitian, unpack

import simple
from simple.ip.observables import BERRY_CURVATURE, DIELECTRIC, POLARISABILITY, Widths
from simple.ip.transitions import TransitionSums
from simple.jobs.ip.plan import level_width
from simple.jobs.settings import IpSettings
from simple.qe_reader.run import SaveFolder
from simple.runtime.parallel import Comm
from simple.states.correction import Levels, corrected
from simple.states.levels import AS_IN_FORTRAN, BY_FOLDING

ROOM_TEMPERATURE = 0.0018375
FIXED = with_keys(METAL, control="outdir = 'out'", system="nspin = 2, tot_magnetization = 0.8, nbnd = 8").replace(
    "= 12", "= 40"
)


def test_a_doped_crystal_has_the_carriers_of_its_temperature_and_a_metal_keeps_the_wide_smearing(prepared):
    doped, keys = prepared("si-doped", **IP), {"interp_grid": (16, 16, 16), "nw": 11}
    default, true = (simple.ip_spectrum(doped, drude_degauss=width, **keys) for width in (None, ROOM_TEMPERATURE))
    np.testing.assert_allclose(default.drude_tensor, true.drude_tensor)
    assert default.settings["drude_degauss"] == ROOM_TEMPERATURE
    assert not any("drude_degauss" in text for text in default.diagnostics["warnings"])
    with pytest.warns(simple.SimpleWarning, match="too many carriers"):
        assert simple.ip_spectrum(doped, drude_degauss=0.00735, **keys).drude_tensor[0, 0] > 2 * true.drude_tensor[0, 0]
    assert simple.ip_spectrum(prepared("ag", **SILVER), **keys).settings["drude_degauss"] == 0.00735


@pytest.mark.parametrize(("name", "is_wide"), [("si", False), ("si-double", True)])
def test_an_input_of_the_fortran_keeps_its_narrow_levels_but_in_a_supercell(tmp_path, name, is_wide):
    crystal = SaveFolder.open(tmp_path / "out" / f"{unpack(name, tmp_path)}.save").state.crystal
    assert level_width(IpSettings(), crystal) == BY_FOLDING
    assert level_width(IpSettings(drude_degauss=0.01), crystal) == (BY_FOLDING if is_wide else AS_IN_FORTRAN)
    assert level_width(IpSettings(drude_degauss=0.01, use_symmetry=False), crystal) == AS_IN_FORTRAN


def test_a_level_keeps_its_drude_weight_however_a_small_splitting_mixes_its_states():
    velocities = np.array([[random_hermitian(np.random.default_rng(axis), 3) for axis in range(3)]])
    widths = Widths(ROOM_TEMPERATURE, 0.007, 0.007, -99, False, BY_FOLDING, drude_may_narrow=False)

    def sums(splitting):
        transitions = TransitionSums(DIELECTRIC, widths, -np.inf, np.inf)
        bands = corrected(Levels(0, np.zeros((1, 3)), splitting / RY * np.array([[-1.0, 0.0, 1.0]])), None)
        transitions.add(bands, velocities, np.ones(1), np.zeros(1))
        return transitions.finish(0.0, Comm())

    whole, split = sums(0.0), sums(0.003)
    np.testing.assert_allclose(split.fermi_surface, whole.fermi_surface, rtol=2e-3)
    assert not split.total(POLARISABILITY).any() and split.total(BERRY_CURVATURE).any()


@needs_pw_x
@pytest.mark.slow
def test_a_fixed_moment_has_the_two_fermi_levels_of_pw_x(shell):
    pw_x(with_keys(FIXED, electrons="conv_thr = 1d-10, diago_full_acc = .true.").replace("4 4 4 1 1 1", "4 4 4 0 0 0"))
    xml = (shell.folder / "out/si.save/data-file-schema.xml").read_text()
    up, down = 2 * RY * np.array(re.search("<two_fermi_energies>([^<]*)", xml)[1].split(), float)
    shell.prefix = "si"
    shell.run("simple", s_bands=1e-5, **IP)
    shell.run("simple-ip", interp_grid=(4, 4, 4), fermi_ngauss=0, fermi_degauss=0.03, nw=11)
    spectrum = shell.results().ip
    assert up - down > 1
    assert (spectrum.fermi_energy, spectrum.diagnostics["fermi_energy_down"]) == pytest.approx((up, down), abs=0.05)


@needs_pw_x
def test_an_nscf_run_with_another_moment_than_its_density_is_refused(shell):
    pw_x(FIXED)
    pw_x(FIXED.replace("'scf'", "'nscf'").replace("= 0.8", "= 0.2"))
    shell.prefix = "si"
    assert "tot_magnetization of the scf run" in shell.error("simple", **IP)
