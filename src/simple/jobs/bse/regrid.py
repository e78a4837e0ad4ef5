"""`interp_grid` and `interp_shift` in simple-bse: a prepared file for another k-grid, from the band model and the
screening of the first.

That file lies beside the one from `simple`, and later jobs on the same grid use it again. So the spectrum, the
excitons, their pictures and a checkpoint all see the very same states, whose phases are arbitrary.
"""

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from simple.arrays import Shape
from simple.bse.prepared import BseInput
from simple.errors import SimpleError
from simple.files import store
from simple.files.drafts import check_writable
from simple.jobs.bse.problem import load_bse_input
from simple.jobs.keys import settings_from
from simple.jobs.prepare.bse import on_grid
from simple.jobs.prepare.engine_choice import EngineChoice
from simple.jobs.prepare.states import interpolation_plan
from simple.jobs.settings import BseSettings, PrepareSettings
from simple.jobs.vacuum import one_point_across
from simple.runtime.context import Context
from simple.states.bloch import Window
from simple.states.windows import interpolated_empty_bands
from simple.system import background


def file_for_grid(source: Path, shape: Shape | None, shift: tuple[float, ...] | None) -> Path:
    """Return where the file for these keys of simple-bse lies, beside the file `source` from simple."""
    if shape is None and shift is None:
        return source
    name = "x".join(map(str, shape)) if shape else "shifted"
    if shift is not None:
        name += f"-{zlib.crc32(np.add(shift, 0.0).tobytes()):08x}"
    return source.with_name(f"{source.stem}-{name}.h5")


def _keys_of_simple(data: BseInput, settings: BseSettings) -> PrepareSettings:
    """Return the keys with which simple would have made the file for this grid."""
    keys = {**data.settings, "n_shrink": 1, "interp_grid": settings.interp_grid or data.grid.shape}
    if settings.interp_shift is not None:
        keys["interp_shift"] = settings.interp_shift
    elif not data.settings["interp_grid"]:  # it had no effect on the grid of pw.x
        keys["interp_shift"] = None
    return settings_from(PrepareSettings, keys)


def _windows(data: BseInput, keys: PrepareSettings) -> list[Window]:
    windows = []
    for channel in data.channels:
        conduction, valence = channel.window.shape
        if keys.num_cond is None and not data.settings["interp_grid"]:
            below_window = np.full((len(channel.energies), channel.first_band - 1), -np.inf)
            conduction = interpolated_empty_bands(
                np.hstack([below_window, channel.energies]), channel.filled, data.components
            )
        windows.append(Window.around_gap(channel.filled, valence, conduction))
    return windows


def _on_other_grid(data: BseInput, source: Path, settings: BseSettings, ctx: Context) -> BseInput:
    if data.model is None:
        raise SimpleError(
            f"interp_grid and interp_shift need the band model, and {source} does not hold it.",
            "Run simple again with interp_grid or w_type = 2, and without l_truncated_coulomb.",
        )
    keys = _keys_of_simple(data, settings)
    isolated = data.geometry.sheet_or_wire if data.coulomb.is_truncated else None
    plan = interpolation_plan(keys, isolated)
    if isolated and np.array(plan.shape)[isolated.across].max() > 1:
        raise SimpleError(
            f"interp_grid = {plan.shape} has several points across the vacuum, and the interaction is truncated.",
            one_point_across(isolated),
        )
    windows = _windows(data, keys)
    sampling = plan.from_models(data.model.channels, windows, ctx)
    coulomb = data.coulomb.on_grid(sampling.grid.edges(data.crystal.reciprocal))
    fields = on_grid(
        sampling, data.crystal.volume, coulomb, data.screening, data.model.correction, EngineChoice.of(keys), ctx
    )
    if data.background and windows != [channel.window for channel in data.channels]:
        fields["background"] = background.of_bse(data.model, data.crystal, data.geometry.across, windows, ctx)
    channels = tuple(replace(model, basis=model.basis.divided(ctx.comm)) for model in data.model.channels)
    return replace(data, model=replace(data.model, channels=channels), diagnostics=ctx.diagnostics(), **fields)


def _is_made_from(path: Path, fingerprint: str, ctx: Context) -> bool:
    try:
        return load_bse_input(path, ctx).made_from == fingerprint
    except SimpleError:
        return False


def prepared_for_grid(source: Path, settings: BseSettings, ctx: Context) -> Path:
    """Return the prepared file for the grid that the keys ask for, and make it if it is not there."""
    path = file_for_grid(source, settings.interp_grid, settings.interp_shift)
    if path == source:
        return source
    data = load_bse_input(source, ctx)
    fingerprint = ctx.comm.on_root(lambda: store.fingerprint(source))
    if _is_made_from(path, fingerprint, ctx):
        ctx.log.say(f"The states on this grid are those of {path}")
        return path
    ctx.comm.on_root(lambda: check_writable(path.parent))
    store.save(
        path,
        replace(_on_other_grid(data, source, settings, ctx.recording(data.diagnostics)), made_from=fingerprint),
        ctx.comm,
    )
    ctx.log.say(f"Wrote {path}, which later jobs and pictures on this grid will use")
    return path
