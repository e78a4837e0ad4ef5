"""What gives the Ritz states of a run in a tight cell."""

from dataclasses import replace

from simple.crystal.elements import COVALENT_RADII
from simple.crystal.tight_cell import TightCell
from simple.gw.tight_states import TightStates
from simple.kohn_sham.hamiltonian import hamiltonians, velocity_terms
from simple.kohn_sham.in_tight_cell import tight_basis, tight_fields, tight_state
from simple.runtime.parallel import Comm
from simple.screening.ritz_rpa import RitzRpa
from simple.states.band_model import BandModel
from simple.system.system import System


def tight_cell(system: System) -> TightCell | None:
    """Return the cell without most of the vacuum, if there is much of it."""
    radii = COVALENT_RADII[system.run.schema.atomic_numbers]
    return TightCell.of(system.run.state.crystal, radii, system.geometry.across, system.symmetry)


def tight_states(system: System, rpa: RitzRpa, cell: TightCell) -> TightStates:
    """Return the counterpart of what gives the states of the system in its whole cell."""
    state = tight_state(cell, system.run.state)
    symmetry = cell.symmetry(rpa.symmetry)
    local = tight_fields(cell, system.local_potential)
    others = velocity_terms(state, replace(system.fields, potential=local, gset=cell.gset(system.density.gset)))

    # Every rank must have the very same basis, since they divide the states that are compared in it.
    comm = system.ctx.comm
    bases = comm.on_root(lambda: [tight_basis(cell, solver.model.basis) for solver in rpa.solvers])
    by_channel = hamiltonians(state, local, others, bases[0].gset, Comm())
    solvers = [
        replace(solver, ground_state=state, symmetry=symmetry, hamiltonian=h, model=BandModel.of(h, basis))
        for solver, h, basis in zip(rpa.solvers, by_channel, bases, strict=True)
    ]
    return TightStates(cell, replace(rpa, solvers=solvers, symmetry=symmetry))
