"""The keys of `simple` with calc_mode = 0, resolved before any heavy work. No later step reads a key."""

from dataclasses import dataclass

from simple.crystal.vacuum import Sheet, Wire
from simple.jobs.bands import band_counts, check_insulator
from simple.jobs.prepare.engine_choice import EngineChoice
from simple.jobs.prepare.screening import ScreeningPlan, plan_screening
from simple.jobs.prepare.states import InterpolatedPlan, SavedPlan, plan_states
from simple.jobs.prepare.system_plan import plan_system
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import truncation_radius
from simple.kohn_sham.ground_state import GroundState
from simple.screening.coulomb import Coulomb
from simple.screening.interactions import bare_interaction
from simple.states.bloch import Window
from simple.states.filled_bands import filled_bands
from simple.states.windows import interpolated_empty_bands, semicore_bands
from simple.system.system import SystemPlan


@dataclass(frozen=True)
class BsePlan:
    windows: list[Window]  # by spin channel
    system: SystemPlan
    states: SavedPlan | InterpolatedPlan
    coulomb: Coulomb  # for any grid
    screening: ScreeningPlan
    takes_gw_screening: bool  # since GW is run, and no key asks for another screening
    engine: EngineChoice
    semicore_onset: float | None  # the lowest transition from the bands that the default num_val leaves out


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


def plan_bse(state: GroundState, settings: PrepareSettings, isolated: Sheet | Wire | None) -> BsePlan:
    """Return the plan of a BSE run. The interaction is truncated around any `isolated` sheet or wire."""
    sheet = isolated if isinstance(isolated, Sheet) else None
    filled = filled_bands(state)
    windows = [_window(state, settings, channel, count) for channel, count in enumerate(filled)]
    screening = plan_screening(state, settings, filled, isolated)
    highest = max(window.bands.stop for window in windows)
    radius = truncation_radius(state.crystal, settings) if settings.l_truncated_coulomb else None
    rpa_keys = settings.rpa_bands, settings.rpa_cutoff, settings.rpa_kgrid, settings.rpa_qgrid
    return BsePlan(
        windows=windows,
        system=plan_system(settings, bands=state.energies.shape[2], interpolated=highest, plane=sheet),
        states=plan_states(settings, isolated, checked_elsewhere=screening.needs_bands or settings.corrects_states),
        coulomb=bare_interaction(
            state.crystal, isolated, radius, on_parallelepiped=settings.conventions.parallelepiped
        ),
        screening=screening,
        takes_gw_screening=settings.has_own_gw and settings.w_type == 2 and not any(rpa_keys),
        semicore_onset=_semicore_onset(state, settings, windows),
        engine=EngineChoice.of(settings),
    )
