"""Objects to HDF5 and back, as `layouts` lays them out, with a checksum on every array."""

import hashlib
import io
import json
import os
import typing
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from simple.arrays import Array, work_blocks
from simple.errors import SimpleError
from simple.files.drafts import Drafts, cannot_write
from simple.files.layout import Entry, Layout, Values
from simple.files.layouts import FORMAT_VERSION, LAYOUTS
from simple.runtime.parallel import Comm
from simple.version import __version__

UNREADABLE = (OSError, KeyError, TypeError, ValueError, RuntimeError)  # what a damaged file raises
_MAP_ABOVE_BYTES = 2**22  # a smaller array is quicker to read than to map
_BY_CLASS = {layout.kind: layout for layout in LAYOUTS}
_BY_NAME = {layout.name: layout for layout in LAYOUTS}


class _PatientFile(io.FileIO):
    """A file that holds back its write errors. HDF5 may crash on one, and the other ranks would be left waiting."""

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


def _write_array(group: Any, entry: Entry, value: Array, comm: Comm) -> None:
    count = sum(comm.gather(len(value))) if entry.divided else len(value)
    dataset = None if group is None else group.create_dataset(entry.name, (count, *value.shape[1:]), value.dtype)
    start = checksum = 0
    for piece in comm.stream(value) if entry.divided else [value]:
        if dataset is not None and piece.size:
            piece = np.ascontiguousarray(piece)
            dataset[start : start + len(piece)] = piece
            checksum = zlib.crc32(piece.data, checksum)
            start += len(piece)
    if dataset is not None:
        dataset.attrs["crc32"] = checksum
        dataset.attrs.update({name: text for name, text in (("unit", entry.unit), ("note", entry.note)) if text})


def _write(group: Any, item: Any, comm: Comm) -> None:
    """Write an object into a group.

    Only the root has a group, but every rank walks the tree to hand in its rows.
    """

    def child(parent: Any, name: str) -> Any:
        return None if parent is None else parent.create_group(name)

    layout = _BY_CLASS[type(item)]
    if group is not None:
        group.attrs["type"] = layout.name
    for entry in (entry for entry in layout.entries if not entry.retired):
        value = entry.value_in(item)
        if isinstance(value, np.ndarray):
            _write_array(group, entry, value, comm)
        elif type(value) in _BY_CLASS:
            _write(child(group, entry.name), value, comm)
        elif isinstance(value, tuple) and all(type(member) in _BY_CLASS for member in value):
            members = child(group, entry.name)
            for number, member in enumerate(value):
                _write(child(members, str(number)), member, comm)
        elif isinstance(value, tuple) and all(isinstance(member, np.ndarray) for member in value):
            members = child(group, entry.name)
            for number, member in enumerate(value):
                _write_array(members, Entry(str(number)), member, comm)
        elif value is not None and group is not None:
            group.attrs[entry.name] = json.dumps(value) if entry.json else value
            if entry.unit:
                group.attrs[f"{entry.name}_unit"] = entry.unit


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


def _read_array(dataset: h5py.Dataset, raw: BinaryIO) -> Array:
    offset = dataset.id.get_offset()
    if dataset.nbytes < _MAP_ABOVE_BYTES or offset is None:
        return dataset[()]
    # A rank then reads only the pages it touches, and ranks on a node share them.
    return np.asarray(np.memmap(raw, dataset.dtype, "r", offset, dataset.shape))


def _read_attribute(value: Any, entry: Entry) -> Any:
    if isinstance(value, str):
        return json.loads(value) if entry.json else value
    return tuple(value.tolist()) if value.ndim else value.item()


def _read_entries(group: h5py.Group, layout: Layout, raw: BinaryIO) -> Values:
    values = {}
    for entry in layout.entries:
        if entry.name in group:
            values[entry.name] = _read(group[entry.name], raw)
        elif entry.name in group.attrs:
            values[entry.name] = _read_attribute(group.attrs[entry.name], entry)
        elif entry.optional:
            values[entry.name] = None
    return values


def _read(node: Any, raw: BinaryIO) -> Any:
    if isinstance(node, h5py.Dataset):
        return _read_array(node, raw)
    if "type" not in node.attrs:
        return tuple(_read(node[str(number)], raw) for number in range(len(node)))
    layout = _BY_NAME[node.attrs["type"]]
    return layout.restore(_read_entries(node, layout, raw), node.file.attrs["format_version"])


def _datasets(file: h5py.File) -> list[h5py.Dataset]:
    nodes: list[Any] = []
    file.visititems(lambda _, node: nodes.append(node))
    return [node for node in nodes if isinstance(node, h5py.Dataset)]


def _verify(dataset: h5py.Dataset) -> None:
    if dataset.nbytes and not dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} holds no data")
    checksum = 0
    for part in work_blocks(len(dataset) if dataset.size else 0, dataset.nbytes // max(1, len(dataset))):
        checksum = zlib.crc32(dataset[part].data, checksum)
    if checksum != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {dataset.name} is wrong")


@contextmanager
def _opened(path: Path) -> Iterator[tuple[h5py.File, BinaryIO]]:
    """Yield a file for reading, and its bytes.

    One handle serves both, so that all arrays come from the same file even if another job replaces it meanwhile.
    HDF5 then also takes no lock, and does not mind that the caller has the file open with other settings.
    """
    with open(path, "rb") as raw, h5py.File(raw, "r", locking=False) as file:
        yield file, raw


def fingerprint(path: Path, group: str = "/") -> str:
    """Return a short string that changes whenever the contents of a file do, or those of one of its groups."""
    with _opened(path) as (file, _):
        nodes: list[Any] = [file[group]]
        file[group].visititems(lambda _, node: nodes.append(node))
        # The attributes hold every scalar, and the checksum of every array.
        return hashlib.sha256(repr([sorted(node.attrs.items()) for node in nodes]).encode()).hexdigest()[:16]


def _record(path: Path, name: str) -> dict[str, Any]:
    with _opened(path) as (file, _):
        return dict(json.loads(file.attrs[name]))


def diagnostics(path: Path) -> dict[str, Any]:
    """Return the diagnostics of a prepared file, without reading its arrays."""
    return _record(path, "diagnostics")


def settings(path: Path) -> dict[str, Any]:
    """Return the keys that a file was prepared with, without reading its arrays."""
    return _record(path, "settings")


def load(path: Path, kind: Any, comm: Comm, remedy: str) -> Any:
    """Read a file that holds a `kind`: a class with a layout, or a union of them. `remedy` says how to make one."""

    def read() -> Any:
        if not path.is_file():
            raise SimpleError(f"{path} does not exist.", remedy)
        try:
            with _opened(path) as (file, raw):
                version = file.attrs["format_version"]
                held = file.attrs["type"]
                if version > FORMAT_VERSION:
                    raise SimpleError(
                        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}.",
                        "Upgrade simple-optics.",
                    )
                expected = [_BY_CLASS[option].name for option in typing.get_args(kind) or [kind]]
                if held not in expected:
                    raise SimpleError(
                        f"{path} was made for another program: it holds {held}, not {' or '.join(expected)}.",
                        remedy,
                    )
                for dataset in _datasets(file)[comm.rank :: comm.size]:
                    _verify(dataset)
                return _read(file, raw)
        except PermissionError as error:
            raise SimpleError(f"Cannot read {path}: permission denied.", "Make it readable.") from error
        except UNREADABLE as error:
            raise SimpleError(f"{path} is truncated, corrupt or not from this package ({error}).", remedy) from error

    return comm.together(read)
