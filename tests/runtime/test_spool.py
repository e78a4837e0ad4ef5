"""A list that grows on disk."""

import tempfile
import tracemalloc

import numpy as np
import pytest

from simple import SimpleError
from simple.runtime import spool


def test_items_come_back_in_order_and_more_can_follow_a_reading(monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 300)
    items = [np.arange(size) for size in np.random.default_rng(0).integers(0, 50, 20)]
    kept = spool.Spool(items[:10])
    assert len(next(iter(kept))) == len(items[0])  # leaves the file at another place than its end
    for item in items[10:]:
        kept.append(item)
    assert [item.tolist() for item in kept] == [item.tolist() for item in items]


def test_memory_does_not_grow_with_the_items():
    tracemalloc.start()
    kept = spool.Spool(np.full(10_000, float(n)) for n in range(500))  # 40 MB
    total = sum(item[0] for item in kept)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 499 * 500 / 2
    assert peak < 4e6


def test_a_folder_that_takes_no_file_is_named_with_the_remedy(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(SimpleError, match=r"(?s)gone.*TMPDIR"):
        spool.Spool([bytes(2 * spool.IN_MEMORY)])
