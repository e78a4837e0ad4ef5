"""Small inputs of pw.x, for the tests of `simple-tools run`."""

import shutil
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


def written(text, name="scf.in"):
    Path(name).write_text(text)
    return name
