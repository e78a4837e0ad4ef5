"""`simple`: from a pw.x run to the file that the second program reads."""

from pathlib import Path

from simple.base import store
from simple.base.context import Context
from simple.base.files import check_writable
from simple.qe_reader.run import SaveFolder
from simple.workflow.prepare_bse import prepare_bse
from simple.workflow.prepare_ip import prepare_ip
from simple.workflow.settings import PrepareSettings


def prepare(run: SaveFolder, settings: PrepareSettings, ctx: Context) -> Path:
    state = run.state
    ctx.comm.on_root(lambda: check_writable(settings.folder))
    spin = {"none": "no spin", "collinear": "collinear spin", "noncollinear": "spinors"}[state.spin]
    ctx.log.say(
        f"pw.x run: {len(state.kinds)} atom(s), {state.electrons:g} electrons, {state.functional}, "
        f"{state.ecutwfc:g} Ry, {spin}{' with spin-orbit coupling' * state.spin_orbit}, "
        f"{state.energies.shape[2]} bands at {len(state.kpoints)} k-point(s)"
    )
    path = settings.file(".ip.h5" if settings.calc_mode == 1 else ".bse.h5")
    store.save(path, (prepare_ip if settings.calc_mode == 1 else prepare_bse)(run, settings, ctx), ctx.comm)
    return path
