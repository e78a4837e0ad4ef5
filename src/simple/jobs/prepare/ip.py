"""`simple` with calc_mode = 1."""

from dataclasses import asdict

from simple.errors import SimpleError
from simple.jobs.bands import band_counts, is_metallic, report_basis
from simple.jobs.gw.corrections import Corrector
from simple.jobs.prepare.rebuild import Rebuilder, RebuildPlan
from simple.jobs.provenance import provenance_of
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import geometry_of, report_vacuum
from simple.prepared import IpInput
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context


def prepare_ip(run: SaveFolder, settings: PrepareSettings, corrector: Corrector, ctx: Context) -> IpInput:
    state = run.state
    geometry = geometry_of(run.schema, settings.sheet)
    report_vacuum(geometry, False, False, ctx.log)
    if any(isinstance(count, tuple) and count[0] != count[1] for count in (settings.num_val, settings.num_cond)):
        raise SimpleError(
            "num_val or num_cond has two values, but simple-ip takes the same bands of each spin.", "Give one."
        )
    occupied, valence, conduction = band_counts(state, settings, state.filled_bands)
    if valence != occupied:
        raise SimpleError(
            f"num_val = {valence} differs from num_nbndv = {occupied}, but interpolation needs all filled bands.",
            "Make them equal, or leave num_val out.",
        )
    if state.fixed_moment is not None:
        ctx.log.warn("pw.x held the magnetisation fixed with two Fermi levels; simple-ip uses one for both spins.")
    bands = valence + conduction
    rebuilder = Rebuilder(run, RebuildPlan.of(settings, bands, bands), ctx)
    rebuilt = rebuilder.rebuilt
    report_basis([model.size for model in rebuilt.channels], rebuilt.states, ctx)
    return IpInput(
        crystal=state.crystal,
        geometry=geometry,
        symmetry=rebuilt.symmetry,
        anchors=rebuilt.anchors,
        channels=rebuilt.channels,
        bands=bands,
        correction=corrector(rebuilder, geometry, ctx).correction,
        electrons=state.electrons,
        electrons_per_state=state.electrons_per_state,
        nkpoints=settings.nkpoints,
        nonlocal_commutator=settings.nonlocal_commutator,
        settings=asdict(settings),
        provenance=provenance_of(run),
        metallic=is_metallic(state),
        diagnostics=ctx.diagnostics(),
    )
