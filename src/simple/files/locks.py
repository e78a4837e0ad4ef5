"""Taking turns at a file or a folder, on file systems without locks.

A job makes a hidden file with a name of its own, its claim, and has the turn if it then sees no other living claim.
On its own machine a claim lives as long as its process, or a program which that has started. Other machines judge by
its date, which the job renews. So no claim outlives its job, and nobody needs to remove one by hand.
"""

import glob
import os
import random
import re
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simple.files.drafts import cannot_write, machine_tag
from simple.runtime import children

# Seconds between renewals, and without one.
_PULSE = 2.0
_DEAD_AFTER = 30.0

_CLAIM = re.compile(r"\.(?P<machine>\w{8})-(?P<pid>\d{1,9})-(?P<made>\d+)-\w+\.lock$")


def _renewed_at(claim: Path) -> float:
    """Return the date of a claim. Opening it makes NFS ask its server, and not its cache."""
    with open(claim, "rb") as file:
        return os.fstat(file.fileno()).st_mtime


def _is_running(pid: int, since: float) -> bool:
    """Return whether a process lives that did so at some time already. A later one has only taken over its number."""
    import psutil

    try:
        process = psutil.Process(pid)
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < since + _DEAD_AFTER
    except psutil.NoSuchProcess:
        return False


def _lives_here(claim: Path, pid: int, made: float) -> bool:
    if _is_running(pid, made):
        return True
    deadline = time.monotonic() + children.GRACE + 1  # its guard may be ending its programs just now
    while (programs := children.marked(claim.name)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return bool(programs)


def _lives_elsewhere(claim: Path, now: float) -> bool:
    """Watch a claim until it is renewed or too old. `now` is by the file server's clock, as its date is."""
    renewed = _renewed_at(claim)
    deadline = time.monotonic() + _DEAD_AFTER - max(now - renewed, 0)
    while time.monotonic() < deadline:
        time.sleep(_PULSE / 10)
        if _renewed_at(claim) != renewed:
            return True
    return False


def _has_rival(target: Path, mine: Path) -> bool:
    """Return whether another claim lives. Dead ones are removed."""
    for claim in target.parent.glob(f".{glob.escape(target.name)}.*.lock"):
        if claim != mine and (owner := _CLAIM.search(claim.name)):
            with suppress(FileNotFoundError):  # its job has let go meanwhile
                if owner["machine"] == machine_tag():
                    lives = _lives_here(claim, int(owner["pid"]), int(owner["made"]))
                else:
                    lives = _lives_elsewhere(claim, now=_renewed_at(mine))
                if lives:
                    return True
                with suppress(PermissionError):
                    claim.unlink()
    return False


@contextmanager
def _claimed(target: Path) -> Iterator[Path]:
    owner = f"{machine_tag()}-{os.getpid()}-{time.time():.0f}-{secrets.token_hex(4)}"
    claim = target.with_name(f".{target.name}.{owner}.lock")
    is_over = threading.Event()

    def renew() -> None:
        while not is_over.wait(_PULSE):
            with suppress(OSError):
                os.utime(claim)

    try:
        claim.touch()
    except OSError as error:
        raise cannot_write(target, error) from error
    threading.Thread(target=renew, daemon=True).start()
    try:
        yield claim
    finally:
        is_over.set()
        claim.unlink(missing_ok=True)


@contextmanager
def locked(target: Path, while_taken: Callable[[int], None]) -> Iterator[str]:
    """Wait for the turn at a path, and yield the mark for any programs that are to share it.

    `while_taken` gets the number of each try that has failed, and may raise an error to give up.
    """
    tries = 0
    while True:
        with _claimed(target) as claim:
            if not _has_rival(target, claim):
                yield claim.name
                return
        tries += 1
        while_taken(tries)
        time.sleep(random.SystemRandom().uniform(0.02, 0.2))  # two that have met must not meet again
