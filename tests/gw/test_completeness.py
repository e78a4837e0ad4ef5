"""The sum rule of the pair densities, which some ultrasoft potentials break."""

import numpy as np
import pytest
from fast_gw import ritz_rpa

from simple.crystal.vacuum import Geometry
from simple.gw.completeness import trusted_cutoff
from simple.gw.defaults import plan_gw
from simple.runtime.context import Context, Recorder, Silence


@pytest.mark.parametrize("name", ["skew", "mgo-paw"])
def test_sound_potentials_keep_the_sum_rule(shell, name):
    _, rpa = ritz_rpa(shell.use(name).save)
    (grid,) = rpa.grids(rpa.stars((1, 1, 1), np.zeros(3), rpa.transfers((1, 1, 1))), 24.0, Context())
    assert trusted_cutoff(grid, slice(0, 6), 16.0) == np.inf


@pytest.mark.slow
def test_gw_stops_short_of_the_waves_at_which_a_potential_of_nickel_breaks_it(shell):
    """With 24 Ry, the d levels of this NiO sink by 14 eV in the extrapolation."""
    (system, rpa), ctx = ritz_rpa(shell.use("nio-u").save), Context(log=Recorder(Silence()))
    state = system.run.state
    plans = [
        plan_gw(state, Geometry(np.empty((0, 3)), None), rpa, (2, 2, 2), cutoff, False, False, ctx)
        for cutoff in (None, 20.0)
    ]
    lowered, given = ctx.log.notes()["warnings"]
    assert 8 < plans[0].cutoffs[-1] < 16 and "break their sum rule" in lowered
    assert plans[1].cutoffs[-1] == 20 and "wrong by several eV" in given
