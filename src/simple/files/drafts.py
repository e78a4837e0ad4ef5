"""Writing files so that a failure or a kill never leaves one that looks complete."""

import os
import re
import secrets
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from simple.errors import SimpleError

_ABANDONED_AFTER = 24 * 3600  # seconds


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


@cache
def machine_tag() -> str:
    """Return a tag that two processes share only if a process number means the same to both."""
    namespace = Path("/proc/self/ns/pid")
    container = namespace.stat().st_ino if namespace.exists() else 0
    return f"{zlib.crc32(f'{os.uname().nodename} {container}'.encode()):08x}"


def _is_abandoned(draft: Path) -> bool:
    """Return whether the writer of a draft was killed. On another machine only the draft's age can show that."""
    writer = re.search(r"\.(\w{8})-(\d{1,9})-\w+\.partial$", draft.name)
    if writer and writer[1] == machine_tag():
        try:
            os.kill(int(writer[2]), 0)  # sends no signal
        except ProcessLookupError:
            return True
    return time.time() - draft.stat().st_mtime > _ABANDONED_AFTER


def remove_abandoned_drafts(folder: Path) -> None:
    """Remove what killed jobs have left half-written in a folder."""
    for draft in folder.glob(f".*.{'[0-9a-f]' * 8}-*-{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            if _is_abandoned(draft):
                draft.unlink()


class Drafts:
    """Hidden files that take their real names together, once all are whole.

    Their names are this writer's alone, so two jobs in one folder never write into the same file.
    """

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}
        self._writer = f"{machine_tag()}-{os.getpid()}-{secrets.token_hex(4)}"
        self._tidied: set[Path] = set()

    def path(self, target: Path) -> Path:
        """Return where to write what is meant for `target`."""
        if target.is_dir():
            raise SimpleError(f"Cannot write {target}: a folder has that name.", "Move the folder away.")
        if target.parent not in self._tidied:
            remove_abandoned_drafts(target.parent)
            self._tidied.add(target.parent)
        return self._drafts.setdefault(target, target.with_name(f".{target.name}.{self._writer}.partial"))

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
        for target, draft in list(self._drafts.items()):
            try:
                os.replace(draft, target)
            except OSError as error:
                raise cannot_write(target, error) from error
            del self._drafts[target]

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
