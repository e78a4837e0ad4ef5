"""The keys of `simple` that the key effort chooses for the BSE, where the user has left them out."""

from dataclasses import replace
from typing import Any

from simple.bse.constants import EFFORTS, OFF_SYMMETRY
from simple.bse.defaults import GridChoice, bands_with_transitions, highest_transition
from simple.crystal.vacuum import Geometry
from simple.gw.defaults import default_grid
from simple.jobs.bands import band_counts
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Reporter
from simple.states.filled_bands import filled_bands
from simple.system.edges import saved_edges
from simple.units import RY_EV


def _with_window(settings: PrepareSettings, state: GroundState, gap: float) -> PrepareSettings:
    assert settings.effort
    photon = None if settings.highest_photon is None else settings.highest_photon / RY_EV
    top = highest_transition(gap, photon, EFFORTS[settings.effort])
    channels = zip(state.energies, filled_bands(state), strict=True)
    counts = [bands_with_transitions(energies, filled, top) for energies, filled in channels]
    valence, conduction = zip(*counts, strict=True) if len(counts) == 2 else counts[0]
    return replace(settings, num_val=settings.num_val or valence, num_cond=settings.num_cond or conduction)  # type: ignore[arg-type]


def with_sampling(settings: PrepareSettings, state: GroundState, geometry: Geometry, log: Reporter) -> PrepareSettings:
    """Return the settings with their bands and their grids. A molecule keeps all its states, at its one k-point."""
    if not settings.effort or geometry.is_molecule or settings.l_truncated_coulomb:
        return replace(settings, interp_shift=settings.interp_shift or (0.0, 0.0, 0.0))
    filled = filled_bands(state)
    gap = saved_edges(state, filled).direct_gap
    settings = _with_window(settings, state, gap)
    counts = [band_counts(state, settings, count, channel) for channel, count in enumerate(filled)]
    pairs = sum(valence * conduction for _, valence, conduction in counts)
    effort = EFFORTS[str(settings.effort)]
    has_lifetimes = settings.temperature is not None
    choice = GridChoice(
        state.crystal, geometry, gap, pairs, state.components, state.is_augmented, effort, has_lifetimes
    )
    chosen: dict[str, Any] = {
        "interp_grid": settings.interp_grid or choice.shape,
        "interp_shift": settings.interp_shift or OFF_SYMMETRY,
    }
    if geometry.is_bulk and settings.w_type == 2 and not (settings.has_own_gw or settings.rpa_kgrid):
        chosen["rpa_qgrid"] = settings.rpa_qgrid or default_grid(state.crystal, gap)  # no finer than that of GW
    log.say(f"With effort = '{settings.effort}', interp_grid is {chosen['interp_grid']}")
    return replace(settings, **chosen)
