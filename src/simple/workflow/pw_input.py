"""A pw.x input as people type and save it, and the same with some keys changed.

Values and cards stay text, so that pw.x gets whatever it understands and we do not.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from simple.errors import SimpleError
from simple.files.encoding import decoded
from simple.files.namelists import Namelist, namelists_in, plain, unquoted

_MAX_BYTES = 10**7
CARDS = (
    *("ATOMIC_SPECIES", "ATOMIC_POSITIONS", "K_POINTS", "ADDITIONAL_K_POINTS", "CELL_PARAMETERS", "OCCUPATIONS"),
    *("CONSTRAINTS", "ATOMIC_VELOCITIES", "ATOMIC_FORCES", "SOLVENTS", "HUBBARD"),
)
_CARD = re.compile(rf"({'|'.join(CARDS)})\b(.*)", re.I)
_NEEDED_NAMELISTS = ("control", "system", "electrons")  # in the order in which pw.x reads them
_NEEDED_CARDS = ("ATOMIC_SPECIES", "ATOMIC_POSITIONS")


@dataclass(frozen=True)
class PwInput:
    namelists: dict[str, dict[str, str]]  # all names in lower case, and the values as they were typed
    cards: dict[str, list[str]]  # the option that follows the name, and then the rows
    comments: dict[str, str] = field(default_factory=dict)  # by key

    def word(self, namelist: str, key: str, default: str = "") -> str:
        return unquoted(self.namelists[namelist].get(key, default))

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
    def species(self) -> list[list[str]]:
        """The label, the mass and the file of each species. Like pw.x, this takes the first ntyp rows."""
        count = round(self.number("system", "ntyp", 0))
        rows = [row.replace(",", " ").split()[:3] for row in self.cards["ATOMIC_SPECIES"][1 : 1 + count]]
        if count < 1 or len(rows) < count or any(len(row) < 3 for row in rows):
            raise SimpleError(
                f"Cannot read ntyp = {count} rows of ATOMIC_SPECIES.",
                "Give ntyp, and so many rows with a label, a mass and a UPF file.",
            )
        return [[unquoted(word) for word in row] for row in rows]

    @property
    def potentials(self) -> dict[str, str]:
        """The file of each species."""
        return {label: name for label, _, name in self.species}

    @property
    def automatic_grid(self) -> list[int]:
        """The sizes and then the shifts that K_POINTS automatic gives. Any other card has none."""
        option, *rows = self.cards.get("K_POINTS", ["gamma"])
        return list(map(int, re.findall(r"\d+", rows[0]))) if rows and "automatic" in option else []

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


def _entries(namelist: Namelist) -> dict[str, str]:
    """Return the values of a namelist by key. Of a key that is set twice the last value counts, as in pw.x."""
    entries: dict[str, str] = {}
    for assignment in namelist.assignments:
        index = "" if assignment.index is None else f"({''.join(assignment.index.lower().split())})"
        if assignment.value:
            entries.pop(assignment.name + index, None)  # the order matters between celldm and celldm(1)
            entries[assignment.name + index] = assignment.value
    return entries


def _cards(text: str, name: str) -> dict[str, list[str]]:
    cards: dict[str, list[str]] = {}
    rows: list[str] = []
    for line in filter(None, (" ".join(line.split()) for line in text.splitlines())):
        if heading := _CARD.match(line):
            if heading[1].upper() in cards:
                raise SimpleError(f"{name} has two {heading[1].upper()} cards.", "Remove one of them.")
            rows = cards[heading[1].upper()] = [heading[2].strip(" {}()").lower()]
        else:
            rows.append(line)
    return cards


def parse(text: str, name: str) -> PwInput:
    """Return the input in a text. Of two namelists with one name, the first counts."""
    found = list(namelists_in(text, name))
    namelists: dict[str, dict[str, str]] = {}
    for namelist in found:
        namelists.setdefault(namelist.name, _entries(namelist))
    starts = [namelist.span.start for namelist in found[1:]] + [len(text)]
    text = plain(text)
    after_each = [text[namelist.span.stop : start] for namelist, start in zip(found, starts, strict=False)]
    cards = _cards("\n".join(after_each), name)
    _require({"&system": "system" in namelists, **{card: card in cards for card in _NEEDED_CARDS}}, name)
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
