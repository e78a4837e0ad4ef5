"""The sheets of the examples, against pw.x. Each benchmark yields the lines of its report."""

import math
import re
import shutil

from measure import medians, timed
from systems import ROOT

NSCF_SAMPLE = "2 2 1 1 1 0"  # four k-points, none of them special


def _example(name, work, **changes):
    """A fresh folder with its inputs, in which some keys have other values."""
    folder = work / name
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "examples/pseudo", folder)
    for path in (ROOT / "examples" / name).glob("*.in"):
        text = path.read_text()
        for key, value in changes.items():
            text = re.sub(rf"\b{key} = [\d.]+", f"{key} = {value}", text)
        (folder / path.name).write_text(text)
    return folder


def _pw(folder):
    return timed(["pw.x"], folder, folder / "scf.in") + timed(["pw.x"], folder, folder / "nscf.in")


def _ours(folder):
    return timed(["simple"], folder, folder / "simple.in") + timed(["simple-bse"], folder, folder / "excitons.in")


def _excitons(cost):
    rows = re.findall(r"^ +\d+((?: +-?\d+\.\d+){6}) ", cost.log, re.M)
    return "bound by " + ", ".join(row.split()[1] for row in rows) + " eV"


def bn_sheet(work):
    """The bands grow with the height, so that they reach the same energy."""
    low = _example("bn_sheet", work)
    pw, ours = medians(lambda: _pw(low), lambda: _ours(low))
    yield f"11 Angstrom: {ours}; {ours.seconds / pw.seconds:.1f} times its scf and nscf runs ({pw}); {_excitons(ours)}"
    tall = _example("bn_sheet", work, c=16.0, nbnd=58)
    _pw(tall)
    taller = _ours(tall)
    exponent = math.log(taller.seconds / ours.seconds) / math.log(16 / 11)
    yield f"16 Angstrom: {taller}; the time grows as the height to the power {exponent:.1f}; {_excitons(taller)}"


def mos2_sheet(work):
    """Against an nscf run with the 22 bands that the BSE needs, scaled from a few of the 900 k-points."""
    folder = _example("mos2_sheet", work)
    _pw(folder)
    ours = _ours(folder)
    text = (folder / "nscf.in").read_text().replace("3 3 1 0 0 0", NSCF_SAMPLE)
    (folder / "sample.in").write_text(re.sub(r"nbnd = \d+", "nbnd = 22, nosym = .true., noinv = .true.", text))
    nscf = timed(["pw.x"], folder, folder / "sample.in").seconds * 900 / 4
    yield f"{ours}; {ours.seconds / nscf:.2f} of the nscf run ({nscf:.0f} s); {_excitons(ours)}"


ALL = (bn_sheet, mos2_sheet)
