"""What a file was made from, so that results of different runs are never taken for one."""

import hashlib
from pathlib import Path

import numpy as np

from simple.bse.prepared import BseInput
from simple.files import store
from simple.ip.prepared import IpInput
from simple.qe_reader.run import SaveFolder
from simple.qe_reader.schema import run_fingerprint
from simple.qe_reader.setup import XML_NAME
from simple.runtime.context import Context
from simple.states.prepared_model import Provenance


def provenance_of(run: SaveFolder) -> Provenance:
    run = run.as_saved
    state = run.state
    crystal = run.state.crystal
    terms = tuple(filter(None, (*run.schema.nonlocal_terms, run.schema.beyond_semilocal)))
    physics = (state.functional, round(state.electrons, 6), state.spin, state.spin_orbit, terms)
    system = hashlib.sha256(
        repr((*physics, state.hubbard, *state.hubbard.pairs) if state.hubbard else physics).encode()
    )
    slater = [np.array(shell.slater) for shell in state.hubbard.shells if shell] if state.hubbard else []
    for values in (
        crystal.cell,
        crystal.positions,
        crystal.species,
        *(p.beta for p in state.pseudopotentials),
        *slater,
    ):
        system.update(np.rint(1e5 * values).astype(np.int64).tobytes())
    return Provenance(run.schema.fingerprint, system.hexdigest()[:16])


def _run_has_changed(prepared: Path, data: IpInput | BseInput) -> bool:
    """Return whether pw.x has run again since a prepared file was made.

    The save folder is sought beside the file, since outdir may have been moved, and then where simple found it.
    """
    provenance = data.provenance
    save = f"{Path(data.settings['prefix']).name}.save"
    beside = prepared.with_name(save)
    xml = (beside if beside.exists() else Path(data.settings["outdir"] or ".") / save) / XML_NAME
    try:
        if not provenance.run:
            return xml.stat().st_mtime > prepared.stat().st_mtime
        return run_fingerprint(xml.read_bytes()) != provenance.run
    except OSError:
        return False  # the second programs do not need the save folder


def origin_of_results(prepared: Path, data: IpInput | BseInput, ctx: Context) -> dict[str, str]:
    """Return the fingerprints that results from this file are to record, and warn if pw.x has run again since."""
    if ctx.comm.on_root(lambda: _run_has_changed(prepared, data)):
        ctx.log.warn(
            f"The pw.x run has changed since {prepared} was made, and these results belong to the earlier one. "
            "Run simple again if you meant the new one."
        )
    fingerprint = ctx.comm.on_root(lambda: store.fingerprint(prepared))
    return {"prepared": fingerprint, "run": data.provenance.run, "system": data.provenance.system}
