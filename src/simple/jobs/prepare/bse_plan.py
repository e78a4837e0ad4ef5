"""The keys of `simple` with calc_mode = 0, resolved before any heavy work. No later step reads a key."""

from collections.abc import Callable
from dataclasses import dataclass

from simple.arrays import Array
from simple.crystal.kgrid import KGrid
from simple.crystal.vacuum import Sheet, Wire
from simple.jobs.bands import HARMLESS_CUT, band_counts, check_insulator, cut_height, filled_bands, semicore_bands
from simple.jobs.prepare.products import EngineChoice
from simple.jobs.prepare.rebuild import RebuildPlan
from simple.jobs.prepare.screening import ScreeningPlan, plan_screening
from simple.jobs.prepare.states import InterpolatedPlan, SavedPlan, plan_states
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import molecule_coulomb, periodic_coulomb
from simple.kohn_sham.ground_state import GroundState
from simple.screening.coulomb import Coulomb
from simple.states.bloch import Window


@dataclass(frozen=True)
class BsePlan:
    windows: list[Window]  # by spin channel
    rebuild: RebuildPlan
    states: SavedPlan | InterpolatedPlan
    coulomb: Callable[[KGrid], Coulomb]
    screening: ScreeningPlan
    takes_gw_screening: bool  # since GW is run, and no key asks for another screening
    engine: EngineChoice
    semicore_onset: float | None  # the lowest transition from the bands that the default num_val leaves out


def interpolated_empty_bands(energies: Array, filled: int, components: int) -> int:
    """Return the default of num_cond with interp_grid, for the energies (k, band) that are known.

    It leaves out the highest bands, which interpolate poorly, but ends at a whole level.
    """
    stop = min(energies.shape[1], 2 * (filled + components))
    while cut_height(energies, stop, filled) < HARMLESS_CUT:
        stop += 1
    return stop - filled


def _window(state: GroundState, settings: PrepareSettings, channel: int, filled: int) -> Window:
    occupied, valence, conduction = band_counts(state, settings, filled, channel)
    check_insulator(state, channel, occupied, filled)
    if settings.num_val is None:
        valence -= semicore_bands(state.energies[channel], occupied)
    if settings.interp_grid and settings.num_cond is None:
        conduction = interpolated_empty_bands(state.energies[channel], occupied, state.components)
    return Window.around_gap(occupied, valence, conduction)


def _semicore_onset(state: GroundState, settings: PrepareSettings, windows: list[Window]) -> float | None:
    onsets = [
        (energies[:, window.conduction.start] - energies[:, window.valence.start - 1]).min()
        for energies, window in zip(state.energies, windows, strict=True)
        if settings.num_val is None and window.valence.start > 0
    ]
    return float(min(onsets)) if onsets else None


def _coulomb(
    state: GroundState, settings: PrepareSettings, isolated: Sheet | Wire | None
) -> Callable[[KGrid], Coulomb]:
    if settings.l_truncated_coulomb:
        return lambda grid: molecule_coulomb(state.crystal, settings)
    return lambda grid: periodic_coulomb(isolated, grid.edges(state.crystal.reciprocal), settings.legacy_coulomb)


def plan_bse(state: GroundState, settings: PrepareSettings, isolated: Sheet | Wire | None) -> BsePlan:
    """Return the plan of a BSE run. The interaction is truncated around any `isolated` sheet or wire."""
    sheet = isolated if isinstance(isolated, Sheet) else None
    filled = filled_bands(state)
    windows = [_window(state, settings, channel, count) for channel, count in enumerate(filled)]
    screening, highest = plan_screening(state, settings, filled, isolated), max(window.bands.stop for window in windows)
    rpa_keys = settings.rpa_bands, settings.rpa_cutoff, settings.rpa_kgrid, settings.rpa_qgrid
    return BsePlan(
        windows=windows,
        rebuild=RebuildPlan.of(settings, bands=state.energies.shape[2], interpolated=highest, plane=sheet),
        states=plan_states(settings, isolated, checked_elsewhere=screening.needs_bands or settings.corrects_states),
        coulomb=_coulomb(state, settings, isolated),
        screening=screening,
        takes_gw_screening=bool(settings.gw_method) and settings.w_type == 2 and not any(rpa_keys),
        semicore_onset=_semicore_onset(state, settings, windows),
        engine=EngineChoice.of(settings),
    )
