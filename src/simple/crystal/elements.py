"""The chemical elements."""

import re

import numpy as np

from simple.arrays import Array
from simple.units import BOHR_ANGSTROM

_ELEMENTS = (
    "X H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr Y Zr Nb "
    "Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au "
    "Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr"
)
SYMBOLS = _ELEMENTS.split()  # by atomic number
_NUMBERS = {symbol.lower(): number for number, symbol in enumerate(SYMBOLS)}
# In pm, from B. Cordero et al., Dalton Trans. 2008, 2832: for sp³ carbon, and with a low spin. Elements that are not
# known, or lie beyond curium, get 200.
_RADII = (
    "200 31 28 128 96 84 76 71 66 57 58 166 141 121 111 107 105 102 106 203 176 170 160 153 139 139 132 126 124 132 "
    "122 122 120 119 120 120 116 220 195 190 175 164 154 147 146 142 139 145 144 142 139 139 138 139 140 244 215 207 "
    "204 203 201 199 198 198 196 194 192 192 189 190 187 187 175 170 162 151 144 141 136 136 132 145 146 148 140 150 "
    "150 260 221 215 206 200 196 190 187 180 169 200 200 200 200 200 200 200"
)
COVALENT_RADII = np.array(_RADII.split(), float) / 100 / BOHR_ANGSTROM  # bohr, by atomic number


_LAST_OF_PERIODS = np.array([0, 2, 10, 18, 36, 54, 86, 118])


def place_in_table(number: int) -> tuple[int, int, int]:
    """Return the period of an element, its place from the left, and how many elements follow it there."""
    period = int(np.searchsorted(_LAST_OF_PERIODS, number))
    return period, int(number - _LAST_OF_PERIODS[period - 1]), int(_LAST_OF_PERIODS[period] - number)


def _place_in_formula(number: int) -> tuple[float, int]:
    """Return what sorts elements as IUPAC does: by group, the heavier first, and hydrogen between N and the O group."""
    _, from_left, from_right = place_in_table(number)
    group = 15.5 if number == 1 else 0 if not from_right else from_left if from_left <= 2 else max(18 - from_right, 3)
    return group, -number


def formula(numbers: Array, is_reduced: bool) -> str:
    """Return the formula of atoms with these atomic numbers, or that of their smallest unit."""
    elements, counts = np.unique(numbers, return_counts=True)
    counts = counts // np.gcd.reduce(counts) if is_reduced else counts
    ordered = sorted(zip(elements.tolist(), counts, strict=True), key=lambda pair: _place_in_formula(pair[0]))
    return "".join(SYMBOLS[number] + (str(count) if count > 1 else "") for number, count in ordered)


def atomic_number(label: str) -> int:
    """Return the number of the element whose symbol begins a label such as Ni2, or 0 if there is none."""
    stem = re.split("[^a-z]", label.strip().lower())[0]
    return _NUMBERS.get(stem[:2]) or _NUMBERS.get(stem[:1], 0)
