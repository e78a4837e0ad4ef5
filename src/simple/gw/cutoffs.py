"""The default cutoffs of the screening in Ry, from the kinetic energy of the valence states and from the cost."""

import numpy as np

from simple.arrays import Shape, abs2
from simple.crystal.tight_cell import TightCell
from simple.crystal.vacuum import Geometry
from simple.gw.constants import (
    CHEAP_GRID_WAVES,
    CHEAP_WORK,
    CUTOFF_STEP,
    GRID_CUTOFF,
    GRID_CUTOFF_IN_VACUUM,
    MOST_WAVES,
    NEEDED_CUTOFF,
    QUICK_CUTOFF,
    STATIC_CUTOFF,
    STATIC_CUTOFF_IN_VACUUM,
    WELCOME_CUTOFF,
)
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context
from simple.screening.ritz_rpa import RitzRpa, plane_waves
from simple.states.windows import semicore_bands

_DISTINCT = 0.85  # a cutoff below this share of another is clearly lower


def _hardest_kinetic(state: GroundState, rpa: RitzRpa) -> float:
    """Return the largest kinetic energy Σ_G G² |u(G)|² of a valence state at Γ. Semicore states do not count."""
    hardest = 0.0
    for solver, energies in zip(rpa.solvers, state.energies, strict=True):
        first = semicore_bands(energies, solver.filled)
        states = solver.norm_conserving(solver.at_gamma.lowest(solver.low_bands))
        weights = abs2(states.functions(slice(first, solver.filled))).sum(axis=0)
        kinetic = ((states.miller @ state.crystal.reciprocal) ** 2).sum(axis=1) @ weights
        hardest = max(hardest, kinetic.max(initial=0))
    return float(hardest)


def needed_cutoff(state: GroundState, rpa: RitzRpa) -> float:
    """Return the lowest gw_cutoff from which the gaps can be extrapolated."""
    return float(np.rint(NEEDED_CUTOFF.of(_hardest_kinetic(state, rpa))))


def static_cutoff(needed: float, has_vacuum: bool) -> float:
    """Return the cutoff that leaves ε∞ and binding energies within about 0.5 %, from the one that GW needs."""
    return round((STATIC_CUTOFF_IN_VACUUM if has_vacuum else STATIC_CUTOFF).of(needed), 1)


def _cutoff_for(waves: float, volume: float) -> float:
    return (waves / plane_waves(volume, 1.0)) ** (2 / 3)


def _default_cutoff(state: GroundState, rpa: RitzRpa, small: Shape, wanted: slice, volume: float) -> float:
    """Return the cutoff that the states need, or a higher one while it is cheap in a cell of this volume.

    The work is pairs × bands × waves³.
    """
    stars = rpa.transfers(small)
    pairs = sum(len(stars.distinct_for(q)[0]) for q in stars.points)
    bands = sum(solver.filled + wanted.stop - wanted.start for solver in rpa.solvers)
    cheap_waves = (CHEAP_WORK / (pairs * bands * state.components**4)) ** (1 / 3)

    cheap, most = (_cutoff_for(waves, volume) for waves in (cheap_waves, MOST_WAVES / state.components))
    welcome = WELCOME_CUTOFF.of(_hardest_kinetic(state, rpa))
    cutoff = max(needed_cutoff(state, rpa), min(welcome, cheap))
    return float(np.rint(min(cutoff, max(most, NEEDED_CUTOFF.least / 2))))


def gw_cutoffs(
    state: GroundState,
    geometry: Geometry,
    given: float | None,
    rpa: RitzRpa,
    small: Shape,
    wanted: slice,
    cell: TightCell | None,
    is_quick: bool,
    ctx: Context,
) -> tuple[float, ...]:
    """Return the cutoffs of `GwGrids`. A given gw_cutoff takes that of the grid along with it."""
    needed = needed_cutoff(state, rpa)
    affordable = _default_cutoff(state, rpa, small, wanted, (cell or state).crystal.volume)
    default = max(affordable, float(np.rint(QUICK_CUTOFF * needed)))  # so much at any cost
    aim = float(np.rint(QUICK_CUTOFF * min(needed, default))) if is_quick else default
    highest = given or aim
    if given and given < _DISTINCT * min(needed, default):
        ctx.log.warn(
            f"gw_cutoff = {given:g} Ry is below the {needed:g} Ry from which these atoms extrapolate well, so the "
            "gaps may be off by more than their error bars."
        )
    for_limit = highest / CUTOFF_STEP**2, highest / CUTOFF_STEP, highest
    if geometry.is_molecule:  # its whole box gets the lowest of the three cutoffs that it could afford
        on_grid = _default_cutoff(state, rpa, small, wanted, state.crystal.volume) / CUTOFF_STEP**2 * highest / default
    else:
        has_vacuum = bool(geometry.sheet_or_wire)
        cheap = min(static_cutoff(needed, has_vacuum), _cutoff_for(CHEAP_GRID_WAVES, state.crystal.volume))
        usual = max((GRID_CUTOFF_IN_VACUUM if has_vacuum else GRID_CUTOFF).of(needed), cheap)
        on_grid = max(GRID_CUTOFF.least, usual * highest / default)
    return (on_grid, *for_limit) if on_grid < _DISTINCT * for_limit[0] else for_limit
