"""The bands that a job uses, and whether they are those of an insulator."""

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context
from simple.units import RY_EV

_DEGENERATE = 1e-3 / RY_EV  # wider than what the basis splits a level by at the default threshold
_METAL_REMEDY = "The BSE needs an insulator; use calc_mode = 1 and simple-ip for a metal."


def band_counts(state: GroundState, settings: PrepareSettings) -> tuple[int, int, int]:
    """num_nbndv, num_val and num_cond, with what was left out worked out."""
    available = state.energies.shape[2]
    occupied = settings.num_nbndv[0] if settings.num_nbndv else int(np.ceil(state.filled_bands - 1e-6))
    valence = settings.num_val or occupied
    conduction = available - occupied if settings.num_cond is None else settings.num_cond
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
    if occupied + conduction <= state.filled_bands:
        raise SimpleError(
            f"The {occupied + conduction} bands chosen leave no empty state for {state.electrons:g} electrons.",
            "Raise num_cond, after an nscf run with a larger nbnd if need be.",
        )
    return occupied, valence, conduction


def check_gap(energies: Array, occupied: int) -> float:
    """Return the gap of energies (k, band), or refuse a metal."""
    gap = float(energies[:, occupied].min() - energies[:, occupied - 1].max())
    if gap < _DEGENERATE:
        raise SimpleError(
            f"This is a metal: bands {occupied} and {occupied + 1} touch or overlap, by {-RY_EV * gap:.3f} eV.",
            _METAL_REMEDY,
        )
    return gap


def check_insulator(state: GroundState, occupied: int) -> None:
    if abs(state.filled_bands - round(state.filled_bands)) > 1e-6:
        raise SimpleError(f"This is a metal: {state.electrons:g} electrons leave a band partly filled.", _METAL_REMEDY)
    if occupied != round(state.filled_bands):
        raise SimpleError(
            f"num_nbndv = {occupied}, but {state.electrons:g} electrons fill {state.filled_bands:g} bands.",
            "Correct num_nbndv, or leave it out.",
        )
    check_gap(state.energies[0], occupied)
    # On a coarse grid a metal can show a small gap, but not whole occupations.
    if state.occupations[0, :, occupied].max() > 0.25 and state.occupations[0, :, occupied - 1].min() < 0.75:
        raise SimpleError("This is a metal: pw.x found bands partly occupied.", _METAL_REMEDY)


def warn_of_split_levels(energies: Array, bands: slice, ctx: Context) -> None:
    for edge, key in ((bands.start, "num_val"), (bands.stop, "num_cond")):
        if 0 < edge < energies.shape[1]:
            count = np.count_nonzero(energies[:, edge] - energies[:, edge - 1] < _DEGENERATE)
            if count:
                ctx.log.warn(
                    f"The band window cuts through a degenerate level, between bands {edge} and {edge + 1}, at {count} "
                    f"of {len(energies)} k-points. This breaks the symmetry of the spectrum; change {key}."
                )


def report_basis(sizes: list[int], states: int, ctx: Context) -> None:
    ctx.log.say(f"TOTAL NUMBER OF OPTIMAL BASIS VECTORS : {sum(sizes):11d}")
    split = f"; {sizes[0]} for spin up and {sizes[1]} for spin down" if len(sizes) > 1 else ""
    ctx.log.say(f"They stand for {states} states{split}")
