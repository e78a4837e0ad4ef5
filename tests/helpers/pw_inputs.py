"""Small inputs of pw.x, for the tests of `simple-tools run`."""

import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT

needs_pw_x = pytest.mark.skipif(not shutil.which("pw.x"), reason="pw.x is not installed")

SILICON = f"""&control
  calculation = 'scf', prefix = 'si', pseudo_dir = '{ROOT / "examples/pseudo"}'
/
&system
  ibrav = 2, celldm(1) = 10.26, nat = 2, ntyp = 1, ecutwfc = 12
/
&electrons
/
ATOMIC_SPECIES
Si 28.086 Si.pz.upf
ATOMIC_POSITIONS alat
Si 0.00 0.00 0.00
Si 0.25 0.25 0.25
K_POINTS automatic
2 2 2 1 1 1
"""
# With one atom in that cell, it is a metal.
METAL = (
    SILICON.replace("10.26, nat = 2", "7.3, occupations = 'smearing', degauss = 0.03, nat = 1")
    .replace("Si 0.25 0.25 0.25\n", "")
    .replace("2 2 2 1 1 1", "4 4 4 1 1 1")
)
OXIDE = (
    SILICON.replace("10.26", "7.96")
    .replace("Si.pz.upf", "Mg.pz.upf\nO 16 O.pz-us.upf")
    .replace("Si 0.25 0.25 0.25", "O 0.5 0.5 0.5")
    .replace("1, ecutwfc = 12", "2, ecutwfc = 24")
)
# GaAs, with the d shell in the core. Its top is split by 0.34 eV.
ARSENIDE = (
    SILICON.replace("10.26", "10.3")
    .replace("Si 28.086 Si.pz.upf", "Ga 70 Ga.pbe.upf\nAs 75 As.pz.upf")
    .replace("Si 0.00", "Ga 0.00")
    .replace("Si 0.25", "As 0.25")
    .replace("1, ecutwfc = 12", "2, input_dft = 'pz', ecutwfc = 14")
)
_VECTORS = "CELL_PARAMETERS (alat= 10.26000000)\n-.5 0 .5\n0 .5 .5\n-.5 .5 0\n"
# Other ways to write SILICON, all of which pw.x takes.
SAME_CRYSTAL = {
    "fractions": SILICON.replace("0.25", "1/4"),
    "exponents": SILICON.replace("0.25", "2.5d-1"),
    "whole array": SILICON.replace("celldm(1)", "celldm"),
    "spare species": SILICON.replace("ATOMIC_POS", "Ga 69.7 Ga.missing.upf\nATOMIC_POS"),
    "spare atom": SILICON.replace("K_POINTS", "Si 0.5 0.5 0.5\nK_POINTS"),
    "no unit": SILICON.replace("POSITIONS alat", "POSITIONS"),
    "label": SILICON.replace("\nSi ", "\nS_i "),
    "pasted": SILICON.replace("ibrav = 2", "ibrav = 0") + f"Begin final coordinates\n{_VECTORS}End final coordinates\n",
    "late namelist": SILICON + "&ions\n/\n",
}
HYDROGEN = f"""&control prefix = 'h2', pseudo_dir = '{ROOT / "examples/pseudo"}' /
&system ibrav = 1, celldm(1) = 10, nat = 2, ntyp = 1, ecutwfc = 10 /
&electrons conv_thr = 1d-10, diago_full_acc = .true. /
ATOMIC_SPECIES
H 1 H.pz.upf
ATOMIC_POSITIONS bohr
H 0 0 0
H 0 0 1.4
K_POINTS automatic
1 1 1 0 0 0
"""


def with_keys(text, **by_namelist):
    for namelist, keys in by_namelist.items():
        text = text.replace(f"&{namelist}", f"&{namelist} {keys},")
    return text


def pw_x(text):
    """Run pw.x in the working folder."""
    subprocess.run(["pw.x", "-i", written(text, "pw.in")], check=True, capture_output=True)


def written(text, name="scf.in"):
    Path(name).write_text(text)
    return name
