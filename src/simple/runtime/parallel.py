"""The communicator. Without an mpi4py one inside, it is a single rank and needs no MPI library."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from simple.arrays import Array, blocks
from simple.device import beside, is_on_gpu, to_host
from simple.errors import SimpleError

T = TypeVar("T")

_MESSAGE_BYTES = 2**30  # MPI counts are 32-bit
_STREAM_BYTES = 2**26  # what the root holds of another rank's rows at a time
_PATIENCE = 5.0  # seconds that a failing rank waits for the others; higher ranks wait longer, so that one reports
_FORWARDING = 0.15  # s, for the launcher to pass a message on; after an abort it drops what it has not


def _bytes(array: Array) -> Array:
    return array.reshape(-1).view(np.uint8)


class Comm:
    """The ranks of a job. Every method but `share` is collective. An array on a GPU travels through the host."""

    def __init__(self, mpi: Any = None) -> None:
        self._mpi = mpi
        self.rank: int = mpi.rank if mpi else 0
        self.size: int = mpi.size if mpi else 1
        self.is_root = self.rank == 0

    def share(self, count: int, rank: int | None = None) -> slice:
        """Return the contiguous part of range(count) that a rank owns; it may be empty."""
        rank = self.rank if rank is None else rank
        return slice(count * rank // self.size, count * (rank + 1) // self.size)

    def sum(self, local: Any) -> Array:
        if is_on_gpu(local):
            return local if self.size == 1 else beside(local, self.sum(to_host(local)))
        if self.size == 1:
            return np.asarray(local)
        local = np.asarray(local, order="C")
        total = np.empty_like(local)
        for part in blocks(local.size, _MESSAGE_BYTES // local.itemsize):
            self._mpi.Allreduce(local.reshape(-1)[part], total.reshape(-1)[part])
        return total

    def sum_on(self, owner: int, local: Array) -> Array | None:
        """Return the sum on one rank alone."""
        if self.size == 1:
            return local
        flat = np.ascontiguousarray(to_host(local)).reshape(-1)
        total = np.empty_like(flat) if self.rank == owner else None
        for part in blocks(flat.size, _MESSAGE_BYTES // flat.itemsize):
            self._mpi.Reduce(flat[part], None if total is None else total[part], root=owner)
        return None if total is None else beside(local, total.reshape(local.shape))

    def gather(self, item: T) -> list[T]:
        """Return every rank's small object, on every rank."""
        return self._mpi.allgather(item) if self.size > 1 else [item]

    def broadcast(self, item: T, owner: int = 0) -> T:
        """Return the object of one rank, whatever its size, on every rank."""
        if self.size == 1:
            return item
        from mpi4py.util import pkl5  # a plain pickle is one message, which MPI 3 limits to 2 GiB

        return pkl5.Intracomm(self._mpi).bcast(item, root=owner)

    def joined(self, my_items: list[T]) -> list[T]:
        """Return every rank's objects, whatever their size, in the order of the ranks and on every rank."""
        return [item for owner in range(self.size) for item in self.broadcast(my_items, owner)]

    def agreed(self, local: Array) -> Array:
        """Return the root's copy of an array that all ranks computed.

        Other threads or another processor round otherwise. That is enough to turn the phase of an eigenvector or to
        tip a threshold, so whatever steers a collective loop or rotates divided rows must come from one rank.
        """
        if self.size == 1:
            return local
        shape = self.broadcast(local.shape)
        return self.concatenate(local if self.is_root else np.empty((0, *shape[1:]), local.dtype, like=local))

    def concatenate(self, local: Array) -> Array:
        """Return every rank's rows, on every rank."""
        if self.size == 1:
            return local
        if is_on_gpu(local):
            return beside(local, self.concatenate(to_host(local)))
        ends = np.cumsum([0, *self.gather(len(local))])
        whole = np.empty((ends[-1], *local.shape[1:]), local.dtype)
        whole[ends[self.rank] : ends[self.rank + 1]] = local
        for rank in range(self.size):
            raw = _bytes(whole[ends[rank] : ends[rank + 1]])
            for part in blocks(raw.size, _MESSAGE_BYTES):
                self._mpi.Bcast(raw[part], root=rank)
        return whole

    def pick(self, my_rows: Array, indices: Array) -> Array:
        """Return some rows of an array that the ranks divide, in the order asked for, on every rank."""
        start = sum(self.gather(len(my_rows))[: self.rank])
        mine = np.flatnonzero((indices >= start) & (indices < start + len(my_rows)))
        picked = np.empty((len(indices), *my_rows.shape[1:]), my_rows.dtype, like=my_rows)
        picked[self.concatenate(mine)] = self.concatenate(my_rows[indices[mine] - start])
        return picked

    def exchange(self, outgoing: Sequence[Array]) -> list[Array]:
        """Send outgoing[r] to rank r, and return what each rank sent here."""
        if self.size == 1:
            return list(outgoing)
        if is_on_gpu(outgoing[0]):
            return [beside(outgoing[0], part) for part in self.exchange(list(map(to_host, outgoing)))]
        outgoing = [np.ascontiguousarray(part) for part in outgoing]
        headers = self._mpi.alltoall([(part.shape, part.dtype) for part in outgoing])
        incoming = [np.empty(shape, dtype) for shape, dtype in headers]
        requests = []
        for rank in range(self.size):
            for start, raw in ((self._mpi.Irecv, _bytes(incoming[rank])), (self._mpi.Isend, _bytes(outgoing[rank]))):
                requests += [start(raw[part], rank) for part in blocks(raw.size, _MESSAGE_BYTES)]
        for request in requests:
            request.Wait()
        return incoming

    def to_columns(self, my_rows: Array) -> Array:
        """Return my share of the last axis of an array, from my share of its first."""
        if self.size == 1:
            return my_rows
        parts = [my_rows[..., self.share(my_rows.shape[-1], rank)] for rank in range(self.size)]
        return np.concatenate(self.exchange(parts))

    def to_rows(self, my_columns: Array, counts: Sequence[int] | None = None) -> Array:
        """Return my share of the first axis of an array, or counts[r] rows on rank r, from my share of its last."""
        if self.size == 1:
            return my_columns
        if counts is None:
            parts = [my_columns[self.share(len(my_columns), rank)] for rank in range(self.size)]
        else:
            parts = np.split(my_columns, np.cumsum(counts)[:-1].tolist())
        return np.concatenate(self.exchange(parts), axis=-1)

    def stream(self, local: Array) -> Iterator[Array]:
        """Yield all rows in order on the root, a piece at a time. Other ranks must iterate too, and get none."""
        step = max(1, _STREAM_BYTES // max(1, local[:1].nbytes))
        pieces = [local[part] for part in blocks(len(local), step)]
        counts = self.gather(len(pieces))
        if self.is_root:
            yield from pieces
            for rank in range(1, self.size):
                for _ in range(counts[rank]):
                    yield self._mpi.recv(source=rank)
        else:
            for piece in pieces:
                self._mpi.send(np.ascontiguousarray(piece), dest=0)

    def together(self, work: Callable[[], T]) -> T:
        """Run local work that may fail on some ranks, and raise the first failure on all of them."""
        failure: Exception | None = None
        try:
            result = work()
        except (SimpleError, OSError) as error:
            failure = error
        for failure_of_rank in self.gather(failure):
            if failure_of_rank is not None:
                raise failure_of_rank
        return result

    def on_root(self, work: Callable[[], T]) -> T:
        """Run work on the root alone. Every rank gets its result, or its failure."""
        result: Any = self.together(work if self.is_root else lambda: None)
        return self.broadcast(result)

    def ranks_on_node(self) -> int:
        names = self.gather(os.uname().nodename)
        return names.count(names[self.rank])

    def fail(self, report: Callable[[], None]) -> None:
        """Report a fatal error once. If some ranks never get here, take them down rather than hang."""
        if self.size > 1:
            meeting = self._mpi.Ibarrier()
            deadline = time.monotonic() + _PATIENCE + min(_PATIENCE, 0.2 * self.rank)
            while not meeting.Test():
                if time.monotonic() > deadline:
                    report()
                    time.sleep(_FORWARDING)
                    self._mpi.Abort(1)
                time.sleep(0.01)
        if self.is_root:
            report()
        self.gather(None)  # a launcher kills all ranks once one exits, so wait for the message to be out
