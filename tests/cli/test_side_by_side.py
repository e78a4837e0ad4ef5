"""Several jobs in one folder."""

import errno
import os
import threading
from pathlib import Path

import pytest
from support import MODEL

import simple
from simple.jobs import outputs
from simple.runtime.context import Context

BSE = {"num_val": 1, "num_cond": 2, "s_bands": 0.1, **MODEL}


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    for name in ("flock", "lockf"):
        monkeypatch.setattr(f"fcntl.{name}", refuse)


def test_tasks_0_and_1_that_finish_together_are_both_kept(shell, monkeypatch, no_locks):
    shell.use("skew").run("simple", **BSE)
    found = {"bse": simple.bse_spectrum("out/skew.bse.h5"), "excitons": simple.excitons("out/skew.bse.h5")}
    read, both_have_read = outputs._earlier_results, threading.Barrier(2)

    def read_and_wait_for_the_other(*arguments):
        earlier = read(*arguments)
        with pytest.raises(threading.BrokenBarrierError):  # the other must be kept out until this one has written
            both_have_read.wait(0.3)
        return earlier

    monkeypatch.setattr(outputs, "_earlier_results", read_and_wait_for_the_other)
    jobs = [
        threading.Thread(target=outputs.write_results, args=("skew", result, {Path(name): "text"}, Context()))
        for name, result in found.items()
    ]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, jobs))
    results = shell.results()
    assert results.bse and results.excitons and set(results.text_files) == set(found)
    assert not list(Path().glob(".*"))


def test_the_lock_of_a_job_that_died_on_another_node_holds_nobody_up(shell):
    shell.use("skew").run("simple", **BSE)
    claim = Path(".skew.results.h5.0123abcd-1-1-00.lock")
    claim.touch()
    os.utime(claim, (0, 0))
    shell.run("simple-bse", task=0)
    assert shell.results().excitons.converged and not claim.exists()
