"""Keys and references that tests of several folders share."""

from functools import cache

import numpy as np
from literal import LiteralBse, model_screening
from support import COMPLETE, IP, MODEL

from simple.jobs.bse.defaults import with_defaults
from simple.jobs.bse.problem import load_problem
from simple.jobs.settings import BseSettings
from simple.runtime.context import Context
from simple.runtime.memory import Footprint

SILVER = {"s_bands": 0.01, "nkpoints": (3, 3, 3), **IP}
COARSE = {"interp_grid": (4, 3, 5), "use_symmetry": False, "nw": 101}
SKEW = {"num_val": 3, "num_cond": 3, "nonlocal_commutator": False, "background": False, **MODEL, **COMPLETE}
DENSE_JOBS = {
    "even and odd axes": ("skew", {"num_val": 3, "num_cond": 2, **MODEL}),
    "boundaries": (
        "skew",
        {"num_val": 1, "num_cond": 2, "interp_grid": (4, 3, 2), "check_interpolation": False, **MODEL},
    ),
    "spinors": ("skew-us-soc", {"num_val": 2, "num_cond": 4, **MODEL}),
    "padded": ("si-patch", {"num_val": 2, "num_cond": 2, "n_shrink": 3, **MODEL}),
    "molecule": ("silane", {"l_truncated_coulomb": True, **MODEL}),
    "gwl": ("si-gwl1", {"num_val": 3, "num_cond": 2}),
}


@cache
def paw_reference(outdir):
    """Up to ecutrho."""
    return LiteralBse(outdir / "mgo.save", (1, 1, 3), slice(1, 4), slice(4, 7), model_screening, cutoff=100)


@cache
def skew_reference(outdir, legacy=False):
    return LiteralBse(outdir / "skew.save", (2, 1, 3), slice(1, 4), slice(4, 7), model_screening, legacy=legacy)


def problem_of(path, **keys):
    return load_problem(path, with_defaults(path, BseSettings(**keys), Context()), Context())


def operator(path, **keys):
    problem = problem_of(path, **keys)
    hamiltonian = problem.hamiltonian(Footprint(), Context())
    return hamiltonian, np.eye(problem.space.size, dtype=complex)


def dense(path, **keys):
    hamiltonian, identity = operator(path, **keys)
    return hamiltonian(identity)


def dense_coupling(path, columns=None, **keys):
    """From imaginary vectors, which show a missing conjugation."""
    hamiltonian, identity = operator(path, coupling=True, **keys)
    return 1j * hamiltonian.coupling(1j * identity[:, :columns])
