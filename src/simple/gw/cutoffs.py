"""The default cutoffs of the screening in Ry, from the kinetic energy of the valence states and from the cost."""

import math

import numpy as np

from simple.arrays import Shape, abs2
from simple.crystal.vacuum import Geometry
from simple.gw.completeness import trusted_cutoff
from simple.gw.constants import (
    BAND_RATIO,
    CHEAP_GRID_WAVES,
    CHEAP_WORK,
    CUTOFF_STEP,
    GRID_CUTOFF,
    GRID_CUTOFF_IN_VACUUM,
    LEAST_TRUSTED_CUTOFF,
    MISSING_KINETIC,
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
from simple.states.bloch import Window
from simple.states.windows import semicore_bands

_DISTINCT = 0.85  # a cutoff below this share of another is clearly lower
_TOO_LARGE = " The cell is too large for more by default. Raise gw_cutoff if you have the time and the memory."


def _hardest_kinetic(state: GroundState, rpa: RitzRpa) -> float:
    """Return the largest kinetic energy Σ_G G² |u(G)|² of a valence state at Γ. Semicore states do not count."""
    hardest = 0.0
    for solver, energies in zip(rpa.solvers, state.energies, strict=True):
        first = semicore_bands(energies, solver.filled)
        basis = solver.model.basis
        states = solver.model.states(np.zeros((1, 3)), Window.of_all(solver.filled), commutator=False)
        weights = abs2(basis.expand(states.vectors[0, :, first:])).sum(axis=1)
        kinetic = (basis.g**2).sum(axis=1) @ weights + MISSING_KINETIC * abs(1 - weights.sum(axis=0))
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


def _default_cutoff(state: GroundState, rpa: RitzRpa, small: Shape, wanted: slice) -> float:
    """Return the cutoff that the states need, or a higher one while it is cheap. The work is pairs × bands × waves³."""
    stars = rpa.transfers(small)
    pairs = sum(len(stars.distinct_for(q)[0]) for q in stars.points)
    bands = sum(solver.filled + wanted.stop - wanted.start for solver in rpa.solvers)
    cheap_waves = (CHEAP_WORK / (pairs * bands * state.components**4)) ** (1 / 3)

    cheap, most = (_cutoff_for(waves, state.crystal.volume) for waves in (cheap_waves, MOST_WAVES / state.components))
    welcome = WELCOME_CUTOFF.of(_hardest_kinetic(state, rpa))
    cutoff = max(needed_cutoff(state, rpa), min(welcome, cheap))
    return float(np.rint(min(cutoff, max(most, NEEDED_CUTOFF.least / 2))))


def _trusted(state: GroundState, rpa: RitzRpa, wanted: slice, cutoff: float, ctx: Context) -> float:
    """Return the cutoff up to which the augmentation charges give sound pair densities, or infinity for any."""
    if not state.is_augmented:
        return math.inf
    gamma = rpa.stars((1, 1, 1), np.zeros(3), rpa.transfers((1, 1, 1)))
    grids = rpa.grids(gamma, BAND_RATIO * cutoff, ctx)
    return ctx.comm.on_root(lambda: min(trusted_cutoff(grid, wanted, cutoff) for grid in grids))


def gw_cutoffs(
    state: GroundState,
    geometry: Geometry,
    given: float | None,
    rpa: RitzRpa,
    small: Shape,
    wanted: slice,
    is_quick: bool,
    ctx: Context,
) -> tuple[float, ...]:
    """Return the cutoffs of `GwGrids`. A given gw_cutoff takes that of the grid along with it."""
    needed = needed_cutoff(state, rpa)
    default = _default_cutoff(state, rpa, small, wanted)
    aim = float(np.rint(QUICK_CUTOFF * min(needed, default))) if is_quick else default
    trusted = _trusted(state, rpa, wanted, given or aim, ctx)
    highest = given or min(aim, max(float(np.floor(trusted)), LEAST_TRUSTED_CUTOFF))
    if trusted < math.inf:
        outcome = "The gaps may be wrong by several eV" if highest > trusted else "The gaps may be off by 1 eV"
        ctx.log.warn(
            f"An ultrasoft or PAW potential of this run describes high bands badly: from {trusted:.0f} Ry on, its pair "
            f"densities break their sum rule. GW takes gw_cutoff = {highest:g} Ry, where these atoms need {needed:g}. "
            f"{outcome}. Use another potential, at best a norm-conserving one."
        )
    elif highest < _DISTINCT * needed and (given or not is_quick):
        ctx.log.warn(
            f"gw_cutoff = {highest:g} Ry is below the {needed:g} Ry from which these atoms extrapolate well, so the "
            f"gaps may be off by more than their error bars.{'' if given else _TOO_LARGE}"
        )
    for_limit = highest / CUTOFF_STEP**2, highest / CUTOFF_STEP, highest
    has_vacuum = bool(geometry.sheet_or_wire)
    cheap = min(static_cutoff(needed, has_vacuum), _cutoff_for(CHEAP_GRID_WAVES, state.crystal.volume))
    usual = max((GRID_CUTOFF_IN_VACUUM if has_vacuum else GRID_CUTOFF).of(needed), cheap)
    on_grid = max(GRID_CUTOFF.least, usual * highest / default)
    return (on_grid, *for_limit) if on_grid < _DISTINCT * for_limit[0] and not geometry.is_molecule else for_limit
