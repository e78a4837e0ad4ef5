"""Standard output. Only the root prints."""

import sys
import textwrap
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import TypeVar

from simple.errors import SimpleError
from simple.files.report import ProgramReport
from simple.runtime.context import Reporter

T = TypeVar("T")

_QUIET_SECONDS = 10.0  # shorter loops show no progress in a batch log
_PROGRESS_LINES = 5
_LEAST_SHARE = 0.05  # of a loop that must be done before its end is foretold
_STEADY = 0.25  # the largest relative change of the pace


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "ascii"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


def _time_left(times: list[float], total: int) -> str:
    """Return an estimate as text, or nothing until the pace is steady. `times` are the start and the end of each item.

    The first items are slowed by compiling and by threads that fill their queue, so the first third does not count.
    The other two thirds must agree.
    """
    done = len(times) - 1
    third = (len(times) - 1) // 3
    if third < 2 or done < _LEAST_SHARE * total:
        return ""
    earlier = times[-1 - third] - times[-1 - 2 * third]
    later = times[-1] - times[-1 - third]
    if abs(later - earlier) >= _STEADY * max(earlier, later):
        return ""
    return f", about {timedelta(seconds=round((earlier + later) / (2 * third) * (total - done)))} remaining"


def _progress_bar(items: Sequence[T], label: str, may_end_early: bool) -> Iterator[T]:
    from tqdm import tqdm

    layout = "{desc}: {n_fmt} done [{elapsed}]" if may_end_early else "{l_bar}{bar}| [{elapsed}{postfix}]"
    times = [time.monotonic()]
    with tqdm(None, f" {label}", len(items), file=sys.stdout, delay=0.5, leave=False, bar_format=layout) as bar:
        for item in items:
            yield item
            times.append(time.monotonic())
            bar.set_postfix_str(_time_left(times, len(items)).removeprefix(", "), refresh=False)
            bar.update()


class Log(Reporter):
    def __init__(self, is_root: bool) -> None:
        self._is_root = is_root
        self._started = time.process_time(), time.perf_counter()
        self._report = ProgramReport()
        self.report_path: Path | None = None

    def write_report(self, error: SimpleError | None = None) -> None:
        if error:
            self._report.error = str(error)
            self._report.error_kind = type(error).__name__
        if self.report_path:
            with suppress(SimpleError):  # whoever misses the report turns to the log
                self._report.write(self.report_path)

    def say(self, text: str) -> None:
        if self._is_root:
            _print(f" {text}")

    def warn(self, text: str, topic: str = "") -> None:
        self._report.warnings.append((topic, text))
        if self._is_root:
            _print(f"Warning: {text}")

    def progress(self, items: Sequence[T], label: str, may_end_early: bool = False) -> Iterator[T]:
        if not self._is_root:
            yield from items
        elif sys.stdout.isatty():
            yield from _progress_bar(items, label, may_end_early)
        else:
            yield from self._progress_lines(items, label, may_end_early)

    def _progress_lines(self, items: Sequence[T], label: str, may_end_early: bool) -> Iterator[T]:
        times = [time.monotonic()]
        next_share = 0.0
        last_line = times[0]
        for done, item in enumerate(items, 1):
            yield item
            times.append(now := time.monotonic())
            if now - last_line < _QUIET_SECONDS:
                continue
            if may_end_early and now - times[0] >= 2 * (last_line - times[0]):
                self.say(f"{label}: {done} done")
                last_line = now
            elif not may_end_early and next_share <= (share := done / len(items)) < 1:
                self.say(f"{label}: {100 * share:.0f} % done{_time_left(times, len(items))}")
                last_line = now
                next_share = share + 1 / _PROGRESS_LINES

    def clock(self, name: str) -> None:
        """Print the closing line of a QE program, with its times."""
        cpu = time.process_time() - self._started[0]
        wall = time.perf_counter() - self._started[1]
        self.say(f"    {name:<13}:{cpu:10.2f}s CPU {wall:9.2f}s WALL (       1 calls)")


def print_error(error: SimpleError, program: str) -> None:
    """Print QE's error block on standard output, where workflows look for it, and in a batch job a line on standard
    error.
    """
    rule = " " + "%" * 78
    lines = [f"Error in routine {program} (1):", error.cause, error.remedy]
    with suppress(OSError):  # the failure may be that standard output is full or closed
        _print("\n".join(["", rule, *(textwrap.indent(line, "     ") for line in lines), rule, ""]))
    if not sys.stdout.isatty():
        print(f"{program}: {error.cause}", file=sys.stderr, flush=True)
