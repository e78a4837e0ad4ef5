"""The threads and the memory that a rank takes. Folders stand in for the kernel's control groups."""

import ctypes.util
import os
import subprocess
import sys

import pytest

from simple.runtime import machine
from simple.runtime.parallel import Comm

GROUPS = {
    "version 2": {"cpu.max": "max 100000", "job/cpu.max": "350000 100000", "job/step/memory.max": "1000000000"},
    "version 1": {
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "cpu/job/step/cpu.cfs_quota_us": "150000",
        "cpu/job/step/cpu.cfs_period_us": "50000",
        "memory/job/memory.limit_in_bytes": "1000000000",
    },
}


@pytest.mark.parametrize("version", GROUPS)
def test_a_control_group_limits_the_threads_and_the_memory(tmp_path, monkeypatch, version):
    for name in machine._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    (tmp_path / "membership").write_text("0::/job/step\n")
    assert machine.threads_per_rank(Comm()) == 64
    for name, text in GROUPS[version].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (machine.threads_per_rank(Comm()), machine.memory_per_rank(Comm())) == (3, 8e8)


@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="GNU OpenMP is not installed")
def test_each_worker_has_one_thread_of_openmp():
    text = """
import ctypes, ctypes.util
openmp = ctypes.CDLL(ctypes.util.find_library("gomp"))
from simple.runtime.context import Context
print(*Context(threads=2).map(lambda _: openmp.omp_get_max_threads(), range(3)), openmp.omp_get_max_threads())
"""
    output = subprocess.check_output([sys.executable, "-c", text], env=os.environ | {"OMP_NUM_THREADS": "5"})
    assert output.split() == [b"1", b"1", b"1", b"5"]
