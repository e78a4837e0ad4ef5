"""prefix.gw.h5, which spares the next run of `simple` the basis, the band edges and the screening."""

from dataclasses import replace
from pathlib import Path

from simple.crystal.vacuum import Geometry
from simple.errors import SimpleError
from simple.files import store
from simple.gw.prepared import GwOutput
from simple.jobs.gw.job import GwOutcome
from simple.jobs.prepare.system_plan import plan_for_energies
from simple.jobs.provenance import provenance_of
from simple.jobs.settings import PrepareSettings
from simple.jobs.settings.prepare import USUAL_S_BANDS
from simple.jobs.vacuum import with_truncation
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.states.quasiparticles import StateCorrection
from simple.system.system import System, SystemPlan


def save_output(path: Path, system: System, outcome: GwOutcome, ctx: Context) -> None:
    correction = StateCorrection(outcome.tables, len(outcome.tables))
    output = GwOutput(
        model=replace(system.rebuilt, correction=correction, edges=outcome.edges),
        kohn_sham_edges=system.insulating_edges(),
        chi=outcome.chi(),
        threshold=system.plan.threshold,
        is_for_whole_zone=system.plan.is_for_whole_zone,
        provenance=provenance_of(system.run),
    )
    store.save(path, output, ctx.comm)
    ctx.log.say(f"Wrote {path}, which the key quasiparticles of a later run can name")


def system_for(
    run: SaveFolder, geometry: Geometry, plan: SystemPlan, settings: PrepareSettings, ctx: Context
) -> System:
    """Return the system of a run, with what GW has found of it if the key quasiparticles names that."""
    if (saved := run.as_saved) is not run:
        of_saved = plan_for_energies(with_truncation(settings, saved.state, geometry), saved.state, geometry)
        return System(run, geometry, plan, ctx, scalar=system_for(saved, geometry, of_saved, settings, ctx))
    if not (path := settings.gw_output):
        return System(run, geometry, plan, ctx)
    earlier: GwOutput = store.load(path, GwOutput, ctx.comm, "Run simple with calc_mode = 2 first.")
    by_table = "Or name prefix.eqp.dat in its place."
    if earlier.provenance.run != provenance_of(run).run:
        raise SimpleError(f"{path} is of another run of pw.x.", f"Run simple with calc_mode = 2 again. {by_table}")
    if plan.is_for_whole_zone and not earlier.is_for_whole_zone:
        raise SimpleError(
            f"The basis in {path} serves no k-point across the vacuum, and this job may ask for those.",
            "Name prefix.eqp.dat in its place.",
        )
    if plan.threshold < min(earlier.threshold, USUAL_S_BANDS):
        raise SimpleError(
            f"s_bands = {plan.threshold:g}, but the basis in {path} was made with {earlier.threshold:g}.",
            f"Give both runs the same s_bands. {by_table}",
        )
    ctx.log.say(f"The basis and the quasiparticle energies are those of {path}")
    return System(run, geometry, plan, ctx, earlier)
