"""Turns at a folder, and the programs of a job that is killed."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from simple.files import locks
from simple.runtime import children

JOB = """
import pathlib, signal, subprocess, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has it ignored in the background
from simple.files.locks import locked
from simple.runtime.children import guarded
with locked(pathlib.Path("run"), print) as mark, guarded(mark) as environment:
    subprocess.call(["sh", "-c", f"sleep 60 & echo {mark}; wait"], env=environment, start_new_session=True)
"""


def is_taken(target):
    def give_up(_):
        raise BlockingIOError

    try:
        with locks.locked(target, give_up):
            return False
    except BlockingIOError:
        return True


@pytest.fixture
def job(tmp_path):
    with subprocess.Popen([sys.executable, "-c", JOB], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        process.mark = process.stdout.readline().strip()
        yield process
        process.kill()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_ends_all_programs_of_a_job_and_frees_its_lock(tmp_path, job, number):
    assert is_taken(tmp_path / "run") and len(children.marked(job.mark)) == 2
    job.send_signal(number)
    job.wait()
    assert not is_taken(tmp_path / "run") and not children.marked(job.mark) and not list(tmp_path.iterdir())


def test_a_program_that_has_survived_its_job_and_the_guard_keeps_the_lock(tmp_path, job, monkeypatch):
    monkeypatch.setattr(children, "GRACE", -0.9)
    programs = children.marked(job.mark)
    (guard,) = set(psutil.Process(job.pid).children()) - set(programs)
    guard.kill()
    job.kill()
    job.wait()
    assert is_taken(tmp_path / "run")
    for program in programs:
        program.kill()
    assert not is_taken(tmp_path / "run")


def test_a_claim_of_another_machine_lives_as_long_as_it_is_renewed(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_PULSE", 0.02)
    with monkeypatch.context() as there:
        there.setattr(locks, "machine_tag", lambda: "0123abcd")
        claim = locks._claimed(tmp_path / "run")
        left = claim.__enter__()
    assert is_taken(tmp_path / "run")
    claim.__exit__(None, None, None)
    left.touch()
    monkeypatch.setattr(locks, "_DEAD_AFTER", 0.2)
    assert not is_taken(tmp_path / "run")


def test_a_process_that_has_only_the_number_of_a_dead_job_holds_nothing(tmp_path):
    (tmp_path / f".run.{locks.machine_tag()}-{os.getpid()}-{time.time() - 1e6:.0f}-00.lock").touch()
    assert not is_taken(tmp_path / "run")
