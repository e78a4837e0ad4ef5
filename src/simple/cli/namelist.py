"""Namelists as people type and save them.

The text is cut into assignments here, so that a message can name the line; f90nml reads the values.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import f90nml

from simple.errors import SimpleError
from simple.files.encoding import CURLY_QUOTED, QUOTED, decoded, with_plain_signs
from simple.jobs.keys import Key, assignments, key_named, settings_from

T = TypeVar("T")

MAX_BYTES = 10**6

_STRING = f"{QUOTED}|{CURLY_QUOTED}"
_TARGET = re.compile(r"(?<![\w.%])(?:([a-z]\w{0,99})\s*%\s*)?([a-z]\w{0,99})\s*(?:\(([^()=\n]{0,99})\))?\s*=", re.I)
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+|[+-]\d+)?"
_VALUES = {
    int: _NUMBER,
    float: rf"{_NUMBER}|[+-]?(?:nan|inf|infinity)",
    bool: r"\.?(?:t|f|true|false)\.?",
    str: r"[^'\"]*",
}


@dataclass(frozen=True)
class _Assignment:
    line: int
    owner: str  # what stands before a %
    name: str
    index: str | None
    words: list[str]  # values and the commas between them
    quoted: bool
    tight_comma: bool  # a comma stands between two digits


def decode(raw: bytes) -> str:
    if len(raw) > MAX_BYTES:
        raise SimpleError("The input is larger than 1 MB.", "Give the namelist, not a data file.")
    return decoded(raw)


def _masked(text: str) -> str:
    """Return the text with comments blanked and strings filled with NULs, so that neither is taken for syntax."""
    hidden = re.sub(rf"{_STRING}|[!#].*", lambda m: (" " if m[0][0] in "!#" else "\0") * len(m[0]), text)
    return with_plain_signs(hidden)


def _body(mask: str, group: str) -> tuple[int, int]:
    """Return where the entries of the namelist start and stop."""
    openings = list(re.finditer(rf"(?:^|(?<=/))[ \t]*[&$][ \t]*{group}\b", mask, re.I | re.M))
    if not openings:
        other = re.search(r"^\s*&(\w+)", mask, re.M)
        raise SimpleError(
            f"The input has no &{group} namelist" + (f", only &{other[1]}." if other else "."),
            "Give this program's own input, on standard input or with -i FILE; --help shows its form.",
        )
    if len(openings) > 1:
        raise SimpleError(f"The input has {len(openings)} &{group} namelists.", "Keep one in each file.")
    start = openings[0].end()
    end = re.compile(r"/|[&$]end\b|\$(?=\s|$)", re.I).search(mask, start)
    if end is None:
        raise SimpleError(f"The namelist &{group} has no closing /.", "End it with a /, and close every quote.")
    line = mask.count("\n", 0, end.start()) + 1
    if re.match(r"/[\w.]", mask[end.start() :]) or re.search(r"=[ \t]*\.*\Z", mask[start : end.start()][-99:]):
        raise SimpleError(
            f"Line {line}: a / inside a value ends the namelist.", "Quote paths, and write fractions as decimals."
        )
    return start, end.start()


def _assignments(text: str, group: str) -> Iterator[_Assignment]:
    mask = _masked(text)
    start, end = _body(mask, group)
    targets = list(_TARGET.finditer(mask, start, end))
    stray = mask[start : targets[0].start() if targets else end].strip(", \t\n")
    if stray:
        raise SimpleError(f"Cannot read {stray[:40]!r} at the start of &{group}.", "Write each entry as key = value.")
    for target, stop in zip(targets, [*(t.start() for t in targets[1:]), end], strict=False):
        pieces = list(re.compile(r"\0+|[^\s,\0]+|,").finditer(mask, target.end(), stop))
        yield _Assignment(
            line=mask.count("\n", 0, target.start()) + 1,
            owner=(target[1] or "").lower(),
            name=target[2].lower(),
            index=target[3],
            words=[text[p.start() : p.end()] if p[0][0] == "\0" else p[0] for p in pieces],
            quoted=any(p[0][0] == "\0" for p in pieces),
            tight_comma=bool(re.search(r"\d,\d", mask[target.end() : stop])),
        )


def _values(entry: _Assignment, key: Key) -> list[Any]:
    name, words, tight_comma = entry.name, entry.words, entry.tight_comma
    items = [word for word in words if word != ","]
    shown = " ".join(words).replace(" , ", ",").rstrip(" ,")[:60]
    if tight_comma and key.kind is not str and (key.length == 1 or (key.kind is float and len(items) != key.length)):
        raise SimpleError(
            f"{name} = {shown} has a comma inside a number.",
            "Write a decimal point, not a decimal comma, and no thousands separators.",
        )
    if not items:
        raise SimpleError(f"{name} has no value.", "Give one, or remove the key.")
    if key.kind is str and all(re.fullmatch(_STRING, word) for word in items):
        return [word[1:-1].replace(2 * word[0], word[0]) for word in items]
    for word in items:
        if entry.quoted or not re.fullmatch(rf"(?:[1-9]\*)?(?:{_VALUES[key.kind]})", word, re.I):
            expected = {bool: ".true. or .false.", str: "a string in quotes"}.get(
                key.kind, "a bare number, without a unit"
            )
            raise SimpleError(f"Cannot read {name} = {shown}.", f"Give {expected}, and start any comment with !.")
    if key.kind is str:
        return items
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value = f90nml.reads(f"&group value = {' '.join(words[: 4 * key.length + 4]).rstrip(' ,')} /")["group"]["value"]
    return value if isinstance(value, list) else [value]


def _place(name: str, key: Key, index: str | None, values: list[Any], slots: dict[int, Any]) -> None:
    match = re.fullmatch(r"\s*(\d*)\s*(?::\s*\d*\s*)?", index or "")
    first = int(match[1] or 1) if match else 0
    if first < 1 or first - 1 + len(values) > key.length:
        raise SimpleError(
            f"{name}{f'({index})' if index else ''} is given {len(values)} value(s), and {name} holds {key.length}.",
            "Remove the extra ones; put quotes around a string with blanks.",
        )
    for position, value in enumerate(values, first - 1):
        if value is not None:
            slots[position] = value


def parse(text: str, settings: type[T], warn: Callable[[str], None]) -> T:
    group, owner = settings.GROUP, settings.OWNER  # type: ignore[attr-defined]
    by_name: dict[str, dict[int, Any]] = {}
    keys: dict[str, Key] = {}
    for entry in _assignments(text, group):
        line, given_owner, name = entry.line, entry.owner or owner, entry.name
        try:
            if given_owner != owner:
                raise SimpleError(
                    f"{given_owner}%{name} is not a key of this program.",
                    f"Write {owner}{'%' * bool(owner)}{name}, or give this input to the program it was written for.",
                )
            key = keys[name] = key_named(settings, name)
            slots = by_name.setdefault(name, {})
            before = dict(slots)
            _place(name, key, entry.index, _values(entry, key), slots)
        except SimpleError as error:
            raise SimpleError(f"Line {line}: {error.cause}", error.remedy) from None
        if any(slots[position] != value for position, value in before.items()):
            warn(f"Line {line}: {name} is set a second time, and the last value counts.")
    values = {}
    for name, slots in by_name.items():
        # Elements of an array that were left out keep their defaults.
        default = getattr(settings, name) if keys[name].length > 1 else None
        listed = [slots.get(n, default and default[n]) for n in range(len(default) if default else max(slots) + 1)]
        values[name] = listed if keys[name].length > 1 else listed[0]
    return settings_from(settings, values)


def compose(settings: Any, keys: Mapping[str, Any]) -> str:
    """Return the namelist that gives these keys to the program of `settings`."""
    return "\n".join([f"&{settings.GROUP}", *assignments(settings, keys), "/\n"])
