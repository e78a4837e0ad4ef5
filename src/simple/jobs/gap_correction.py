"""The keys that correct the gap, resolved against the bands."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.ip import fermi
from simple.ip.filling import Occupation
from simple.ip.sweep import Sweep
from simple.jobs.bands import no_gap, only_touch
from simple.jobs.settings import SecondSettings
from simple.prepared import IpInput
from simple.runtime.context import Reporter
from simple.runtime.parallel import Comm
from simple.states.correction import GapCorrection, frontier
from simple.units import RY_EV

_KEYS = "scissor, direct_gap, valence_stretch and conduction_stretch"
_SMALLEST_GAP = 1e-3 / RY_EV  # bands that cross are split by less, through the error of the basis


def correction_for(settings: SecondSettings, frontiers: Array, log: Reporter) -> GapCorrection:
    """`frontiers` are those of every spin channel, on the grid and at the k-points of pw.x."""
    filled, empty = frontiers.T
    top, bottom = float(filled.max()), float(empty.min())
    found = GapCorrection(top, bottom, settings.scissor / RY_EV, settings.valence_stretch, settings.conduction_stretch)
    filled, empty = frontiers[np.isfinite(frontiers).all(axis=1)].T

    def direct_gap() -> float:
        return float((found.conduction(empty) - found.valence(filled)).min())

    if settings.direct_gap:
        found = replace(found, scissor=settings.direct_gap / RY_EV - direct_gap())
    if settings.needs_band_edges:
        log.say(
            f"A scissor of {RY_EV * found.scissor:.4f} eV, with stretches of {found.valence_stretch:g} and "
            f"{found.conduction_stretch:g}, takes the direct gap from {RY_EV * (empty - filled).min():.4f} "
            f"to {RY_EV * direct_gap():.4f} eV"
        )
    return found


def record_of(correction: GapCorrection | None) -> dict[str, Any]:
    """For the settings in the results, in eV."""
    if not correction:
        return {}
    in_ev = {name: RY_EV * getattr(correction, name) for name in ("top", "bottom", "scissor")}
    return {"correction": asdict(correction) | in_ev}


def _metal() -> SimpleError:
    return SimpleError(
        "This is a metal, or a doped crystal, and has no gap for a scissor or a stretch to correct.",
        f"Leave out {_KEYS}.",
    )


def _filled_bands(energies: Array, states: float) -> list[int]:
    """Of each channel of an insulator, from (k, channel, band)."""
    gap = fermi.band_gap(np.sort(energies.reshape(len(energies), -1)), states, Comm())
    if gap is None or np.ptp(counts := (energies < sum(gap) / 2).sum(axis=2), axis=0).any():
        raise _metal()
    return counts[0].tolist()


def corrected_sweep(sweep: Sweep, data: IpInput, at_anchors: Array, settings: SecondSettings) -> Sweep:
    """A plain scissor needs no band edges, and is spared a pass over the grid."""
    ctx, states = sweep.ctx, data.electrons / data.electrons_per_state

    energies = at_anchors
    merged, whole_bands = np.sort(energies.reshape(len(energies), -1)), round(states)
    if data.metallic and abs(states - whole_bands) < 1e-6 and only_touch(merged, whole_bands):
        raise no_gap("The filled and the empty bands touch or barely overlap", f"For a semimetal, leave out {_KEYS}.")
    if data.metallic:
        raise _metal()
    filled = _filled_bands(energies, states)
    if settings.needs_band_edges:
        on_grid = [model.all_energies(sweep.wedge.points, sweep.bands, ctx) for model in sweep.models]
        energies = np.concatenate([at_anchors, np.stack(on_grid, axis=1)])
        filled = _filled_bands(energies, states)
    frontiers = np.concatenate([frontier(energies[:, channel], count) for channel, count in enumerate(filled)])
    return replace(sweep, correction=correction_for(settings, frontiers, ctx.log), filled=filled)


def check_corrected_gap(occupation: Occupation, correction: GapCorrection) -> None:
    """Only the whole grid shows for certain that the gap is there, both before and after."""
    width = occupation.gap[1] - occupation.gap[0] if occupation.gap else 0.0
    if width == 0 and correction.scissor < 0:
        raise SimpleError(f"A scissor of {RY_EV * correction.scissor:.3f} eV closes the gap.", "Raise it.")
    if width - correction.scissor < _SMALLEST_GAP:
        raise _metal()
