"""Timing whole programs, one at a time."""

import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from simple.jobs.namelist import compose
from simple.jobs.settings import SETTINGS_OF

SHORT = 60  # seconds
WATCH = (sys.executable, Path(__file__).resolve().with_name("watch.py"))


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # peak resident memory of the largest process
    log: str

    def __add__(self, other):
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes), self.log + other.log)

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"

    def number(self, pattern):
        return float(re.search(pattern, self.log)[1])


def namelist(program, keys):
    """For our programs and for the Fortran's."""
    ours = program.removesuffix(".x").replace("_", "-")
    return compose(SETTINGS_OF[ours], {"outdir": "./out", **keys})


def timed(command, folder, source=os.devnull, **variables):
    with open(source) as stdin, tempfile.TemporaryFile("w+") as log:
        status = subprocess.call(
            [*WATCH, *command], stdin=stdin, stdout=log, stderr=log, cwd=folder, env={**os.environ, **variables}
        )
        log.seek(0)
        output = log.read()
    if status:
        raise SystemExit(f"{command} failed in {folder}:\n{output[-2000:]}")
    text, _, figures = output.rpartition("\n")
    seconds, megabytes = map(float, figures.split())
    return Cost(seconds, megabytes, text)


def run(program, folder, keys, ranks=1, threads=1, plain=None):
    """`plain` names a module whose compiled loop is to give way to its plain form."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    variables = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    command = [program]
    if plain:
        script = f"import sys, {plain} as module; module.attempt = lambda _: None; from simple.cli import programs"
        command = [sys.executable, "-c", f"{script}; sys.exit(programs.{program.replace('-', '_')}())"]
    (folder / "benchmark.in").write_text(namelist(program, keys))
    return timed([*launcher, *command], folder, folder / "benchmark.in", **variables)


def medians(*jobs):
    """Of three runs of each job, taken in turn so that a slow spell meets all alike. A long job runs once."""
    costs = [[job()] for job in jobs]
    for _ in range(2):
        for job, own in zip(jobs, costs, strict=True):
            if own[0].seconds < SHORT:
                own.append(job())
    return [sorted(own, key=lambda cost: cost.seconds)[len(own) // 2] for own in costs]
