"""The chemical elements."""

import re

_ELEMENTS = (
    "X H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr Y Zr Nb "
    "Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au "
    "Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr"
)
SYMBOLS = _ELEMENTS.split()  # by atomic number
_NUMBERS = {symbol.lower(): number for number, symbol in enumerate(SYMBOLS)}


def atomic_number(label: str) -> int:
    """Return the number of the element whose symbol begins a label such as Ni2, or 0 if there is none."""
    stem = re.split("[^a-z]", label.strip().lower())[0]
    return _NUMBERS.get(stem[:2]) or _NUMBERS.get(stem[:1], 0)
