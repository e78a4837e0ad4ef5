"""The bands that a job uses, and whether they are those of an insulator."""

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.ip.fermi import band_gap
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.results import SPINS
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.states.edges import SLIGHT_OVERLAP, TOP, BandEdges
from simple.units import RY_EV

_DEGENERATE = 1e-3 / RY_EV  # wider than what the basis splits a level by at the default threshold
HARMLESS_CUT = 3 / RY_EV  # above the direct gap; a level that is cut there leaves the excitons and the edge as they are
_SEMICORE_DEPTH = 25 / RY_EV  # below the highest filled state; the 2s bands of F and O, and all of diamond, lie above
_SEMICORE_GAP = 1 / RY_EV
_METAL_REMEDY = (
    "The BSE and GW need an insulator. For a metal use calc_mode = 1 and simple-ip; "
    "quasiparticles may then name a file."
)


def _of_channel(count: int | tuple[int, ...] | None, channel: int) -> int | None:
    return count[channel] if isinstance(count, tuple) else count


def band_counts(state: GroundState, settings: PrepareSettings, filled: float, channel: int = 0) -> tuple[int, int, int]:
    """Return num_nbndv, num_val and num_cond for a channel with so many filled bands, with defaults for those
    left out.
    """
    if state.spin != "collinear" and any(isinstance(count, tuple) for count in (settings.num_val, settings.num_cond)):
        raise SimpleError("num_val or num_cond has two values, but the run has one spin channel.", "Give one.")
    available, stated = state.energies.shape[2], (settings.num_nbndv or ())[channel:]
    occupied = stated[0] if stated else int(np.ceil(filled - 1e-6))
    valence = _of_channel(settings.num_val, channel) or occupied
    conduction = _of_channel(settings.num_cond, channel)
    conduction = available - occupied if conduction is None else conduction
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
    if occupied + conduction <= filled:
        raise SimpleError(
            f"The {occupied + conduction} bands chosen leave no empty state for {state.electrons:g} electrons.",
            "Raise num_cond, after an nscf run with a larger nbnd if need be.",
        )
    return occupied, valence, conduction


def semicore_bands(energies: Array, occupied: int) -> int:
    """Return how many of the lowest bands (k, band) lie far below the gap, and apart from the bands above them."""
    tops, bottoms = energies.max(axis=0), energies.min(axis=0)
    is_deep = tops[: occupied - 1] < tops[occupied - 1] - _SEMICORE_DEPTH
    is_apart = tops[: occupied - 1] < bottoms[1:occupied] - _SEMICORE_GAP
    return int(np.flatnonzero(is_deep & is_apart).max(initial=-1)) + 1


def no_gap(finding: str, for_a_semimetal: str) -> SimpleError:
    """Return the error for bands that touch. The bands alone cannot tell a semimetal from an inverted gap."""
    return SimpleError(
        f"{finding}, so there is no gap. Either this is a semimetal, such as graphene, or it is a semiconductor whose "
        "gap the functional has inverted, as the LDA and PBE do in Ge, InAs and InSb.",
        "No scissor can undo an inverted gap, since the wrong states are filled. Open it in pw.x, with DFT+U or a "
        f"smaller lattice constant; a hybrid then serves only the BSE on the states of pw.x. {for_a_semimetal}",
    )


def _without_gap(gap: float, occupied: int) -> SimpleError:
    if gap > -SLIGHT_OVERLAP:
        finding = f"Bands {occupied} and {occupied + 1} touch or barely overlap"
        return no_gap(finding, "For a semimetal use calc_mode = 1 and simple-ip.")
    return SimpleError(
        f"This is a metal: bands {occupied} and {occupied + 1} overlap by {abs(RY_EV * gap):.3f} eV.", _METAL_REMEDY
    )


def check_gap(energies: Array, occupied: int) -> float:
    """Return the gap among some k-points, for their energies (k, band), or refuse a metal."""
    gap = float(energies[:, occupied].min() - energies[:, occupied - 1].max())
    if gap < _DEGENERATE:
        raise _without_gap(gap, occupied)
    return gap


def check_edges(edges: BandEdges) -> None:
    if not edges.has_gap:
        raise _without_gap(edges.gap, int(edges.filled[edges.frontiers[:, TOP, 0].argmax()]))


def is_metallic(state: GroundState) -> bool:
    merged = np.sort(np.hstack(list(state.energies)))
    return band_gap(merged, state.electrons / state.electrons_per_state, Comm()) is None


