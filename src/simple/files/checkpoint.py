"""Saving the state of a long loop now and then, so that a killed job can go on."""

import hashlib
import time
from contextlib import suppress
from pathlib import Path

from simple.arrays import Array
from simple.errors import SimpleError
from simple.files import store
from simple.files.drafts import remove_abandoned_drafts
from simple.files.layouts.checkpoint import NamedRows, Snapshot
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.version import __version__


class FileCheckpoint(Checkpoint):
    """A checkpoint in an HDF5 file. `inputs` must describe everything that the result depends on."""

    def __init__(self, ctx: Context, path: Path, inputs: str, interval: float) -> None:
        self._ctx = ctx
        self._path = path
        self._interval = interval
        self._inputs = hashlib.sha256(f"{__version__} {inputs}".encode()).hexdigest()
        self._last = time.monotonic()
        self._has_failed = False

    def restore(self) -> dict[str, Array] | None:
        if not self._ctx.comm.on_root(self._path.exists):
            return None
        try:
            snapshot = store.load(self._path, Snapshot, self._ctx.comm, "")
        except SimpleError:
            self._ctx.log.warn(f"The checkpoint {self._path} is unreadable; starting from the beginning.")
            return None
        if snapshot.inputs != self._inputs:
            self._ctx.log.say(f"The checkpoint {self._path} belongs to other inputs; starting from the beginning")
            return None
        self._ctx.log.say(f"Going on from the checkpoint {self._path}")
        return {entry.name: entry.rows for entry in snapshot.entries}

    def due(self) -> bool:
        return self._ctx.comm.broadcast(time.monotonic() - self._last >= self._interval)

    def save(self, **state: Array) -> None:
        entries = tuple(NamedRows(name, rows) for name, rows in state.items())
        try:
            store.save(self._path, Snapshot(self._inputs, entries), self._ctx.comm)
        except SimpleError as error:  # on every rank
            if not self._has_failed:
                self._ctx.log.warn(f"{error.cause} The job goes on, and tries again at each checkpoint_interval.")
            self._has_failed = True
        self._last = time.monotonic()

    def remove(self) -> None:
        if self._ctx.comm.is_root:
            with suppress(OSError):  # the results are written, and a checkpoint that stays does no harm
                self._path.unlink()
            remove_abandoned_drafts(self._path.parent)
