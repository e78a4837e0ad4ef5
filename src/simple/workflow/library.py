"""The library of potentials: PseudoDojo's norm-conserving ones for PBE, fetched on first use.

M. J. van Setten et al., Comput. Phys. Commun. 226, 39 (2018). The files are their makers', under CC BY 4.0.
"""

import gzip
import hashlib
import io
import os
import tempfile
import zlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from simple.errors import SimpleError
from simple.files.drafts import cannot_write, write_files
from simple.runtime.context import Reporter

VARIABLE = "SIMPLE_POTENTIALS"  # names a local copy
RELATIVISTIC = "relativistic"  # the folder of those files within it
CREDIT = "The potentials of PseudoDojo: M. J. van Setten et al., Comput. Phys. Commun. 226, 39 (2018)"
ADDRESSES = (
    "https://raw.githubusercontent.com/PseudoDojo/ONCVPSP-PBE-{KIND}/{commit}/{element}/{element}_{suffix}.upf",
    "https://www.pseudo-dojo.org/pseudos/nc-{kind}-04_pbe_{table}/{element}.upf.gz",
)
_COMMITS = {"sr": "823b18f7701b6303e0e69114eaa645173f706600", "fr": "777dce9786644b83e6c3686f1a24e06c21f141d5"}
_SUFFIXES = {"standard": "std", "stringent": "str"}
_PATIENCE = 10.0  # seconds without an answer; a cluster's firewall may drop a call in silence


class UnavailableError(SimpleError):
    """The library cannot give a file."""


@dataclass(frozen=True)
class Entry:
    element: str
    table: str
    valence: int
    cutoff: float  # Ry
    checksum: str
    is_relativistic: bool

    @property
    def name(self) -> Path:
        """Its place in a copy of the library."""
        return Path(RELATIVISTIC * self.is_relativistic, f"{self.element}.upf")

    @property
    def addresses(self) -> list[str]:
        kind = "fr" if self.is_relativistic else "sr"
        parts = {"kind": kind, "KIND": kind.upper(), "commit": _COMMITS[kind], "suffix": _SUFFIXES[self.table]}
        return [address.format(element=self.element, table=self.table, **parts) for address in ADDRESSES]

    def is_in(self, path: Path) -> bool:
        try:
            return hashlib.sha256(path.read_bytes()).hexdigest() == self.checksum
        except OSError:
            return False


@cache
def catalogue() -> tuple[Entry, ...]:
    lines = (files("simple") / "data/potentials.txt").read_text().splitlines()
    rows = (line.split() for line in lines if not line.startswith("#"))
    return tuple(
        Entry(element, table, int(valence), float(cutoff), checksum, is_relativistic)
        for element, table, valence, cutoff, *checksums in rows
        for is_relativistic, checksum in zip((False, True), checksums, strict=True)
        if checksum != "-"
    )


def entry_of(element: str, is_relativistic: bool = False) -> Entry | None:
    wanted = element.title(), is_relativistic
    return next((entry for entry in catalogue() if (entry.element, entry.is_relativistic) == wanted), None)


def local_copy() -> Path | None:
    return Path(name).expanduser() if (name := os.environ.get(VARIABLE)) else None


def usual_folder() -> Path:
    """Return the local copy, or else the user's cache."""
    import pooch  # slow to load

    return local_copy() or pooch.os_cache("simple-optics") / "potentials"


def _downloaded(entry: Entry, address: str) -> bytes:
    import pooch

    def plain_file(url: str, target: str, _: object) -> None:
        pooch.HTTPDownloader(timeout=_PATIENCE)(url, received := io.BytesIO(), None)
        Path(target).write_bytes(gzip.decompress(received.getvalue()) if url.endswith(".gz") else received.getvalue())

    pooch.get_logger().setLevel("WARNING")
    with tempfile.TemporaryDirectory() as scratch:
        path = pooch.retrieve(address, f"sha256:{entry.checksum}", "file", scratch, downloader=plain_file)
        return Path(path).read_bytes()


def fetch(entry: Entry, folder: Path, log: Reporter) -> Path:
    """Return the path of a file in a copy of the library. One that is missing or damaged is downloaded."""
    path = folder / entry.name
    if entry.is_in(path):
        return path
    failures = []
    for address in entry.addresses:
        log.say(f"Downloading {address}")
        try:
            content = _downloaded(entry, address)
        except ValueError:
            failures.append("it has another checksum")
        except (OSError, EOFError, zlib.error) as error:
            failures.append(type(error).__name__)
        else:
            break
    else:
        raise UnavailableError(
            f"The library's {entry.name} could not be downloaded ({'; '.join(failures)}).",
            f"On a machine with a network, run simple-tools potentials --folder FOLDER. Then set {VARIABLE} to that "
            "folder, or to a copy of it.",
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error
    write_files({path: content})
    return path


def path_of(entry: Entry, log: Reporter) -> Path:
    """Return the path of a file. With a local copy, nothing is downloaded."""
    if not (folder := local_copy()):
        return fetch(entry, usual_folder(), log)
    path = folder / entry.name
    if not entry.is_in(path):
        fault = "damaged" if path.exists() else "missing"
        raise UnavailableError(
            f"{path}, in the copy of the library that {VARIABLE} names, is {fault}.",
            f"Run simple-tools potentials {entry.element} on a machine with a network.",
        )
    return path


def fill(elements: list[str], folder: Path | None, log: Reporter) -> None:
    """Fetch both files of some elements, or of all."""
    if unknown := [element for element in elements if not entry_of(element)]:
        known = " ".join(entry.element for entry in catalogue() if not entry.is_relativistic)
        raise SimpleError(f"The library has no element {unknown[0]}.", f"It has {known}.")
    folder = folder or usual_folder()
    wanted = [entry for entry in catalogue() if not elements or entry.element in map(str.title, elements)]
    for entry in wanted:
        fetch(entry, folder, log)
    log.say(f"{folder} holds the {len(wanted)} files. {CREDIT}, under CC BY 4.0")
    if folder != usual_folder():
        log.say(f"To use them, set {VARIABLE} to {folder.absolute()}")