def _filled_by_spin(state: GroundState) -> Array:
    """Return the number of filled states as (channel, k).

    A run that has no occupations gets its lowest states filled.
    """
    counts, electrons = np.rint(state.occupations.sum(axis=2)), round(state.electrons)
    if (counts.sum(axis=0) == electrons).all():
        return counts
    is_down = np.argsort(np.hstack(list(state.energies)), axis=1) >= state.energies.shape[2]
    down = is_down[:, :electrons].sum(axis=1)
    return np.stack([electrons - down, down])


def whole_bands(state: GroundState) -> list[int] | None:
    """Return the number of filled bands in each spin channel, or None if the electrons fill no whole bands."""
    states = state.filled_bands * len(state.energies)
    if abs(states - round(states)) > 1e-6:
        return None
    if state.spin != "collinear":
        return [round(states)]
    if state.fixed_moment is not None:
        counts = (state.electrons + state.fixed_moment * np.array([1, -1])) / 2
        return np.rint(counts).astype(int).tolist() if abs(counts - np.rint(counts)).max() < 1e-6 else None
    counts = _filled_by_spin(state)
    return None if np.ptp(counts, axis=1).any() else [int(count) for count in counts[:, 0]]


def filled_bands(state: GroundState) -> list[int]:
    """Return the same, or refuse a metal."""
    if not (counts := whole_bands(state)):
        of_spins = " of one spin" * (state.spin == "collinear")
        raise SimpleError(
            f"This is a metal: {state.electrons:g} electrons leave a band{of_spins} partly filled.", _METAL_REMEDY
        )
    if not all(counts):
        raise SimpleError("One spin channel holds no electron.", "Repeat the pw.x runs with noncolin = .true.")
    return counts


def check_insulator(state: GroundState, channel: int, occupied: int, filled: int) -> None:
    if occupied != filled:
        of_spin = f" of spin {SPINS[channel]}" * (state.spin == "collinear")
        raise SimpleError(
            f"num_nbndv = {occupied}, but {state.electrons:g} electrons fill {filled} bands{of_spin}.",
            "Correct num_nbndv, or leave it out.",
        )
    check_gap(state.energies[channel], occupied)


def is_partly_filled(state: GroundState) -> bool:
    """Return whether the smearing of pw.x spans the gap at its k-points. On a coarse grid a metal looks like that."""
    return any(
        occupations[:, count:].max(initial=0) > 0.25 and occupations[:, count - 1].min() < 0.75
        for occupations, count in zip(state.occupations, filled_bands(state), strict=True)
    )


def partly_filled_metal() -> SimpleError:
    return SimpleError("This is a metal: pw.x found bands partly occupied.", _METAL_REMEDY)


def _above_gap(energies: Array, band: int, occupied: int) -> Array:
    """Return at each k how far the lowest transition of a band lies above the smallest direct gap."""
    holes, electrons = energies[:, occupied - 1], energies[:, occupied]
    return np.maximum(electrons - energies[:, band], energies[:, band] - holes) - (electrons - holes).min()


def cut_height(energies: Array, edge: int, occupied: int) -> float:
    """Return how far above the direct gap the lowest level lies that a window cuts if it ends before a band.

    `energies` is (k, band). The height is infinite if no level is cut, or if that band is not known.
    """
    if not 0 < edge < energies.shape[1]:
        return np.inf
    is_cut = energies[:, edge] - energies[:, edge - 1] < _DEGENERATE
    return float(_above_gap(energies, edge, occupied)[is_cut].min(initial=np.inf))


def covered(energies: Array, bands: slice, occupied: int) -> float:
    """Return how far above the direct gap a window holds every transition. Its top band stands in for one unknown."""
    outside = [min(bands.stop, energies.shape[1] - 1), *[bands.start - 1] * (bands.start > 0)]
    return float(min(_above_gap(energies, band, occupied).min() for band in outside))


def warn_of_split_levels(energies: Array, bands: slice, occupied: int, ctx: Context) -> None:
    """Warn if a window of bands holds only a part of a level near the gap."""
    for edge, key in ((bands.start, "num_val"), (bands.stop, "num_cond")):
        if (height := cut_height(energies, edge, occupied)) < HARMLESS_CUT:
            ctx.log.warn(
                f"The band window cuts through a degenerate level, between bands {edge} and {edge + 1}. This breaks "
                f"the symmetry of the spectrum from {RY_EV * height:.1f} eV above the direct gap on. Change {key}."
            )


def report_basis(sizes: list[int], states: int, ctx: Context) -> None:
    ctx.log.say(f"TOTAL NUMBER OF OPTIMAL BASIS VECTORS : {sum(sizes):11d}")
    ctx.log.note(basis_size=sizes)
    split = f"; {sizes[0]} for spin up and {sizes[1]} for spin down" if len(sizes) > 1 else ""
    ctx.log.say(f"They stand for {states} states{split}")
