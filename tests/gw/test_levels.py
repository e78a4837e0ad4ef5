"""The degenerate levels over which a self-energy is averaged."""

import numpy as np
from fast_gw import ritz_rpa
from support import RY

from simple.gw.levels import Multiplets
from simple.runtime.context import Context


def test_a_level_of_ultrasoft_states_has_one_energy_wherever_the_bands_end(shell):
    _, rpa = ritz_rpa(shell.use("mgo-us").save)
    (grid,) = rpa.grids(rpa.stars((2, 2, 2), np.zeros(3), rpa.transfers((2, 2, 2))), 10.0, Context())
    energies = RY * np.array([states.energies[:30] for states in grid.irreducible])
    for count in range(5, 12):  # higher Ritz states are too rough to be degenerate
        means = Multiplets.of(grid, slice(0, count)).averaged(energies)
        np.testing.assert_allclose(means, energies[:, :count], atol=0.1, err_msg=f"{count} bands")
    assert np.count_nonzero(Multiplets.of(grid, slice(0, 5)).means[0][1]) == 3  # the p level of oxygen at Γ
