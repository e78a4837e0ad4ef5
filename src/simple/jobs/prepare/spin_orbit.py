"""The key spin_orbit of `simple`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simple.jobs.prepare.system_plan import plan_for_energies
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import geometry_of
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.system.spinor_run import with_spin_orbit


def _of_both_spins(count: int | tuple[int, ...] | None) -> int | None:
    return None if count is None else int(np.resize(count, 2).sum())


def _counting_spinors(settings: PrepareSettings) -> PrepareSettings:
    """The keys count the bands of pw.x, and each of those gives two spinors."""
    filled = _of_both_spins(settings.num_nbndv)
    return replace(
        settings,
        num_nbndv=(filled,) if filled else None,
        num_val=_of_both_spins(settings.num_val),
        num_cond=_of_both_spins(settings.num_cond),
        rpa_bands=_of_both_spins(settings.rpa_bands),
    )


def as_spinor_job(run: SaveFolder, settings: PrepareSettings, ctx: Context) -> tuple[SaveFolder, PrepareSettings]:
    """Return the run and the keys as they would be if pw.x had had spin-orbit coupling."""
    geometry = geometry_of(run.schema, settings.sheet)
    twins = Path(settings.relativistic_dir) if settings.relativistic_dir else None
    spinors = with_spin_orbit(run, twins, geometry, plan_for_energies(settings, run.state, geometry), ctx)
    pairs = zip(run.schema.labels, spinors.state.pseudopotentials, strict=True)
    labels = [label for label, pseudo in pairs if pseudo.j is not None]
    ctx.log.say(f"Added the spin-orbit coupling of {', '.join(labels)}. From here on the bands are spinors")
    ctx.log.note(spin_orbit_species=labels)
    return spinors, settings if run.state.components == 2 else _counting_spinors(settings)
