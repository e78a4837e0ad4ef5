"""Checkpoints. Only the release that wrote one goes on from it, so they need no migrations."""

from dataclasses import dataclass

from simple.arrays import Array
from simple.files.layout import Entry, Layout, entries


@dataclass(frozen=True)
class NamedRows:
    name: str
    rows: Array


@dataclass(frozen=True)
class Snapshot:
    inputs: str
    entries: tuple[NamedRows, ...]


LAYOUTS = [
    Layout("Snapshot", Snapshot, entries("inputs entries")),
    Layout("Entry", NamedRows, [Entry("name"), Entry("rows", divided=True)]),
]
