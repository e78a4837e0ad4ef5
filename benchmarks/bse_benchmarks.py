"""The Bethe-Salpeter equation. Each benchmark yields the lines of its report."""

from functools import partial

import numpy as np
import rivals
from everyday_benchmarks import JOBS
from jobs import DEMO, DEMO_SPECTRUM, DENSE, GWL, HAYDOCK, MODEL, bse_pair, distance, nscf_seconds_per_point
from measure import medians, run
from operations import bse_share
from runs import ready
from systems import SYSTEMS
from yambo import pw_again


def _absorption(folder, prefix="si"):
    return np.loadtxt(folder / f"{prefix}.eps_bse_im.dat")[:, 1:]


def _against(name, ours, rival):
    return f"ours: {ours}; {name}: {rival}; {rival.seconds / ours.seconds:.1f} times faster"


def silicon_gwl(work):
    folder = ready("silicon-gwl", work)
    job = partial(bse_pair, folder, GWL, {**HAYDOCK, "lanczos_step": 200})
    ours, fortran = medians(job, partial(job, fortran=True))
    yield f"{_against('Fortran', ours, fortran)}; {bse_share(folder, 'si', 200, ours)}"


def silicon_27(work):
    folder = ready("silicon-27", work)
    job = partial(bse_pair, folder, {**MODEL, "nkpoints": (3, 3, 3)})
    ours, fortran = medians(job, partial(job, fortran=True))
    yield f"{_against('Fortran', ours, fortran)}; {bse_share(folder, 'si', 100, ours)}"


def demo(work):
    folder = ready("silicon-demo", work)
    abinit, ours = medians(partial(rivals.abinit, work), partial(bse_pair, folder, DEMO, DEMO_SPECTRUM))
    yield f"{_against('ABINIT', ours, abinit)}; {bse_share(folder, 'si', DEMO_SPECTRUM['lanczos_step'], ours)}"


def silicon_216(work):
    folder, nscf = ready("silicon-216", work), 216 * nscf_seconds_per_point(SYSTEMS["silicon-216"], work)
    one = bse_pair(folder, MODEL)
    yield f"216 k-points: {one}; {nscf / one.seconds:.2f} times faster than the nscf run ({nscf:.0f} s)"
    yield bse_share(folder, "si", 100, one)
    ranks = bse_pair(folder, MODEL, ranks=2)
    yield f"two ranks: {ranks}; {one.seconds / ranks.seconds:.2f} times faster"


def silicon_threads(work):
    """simple-bse alone."""
    folder = ready("silicon-216", work)
    run("simple", folder, MODEL, ranks=2)
    job = partial(run, "simple-bse", folder, HAYDOCK)
    ranks, threads = medians(partial(job, ranks=2), partial(job, threads=2))
    yield f"two ranks: {ranks}; two threads: {threads}; {ranks.seconds / threads.seconds:.2f} of their speed"


def dense_grid(work):
    first, second = {**DENSE, "interp_grid": (16,) * 3}, {**HAYDOCK, "scissor": 0.79, "eta": 0.00735}
    folder = ready("silicon-primitive", work)
    ours = bse_pair(folder, first, second)
    yield f"16^3: {ours}; {bse_share(folder, 'si', 100, ours)}"


def sheet_rpa(work):
    """simple alone, with so few transitions that its time is that of the RPA."""
    keys = {"prefix": "bn", "w_type": 2, "num_val": 1, "num_cond": 1, "s_bands": 5e-4, "s_product": 1.0}
    job = partial(run, "simple", ready("bn-sheet", work), {**keys, "rpa_bands": 40})
    ours, scf = medians(job, partial(pw_again, "bn-sheet", work, "scf"))
    yield f"{ours}; {ours.seconds / scf.seconds:.1f} times its scf run"


def fit_error(work):
    """The default fit of the separable engine against a tight one."""
    magnesia = {"prefix": "mgo", "w_type": 1, "epsm": 3.0, "num_val": 3, "num_cond": 4}
    narrow = {"prefix": "mgo", "scissor": 3.3, "eta": 0.00735, "omega_max": 20.0, "lanczos_step": 300}
    lif_first, _, lif_second = JOBS["everyday-lif"]
    jobs = {
        "the paper's silicon": ("silicon-216", MODEL, HAYDOCK, 1e-4),
        "the silicon demo": ("silicon-demo", DEMO, DEMO_SPECTRUM, 1e-5),
        **{f"MgO, {n}^3": ("magnesia", {**magnesia, "interp_grid": (n,) * 3}, narrow, 1e-5) for n in (2, 4, 8)},
        "LiF": ("everyday-lif", {"prefix": "x", **lif_first}, {"prefix": "x", **lif_second}, 3e-5),
    }
    for label, (name, first, second, tight) in jobs.items():
        folder, spectra = ready(name, work), []
        for keys in (first, {**first, "s_separable": tight}):
            bse_pair(folder, keys, second)
            spectra.append(_absorption(folder, first["prefix"]))
        yield f"{label}: {distance(*spectra)} from s_separable = {tight}"


def engines(work):
    """The optimal engine against Np, and its distance from a tight separable fit."""
    folder = ready("silicon-27", work)
    bse_pair(folder, {**MODEL, "product_basis": "dense", "s_separable": 3e-4})
    tight = _absorption(folder)
    for threshold in (1.0, 0.5, 0.1):
        first, second = run("simple", folder, {**MODEL, "s_product": threshold}), run("simple-bse", folder, HAYDOCK)
        size, apart = first.number(r"product basis: (\d+)"), distance(_absorption(folder), tight)
        yield f"s_product = {threshold}, Np = {size:.0f}: simple {first}; simple-bse {second}; off {apart}"


ALL = (silicon_gwl, silicon_27, demo, silicon_216, silicon_threads, dense_grid, sheet_rpa, fit_error, engines)
