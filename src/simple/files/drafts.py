"""Writing files so that a failure or a kill never leaves one that looks complete."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from simple.errors import SimpleError


def cannot_write(path: Path, error: OSError) -> SimpleError:
    return SimpleError(
        f"Cannot write {path}: {error.strerror or error}.",
        "Check that the folder exists, may be written to and has free space. Earlier results are unchanged.",
    )


def check_writable(folder: Path) -> None:
    """Fail now, not after the work."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise cannot_write(folder.absolute(), error) from error


def draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name}.partial")


class Drafts:
    """Hidden files that take their real names together, once all are whole."""

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}

    def path(self, target: Path) -> Path:
        """Where to write what is meant for `target`. A draft left by a killed run is overwritten."""
        if target.is_dir():
            raise SimpleError(f"Cannot write {target}: a folder has that name.", "Move the folder away.")
        return self._drafts.setdefault(target, draft_of(target))

    def write(self, contents: Mapping[Path, str | bytes | Iterable[str]]) -> None:
        for target, content in contents.items():
            try:
                with open(self.path(target), "wb") as file:
                    for piece in [content] if isinstance(content, str | bytes) else content:
                        file.write(piece if isinstance(piece, bytes) else piece.encode())
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise cannot_write(target, error) from error

    def publish(self) -> None:
        for target, draft in self._drafts.items():
            try:
                os.replace(draft, target)
            except OSError as error:
                raise cannot_write(target, error) from error

    def discard(self) -> None:
        for draft in self._drafts.values():
            with suppress(OSError):
                draft.unlink()


@contextmanager
def drafting() -> Iterator[Drafts]:
    drafts = Drafts()
    try:
        yield drafts
        drafts.publish()
    finally:
        drafts.discard()


def write_files(contents: Mapping[Path, str | bytes | Iterable[str]]) -> None:
    with drafting() as drafts:
        drafts.write(contents)
