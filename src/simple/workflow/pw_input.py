"""A pw.x input as people type and save it, and the same with some keys changed.

Values and cards stay text, so that pw.x gets whatever it understands and we do not. qe-tools reads the structure.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from simple.crystal.lattice import Crystal
from simple.errors import SimpleError
from simple.files.encoding import CURLY_QUOTED, QUOTED, decoded, with_plain_signs
from simple.units import BOHR_ANGSTROM

_MAX_BYTES = 10**7
_OPENING = re.compile(r"(?:^|(?<=/))[ \t]*[&$][ \t]*([a-z]\w*)", re.I | re.M)
_CLOSING = re.compile(r"/|[&$]end\b", re.I)
_KEY = re.compile(r"(?<![\w.])([a-z]\w{0,99}(?:\s*\([^()=\n]{0,99}\))?)\s*=", re.I)
_CARDS = (
    "ATOMIC_SPECIES ATOMIC_POSITIONS K_POINTS ADDITIONAL_K_POINTS CELL_PARAMETERS OCCUPATIONS CONSTRAINTS "
    "ATOMIC_VELOCITIES ATOMIC_FORCES SOLVENTS HUBBARD"
)
_CARD = re.compile(rf"({'|'.join(_CARDS.split())})\b(.*)", re.I)
_NEEDED_NAMELISTS = ("control", "system", "electrons")  # in the order in which pw.x reads them
_STRUCTURE_KEY = re.compile(r"ibrav|nat|ntyp|celldm\(\d\)|[abc]|cos(ab|ac|bc)")
_STRUCTURE_CARDS = ("ATOMIC_SPECIES", "ATOMIC_POSITIONS", "CELL_PARAMETERS")


@dataclass(frozen=True)
class PwInput:
    namelists: dict[str, dict[str, str]]  # all names in lower case, and the values as they were typed
    cards: dict[str, list[str]]  # the option that follows the name, and then the rows
    comments: dict[str, str] = field(default_factory=dict)  # by key

    def word(self, namelist: str, key: str, default: str = "") -> str:
        """Return a value without its quotes."""
        value = self.namelists[namelist].get(key, default)
        return value[1:-1].replace(2 * value[0], value[0]) if re.fullmatch(QUOTED, value) else value

    def number(self, namelist: str, key: str, default: float) -> float:
        text = self.word(namelist, key, str(default))
        try:
            return float(text.lower().replace("d", "e"))
        except ValueError:
            raise SimpleError(
                f"Cannot read {key} = {text} in the pw.x input.", "Give a bare number, with a decimal point."
            ) from None

    def is_set(self, namelist: str, key: str) -> bool:
        return self.word(namelist, key).lower().lstrip(".").startswith("t")

    @property
    def potentials(self) -> dict[str, str]:
        """The file of each species."""
        rows = [row.replace(",", " ").split() for row in self.cards["ATOMIC_SPECIES"][1:]]
        if not rows or any(len(row) < 3 for row in rows):
            raise SimpleError("Cannot read ATOMIC_SPECIES.", "Give a label, a mass and a UPF file in each row.")
        return {row[0]: row[2].strip("'\"") for row in rows}

    def changed(self, namelist: str, comment: str = "", **values: str | None) -> "PwInput":
        """Return the input with other values, given as Fortran text. None removes a key."""
        entries = {key: value for key, value in (self.namelists[namelist] | values).items() if value is not None}
        comments = self.comments | dict.fromkeys(list(values)[:1] if comment else [], comment)
        return replace(self, namelists=self.namelists | {namelist: entries}, comments=comments)

    def with_card(self, name: str, *lines: str) -> "PwInput":
        return replace(self, cards=self.cards | {name: list(lines)})

    def text(self) -> str:
        lines = []
        for name, entries in self.namelists.items():
            lines.append(f"&{name}")
            for key, value in entries.items():
                lines += [f"  ! {self.comments[key]}"] if key in self.comments else []
                lines.append(f"  {key} = {value}")
            lines.append("/")
        for name, (option, *rows) in self.cards.items():
            lines += [f"{name} {option}".strip(), *rows]
        return "\n".join(lines) + "\n"

    def structure(self) -> tuple[Crystal, list[str]]:
        """Return the crystal, and the label of each atom."""
        from qe_tools.exceptions import InputValidationError, ParsingError  # slow to load
        from qe_tools.parsers import PwInputFile

        system = {key: value for key, value in self.namelists["system"].items() if _STRUCTURE_KEY.fullmatch(key)}
        cards = {name: list(map(_as_decimals, self.cards[name])) for name in _STRUCTURE_CARDS if name in self.cards}
        bare = PwInput({"system": system}, cards).with_card("K_POINTS", "gamma")
        try:
            parsed = PwInputFile(bare.text(), validate_species_names=False).structure
            cell, labels = np.array(parsed["cell"]) / BOHR_ANGSTROM, parsed["atom_names"]
            positions = np.array(parsed["positions"]) / BOHR_ANGSTROM @ np.linalg.inv(cell)
            species = np.array([list(self.potentials).index(label) for label in labels])
            if len(labels) != self.number("system", "nat", 0):
                raise ValueError(f"nat is not {len(labels)}, the number of positions that are plain numbers")
        except (ParsingError, InputValidationError, ValueError, LookupError, TypeError, NotImplementedError) as error:
            raise SimpleError(
                f"The structure of the pw.x input cannot be read without pw.x ({str(error).splitlines()[0]}).",
                "Write the cell and the positions as plain numbers, or leave --dry-run out.",
            ) from error
        return Crystal(cell, positions, species, float(np.linalg.norm(cell[0]))), labels


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _as_decimals(row: str) -> str:
    """Return a row of a card with plain decimals for numbers such as 1/3 and 1d-3, which qe-tools misreads."""

    def plain(word: str) -> str:
        if fraction := re.fullmatch(r"(-?\d+)\.?/([1-9]\d*)\.?", word):
            return f"{int(fraction[1]) / int(fraction[2]):.14f}"
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)[de][-+]?\d{1,3}", word, re.I):
            return f"{float(word.lower().replace('d', 'e')):.14f}"
        return word

    return " ".join(map(plain, row.split()))


def _without_comments(text: str) -> str:
    """Return the text without comments, and with the plain forms of what word processors have changed."""

    def plain(match: re.Match[str]) -> str:
        string, curly, sign = match.groups("")
        return string or (quoted(curly[1:-1]) if curly else with_plain_signs(sign))

    return re.sub(rf"({QUOTED})|({CURLY_QUOTED})|[!#].*|([^\x00-\x7f])", plain, text)


def _entries(body: str, mask: str) -> dict[str, str]:
    """Return the values of a namelist by key. Of a key that is set twice the last value counts, as in pw.x."""
    keys = list(_KEY.finditer(mask))
    stops = [key.start() for key in keys[1:]] + [len(body)]
    values = (body[key.end() : stop].replace("\n", " ").strip(", \t") for key, stop in zip(keys, stops, strict=False))
    return {re.sub(r"\s", "", key[1]).lower(): value for key, value in zip(keys, values, strict=True) if value}


def _cards(text: str) -> dict[str, list[str]]:
    cards: dict[str, list[str]] = {}
    rows: list[str] = []
    for line in filter(None, (" ".join(line.split()) for line in text.splitlines())):
        if heading := _CARD.match(line):
            rows = cards[heading[1].upper()] = [heading[2].strip(" {}()").lower()]
        else:
            rows.append(line)
    return cards


def parse(text: str, name: str) -> PwInput:
    text = _without_comments(text)
    mask = re.sub(QUOTED, lambda match: "\0" * len(match[0]), text)
    namelists: dict[str, dict[str, str]] = {}
    position = 0
    while opening := _OPENING.search(mask, position):
        closing, group = _CLOSING.search(mask, opening.end()), opening[1].lower()
        if closing is None or "&" in mask[opening.end() : closing.start()]:
            raise SimpleError(f"&{group} in {name} has no closing /.", "End it with a /, and close every quote.")
        body = slice(opening.end(), closing.start())
        if re.search(r"=[ \t]*\.*\Z", mask[body]) or re.match(r"/[\w.]", mask[closing.start() :]):
            raise SimpleError(f"A / inside a value ends &{group} in {name}.", "Put quotes around paths.")
        namelists[group], position = _entries(text[body], mask[body]), closing.end()
    cards = _cards(text[position:])
    _require({"&system": "system" in namelists, **{card: card in cards for card in _STRUCTURE_CARDS[:2]}}, name)
    return PwInput({group: {} for group in _NEEDED_NAMELISTS} | namelists, cards)


def _require(parts: Mapping[str, bool], name: str) -> None:
    if missing := [part for part, is_there in parts.items() if not is_there]:
        raise SimpleError(
            f"{name} is not a pw.x input: it has no {missing[0]}.", "Give the input of an scf run, or a save folder."
        )


def read(path: Path) -> PwInput:
    try:
        with open(path, "rb") as file:
            return parse(decoded(file.read(_MAX_BYTES)), str(path))
    except OSError as error:
        raise SimpleError(f"Cannot read the pw.x input {path}: {error.strerror}.", "Check its name.") from error
