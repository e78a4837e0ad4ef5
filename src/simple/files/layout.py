"""How the layout of an HDF5 group is declared."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Annotated, Any, get_args, get_origin

from simple.units import Unit

Values = dict[str, Any]  # by the names on disk


@dataclass(frozen=True)
class Entry:
    """One named value of a group.

    An array is a dataset, an object with a layout is a group, a tuple of either is a group of numbered members, and
    anything else is an attribute. None is left out.
    """

    name: str
    source: str | Callable[[Any], Any] = ""  # the attribute that holds it, if that has another name, or a function
    unit: str = ""
    note: str = ""
    divided: bool = False  # each rank holds some rows when it is saved; loading gives the whole
    optional: bool = False
    json: bool = False
    retired: bool = False  # only earlier versions wrote it, and a migration takes it out

    def value_in(self, item: Any) -> Any:
        return self.source(item) if callable(self.source) else attrgetter(self.source or self.name)(item)


@dataclass(frozen=True)
class Layout:
    name: str  # the attribute `type` of the group
    kind: type
    entries: Sequence[Entry]
    build: Callable[..., Any] | None = None  # takes the entries as keywords, if `kind` itself does not
    migrations: Mapping[int, Callable[[Values], Values]] = field(default_factory=dict)  # from a version to the next

    def restore(self, values: Values, version: int) -> Any:
        for old in sorted(self.migrations):
            if version <= old:
                values = self.migrations[old](values)
        if self.build:
            return self.build(**values)
        attributes = {entry.name: entry.source for entry in self.entries if isinstance(entry.source, str)}
        return self.kind(**{attributes.get(name) or name: value for name, value in values.items()})


def entries(names: str, **details: Any) -> list[Entry]:
    """Return an entry for each of some names, all with the same details."""
    return [Entry(name, **details) for name in names.split()]


def declared_entries(kind: type) -> list[Entry]:
    """Return the entries of a dataclass that is stored as it is declared."""
    found = []
    for each in fields(kind):
        held, *marks = get_args(each.type) if get_origin(each.type) is Annotated else [each.type]
        unit = next((mark for mark in marks if isinstance(mark, Unit)), Unit(""))
        is_optional = type(None) in get_args(held)
        found.append(
            Entry(each.name, unit=unit.name, note=unit.note, optional=is_optional, json=get_origin(held) is dict)
        )
    return found
