"""The keys that correct the gap, resolved against the bands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.ip.filling import Occupation
from simple.ip.prepared import IpInput
from simple.jobs.settings import SecondSettings
from simple.results import BandPath
from simple.runtime.context import Context, Reporter
from simple.runtime.parallel import Comm
from simple.states import fermi
from simple.states.correction import GapCorrection, Levels, corrected
from simple.states.filled_bands import no_gap
from simple.system.edges import interpolated_edges
from simple.units import RY_EV

_KEYS = "scissor, gap, direct_gap, valence_stretch and conduction_stretch"
_STRETCHES = ("valence_stretch", "conduction_stretch")
_SMALLEST_GAP = 1e-3 / RY_EV  # bands that cross are split by less, through the error of the basis


def correction_for(
    settings: SecondSettings, filled: Sequence[int], edge_energies: Array, log: Reporter
) -> GapCorrection:
    """Return the correction that the keys ask for.

    `edge_energies` lie on both sides of the gap, for every spin channel, at k-points that include the edges.
    """
    top = float(edge_energies[:, 0].max())
    bottom = float(edge_energies[:, 1].min())
    stretches = settings.valence_stretch, settings.conduction_stretch
    correction = GapCorrection(tuple(filled), top, bottom, settings.scissor / RY_EV, *stretches)
    if settings.gap:
        correction = replace(correction, scissor=settings.gap / RY_EV - (bottom - top))
    if not settings.needs_band_edges:
        return correction
    pairs = edge_energies[np.isfinite(edge_energies).all(axis=1)]
    # This correction depends on the energies alone, so those of any channel may stand in the first.
    levels = Levels(0, np.zeros((len(pairs), 3)), pairs, first=filled[0] - 1)
    direct_gap = float(np.diff(corrected(levels, correction).energies).min())
    if settings.direct_gap:
        correction = replace(correction, scissor=settings.direct_gap / RY_EV - direct_gap)
        direct_gap += correction.scissor
    log.note(uncorrected_direct_gap=RY_EV * np.diff(pairs).min(), direct_gap=RY_EV * direct_gap)
    log.say(
        f"A scissor of {RY_EV * correction.scissor:.4f} eV, with stretches of {stretches[0]:g} and {stretches[1]:g}, "
        f"takes the direct gap from {RY_EV * np.diff(pairs).min():.4f} to {RY_EV * direct_gap:.4f} eV"
    )
    return correction


def record_of(correction: GapCorrection | None) -> dict[str, Any]:
    """Return the correction as the settings in the results hold it, with its energies in eV."""
    if not correction:
        return {}
    record = {name: RY_EV * getattr(correction, name) for name in ("top", "bottom", "scissor")}
    return {"correction": record | {name: getattr(correction, name) for name in _STRETCHES}}


def with_corrected_energies(path: BandPath, settings: dict[str, Any], filled: Sequence[int] = ()) -> BandPath:
    """Return the bands with the correction that the settings of a result record.

    If the `filled` bands of each channel are not given, they are those that lie below the middle of the gap.
    """
    if not (record := settings.get("correction")):
        return replace(path, corrected_energies=None)
    filled = filled or (path.energies.mean(axis=1) < (record["top"] + record["bottom"]) / 2).sum(axis=1)
    correction = GapCorrection(tuple(filled), **record)  # in eV, as the bands are
    channels = (Levels(channel, path.kpoints, energies) for channel, energies in enumerate(path.energies))
    return replace(path, corrected_energies=np.array([corrected(levels, correction).energies for levels in channels]))


def _metal() -> SimpleError:
    return SimpleError(
        "This is a metal, or a doped crystal, and has no gap for a scissor or a stretch to correct.",
        f"Leave out {_KEYS}.",
    )


def _filled_bands(energies: Array, states: float) -> list[int]:
    """Return the number of filled bands in each channel of an insulator, from energies (k, channel, band)."""
    gap = fermi.band_gap(np.sort(energies.reshape(len(energies), -1)), states, Comm())
    if gap is None or np.ptp(counts := (energies < sum(gap) / 2).sum(axis=2), axis=0).any():
        raise _metal()
    return counts[0].tolist()


def correction_of_model(data: IpInput, at_basis_points: Array, settings: SecondSettings, ctx: Context) -> GapCorrection:
    """Return the correction for simple-ip, from the energies (k, channel, band) at the k-points of pw.x."""
    if data.edges and data.edges.only_touch:
        raise no_gap("The filled and the empty bands touch or barely overlap", f"For a semimetal, leave out {_KEYS}.")
    if data.metallic:
        raise _metal()
    if not (edges := data.edges):  # the file is of an earlier release, or h_level has left out some terms
        filled = _filled_bands(at_basis_points, data.electrons / data.electrons_per_state)
        edges = interpolated_edges(data, filled, data.crystal, data.geometry.across, False, ctx)
    return correction_for(settings, edges.filled.tolist(), edges.edge_energies.reshape(-1, 2), ctx.log)


def check_corrected_gap(occupation: Occupation, correction: GapCorrection) -> None:
    """Stop unless there is a gap both before and after the correction.

    Only the whole grid shows for certain that the gap is there, both before and after.
    """
    width = occupation.gap[1] - occupation.gap[0] if occupation.gap else 0.0
    if width == 0 and correction.scissor < 0:
        raise SimpleError(f"A scissor of {RY_EV * correction.scissor:.3f} eV closes the gap.", "Raise it.")
    if width - correction.scissor < _SMALLEST_GAP:
        raise _metal()
