"""How a key is declared. Parsing, validation, --help and the manual's tables all follow from the declaration."""

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from simple.errors import SimpleError
from simple.files.namelists import quoted

T = TypeVar("T")

_NOUNS = {int: "a whole number", float: "a number", bool: ".true. or .false.", str: "a string"}


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


@dataclass(frozen=True)
class Key:
    kind: type
    meaning: str
    unit: str = ""
    automatic: str = ""  # what happens when a key without a default is left out
    length: int = 1  # of an array key
    filler: Any = None  # for the elements that a namelist leaves out of an array without a default
    fewer: bool = False  # whether a shorter array, or a scalar, will do
    by_spin: bool = False  # one value, which stays a scalar, or one for each collinear channel
    limits: tuple[float, float] = (-math.inf, math.inf)
    choices: tuple[Any, ...] = ()
    new: bool = False  # unknown to the Fortran programs

    def _scalar(self, name: str, value: Any) -> Any:
        is_logical = isinstance(value, bool | np.bool_)
        if self.kind is str and isinstance(value, str | os.PathLike):
            value = os.fspath(value).strip()
            value = value.lower() if self.choices else value
        elif self.kind is bool and is_logical:
            value = bool(value)
        elif self.kind in (int, float) and _is_number(value) and not is_logical:
            if not abs(value) < 1e300 or (self.kind is int and value % 1):
                raise SimpleError(f"{name} = {value} is not allowed.", f"Give {_NOUNS[self.kind]} of finite size.")
            value = self.kind(value)
            (low, high) = self.limits
            if not low <= value <= high:
                raise SimpleError(f"{name} = {value} is out of range.", f"Give a value from {self.allowed}.")
        else:
            raise SimpleError(f"{name} = {value!r} has the wrong type.", f"Give {_NOUNS[self.kind]}.")
        if self.choices and value not in self.choices:
            raise SimpleError(f"{name} = {value!r} is not a known choice.", f"Give one of {self.allowed}.")
        return value

    @property
    def allowed(self) -> str:
        if self.choices:
            return ", ".join(map(repr, self.choices))
        return f"{self.limits[0]:g} to {self.limits[1]:g} {self.unit}".strip() if math.isfinite(self.limits[1]) else ""

    def checked(self, name: str, value: Any) -> Any:
        if self.length == 1:
            return self._scalar(name, value)
        values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
        if len(values) > self.length or len(values) < (1 if self.fewer else self.length) or None in values:
            raise SimpleError(
                f"{name} needs {'up to ' if self.fewer else ''}{self.length} values, and has {value!r}.",
                f"Set each of {name}(1) to {name}({self.length}).",
            )
        checked = tuple(self._scalar(name, item) for item in values)
        return checked[0] if self.by_spin and len(checked) == 1 else checked


def key(default: Any, kind: type, meaning: str, **details: Any) -> Any:
    return dataclasses.field(default=default, metadata={"key": Key(kind, meaning, **details)})


def keys_of(settings: Any) -> dict[str, Key]:
    return {spec.name: spec.metadata["key"] for spec in dataclasses.fields(settings)}


def key_named(settings: Any, name: str) -> Key:
    keys = keys_of(settings)
    if name not in keys:
        nearest = difflib.get_close_matches(name, keys, n=1, cutoff=0.5)
        hint = f"Did you mean {nearest[0]}? " if nearest else ""
        raise SimpleError(f"Unknown key {name}.", f"{hint}{settings.PROGRAM} --help lists the keys.")
    return keys[name]


def settings_from(settings: type[T], values: Mapping[str, Any]) -> T:
    """Check and convert the given values. None stands for a key left out."""
    keys = {name: key_named(settings, name) for name in values}
    return settings(**{name: keys[name].checked(name, value) for name, value in values.items() if value is not None})


def fortran_text(value: Any) -> str:
    """Return a value, or several, as a namelist has them."""
    if isinstance(value, tuple | list | np.ndarray):
        return ", ".join(map(fortran_text, value))
    if isinstance(value, str | os.PathLike):
        return quoted(os.fspath(value))
    return f".{value}.".lower() if isinstance(value, bool | np.bool_) else str(value)


def assignments(settings: Any, keys: Mapping[str, Any]) -> list[str]:
    """Return the lines of a namelist that give these keys to the program of `settings`."""
    owner = f"{settings.OWNER}%" if settings.OWNER else ""
    return [f"  {owner}{name} = {fortran_text(value)}" for name, value in keys.items()]
