"""What the columns of a table of optical constants hold, from their headings or from flags."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace

from simple.arrays import Array
from simple.errors import SimpleError
from simple.files.measured import cells
from simple.units import EV_NM, RY_EV

_EV_THZ = 241.798924
TO_EV: dict[str, Callable[[Array], Array]] = {
    "eV": lambda x: x,
    "meV": lambda x: x / 1000,
    "Ry": lambda x: RY_EV * x,
    "nm": lambda x: EV_NM / x,
    "um": lambda x: EV_NM / (1000 * x),
    "angstrom": lambda x: 10 * EV_NM / x,
    "m": lambda x: EV_NM / (1e9 * x),
    "cm-1": lambda x: EV_NM * x / 1e7,
    "THz": lambda x: x / _EV_THZ,
}
PAIRS = (("n", "k"), ("eps1", "eps2"))
ABSCISSA = "x"
SKIPPED = "-"

# These match headings without their case, blanks and punctuation.
_UNITS = {
    "meV": "mev",
    "eV": "ev",
    "Ry": "ry",
    "nm": "nm|nanomet(?:er|re)s?",
    "um": "[uμ]m|microns?|micromet(?:er|re)s?",
    "angstrom": "[aå]|[aå]ngstr[oö]e?ms?|ang",
    "m": "m",
    "cm-1": "cm1|1cm",
    "THz": "thz",
}
_ABSCISSA = (
    "(?:vacuum)?wave(?:length|number)s?|wl|wvl|lambda|λ|(?:photon)?energy(?:grid)?|e|h[νv]|[hħ]?(?:ω|omega)|w|frequency"
)
_EPS = "(?:eps(?:ilon)?|[eε]|permittivity|dielectric(?:function|constant))"
_QUANTITIES = {
    "n": "n|(?:refractiveindex|indexofrefraction)n?|n(?:real|re)|re(?:al)?n",
    "k": "[kκ]|kappa|extinct(?:ion)?(?:coef(?:f|ficient)?)?[kκ]?|n(?:imag|im)|im(?:ag)?n",
    "eps1": f"{_EPS}(?:1|'|r|re|real)|re(?:al)?(?:part)?{_EPS}",
    "eps2": f"{_EPS}(?:2|''|i|im|imag)|im(?:ag|aginary)?(?:part)?{_EPS}",
}
# In a heading of which only blanks separate the names: a name of two words, or a word, each with what it brackets.
_WORD = re.compile(r"(?:photon |vacuum |refractive |extinction )?[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*", re.I)


def _squeezed(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading).lower().replace("′", "'").replace("’", "'").replace('"', "''")
    return re.sub(r"[^\w']|_", "", text)


def unit_named(text: str) -> str | None:
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, _squeezed(text))), None)


@dataclass(frozen=True)
class Columns:
    roles: tuple[str, ...]  # ABSCISSA, SKIPPED or one of PAIRS
    unit: str | None
    heading: str  # of the abscissa

    @classmethod
    def from_flag(cls, text: str) -> "Columns":
        names = [name.strip() for name in text.split(",")]
        units = [unit for name in names if (unit := unit_named(name))]
        roles = tuple(ABSCISSA if unit_named(name) else name if name else SKIPPED for name in names)
        wanted = [role for role in roles if role in _QUANTITIES]
        if len(units) != 1 or not 0 < len(wanted) == len(set(wanted)) or {*roles} - {*wanted, ABSCISSA, SKIPPED}:
            raise SimpleError(
                f"Cannot read --columns {text}.",
                f"Name one unit ({', '.join(TO_EV)}) and any of n, k, eps1 and eps2, with - for a column to skip: "
                "--columns nm,-,n,k.",
            )
        return cls(roles, units[0], units[0])

    @classmethod
    def _from_headings(cls, headings: list[str]) -> "Columns | None":
        roles: list[str] = []
        abscissas = []
        for heading in headings:
            name = _squeezed(heading)
            role = next((role for role, pattern in _QUANTITIES.items() if re.fullmatch(pattern, name)), SKIPPED)
            rest = re.fullmatch(f"(?:{_ABSCISSA}){{0,2}}(?:in)?({'|'.join(_UNITS.values())})?", name)
            if role == SKIPPED and name and rest:
                abscissas.append((unit_named(rest[1] or ""), heading, len(roles)))
            roles.append(role)
        if not abscissas or not {*roles} - {SKIPPED}:
            return None
        with_unit = [column for column in abscissas if column[0]]  # some tables give both eV and nm
        unit, heading, place = (with_unit or abscissas)[0]
        roles[place] = ABSCISSA
        return cls(tuple(roles), unit, heading)

    @classmethod
    def from_line(cls, line: str, delimiter: str) -> "Columns | None":
        """Return the columns that a line names, if it is a header.

        That may be a comment, and may have another delimiter than the numbers below it.
        """
        line = re.sub(r"^ *[#%!]+", "", line)
        ways = [cells.split(line, mark) for mark in (delimiter, "\t", ";", ",") if mark != " "]
        ways += [re.split(r"\s{2,}", line.strip()), _WORD.findall(line)]
        return next(filter(None, map(cls._from_headings, ways)), None)

    def with_units(self, row: list[str]) -> "Columns":
        """Return the columns with the unit from a row of units, which Origin and some instruments write below the
        header.
        """
        place = self.roles.index(ABSCISSA)
        return replace(self, unit=self.unit or unit_named(row[place] if place < len(row) else ""))


Table = tuple[Columns, list[list[float]]]  # the columns, and the rows with NaN for what was not measured
