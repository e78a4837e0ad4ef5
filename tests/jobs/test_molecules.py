"""What does not depend on the box: cross-sections, oscillator strengths, and levels from the vacuum."""

import numpy as np
import pytest
from pw_inputs import HYDROGEN, needs_pw_x, pw_x, with_keys
from support import ROOT, RY

import simple
from simple.jobs.vacuum import geometry_of
from simple.kohn_sham.vacuum_level import vacuum_level
from simple.qe_reader.run import SaveFolder

pytestmark = needs_pw_x
FLUORIDE = f"""&control prefix = 'h2', pseudo_dir = '{ROOT / "examples/pseudo"}' /
&system ibrav = 1, celldm(1) = 10, nat = 2, ntyp = 2, ecutwfc = 25 /
&electrons /
ATOMIC_SPECIES
H 1 H.pz.upf
F 19 F.pz.upf
ATOMIC_POSITIONS bohr
H 1 2 0
F 1 2 1.73
K_POINTS gamma
"""


def in_box(text, side, keys="nbnd = 6"):
    pw_x(
        with_keys(text.replace("celldm(1) = 10", f"celldm(1) = {side}"), system=keys).replace(
            "automatic\n1 1 1 0 0 0", "gamma"
        )
    )
    return SaveFolder.open(simple.read_run("h2", ".").outdir / "h2.save")


def ionisation(run):
    top = run.state.energies[0, 0, round(run.state.electrons / 2) - 1]
    return RY * (vacuum_level(run.state, run.density(), geometry_of(run.schema)) - top)


@pytest.mark.parametrize("text", [HYDROGEN, pytest.param(FLUORIDE, marks=pytest.mark.slow)], ids=["H2", "HF"])
def test_the_highest_level_from_the_vacuum_is_that_of_an_isolated_molecule_in_any_box(shell, text):
    isolated = in_box(text, 18, "assume_isolated = 'mt'")
    wanted = -RY * isolated.state.energies[0, 0, -1]
    assert ionisation(isolated) == pytest.approx(wanted, abs=0.01)
    small = in_box(text, 14, "nosym = .true.")
    assert ionisation(small) == pytest.approx(wanted, abs=0.03)
    assert -RY * small.state.energies[0, 0, -1] < wanted - 0.06


@pytest.mark.slow
def test_the_level_of_a_sheet_depends_neither_on_its_vacuum_nor_on_a_cut_off_interaction(shell):
    sheet = (ROOT / "examples/bn_sheet/scf.in").read_text().replace("'./'", f"'{ROOT}/examples/pseudo'")
    sheet = sheet.replace("12 12 1", "3 3 1")
    levels = []
    for text in (sheet, sheet.replace("c = 11", "c = 15"), with_keys(sheet, system="assume_isolated = '2D'")):
        pw_x(text)
        run = SaveFolder.open(shell.folder / "out/bn.save")
        top = run.state.energies[0, :, 3].max()
        levels.append(RY * np.array([vacuum_level(run.state, run.density(), geometry_of(run.schema)) - top, top]))
    from_vacuum, from_zero = np.ptp(levels, axis=0)
    assert from_vacuum < 0.02 and from_zero > 0.5


@pytest.mark.slow
def test_the_cross_section_holds_the_oscillator_strengths_in_two_boxes(shell):
    """∫σ dE is 109.76 Mb eV, or 1.0976 Å² eV, for each unit of f."""
    sums = []
    for side in (14, 16):
        in_box(HYDROGEN, side)
        path = simple.prepare(simple.read_run("h2", "."), w_type=1, epsm=1.0)
        keys = {"h_level": 0, "line_shape": "gaussian", "omega_max": 25.0}
        molecule = (spectrum := simple.bse_spectrum(path, **keys)).molecule
        strengths = simple.excitons(path, nvec=5, **keys).oscillator_strengths
        assert np.trapezoid(molecule.cross_section, spectrum.energies) == pytest.approx(
            1.0976 * strengths.sum(), rel=0.003
        )
        sums.append(molecule.polarisability[0].real)
    assert sums[0] == pytest.approx(sums[1], rel=0.05)
