"""Telling a shell in a Slurm job step from a task of one. The variables stand in for Slurm."""

import os
import pty
import subprocess

import pytest
from support import launch, unpack

from simple.runtime.launcher import launched_rank, world

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40001"}
PMI = {"PMI_SIZE": "4", "PMI_RANK": "0"}


@pytest.fixture
def step(monkeypatch):
    for name, value in (STEP | PMI).items():
        monkeypatch.setenv(name, value)
    return monkeypatch


@pytest.mark.parametrize("has_terminal", [True, False], ids=["the shell", "a script under a second srun"])
def test_only_a_task_with_a_terminal_is_a_shell(step, has_terminal):
    ends = pty.openpty()
    with subprocess.Popen(["sleep", "60"], stdin=ends[1] if has_terminal else subprocess.DEVNULL) as task:
        step.setenv("SLURM_TASK_PID", str(task.pid))
        rank = launched_rank()
        task.kill()
    list(map(os.close, ends))
    assert rank == (None if has_terminal or not os.path.exists("/proc") else 0)


def test_a_command_typed_in_that_shell_is_one_rank_and_one_that_srun_starts_is_not(step):
    assert world().size == 1
    step.setenv("SLURM_TASK_PID", str(os.getpid()))
    assert launched_rank() == 0


def test_mpirun_works_in_that_shell(tmp_path):
    keys = {"prefix": unpack("si-pw", tmp_path), "calc_mode": 1, "check_interpolation": False}
    assert "2 rank(s)" in launch("simple", tmp_path, ranks=2, env=STEP, **keys).stdout
