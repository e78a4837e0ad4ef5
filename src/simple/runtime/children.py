"""Making sure that the programs that a job starts do not outlive it, however it ends.

They all carry the job's mark in their environment, and pass it on. So they are found even if a launcher has put them
into sessions of their own, or has died. This file is also the script of the guard, and so imports nothing of ours.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_VARIABLE = "SIMPLE_JOB_MARK"
GRACE = 3.0  # seconds, in which a launcher can take its ranks down


def marked(mark: str) -> list[Any]:
    """Return the living processes of this machine that carry a mark."""
    import psutil

    processes = psutil.process_iter(["environ"], ad_value=None)
    return [process for process in processes if (process.info["environ"] or {}).get(_VARIABLE) == mark]


def _end(mark: str) -> None:
    deadline = time.monotonic() + GRACE
    asked = set()
    while processes := marked(mark):
        is_late = time.monotonic() > deadline
        for process in processes:
            if is_late or process.pid not in asked:
                with suppress(ProcessLookupError):
                    os.kill(process.pid, signal.SIGKILL if is_late else signal.SIGTERM)
                asked.add(process.pid)
        time.sleep(0.05)


@contextmanager
def guarded(mark: str) -> Iterator[dict[str, str]]:
    """Yield the environment for the programs of a job. A guard ends them once this block is left, or this process dies.

    It is a copy of `os.environ`. That lacks what MPI has set in this process, which would mislead a launcher.
    """
    # In its own session, the guard survives a signal to the whole process group.
    guard = subprocess.Popen([sys.executable, __file__, mark], stdin=subprocess.PIPE, start_new_session=True)
    try:
        yield {**os.environ, _VARIABLE: mark}
    finally:
        guard.communicate(b"\n")


if __name__ == "__main__":
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    sys.stdin.read(1)  # returns at the latest when the job's end of the pipe closes
    _end(sys.argv[1])
