"""Timing whole programs, one at a time."""

import os
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass

from simple.cli.namelist import compose
from simple.jobs.settings import SETTINGS_OF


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


def run(program, folder, keys, ranks=1, threads=1, wrapper=()):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    env = {**os.environ, "OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": str(threads)}
    (folder / "benchmark.in").write_text(namelist(program, keys))
    with open(folder / "benchmark.in") as source, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            [*wrapper, *launcher, program], stdin=source, stdout=log, stderr=log, cwd=folder, env=env
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        log.seek(0)
        text = log.read()
    if status:
        raise SystemExit(f"{program} failed in {folder}:\n{text[-2000:]}")
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e6, text)


def library_share(program, folder, keys):
    """The percentage of a run's samples that lie in BLAS, LAPACK and FFT libraries. Needs perf."""
    data = folder / "perf.data"
    run(program, folder, keys, wrapper=["perf", "record", "-q", "-e", "cpu-clock", "-F", "199", "-o", data])
    report = subprocess.run(["perf", "report", "-i", data, "--sort", "dso", "--stdio"], capture_output=True, text=True)
    return sum(map(float, re.findall(r"([\d.]+)%\s+\S*(?:blas|lapack|mkl|pocketfft)", report.stdout)))
