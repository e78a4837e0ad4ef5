"""The states that a job with quasiparticles starts from: those of pw.x, or the self-consistent ones."""

from dataclasses import dataclass, replace

import numpy as np

from simple.crystal.vacuum import Geometry
from simple.errors import SimpleError
from simple.files import store
from simple.gw.cores import core_exchange
from simple.gw.limits import GwGrids, KeptSteps
from simple.gw.operators import Operators
from simple.gw.prepared import GwOutput
from simple.gw.self_consistency import Start, self_consistent_potential
from simple.gw.states import GwStates
from simple.jobs.gw.potentials import check_shells, error_of_potentials
from simple.jobs.gw.setup import GwSetup, interaction
from simple.jobs.prepare.system_plan import plan_for_energies
from simple.jobs.provenance import provenance_of
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import geometry_of, with_truncation
from simple.kohn_sham.added_potential import AddedPotential
from simple.kohn_sham.functionals import Functional
from simple.kohn_sham.ground_state import GroundState
from simple.qe_reader.functional import built_in
from simple.qe_reader.run import SaveFolder
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.screening.kernel import Kernel
from simple.screening.ritz_rpa import RitzRpa
from simple.states.constants import LOW_BAND_CUTOFF
from simple.system.adjusted_run import with_added_potential
from simple.system.filling import Filling
from simple.system.system import System
from simple.units import RY_EV

BY_TABLE = "Or name prefix.eqp.dat in its place."


@dataclass(frozen=True)
class Iteration:
    """What self-consistency has found on its way."""

    first_filling: Filling  # of pw.x
    grids: GwGrids
    kernel: Kernel | None
    remainder: float  # what further passes would move the bands by
    of_potentials: float  # their part of the error bar, in eV


@dataclass(frozen=True)
class GwStart:
    run: SaveFolder
    kept: KeptSteps
    earlier: GwOutput | None = None  # if the key quasiparticles names that
    iteration: Iteration | None = None


def scalar_system(run: SaveFolder, settings: PrepareSettings, geometry: Geometry, ctx: Context) -> System:
    """Return the system of a run, as GW needs it."""
    settings = with_truncation(settings, run.state, geometry)
    return System(run, geometry, plan_for_energies(settings, run.state, geometry), ctx)


def _functional_of_ions(state: GroundState) -> Functional | None:
    """Return the functional that all norm-conserving potentials were made with, if there is such a one."""
    first, *others = (built_in(pseudo.functional) for pseudo in state.pseudopotentials)
    return first if not state.is_augmented and all(other is first for other in others) else None


def with_cores(operators: Operators, system: System, rpa: RitzRpa, ctx: Context) -> tuple[Operators, list[str]]:
    """Return the operators with the exchange of the cores, and the elements that get none."""
    transformation = rpa.solvers[0].transformation if system.run.state.is_augmented else None
    of_run = ctx.comm.together(system.functional)
    of_ions = _functional_of_ions(system.run.state) or of_run
    if of_ions is not of_run:
        operators = operators.with_ions_of(of_ions, of_run, system.density)
    term, unfit = ctx.comm.together(lambda: core_exchange(operators.state, of_ions, transformation))
    return replace(operators, cores=term), unfit


def _self_consistent(system: System, settings: PrepareSettings, kept: KeptSteps, ctx: Context) -> GwStart:
    state = system.run.state
    coulomb = interaction(system, settings)
    filling = Filling.of(system, opens_gap=True)
    if not filling.edges and settings.calc_mode == 0:
        system.insulating_edges()  # the BSE would refuse a metal only after all passes
    if not filling.edges and system.density.has_moment:
        raise SimpleError(
            "The self-consistent GW cannot take a magnetic metal, whose moment would change with the potential.",
            "Set quasiparticles = 'gw0' or 'g0w0', which keep the states of pw.x.",
        )
    check_shells(state, settings, ctx.log)
    setup = GwSetup.of(system, settings, filling, ctx)
    setup.check_memory(ctx)
    rpa = setup.rpa
    plan = setup.grids
    summed = rpa.grids(rpa.stars(plan.shape, plan.shift, rpa.transfers(plan.shape)), LOW_BAND_CUTOFF, ctx)
    of_potentials = error_of_potentials(state, GwStates.of(summed, plan.wanted), settings, ctx.log)

    operators, unfit = with_cores(system.gw_operators(summed), system, rpa, ctx)
    if unfit:
        ctx.log.say(
            f"The potential of {' and of '.join(unfit)} is not that of a plain atom, so its core stays as it is"
        )

    def rpa_with(added: AddedPotential) -> RitzRpa:
        return filling.rpa(system, added).on(setup.device)

    start = Start(rpa_with, state, operators, system.density, plan, coulomb, setup.tight)
    found = self_consistent_potential(start, rpa.symmetry, kept, ctx)
    ctx.log.say(f"The states have settled; further passes would move the bands by {RY_EV * found.remainder:.3f} eV")
    if found.keeps_gap_open:
        ctx.log.say("Their potential holds the gap at Gamma open, which would else be closed or nearly so")
    ctx.log.note(self_consistency_changes=RY_EV * np.array(found.changes), has_kernel=bool(operators.kernel))
    run = with_added_potential(system, found.added, filling.filled if filling.edges else None, ctx.on(setup.device))
    return GwStart(run, kept, iteration=Iteration(filling, plan, operators.kernel, found.remainder, of_potentials))


def gw_start(run: SaveFolder, settings: PrepareSettings, checkpoint: Checkpoint, ctx: Context) -> GwStart:
    kept = KeptSteps(checkpoint, ctx)
    if settings.gw_method != "scgw" and not settings.gw_output:
        return GwStart(run, kept)
    geometry = geometry_of(run.schema, settings.sheet)
    system = scalar_system(run, settings, geometry, ctx)
    if not (path := settings.gw_output):
        return _self_consistent(system, with_truncation(settings, run.state, geometry), kept, ctx)
    earlier: GwOutput = store.load(path, GwOutput, ctx.comm, "Run simple with calc_mode = 2 first.")
    if earlier.provenance.run != provenance_of(run).run:
        raise SimpleError(f"{path} is of another run of pw.x.", f"Run simple with calc_mode = 2 again. {BY_TABLE}")
    if earlier.added_potential:
        edges = earlier.kohn_sham_edges
        run = with_added_potential(system, earlier.added_potential, edges.filled.tolist() if edges else None, ctx)
    return GwStart(run, kept, earlier)
