"""Frozen dataclasses to HDF5 and back.

A dataclass is a group, a tuple of them is a group of numbered groups, an array is a dataset, and anything
else is an attribute. Field names are therefore the file format: changing one needs a new FORMAT_VERSION and
a migration. A class whose fields differ from those of version 1 converts them in `from_version_1`.
"""

import dataclasses
import hashlib
import io
import json
import os
import typing
import zlib
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from simple.arrays import Array, work_blocks
from simple.errors import SimpleError
from simple.files.drafts import Drafts, cannot_write
from simple.runtime.parallel import Comm
from simple.version import __version__

T = TypeVar("T")

FORMAT_VERSION = 2
UNREADABLE = (OSError, KeyError, TypeError, ValueError, RuntimeError)  # what a damaged file raises
_MAP_ABOVE_BYTES = 2**22


def divided() -> Any:
    """Mark an array of which each rank holds some rows when it is saved. Loading gives the whole, mapped."""
    return dataclasses.field(metadata={"divided": True})


def measured_in(unit: str, note: str = "", **default: Any) -> Any:
    return dataclasses.field(metadata={"unit": unit, "note": note}, **default)


class _PatientFile(io.FileIO):
    """Holds back write errors: HDF5 may crash on one, and the other ranks would be left waiting."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def _write_array(group: Any, spec: "dataclasses.Field[Any]", value: Array, comm: Comm) -> None:
    spread = spec.metadata.get("divided", False)
    count = sum(comm.gather(len(value))) if spread else len(value)
    dataset = None if group is None else group.create_dataset(spec.name, (count, *value.shape[1:]), value.dtype)
    start = checksum = 0
    for piece in comm.stream(value) if spread else [value]:
        if dataset is not None and piece.size:
            piece = np.ascontiguousarray(piece)
            dataset[start : start + len(piece)] = piece
            start, checksum = start + len(piece), zlib.crc32(piece.data, checksum)
    if dataset is not None:
        dataset.attrs["crc32"] = checksum
        if "unit" in spec.metadata:
            dataset.attrs["unit"] = spec.metadata["unit"]
        if spec.metadata.get("note"):
            dataset.attrs["note"] = spec.metadata["note"]


def _write(group: Any, item: Any, comm: Comm) -> None:
    """Only the root has a group, but every rank walks the tree to hand in its rows."""

    def child(parent: Any, name: str) -> Any:
        return None if parent is None else parent.create_group(name)

    if group is not None:
        group.attrs["type"] = type(item).__name__
    for spec in dataclasses.fields(item):
        value = getattr(item, spec.name)
        if isinstance(value, np.ndarray):
            _write_array(group, spec, value, comm)
        elif dataclasses.is_dataclass(value):
            _write(child(group, spec.name), value, comm)
        elif isinstance(value, tuple) and all(map(dataclasses.is_dataclass, value)):
            members = child(group, spec.name)
            for number, member in enumerate(value):
                _write(child(members, str(number)), member, comm)
        elif value is not None and group is not None:
            group.attrs[spec.name] = json.dumps(value) if isinstance(value, dict) else value
            if "unit" in spec.metadata:
                group.attrs[f"{spec.name}_unit"] = spec.metadata["unit"]


def draft(drafts: Drafts, path: Path, item: Any, comm: Comm) -> None:
    """Write `item` as a draft of `path`."""

    def create() -> _PatientFile | None:
        try:
            return _PatientFile(drafts.path(path), "w+") if comm.is_root else None
        except OSError as error:
            raise cannot_write(path, error) from error

    def finish() -> None:
        if raw is not None:
            try:
                with raw:
                    os.fsync(raw.fileno())
            except OSError as error:
                raw.failure = raw.failure or error
            if raw.failure:
                raise cannot_write(path, raw.failure)

    raw = comm.together(create)
    if raw is None:
        _write(None, item, comm)
    else:
        with h5py.File(raw, "w", libver=("v110", "v110")) as file:  # this layout checksums its metadata
            file.attrs.update(format_version=FORMAT_VERSION, program_version=__version__)
            _write(file, item, comm)
    comm.together(finish)


def save(path: Path, item: Any, comm: Comm) -> None:
    drafts = Drafts()
    try:
        draft(drafts, path, item, comm)
        comm.on_root(drafts.publish)
    finally:
        drafts.discard()


def _classes(hint: Any) -> list[Any]:
    return [hint] if dataclasses.is_dataclass(hint) else [c for arg in typing.get_args(hint) for c in _classes(arg)]


def _read(node: Any, hint: Any, path: Path) -> Any:
    if isinstance(node, h5py.Dataset):
        if node.nbytes < _MAP_ABOVE_BYTES or node.id.get_offset() is None:
            return node[()]
        # A rank then reads only the pages it touches, and ranks on a node share them.
        return np.asarray(np.memmap(path, node.dtype, "r", node.id.get_offset(), node.shape))
    if "type" not in node.attrs:
        return tuple(_read(node[str(number)], hint, path) for number in range(len(node)))
    kind = {option.__name__: option for option in _classes(hint)}[node.attrs["type"]]
    values: dict[str, Any] = {}
    for name, field_hint in typing.get_type_hints(kind).items():
        if name in node:
            values[name] = _read(node[name], field_hint, path)
        elif name in node.attrs:
            value = node.attrs[name]
            if typing.get_origin(field_hint) is dict:
                value = json.loads(value)
            elif not isinstance(value, str):
                value = tuple(value.tolist()) if value.ndim else value.item()
            values[name] = value
        elif type(None) in typing.get_args(field_hint):
            values[name] = None
    if node.file.attrs["format_version"] == 1 and hasattr(kind, "from_version_1"):
        values = kind.from_version_1(values)
    return kind(**values)


def _datasets(file: h5py.File) -> list[h5py.Dataset]:
    found: list[Any] = []
    file.visititems(lambda _, node: found.append(node))
    return [node for node in found if isinstance(node, h5py.Dataset)]


def _verify(dataset: h5py.Dataset) -> None:
    if dataset.nbytes and not dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} holds no data")
    checksum = 0
    for part in work_blocks(len(dataset) if dataset.size else 0, dataset.nbytes // max(1, len(dataset))):
        checksum = zlib.crc32(dataset[part].data, checksum)
    if checksum != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {dataset.name} is wrong")


def fingerprint(path: Path) -> str:
    """A short string that changes whenever the file's contents do."""
    with h5py.File(path, "r", locking=False) as file:
        nodes: list[Any] = [file]
        file.visititems(lambda _, node: nodes.append(node))
        # The attributes hold every scalar, and the checksum of every array.
        return hashlib.sha256(repr([sorted(node.attrs.items()) for node in nodes]).encode()).hexdigest()[:16]


def load(path: Path, kind: Any, comm: Comm, remedy: str) -> Any:
    """Read a file that holds a `kind`: a dataclass, or a union of them. `remedy` says how to make one."""

    def read() -> Any:
        if not path.is_file():
            raise SimpleError(f"{path} does not exist.", remedy)
        try:
            with h5py.File(path, "r", locking=False) as file:
                version, found = file.attrs["format_version"], file.attrs["type"]
                if version > FORMAT_VERSION:
                    raise SimpleError(
                        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}.",
                        "Upgrade simple-optics.",
                    )
                expected = [option.__name__ for option in _classes(kind)]
                if found not in expected:
                    raise SimpleError(
                        f"{path} was made for another program: it holds {found}, not {' or '.join(expected)}.", remedy
                    )
                for dataset in _datasets(file)[comm.rank :: comm.size]:
                    _verify(dataset)
                return _read(file, kind, path)
        except UNREADABLE as error:
            raise SimpleError(f"{path} is truncated, corrupt or not from this package ({error}).", remedy) from error

    return comm.together(read)
