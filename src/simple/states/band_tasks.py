"""Dealing a sum over k-points and bands out to the ranks. A large cell has few k-points, so its bands are cut too."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from simple.runtime.context import Context
from simple.states.band_shares import ALL_BANDS, BandShare

T = TypeVar("T")


def band_tasks(
    tasks: Sequence[tuple[slice, T]],
    ctx: Context,
    share: BandShare = ALL_BANDS,
    cost: Callable[[T], float] = lambda _: 1.0,
) -> list[tuple[slice, T]]:
    """Return my share of some tasks, each of which is a slice of bands and whatever says where they are.

    All their bands are laid end to end, each with the `cost` of its task. Every thread of every rank gets an equal
    stretch of that, so that few tasks are cut: each piece moves the states of its k-point anew. In a sum over
    divided states, only the ranks with my `share` of those take part.
    """
    threads = ctx.comm.gather(ctx.threads)[share.number :: share.count]
    before_me = sum(threads[: ctx.comm.rank // share.count])
    costs = [cost(where) for _, where in tasks]
    counts = [bands.stop - bands.start for bands, _ in tasks]
    starts = np.cumsum([0, *np.multiply(costs, counts)])
    my_ends = starts[-1] * (before_me + np.arange(ctx.threads + 1)) / sum(threads)

    pieces = []
    for (bands, where), of_band, count, start in zip(tasks, costs, counts, starts, strict=False):
        cuts = bands.start + np.clip(np.rint((my_ends - start) / of_band), 0, count).astype(int)
        pieces += [(slice(first, stop), where) for first, stop in pairwise(cuts.tolist()) if stop > first]
    return pieces
