"""Standard output. Only the root prints."""

import sys
import textwrap
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import TypeVar

from simple.errors import SimpleError
from simple.runtime.context import Reporter

T = TypeVar("T")

_QUIET_SECONDS = 10.0  # shorter loops show no progress in a batch log
_PROGRESS_LINES = 5


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "ascii"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


class Log(Reporter):
    def __init__(self, is_root: bool) -> None:
        self._is_root = is_root
        self._started = time.process_time(), time.perf_counter()

    def say(self, text: str) -> None:
        if self._is_root:
            _print(f" {text}")

    def warn(self, text: str) -> None:
        if self._is_root:
            _print(f"Warning: {text}")

    def progress(self, items: Sequence[T], label: str) -> Iterator[T]:
        if not self._is_root:
            yield from items
        elif sys.stdout.isatty():
            from tqdm import tqdm

            yield from tqdm(items, f" {label}", file=sys.stdout, delay=0.5, leave=False)
        else:
            yield from self._progress_lines(items, label)

    def _progress_lines(self, items: Sequence[T], label: str) -> Iterator[T]:
        start = last = time.monotonic()
        next_share = 0.0
        for done, item in enumerate(items, 1):
            yield item
            now, share = time.monotonic(), done / len(items)
            if now - last >= _QUIET_SECONDS and next_share <= share < 1:
                remaining = timedelta(seconds=round((now - start) * (1 / share - 1)))
                self.say(f"{label}: {100 * share:.0f} % done, about {remaining} remaining")
                last, next_share = now, share + 1 / _PROGRESS_LINES

    def clock(self, name: str) -> None:
        """The closing line of a QE program."""
        cpu, wall = time.process_time() - self._started[0], time.perf_counter() - self._started[1]
        self.say(f"    {name:<13}:{cpu:10.2f}s CPU {wall:9.2f}s WALL (       1 calls)")


def print_error(error: SimpleError, program: str) -> None:
    """QE's block on standard output, where workflows look for it, and in a batch job a line on standard error."""
    rule = " " + "%" * 78
    lines = [f"Error in routine {program} (1):", error.cause, error.remedy]
    with suppress(OSError):  # the failure may be that standard output is full or closed
        _print("\n".join(["", rule, *(textwrap.indent(line, "     ") for line in lines), rule, ""]))
    if not sys.stdout.isatty():
        print(f"{program}: {error.cause}", file=sys.stderr, flush=True)
