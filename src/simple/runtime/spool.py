"""A list that grows on disk, for what a long loop collects and needs only once it has ended."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from simple.errors import SimpleError

T = TypeVar("T")

IN_MEMORY = 2**20  # bytes


class Spool(Generic[T]):
    """Items in the order of their arrival.

    Beyond a megabyte they go to a temporary file. It has no name, and so vanishes with the process.
    """

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115 (it lives as long as the spool)
        weakref.finalize(self, self._file.close)
        self._ends = [0]
        self.extend(items)

    def extend(self, items: Iterable[T]) -> None:
        for item in items:
            self.append(item)

    def append(self, item: T) -> None:
        try:
            self._file.seek(self._ends[-1])
            self._file.write(pickle.dumps(item))
            self._file.flush()
        except OSError as error:
            raise SimpleError(
                f"A temporary file cannot be written in {tempfile.gettempdir()}: {error.strerror}.",
                "Set the environment variable TMPDIR to a folder with more room.",
            ) from error
        self._ends.append(self._file.tell())

    def __iter__(self) -> Iterator[T]:
        for start in self._ends[:-1]:
            self._file.seek(start)
            yield pickle.load(self._file)
