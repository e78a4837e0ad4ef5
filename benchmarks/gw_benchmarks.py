"""GW, and the RPA with bands of our own. Each benchmark yields the lines of its report."""

import math
from functools import partial

from measure import medians, run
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
    one, ranks, threads = medians(
        *(partial(_gw, "magnesia", work, **how) for how in ({}, {"ranks": 2}, {"threads": 2}))
    )
    gains = one.seconds / ranks.seconds, one.seconds / threads.seconds
    yield f"{one}; two ranks {gains[0]:.2f} and two threads {gains[1]:.2f} times faster"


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


ALL = (gw_yambo, gw_crystals, gw_materials, gw_self_consistent, gw_ranks, gw_growth, static_rpa)
