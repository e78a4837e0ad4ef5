"""What a computation runs in: its ranks, threads and memory, and someone to report to."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from simple.errors import SimpleError, SimpleWarning
from simple.runtime import machine
from simple.runtime.memory import Footprint, gigabytes
from simple.runtime.parallel import Comm

T = TypeVar("T")
U = TypeVar("U")


class Reporter:
    """Hears what a run has to say. This one passes on warnings and drops the rest."""

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        warnings.warn(text, SimpleWarning, stacklevel=2)

    def progress(self, items: Sequence[T], label: str, may_end_early: bool = False) -> Iterable[T]:
        """Yield the items of a long loop. One that `may_end_early` has a limit for its length, and no known end."""
        return items


class Silence(Reporter):
    """Drops the warnings too."""

    def warn(self, text: str) -> None:
        pass


@dataclass(frozen=True)
class Context:
    comm: Comm = field(default_factory=Comm)
    log: Reporter = field(default_factory=Reporter)
    threads: int = 1
    memory: float = float("inf")  # bytes per rank
    blas: ThreadpoolController = field(default_factory=ThreadpoolController)

    def map(self, work: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
        """Yield work(item) in order. Many small problems go faster a thread each than with threaded BLAS."""
        if self.threads == 1:
            yield from map(work, items)
            return
        with self.blas.limit(limits=1), ThreadPoolExecutor(self.threads) as pool:
            running: deque[Future[U]] = deque()
            for item in items:
                running.append(pool.submit(work, item))
                if len(running) > 2 * self.threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    @contextmanager
    def with_scipy(self) -> Iterator["Context"]:
        """Load scipy's LAPACK. It brings a BLAS of its own, whose threads must be limited as numpy's are."""
        machine.scipy_lapack()
        blas = ThreadpoolController()
        with blas.limit(limits=self.threads):
            yield replace(self, blas=blas)

    def require(self, what: str, footprint: Footprint, remedy: str) -> None:
        """State the memory needed, and stop if it is not there."""
        needed = footprint.per_rank(self.comm.size)
        self.log.say(f"Memory needed for {what}: {gigabytes(needed)} per rank, of {gigabytes(self.memory)}")
        self.insist(what, footprint, remedy)

    def insist(self, what: str, footprint: Footprint, remedy: str) -> None:
        """Stop if the memory is not there."""
        needed = footprint.per_rank(self.comm.size)
        if needed > self.memory:
            room = self.memory - footprint.copied - footprint.passing
            if room > 0:
                ranks = int(footprint.divided / room) + 1
                remedy += f" As it is, it would fit on {ranks} ranks with this much memory each."
            raise SimpleError(
                f"Not enough memory for {what}: {gigabytes(needed)} per rank is needed and "
                f"{gigabytes(self.memory)} is available.",
                remedy,
            )


@contextmanager
def running(comm: Comm, log: Reporter, memory_gb: float | None = None, finds_bands: bool = True) -> Iterator[Context]:
    """A context fitted to this machine, with the BLAS thread count set while it lasts."""
    threads = machine.threads_per_rank(comm)
    available = machine.memory_per_rank(comm)
    memory = min(comm.gather(available if memory_gb is None else memory_gb * 1e9))  # it sizes collective loops
    if finds_bands:
        machine.scipy_lapack()  # it brings a BLAS of its own, which must be there to be limited
    blas = ThreadpoolController()
    with blas.limit(limits=threads):
        yield Context(comm, log, threads, memory, blas)
