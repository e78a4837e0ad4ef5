"""The bands that a job uses, and whether they are those of an insulator."""

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.results import SPINS
from simple.runtime.context import Context
from simple.states.constants import HARMLESS_CUT
from simple.states.filled_bands import check_gap
from simple.states.windows import cut_height
from simple.units import RY_EV


def _of_channel(count: int | tuple[int, ...] | None, channel: int) -> int | None:
    return count[channel] if isinstance(count, tuple) else count


def band_counts(state: GroundState, settings: PrepareSettings, filled: float, channel: int = 0) -> tuple[int, int, int]:
    """Return num_nbndv, num_val and num_cond for a channel with so many filled bands, with defaults for those
    left out.
    """
    if state.spin != "collinear" and any(isinstance(count, tuple) for count in (settings.num_val, settings.num_cond)):
        raise SimpleError("num_val or num_cond has two values, but the run has one spin channel.", "Give one.")
    available = state.energies.shape[2]
    stated = (settings.num_nbndv or ())[channel:]
    occupied = stated[0] if stated else int(np.ceil(filled - 1e-6))
    valence = _of_channel(settings.num_val, channel) or occupied
    conduction = _of_channel(settings.num_cond, channel)
    conduction = available - occupied if conduction is None else conduction
    if not 0 < valence <= occupied:
        raise SimpleError(
            f"num_val = {valence} does not lie between 1 and num_nbndv = {occupied}.",
            "Correct them, or leave them out.",
        )
    if max(occupied, occupied + conduction) > available:
        raise SimpleError(
            f"num_nbndv + num_cond = {occupied + max(conduction, 0)} bands, but the pw.x run has {available}.",
            "Lower num_cond, or repeat the nscf run with a larger nbnd.",
        )
    if occupied + conduction <= filled:
        raise SimpleError(
            f"The {occupied + conduction} bands chosen leave no empty state for {state.electrons:g} electrons.",
            "Raise num_cond, after an nscf run with a larger nbnd if need be.",
        )
    return occupied, valence, conduction


def check_insulator(state: GroundState, channel: int, occupied: int, filled: int) -> None:
    if occupied != filled:
        of_spin = f" of spin {SPINS[channel]}" if state.spin == "collinear" else ""
        raise SimpleError(
            f"num_nbndv = {occupied}, but {state.electrons:g} electrons fill {filled} bands{of_spin}.",
            "Correct num_nbndv, or leave it out.",
        )
    check_gap(state.energies[channel], occupied)


def warn_of_split_levels(energies: Array, bands: slice, occupied: int, ctx: Context) -> None:
    """Warn if a window of bands holds only a part of a level near the gap."""
    for edge, key in ((bands.start, "num_val"), (bands.stop, "num_cond")):
        if (height := cut_height(energies, edge, occupied)) < HARMLESS_CUT:
            ctx.log.warn(
                f"The band window cuts through a degenerate level, between bands {edge} and {edge + 1}. This breaks "
                f"the symmetry of the spectrum from {RY_EV * height:.1f} eV above the direct gap on. Change {key}."
            )


def report_basis(sizes: list[int], states: int, ctx: Context) -> None:
    ctx.log.say(f"TOTAL NUMBER OF OPTIMAL BASIS VECTORS : {sum(sizes):11d}")
    ctx.log.note(basis_size=sizes)
    split = f"; {sizes[0]} for spin up and {sizes[1]} for spin down" if len(sizes) > 1 else ""
    ctx.log.say(f"They stand for {states} states{split}")
