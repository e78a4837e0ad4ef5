"""GW, and the RPA with bands of our own. Each benchmark yields the lines of its report."""

import json
import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import medians, namelist, run, timed
from runs import ready
from systems import SYSTEMS
from yambo import YamboJob, pw_again

# G₀W₀ with a plasmon pole for eight bands at Γ, L and X, with 100 bands and the screening to 8 Ry.
YAMBO = YamboJob(
    "gw-silicon",
    104,
    "4 4 4",
    "rim_cut HF_and_locXC gw0 ppa dyson em1d",
    {"DysSolver": '"n"', "RandQpts": 10**6, "RandGvec": "100 RL"}
    | {"EXXRLvcs": "80 Ry", "VXCRLvcs": "80 Ry", "NGsBlkXp": "8 Ry"},
    {"BndsRnXp": ["1 | 100 |"], "GbndRnge": ["1 | 100 |"], "LongDrXp": ["1.0 | 1.0 | 1.0 |"]}
    | {"QPkrange": [f"{k} | {k} | 1 | 8 |" for k in (1, 3, 7)]},
)
RANK_CLOCK = Path(__file__).resolve().with_name("rank_clock.py")


def _gw(name, work, **more):
    how = {key: more.pop(key) for key in ("ranks", "threads") if key in more}
    return run("simple", ready(name, work), {"prefix": SYSTEMS[name].prefix, "calc_mode": 2, **more}, **how)


def gw_yambo(work):
    """Each side with its own nscf run. Ours does all eight irreducible points, and extrapolates as well."""
    ours, nscf = medians(
        partial(_gw, "gw-silicon", work, gw_grid=(4, 4, 4), gw_cutoff=8.0),
        partial(pw_again, "gw-silicon", work, "nscf"),
    )
    yambo = YAMBO.cost(work)
    ratio = yambo.seconds / (ours + nscf).seconds
    yield f"{ours} and nscf {nscf.seconds:.1f} s; Yambo {yambo}; {ratio:.1f} times faster"


def gw_crystals(work):
    for name in ("gw-silicon", "diamond", "magnesia", "lif", "bn-sheet"):
        ours, pw = _gw(name, work), pw_again(name, work, "scf") + pw_again(name, work, "nscf")
        yield f"{name}: {ours}; {ours.seconds / pw.seconds:.1f} times its runs of pw.x"


def gw_materials(work):
    """Hard potentials with semicore shells, and a molecule in much vacuum."""
    for name in ("zns", "gaas", "ethylene"):
        ours = _gw(name, work)
        gap = ours.number(r"gap, indirect = (\S+)")
        cutoff = ours.number(r"gw_cutoff = (\S+) Ry")
        yield f"{name}: {ours}; to {cutoff:g} Ry, with the gap {gap:.3f} eV"


def gw_self_consistent(work):
    for name in ("gw-silicon", "magnesia", "lif"):
        once, iterated = _gw(name, work), _gw(name, work, quasiparticles="scgw")
        yield f"{name}: {iterated}; {iterated.seconds / once.seconds:.1f} times G0W0, which takes {once}"


def gw_ranks(work):
    one, ranks, threads = (_gw("gaas", work, **how) for how in ({}, {"ranks": 2}, {"threads": 2}))
    gains = one.seconds / ranks.seconds, one.seconds / threads.seconds
    yield f"{one}; two ranks {gains[0]:.2f} and two threads {gains[1]:.2f} times faster"


def _by_rank(folder, ranks):
    """Return the seconds (rank, stretch between collective calls), and the peak memory of each rank."""
    (folder / "benchmark.in").write_text(namelist("simple", {"prefix": "si", "calc_mode": 2}))
    with tempfile.TemporaryDirectory() as scratch:
        timed(["mpirun", "-n", str(ranks), sys.executable, RANK_CLOCK, scratch], folder, folder / "benchmark.in")
        figures = [json.loads(path.read_text()) for path in Path(scratch).iterdir()]
    return np.array([each["stretches"] for each in figures]), np.array([each["megabytes"] for each in figures])


def gw_divided(work):
    """16 atoms of silicon, as they would run with a core for each rank. Amdahl's law is fitted to the most ranks."""
    folder = ready("gw-silicon-16", work)
    alone = None
    for ranks in (1, 2, 4, 8):
        seconds, megabytes = _by_rank(folder, ranks)
        wall, work_of_ranks = seconds.max(axis=0).sum(), seconds.sum(axis=1)
        alone = alone or wall
        yield (
            f"{ranks} rank(s): {wall:.1f} s, {alone / wall:.2f} times faster; they work {work_of_ranks.min():.1f} to "
            f"{work_of_ranks.max():.1f} s, and take {megabytes.min():.0f} to {megabytes.max():.0f} MB"
        )
    undivided = (ranks * wall / alone - 1) / (ranks - 1)
    gain = 1 / (undivided + (1 - undivided) / 128)
    yield f"{undivided:.0%} does not divide; 128 ranks would be {gain:.1f} times faster"


def gw_growth(work):
    """Default keys, which give the larger cell half the k-points along each axis and a lower cutoff."""
    small, large = _gw("gw-silicon", work), _gw("gw-silicon-16", work)
    gaps = (cost.number(r"gap, indirect = (\S+)") for cost in (small, large))
    yield (
        f"2 atoms {small}; 16 atoms {large}; the atoms to the power {math.log(large.seconds / small.seconds, 8):.2f}; "
        "gaps {:.3f} and {:.3f} eV".format(*gaps)
    )


def static_rpa(work):
    """The time of `simple` with the RPA less that with the model, for the smallest BSE."""
    for name in ("silicon-primitive", "lif"):
        keys = {"prefix": SYSTEMS[name].prefix, "num_val": 1, "num_cond": 1, "interp_grid": (1, 1, 1), "s_product": 1.0}
        job = partial(run, "simple", ready(name, work))
        rpa, model = medians(partial(job, {**keys, "w_type": 2}), partial(job, {**keys, "w_type": 1, "epsm": 5.0}))
        epsilon = rpa.number(r"with local fields = (\S+)")
        yield f"{name}: {rpa.seconds - model.seconds:.1f} s; epsilon {epsilon:.3f}"


ALL = (gw_yambo, gw_crystals, gw_materials, gw_self_consistent, gw_ranks, gw_divided, gw_growth, static_rpa)
