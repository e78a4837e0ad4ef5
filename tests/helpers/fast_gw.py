"""The parts of the fast GW, set up for a save folder."""

import numpy as np

from simple.gw.states import GwStates
from simple.jobs.prepare.system_plan import plan_system
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import geometry_of
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.states.filled_bands import filled_bands
from simple.system.system import System


def system_of(save, **keys):
    run = SaveFolder.open(save)
    bands, settings = run.state.energies.shape[2], PrepareSettings(calc_mode=2, check_interpolation=False, **keys)
    return System(run, geometry_of(run.schema), plan_system(settings, bands, bands), Context())


def ritz_rpa(save, **keys):
    """Return the system of a run, and what gives its Ritz states."""
    system = system_of(save, **keys)
    return system, system.ritz_rpa(filled_bands(system.run.state))


def lowest_states(rpa, shape, count, wanted, shift=(0, 0, 0), cutoff=None):
    """Return so many bands on a grid. They are those of pw.x, unless a lower cutoff is given."""
    stars = rpa.stars(shape, np.array(shift, float), rpa.transfers(shape))
    grids = rpa.grids(stars, cutoff or rpa.solvers[0].hamiltonian.ecutwfc, Context())
    grids = [grid.lowest(count) for grid in grids]
    return GwStates.of(grids, [wanted] * len(grids))


def opening(result):
    """What GW adds to the direct gap of the BN sheet. In pw.x its two cells differ by 0.09 eV."""
    return result.direct_gap - np.diff(result.kohn_sham[0, :, 3:5]).min()
