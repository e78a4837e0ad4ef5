"""The folder of a run: the inputs that we have written, and the steps that have finished.

A step is finished if it has ended well with the input that it has now, after the very steps that are finished now, and
if its outputs are still those that it wrote. Only a step that has followed it may have written over them.
"""

import hashlib
import json
import secrets
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simple.api import load_results
from simple.errors import SimpleError
from simple.files import store
from simple.files.drafts import cannot_write, write_files
from simple.files.locks import locked
from simple.runtime.children import guarded
from simple.runtime.context import Reporter

Notes = dict[str, Any]  # of a finished step
RECORD = "steps.json"
_RECORD_VERSION = 1
_TRIES = 3  # for the lock; two runs that start together may each see the other once


def digest(*parts: str | bytes) -> str:
    pieces = (part if isinstance(part, bytes) else part.encode(errors="surrogateescape") for part in parts)
    return hashlib.sha256(b"\0".join(pieces)).hexdigest()[:16]


def checksum(path: Path) -> str:
    """Return the size and the CRC of a file, which is as quick as reading it."""
    crc = 0
    with open(path, "rb") as file:
        while piece := file.read(2**24):
            crc = zlib.crc32(piece, crc)
        return f"{file.tell()}-{crc:08x}"


class RunFolder:
    def __init__(self, path: Path, environment: dict[str, str], log: Reporter) -> None:
        self.path = path
        self._log = log
        self.environment = environment  # for the programs, which then end with the run
        self._record: dict[str, Any] = {"version": _RECORD_VERSION, "written": {}, "finished": {}, "learnt": {}}
        if (path / RECORD).exists():
            self._load()
        self._save()

    def _load(self) -> None:
        try:
            record = json.loads((self.path / RECORD).read_text())
            if record["version"] != _RECORD_VERSION:
                raise ValueError("it is of a later release")
            self._record["written"] = dict(record["written"])
            self._record["learnt"] = dict(record.get("learnt", {}))
            self._record["finished"] = {step: notes for step, notes in record["finished"].items() if "outputs" in notes}
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise SimpleError(f"Cannot read {self.path / RECORD}: {error}.", "Choose another folder.") from error

    def _save(self) -> None:
        write_files({self.path / RECORD: json.dumps(self._record, indent=1)})

    def remember(self, subject: str, notes: Notes) -> None:
        """Keep what a step has shown of one subject, since a later step will write over that."""
        self._record["learnt"] = {subject: notes}
        self._save()

    def recalled(self, subject: str) -> Notes:
        return self._record["learnt"].get(subject, {})

    def offer(self, name: str, text: str) -> bytes:
        """Write a file unless the user has changed it, and return what it holds then."""
        path = self.path / name
        ours = text.encode(errors="surrogateescape")
        last = self._record["written"].get(name)
        present = path.read_bytes() if path.exists() else None
        if present is not None and digest(present) not in (last, digest(ours)):
            self._log.say(f"{name} has been changed by hand, and stays as it is")
            if digest(ours) != last:
                self._log.warn(f"{name} lacks what has changed since you edited it. Delete it to have it written anew.")
            return present
        if present != ours:
            write_files({path: ours})
        self._record["written"][name] = digest(ours)
        self._save()
        return ours

    def _fingerprint(self, output: str) -> str | None:
        """Return that of a file, or of a result named as file#group. None stands for a missing or a damaged one."""
        name, _, group = output.partition("#")
        try:
            if not group:
                return checksum(self.path / name)
            load_results(self.path / name)  # which checks the arrays against the checksums in the fingerprint
            return store.fingerprint(self.path / name, group)
        except (SimpleError, *store.UNREADABLE):
            return None

    def _with_followers(self, notes: Notes) -> Iterator[Notes]:
        yield notes
        for other in self._record["finished"].values():
            if other["after"] == notes["mark"]:
                yield from self._with_followers(other)

    def finished(self, step: str, inputs: str) -> Notes | None:
        """Return what is noted of a step, if it has finished with these inputs. Its "mark" stands for that one run."""
        notes = self._record["finished"].get(step)
        if not notes or notes["inputs"] != inputs:
            return None
        writers = [each["outputs"] for each in self._with_followers(notes)]
        for output in notes["outputs"]:
            if self._fingerprint(output) not in [outputs[output] for outputs in writers if output in outputs]:
                self._log.say(f"{step}: {output.partition('#')[0]} is missing, or not as this step left it")
                return None
        return notes

    def begin(self, step: str) -> None:
        """Forget a step before it runs, since a failure may leave its files half replaced."""
        self._record["finished"].pop(step, None)
        self._save()

    def finish(self, step: str, inputs: str, after: Notes, outputs: Iterable[str], **found: Any) -> Notes:
        fingerprints = {output: self._fingerprint(output) for output in outputs}
        if missing := [output for output, fingerprint in fingerprints.items() if fingerprint is None]:
            raise SimpleError(
                f"The step {step} has not written {missing[0]}.", f"Undo your change of {step}.in, or delete that file."
            )
        notes = {"inputs": inputs, "mark": secrets.token_hex(8), "after": after["mark"], "outputs": fingerprints}
        self._record["finished"][step] = notes | found
        self._save()
        return self._record["finished"][step]


@contextmanager
def opened(path: Path, log: Reporter) -> Iterator[RunFolder]:
    """Yield the folder of a run, which is new, empty or one of ours, and keep other runs out of it."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        is_foreign = not (path / RECORD).exists() and any(not each.name.startswith(".") for each in path.iterdir())
    except OSError as error:
        raise cannot_write(path, error) from error
    if is_foreign:
        raise SimpleError(f"{path} holds files that are not of an earlier run.", "Name a new folder, with --folder.")

    def while_taken(tries: int) -> None:
        if tries == _TRIES:
            raise SimpleError(
                f"Another run, or a program that it has started, is at work in {path}.",
                "Wait for its end, or choose another folder.",
            )

    with locked(path / "run", while_taken) as mark, guarded(mark) as environment:
        yield RunFolder(path, environment, log)
