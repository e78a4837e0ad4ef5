"""The chemical elements."""

import re

import numpy as np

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


def atomic_number(label: str) -> int:
    """Return the number of the element whose symbol begins a label such as Ni2, or 0 if there is none."""
    stem = re.split("[^a-z]", label.strip().lower())[0]
    return _NUMBERS.get(stem[:2]) or _NUMBERS.get(stem[:1], 0)
