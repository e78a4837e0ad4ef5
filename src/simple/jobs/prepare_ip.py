"""`simple` with calc_mode = 1."""

from dataclasses import asdict

from simple.errors import SimpleError
from simple.jobs.provenance import provenance_of
from simple.jobs.rebuild import band_window, rebuild, report_basis
from simple.jobs.settings import PrepareSettings
from simple.prepared import IpInput
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context


def prepare_ip(run: SaveFolder, settings: PrepareSettings, ctx: Context) -> IpInput:
    state = run.state
    occupied, valence, conduction = band_window(run, settings)
    if valence != occupied:
        raise SimpleError(
            f"num_val = {valence} differs from num_nbndv = {occupied}, but interpolation needs all filled bands.",
            "Make them equal, or leave num_val out.",
        )
    if run.schema.fixed_moment:
        ctx.log.warn("pw.x held the magnetisation fixed with two Fermi levels; simple-ip uses one for both spins.")
    bands = valence + conduction
    rebuilt = rebuild(run, settings, bands, bands, ctx)
    report_basis([model.size for model in rebuilt.models], len(rebuilt.models) * len(rebuilt.anchors) * bands, ctx)
    return IpInput(
        crystal=state.crystal,
        symmetry=rebuilt.symmetry,
        anchors=rebuilt.anchors,
        channels=rebuilt.models,
        bands=bands,
        electrons=state.electrons,
        electrons_per_state=state.electrons_per_state,
        nkpoints=settings.nkpoints,
        nonlocal_commutator=settings.nonlocal_commutator,
        settings=asdict(settings),
        provenance=provenance_of(run),
    )
