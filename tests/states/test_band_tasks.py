"""Dealing bands out to the ranks."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from simple.states.band_tasks import band_tasks

TASKS = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 90), st.sampled_from([0.3, 1.0])))
THREADS = st.lists(st.integers(1, 3), min_size=1, max_size=16)


def dealt(windows, threads):
    """Return the tasks, and the pieces of each rank."""
    tasks = [(slice(first, first + count), (number, cost)) for number, (first, count, cost) in enumerate(windows)]

    def context(rank):
        return SimpleNamespace(threads=threads[rank], comm=SimpleNamespace(rank=rank, gather=lambda _: threads))

    return tasks, [band_tasks(tasks, context(rank), cost=lambda where: where[1]) for rank in range(len(threads))]


@given(TASKS, THREADS)
def test_each_band_of_each_task_goes_to_one_rank(windows, threads):
    def each_band(pieces):
        return sorted((where, band) for bands, where in pieces for band in range(bands.start, bands.stop))

    tasks, hands = dealt(windows, threads)
    assert each_band(sum(hands, [])) == each_band(tasks)


@given(TASKS, THREADS)
def test_all_threads_are_equally_busy_to_within_a_band_and_few_tasks_are_cut(windows, threads):
    def work(pieces):
        return sum((bands.stop - bands.start) * cost for bands, (_, cost) in pieces)

    tasks, hands = dealt(windows, threads)
    for hand, count in zip(hands, threads, strict=True):
        assert abs(work(hand) - work(tasks) * count / sum(threads)) <= 1 + 1e-9
    assert sum(map(len, hands)) < len(tasks) + sum(threads)
