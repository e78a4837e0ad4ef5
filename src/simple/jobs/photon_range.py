"""The highest photon energy of a spectrum, which must lie beyond the onset of absorption. Energies are in eV."""

import math

from simple.runtime.context import Reporter

_LEAST_BEYOND = 4.0  # the usual range stays if it reaches this far past the onset
_BEYOND = 8.0  # a widened one reaches this far, which holds the main peaks of diamond and of the alkali halides

# However few the bands, it goes this far past the onset, and through the visible range.
_EDGE = 1.0
_VISIBLE = 3.5


def within_bands(top: float, first: float, onset: float, covered: float) -> float:
    """Return the end of a spectrum, lowered to where the bands cover all transitions. The edge is always shown."""
    if top <= covered:
        return top
    shortest = min(top, math.ceil(10 * max(onset + _EDGE, first + _EDGE, _VISIBLE)) / 10)
    return max(math.floor(10 * covered) / 10, shortest)


def automatic_top(usual: float, first: float, onset: float, covered: float) -> float:
    """Return the end of a spectrum that starts at `first`: the usual one, or a higher one for a wide gap."""
    is_usual_enough = usual >= onset + _LEAST_BEYOND and usual > first
    top = usual if is_usual_enough else float(math.ceil(max(onset, first) + _BEYOND))
    return within_bands(top, first, onset, covered)


def report_top(key: str, is_given: bool, usual: float, top: float, onset: float, log: Reporter) -> None:
    """Say that the range was widened, or warn that the one that the user gave as `key` misses the absorption."""
    log.note(onset=onset)
    if is_given and top < onset:
        log.warn(
            f"{key} ends the spectrum at {top:.2f} eV, below the onset of absorption: the lowest transition lies at "
            f"{onset:.2f} eV. Raise {key}, or leave it out."
        )
    elif not is_given and top < usual - 1e-6:
        log.say(f"The spectrum ends at {top:.1f} eV, as the bands do. More bands take it further")
    elif not is_given and top > usual + 1e-6:
        log.say(f"The lowest transition lies at {onset:.2f} eV, so the spectrum goes up to {top:g} eV")
