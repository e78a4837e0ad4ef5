#!/usr/bin/env python3
"""Write src/simple/data/spin_orbit.txt, from all-electron atoms of ld1.x in the LDA."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from simple.crystal.elements import COVALENT_RADII, SYMBOLS, place_in_table

TABLE = Path(__file__).parents[1] / "src/simple/data/spin_orbit.txt"
HEADING = """# For the outer p, d and f shell of each atom: the splitting of j = l +- 1/2 in eV, and the share of the
# shell within the covalent radius. Made by scripts/make_spin_orbit_table.py.
"""
LETTERS = "spdf"
ORDER = sorted(((n, l) for n in range(1, 8) for l in range(min(n, 4))), key=lambda shell: (sum(shell), shell))
LOST = 10.0  # eV; with so large a splitting ld1.x has missed one of the two levels
ELEMENTS = range(3, 97)


def filled_shells(number):
    shells = {}
    for n, l in ORDER:
        if number > 0:
            shells[n, l] = min(number, 4 * l + 2)
            number -= 4 * l + 2
    return shells


def outer_shells(number):
    """Return the shells that can lie near a gap. The d shell of a later group than carbon's is too deep."""
    period, from_left, from_right = place_in_table(number)
    has_d = period > 3 and from_left > 1 and from_right > 3
    has_f = period > 5 and 3 < from_left < 18
    return [(period, 1), *has_d * [(period - 1, 2)], *has_f * [(period - 2, 3)]]


def atom(number, relativity, folder):
    """Return the log of ld1.x. The outer shells come last, since it saves only the last wavefunctions."""
    shells = filled_shells(number)
    outer = outer_shells(number)
    ordered = [*(shell for shell in shells if shell not in outer), *outer]
    config = " ".join(f"{n}{LETTERS[l]}{shells.get((n, l), 0)}" for n, l in ordered)
    text = f"&input zed={number}, config='{config}', dft='pz', rel={relativity}, iswitch=1, beta=0.15 /\n"
    return subprocess.run(["ld1.x"], input=text, text=True, capture_output=True, cwd=folder, check=True).stdout


def rows_of(number, folder):
    dirac = atom(number, 2, folder)
    atom(number, 1, folder)
    names = (folder / "ld1.wfc").read_text().splitlines()[0].split()[2:]
    r, *functions = np.loadtxt(folder / "ld1.wfc").T
    for n, l in outer_shells(number):
        label = f"{n}{LETTERS[l].upper()}"
        lower, upper = sorted(map(float, re.findall(rf"^ +{n} {l} \S+ +{label} .* (\S+)$", dirac, re.M)[-2:]))
        charge = functions[names.index(label)] ** 2 * np.gradient(r)
        if not charge.any() or upper - lower > LOST:  # the free atom does not bind this shell
            continue
        share = np.interp(COVALENT_RADII[number], r, np.cumsum(charge) - charge / 2) / charge.sum()
        yield f"{SYMBOLS[number]:<2} {l} {upper - lower:.4f} {share:.4f}\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        TABLE.write_text(HEADING + "".join(row for number in ELEMENTS for row in rows_of(number, Path(name))))
