"""The BSE beyond Tamm-Dancoff. Each benchmark yields the lines of its report."""

import re
import shutil
import timeit

import numpy as np
from jobs import DEMO, DEMO_SPECTRUM, MODEL, bse_pair
from measure import run
from runs import ready
from systems import SYSTEMS, call

import simple
from simple.jobs.bse.defaults import with_defaults
from simple.jobs.bse.problem import load_problem
from simple.jobs.settings import BseSettings
from simple.runtime.context import Reporter, running
from simple.runtime.memory import Footprint
from simple.runtime.parallel import Comm

SILICON_SPECTRUM = {key: value for key, value in DEMO_SPECTRUM.items() if key != "lanczos_step"}
MAGNESIA = {"prefix": "mgo", "w_type": 1, "epsm": 3.0, "num_val": 3, "num_cond": 4, "interp_grid": (4, 4, 4)}
MAGNESIA_SPECTRUM = {"prefix": "mgo", "scissor": 3.3, "eta": 0.00735, "omega_max": 20.0}


def _step_seconds(prepared):
    """Of the operator on three vectors, without coupling and with it, taken in turn."""
    with running(Comm(), Reporter()) as ctx:
        problem = load_problem(prepared, with_defaults(prepared, BseSettings(scissor=0.6, coupling=True), ctx), ctx)
        hamiltonian, vectors = problem.hamiltonian(Footprint(), ctx), problem.space.dipoles
        steps = (lambda: hamiltonian(vectors), lambda: hamiltonian.metric(vectors))
        return np.median([[timeit.timeit(step, number=1) for step in steps] for _ in range(9)], axis=0)


def coupling_step(work):
    jobs = {
        "optimal": ("silicon-27", {"product_basis": "optimal", **MODEL}),
        "dense": ("silicon-demo", DEMO),
        "separable": ("silicon-demo", {**DEMO, "interp_grid": (12, 12, 12)}),
        "separable, MgO": ("magnesia", {**MAGNESIA, "interp_grid": (8, 8, 8)}),
        "separable, the paper's silicon": ("silicon-216", MODEL),
    }
    for label, (system, keys) in jobs.items():
        folder = ready(system, work)
        run("simple", folder, {**keys, "product_basis": label.split(",")[0]})
        plain, coupled = _step_seconds(folder / "out" / f"{keys['prefix']}.bse.h5")
        yield f"{label}: {1000 * plain:.0f} ms, with coupling {1000 * coupled:.0f} ms; {coupled / plain:.2f} times"
    folder = ready("silicon-demo", work)
    plain, coupled = (bse_pair(folder, DEMO, {**SILICON_SPECTRUM, "coupling": on}) for on in (False, True))
    steps = " and ".join(f"{cost.number(r'of the ([0-9]+) Haydock'):.0f}" for cost in (plain, coupled))
    yield f"the demo until converged: {plain}, with coupling {coupled}; {steps} steps"


def coupling_effect(work):
    """On the spectrum, and the error that the default fits leave with it."""
    for system, first, second in (("silicon-demo", DEMO, SILICON_SPECTRUM), ("magnesia", MAGNESIA, MAGNESIA_SPECTRUM)):
        folder, found = ready(system, work), []
        for tolerance, coupling in (({}, False), ({}, True), ({"s_separable": 1e-5}, True)):
            bse_pair(folder, {**first, **tolerance, "background": False}, {**second, "coupling": coupling})
            found.append(simple.load_results(folder / f"{first['prefix']}.results.h5").bse.eps_total.mean(axis=1))
        moved, error = (abs(other.imag - found[1].imag).sum() / found[1].imag.sum() for other in found[::2])
        static = f"eps(0) {found[0][0].real:.2f}, with coupling {found[1][0].real:.2f}"
        yield f"{system}: {static}; eps2 moves by {moved:.1%}, and is {error:.2%} from that of a tight fit"


def coupling_static(work):
    """With exchange alone, against ph.x on the same k-points."""
    folder = work / "ph-alas"
    shutil.rmtree(folder, ignore_errors=True)
    SYSTEMS["alas"].run_scf(folder)
    text = "lrpa\n&inputph prefix='alas', outdir='./out', epsil=.true., trans=.false., lrpa=.true. /\n0 0 0\n"
    yield "ph.x: " + re.findall(r"constant in cartesian axis.*\n\s*\(\s*(\S+)", call("ph.x", text, folder, "ph"))[-1]
    folder = ready("alas", work)
    second = {"prefix": "alas", "h_level": 1, "nonlocal_commutator": True, "eta": 1e-3, "lanczos_step": 200}
    for bands in (18, 42, 80):
        run("simple", folder, {"prefix": "alas", "w_type": 1, "epsm": 9.0, "num_cond": bands - 4, "background": False})
        logs = (run("simple-bse", folder, {**second, "coupling": on}) for on in (True, False))
        yield "{} bands: {} with coupling, {} without".format(
            bands, *(log.number(r"eps\(0\) = ([\d.]+)") for log in logs)
        )


ALL = (coupling_step, coupling_effect, coupling_static)
