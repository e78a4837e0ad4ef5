"""The jobs that people run every day, against release 0.3. Each benchmark yields the lines of its report."""

from functools import partial

import numpy as np
import rivals
from jobs import DEMO, DEMO_SPECTRUM, distance
from measure import medians, run
from runs import ready

SHIFTED = {"interp_grid": (8, 8, 8), "interp_shift": (0.11, 0.21, 0.31)}
# For each pw.x run: the keys of simple, the second program, and its keys.
JOBS = {
    "everyday-lif": (
        {"w_type": 2, "interp_grid": (8, 8, 8)},
        "simple-bse",
        {"direct_gap": 14.2, "omega_max": 25.0},
    ),
    "everyday-gaas": (
        {"num_val": 6, "num_cond": 6, "w_type": 1, "epsm": 10.9, **SHIFTED},
        "simple-bse",
        {"direct_gap": 1.52, "eta": 0.01, "omega_max": 6.0},
    ),
    "everyday-graphite": ({"calc_mode": 1}, "simple-ip", {"wmax": 2.6}),
    "everyday-cspbi3": ({"calc_mode": 1}, "simple-ip", {"interp_grid": (15, 15, 15)}),
    "everyday-aln": (
        {"num_val": 3, "num_cond": 1, "w_type": 1, "epsm": 4.4, "interp_grid": (9, 9, 6)},
        "simple-bse",
        {"task": 0, "nvec": 3, "direct_gap": 6.1},
    ),
}


def _both(name, work, **how):
    """Return the costs of the two programs."""
    (first, program, second), folder = JOBS[name], ready(name, work)
    prepared = run("simple", folder, {"prefix": "x", **first}, **how)
    return prepared, run(program, folder, {"prefix": "x", **second}, **how)


def _against_release(name, work, table):
    """`table` is the file of the spectrum."""

    def job(**how):
        first, second = _both(name, work, **how)
        return first + second

    release = job(source=rivals.release(work))
    theirs = np.loadtxt(work / name / table)[:, 1:]
    (ours,) = medians(job)
    apart = distance(np.loadtxt(work / name / table)[:, 1:], theirs)
    yield f"{ours}; 0.3: {release}; {release.seconds / ours.seconds:.1f} times faster; the spectra are {apart} apart"
    for label, cost in (("ours", ours), ("0.3", release)):
        yield from [f"{label}: {line.strip()}" for line in cost.log.splitlines() if "error of the k-grid" in line]


def lif(work):
    yield from _against_release("everyday-lif", work, "x.eps_bse_im.dat")


def gaas_spinors(work):
    yield from _against_release("everyday-gaas", work, "x.eps_bse_im.dat")


def graphite(work):
    yield from _against_release("everyday-graphite", work, "x.eps_inter_im.dat")


def cspbi3(work):
    yield from _against_release("everyday-cspbi3", work, "x.eps_inter_im.dat")


def aln_excitons(work):
    """simple-bse alone."""
    release = _both("everyday-aln", work, source=rivals.release(work))[1]
    first, _ = _both("everyday-aln", work)
    (ours,) = medians(partial(run, "simple-bse", work / "everyday-aln", {"prefix": "x", **JOBS["everyday-aln"][2]}))
    yield f"{ours}, after {first} in simple; 0.3: {release}; {release.seconds / ours.seconds:.1f} times faster"


def skewed_cell(work):
    """The keys of the silicon demo, and independent particles, with the usual and with skewed lattice vectors."""
    folders = [ready(name, work) for name in ("silicon-primitive", "silicon-skewed")]
    jobs = {"BSE": (DEMO, "simple-bse", DEMO_SPECTRUM), "IP": ({"prefix": "si", "calc_mode": 1}, "simple-ip", {})}
    for label, (first, program, second) in jobs.items():

        def job(folder, first=first, program=program, second=second):
            return run("simple", folder, first) + run(program, folder, {"prefix": "si", **second})

        usual, skewed = medians(*(partial(job, folder) for folder in folders))
        ratios = skewed.seconds / usual.seconds, skewed.megabytes / usual.megabytes
        yield f"{label}: {usual}; skewed: {skewed}; {ratios[0]:.2f} times the time, and {ratios[1]:.2f} the memory"


ALL = (lif, gaas_spinors, graphite, cspbi3, aln_excitons, skewed_cell)
