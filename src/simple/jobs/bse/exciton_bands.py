"""`simple-tools exciton-bands`: from prefix.bse.h5 to the lowest excitons along a path of momenta."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simple.arrays import abs2
from simple.bse.solvers.excitons import lowest_excitons
from simple.errors import SimpleError
from simple.jobs.bse.momentum import at_momentum, check_momentum
from simple.jobs.bse.problem import load_problem, search_for
from simple.jobs.momentum import MomentumPath
from simple.jobs.settings import BseSettings
from simple.results import ExcitonBands
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context, Recorder, Silence
from simple.units import RY_EV


def solve_exciton_bands(source: Path, settings: BseSettings, path: MomentumPath, ctx: Context) -> ExcitonBands:
    if settings.binding_tolerance:
        raise SimpleError("binding_tolerance is for excitons at rest.", "Leave it out, and give a fine interp_grid.")
    ctx = ctx.recording()
    vertical = load_problem(source, replace(settings, momentum=path.reach), ctx)
    for momentum in path.momenta:  # before the long work
        check_momentum(vertical, momentum)
    search = replace(search_for(settings, vertical.space.size), level_width=0.0)
    reciprocal = vertical.data.crystal.reciprocal
    quiet = replace(ctx, log=Recorder(Silence()))
    energies = []
    strengths = []
    for momentum in path.momenta:
        problem = at_momentum(vertical, momentum, settings.long_range_exchange, quiet)
        pairs = lowest_excitons(
            problem.hamiltonian(search.footprint(problem.space), quiet), search, Checkpoint(), quiet
        )
        summed = problem.space.scale * abs2(problem.space.exciton_dipoles(pairs.vectors)).sum(axis=1)
        energies.append(RY_EV * pairs.energies)
        strengths.append(RY_EV * summed / (1 if momentum.any() else 3) * (not problem.is_spin_forbidden))
        ctx.log.say(f"{path.described(momentum, reciprocal)}: the lowest exciton lies at {energies[-1][0]:.4f} eV")
        if not pairs.converged.all():
            ctx.log.warn("The search has not converged at that momentum. Raise max_nstep or thr_evc.")
    for warning in dict.fromkeys(quiet.log.notes()["warnings"]):
        ctx.log.warn(warning)
    ctx.log.say("These excitons are those of one k-grid. Task 0 of simple-bse tells whether that grid resolves them")
    return ExcitonBands(
        energies=np.array(energies),
        strengths=np.array(strengths),
        settings={**vertical.record, "momentum": settings.momentum, "labels": list(path.labels)},
        origin=vertical.origin,
        diagnostics={**ctx.diagnostics(), "simple": vertical.data.diagnostics},
        **path.fields(reciprocal),
    )
