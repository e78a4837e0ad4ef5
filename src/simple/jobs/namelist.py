"""The namelists of our programs, from their assignments to settings. f90nml reads the values."""

import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import f90nml

from simple.errors import SimpleError
from simple.files.encoding import decoded
from simple.files.namelists import Assignment, is_string, namelists_in, plain, unquoted
from simple.jobs.keys import Key, assignments, key_named, settings_from

T = TypeVar("T")

MAX_BYTES = 10**6

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+|[+-]\d+)?"
_VALUES = {
    int: _NUMBER,
    float: rf"{_NUMBER}|[+-]?(?:nan|inf|infinity)",
    bool: r"\.?(?:t|f|true|false)\.?",
    str: r"[^'\"]*",
}


def decode(raw: bytes) -> str:
    if len(raw) > MAX_BYTES:
        raise SimpleError("The input is larger than 1 MB.", "Give the namelist, not a data file.")
    return decoded(raw)


def _assignments(text: str, group: str) -> list[Assignment]:
    found = list(namelists_in(text, "the input", group))
    if not found:
        other = re.search(r"^\s*&(\w+)", plain(text), re.M)
        raise SimpleError(
            f"The input has no &{group} namelist" + (f", only &{other[1]}." if other else "."),
            "Give this program's own input, on standard input or with -i FILE; --help shows its form.",
        )
    if len(found) > 1:
        raise SimpleError(f"The input has {len(found)} &{group} namelists.", "Keep one in each file.")
    if stray := found[0].stray:
        raise SimpleError(f"Cannot read {stray[:40]!r} at the start of &{group}.", "Write each entry as key = value.")
    return found[0].assignments


def _values(entry: Assignment, key: Key) -> list[Any]:
    name = entry.name
    words = entry.words
    tight_comma = entry.has_tight_comma
    items = [word for word in words if word != ","]
    shown = " ".join(words).replace(" , ", ",").rstrip(" ,")[:60]
    if tight_comma and key.kind is not str and (key.length == 1 or (key.kind is float and len(items) != key.length)):
        raise SimpleError(
            f"{name} = {shown} has a comma inside a number.",
            "Write a decimal point, not a decimal comma, and no thousands separators.",
        )
    if not items:
        raise SimpleError(f"{name} has no value.", "Give one, or remove the key.")
    if key.kind is str and all(map(is_string, items)):
        return list(map(unquoted, items))
    for word in items:
        if any(map(is_string, items)) or not re.fullmatch(rf"(?:[1-9]\*)?(?:{_VALUES[key.kind]})", word, re.I):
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


def _array(slots: dict[int, Any], key: Key, default: tuple[Any, ...] | None) -> list[Any]:
    """Return the elements of an array. Those that were left out keep their defaults, as in Fortran."""
    if not default:
        length = max(slots) + 1 if key.filler is None else key.length
        default = (key.filler,) * length
    return [slots.get(position, value) for position, value in enumerate(default)]


def values_in(text: str, settings: Any, warn: Callable[[str], None]) -> dict[str, Any]:
    """Return the values that the namelist of a program gives, by key."""
    group, owner = settings.GROUP, settings.OWNER
    by_name: dict[str, dict[int, Any]] = {}
    keys: dict[str, Key] = {}
    for entry in _assignments(text, group):
        line = entry.line
        given_owner = entry.owner or owner
        name = entry.name
        try:
            if given_owner != owner:
                raise SimpleError(
                    f"{given_owner}%{name} is not a key of this program.",
                    f"Write {owner}{'%' if owner else ''}{name}, or give this input to the program it was written for.",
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
        key = keys[name]
        values[name] = slots[0] if key.length == 1 else _array(slots, key, getattr(settings, name))
    return values


def parse(text: str, settings: type[T], warn: Callable[[str], None]) -> T:
    return settings_from(settings, values_in(text, settings, warn))


def compose(settings: Any, keys: Mapping[str, Any]) -> str:
    """Return the namelist that gives these keys to the program of `settings`."""
    return "\n".join([f"&{settings.GROUP}", *assignments(settings, keys), "/\n"])
