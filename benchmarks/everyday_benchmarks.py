"""The jobs that people run every day. Each benchmark yields the lines of its report."""

from functools import partial

from jobs import DEMO, DEMO_SPECTRUM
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


def _both(name, work):
    """Return the costs of the two programs."""
    first, program, second = JOBS[name]
    folder = ready(name, work)
    return run("simple", folder, {"prefix": "x", **first}), run(program, folder, {"prefix": "x", **second})


def _whole(name, work):
    def job():
        first, second = _both(name, work)
        return first + second

    (cost,) = medians(job)
    yield str(cost)
    yield from [line.strip() for line in cost.log.splitlines() if "error of the k-grid" in line]


def lif(work):
    yield from _whole("everyday-lif", work)


def gaas_spinors(work):
    yield from _whole("everyday-gaas", work)


def graphite(work):
    yield from _whole("everyday-graphite", work)


def cspbi3(work):
    yield from _whole("everyday-cspbi3", work)


def aln_excitons(work):
    first, _ = _both("everyday-aln", work)
    (second,) = medians(partial(run, "simple-bse", work / "everyday-aln", {"prefix": "x", **JOBS["everyday-aln"][2]}))
    yield f"simple: {first}; simple-bse: {second}"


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
