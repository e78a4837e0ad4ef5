"""Keys and references that tests of several folders share."""

from functools import cache

import numpy as np
from literal import LiteralBse, model_screening
from support import COMPLETE, IP, MODEL

from simple.jobs.bse_engines import Demand
from simple.jobs.bse_problem import load_problem
from simple.jobs.settings import BseSettings
from simple.runtime.context import Context
from simple.runtime.memory import Footprint

SILVER = {"s_bands": 0.01, "nkpoints": (3, 3, 3), **IP}
COARSE = {"interp_grid": (4, 3, 5), "use_symmetry": False, "nw": 101}
SKEW = {"num_val": 3, "num_cond": 3, **MODEL, **COMPLETE}


@cache
def skew_reference(outdir, legacy=False):
    return LiteralBse(outdir / "skew.save", (2, 1, 3), slice(1, 4), slice(4, 7), model_screening, legacy=legacy)


def dense(path, **keys):
    problem = load_problem(path, BseSettings(**keys), Context())
    return problem.hamiltonian(Demand(Footprint(), problem.space.size), Context())(
        np.eye(problem.space.size, dtype=complex)
    )
