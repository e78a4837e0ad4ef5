"""What the log says of the band edges."""

import numpy as np

from simple.arrays import Array
from simple.runtime.context import Reporter
from simple.states.edges import BOTTOM, DIRECT, TOP, BandEdges
from simple.units import RY_EV

INVERTED_GAP = (
    "The filled and the empty bands touch at Gamma. This is most likely a semiconductor whose gap the functional has "
    "closed, as the LDA and PBE do in Ge, InAs and InSb."
)


def described(point: Array) -> str:
    """Return the crystal coordinates of a k-point, at its image next to Γ."""
    return f"({', '.join(f'{x:.4g}' for x in (point - np.rint(point - 1e-6)).round(4) + 0.0)})"


def report_edges(kohn_sham: BandEdges | None, corrected: BandEdges | None, log: Reporter) -> None:
    if not kohn_sham:
        return
    edges = corrected or kohn_sham
    log.note(band_edges=edges.as_record(), kohn_sham_edges=kohn_sham.as_record())
    top, bottom, direct = (described(edges.point_of(edge)) for edge in (TOP, BOTTOM, DIRECT))
    if edges.has_gap:
        log.say(f"Over the whole zone the gap is {RY_EV * edges.gap:.3f} eV, from k = {top} to {bottom}")
    if edges.has_gap and np.isfinite(edges.direct_gap):
        log.say(f"The smallest direct gap is {RY_EV * edges.direct_gap:.3f} eV, at k = {direct} in crystal coordinates")
    if edges.only_touch:
        log.say(f"There is no gap: the filled bands touch or barely overlap the empty ones, at k = {top} and {bottom}")


def report_vacuum_level(level: float | None, log: Reporter) -> None:
    if level is not None:
        log.say(f"The vacuum level lies at {RY_EV * level:.3f} eV on the scale of pw.x")
        log.note(vacuum_level=RY_EV * level)
