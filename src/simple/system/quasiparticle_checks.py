"""What the table of another code must pass before its corrections are used. Energies are in eV."""

from pathlib import Path

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.files.quasiparticles.table import QuasiparticleTable
from simple.runtime.context import Reporter

# BerkeleyGW and Yambo start from the states of pw.x. ABINIT has its own, often from other pseudopotentials.
_DOUBTFUL = 0.03
_WRONG = {"BerkeleyGW": 0.1, "Yambo": 0.1, "ABINIT": 0.5}
_OTHER_GAP = 0.1
# GW moves no state by more than so many eV and this share of its distance from the gap. Molecules come to half that.
_LARGEST_SHIFT = 12.0
_SHARE_OF_DEPTH = 0.25

# dE'/dE on one side of the gap, whose energies scatter by so much or more.
_SLOPES = (0.3, 3.0)
_WIDE_RANGE = 1.5

_SAME_STATE = 0.1
_ITERATED = (
    "After several iterations (gwcalctyp of 10 or more), the *_GW of ABINIT holds only the change of the last one. "
    "Give its *_GWDIAG, which holds the whole correction."
)
_DAMAGED = "Give the table as the GW code wrote it, with the Kohn-Sham and then the quasiparticle energy of each state."


def _named(state: Array) -> str:
    k, _, band = state + 1
    return f"band {band} at its k-point {k}"


def check_corrections(table: QuasiparticleTable, is_filled: Array, path: Path) -> None:
    """Refuse corrections that no GW run gives. `is_filled` marks the rows below the gap, and none in a metal."""
    before = table.kohn_sham
    shifts = table.corrections
    if not shifts.any():
        raise SimpleError(f"All corrections of {path} are zero.", f"Check that the GW run has finished. {_DAMAGED}")
    if (is_zeroed := (before + shifts == 0) & (abs(shifts) > _WRONG["ABINIT"])).any():
        raise SimpleError(f"{path} has a zero for the energy of {_named(table.states[is_zeroed.argmax()])}.", _DAMAGED)

    depths = abs(before - (before[is_filled].max() if is_filled.any() else np.median(before)))
    if (is_absurd := abs(shifts) > _LARGEST_SHIFT + _SHARE_OF_DEPTH * depths).any():
        worst = int((abs(shifts) * is_absurd).argmax())
        raise SimpleError(
            f"{path} moves {_named(table.states[worst])} by {shifts[worst]:.1f} eV, which no GW run does.",
            f"Mend or remove that state. {_DAMAGED}",
        )
    for side in (is_filled, ~is_filled):
        if side.any() and before[side].std() > _WIDE_RANGE:
            slope = 1 + np.polyfit(before[side], shifts[side], 1)[0]
            if not _SLOPES[0] < slope < _SLOPES[1]:
                raise SimpleError(
                    f"The corrections of {path} change the widths of the bands by the factor {slope:.2f}. Its last "
                    "column may hold the corrections in place of the energies.",
                    _DAMAGED,
                )


def check_repeats(table: QuasiparticleTable, stars: Array, path: Path) -> None:
    """Refuse a state that has two corrections. `stars` (row,) is equal for k-points that symmetry makes equal."""
    _, first, same = np.unique(
        np.column_stack([stars, table.states[:, 1:]]), axis=0, return_index=True, return_inverse=True
    )
    earlier = first[same.ravel()]
    differences = abs(table.corrections - table.corrections[earlier])
    if differences.max() > _SAME_STATE:
        row = int(differences.argmax())
        raise SimpleError(
            f"{path} lists a state twice, with corrections {differences[row]:.2f} eV apart: "
            f"{_named(table.states[row])}, which is k-point {table.states[earlier[row], 0] + 1} or its image.",
            "If the tables of several runs were joined, keep one of them.",
        )


def _has_last_step_only(table: QuasiparticleTable, differences: Array, is_filled: Array) -> bool:
    """Return whether the uncorrected gap of the table differs from ours by more than its corrections open it."""
    if table.code != "ABINIT" or is_filled.all() or not is_filled.any():
        return False
    wider, opening = (np.median(x[~is_filled]) - np.median(x[is_filled]) for x in (differences, table.corrections))
    return bool(wider > max(_OTHER_GAP, abs(opening)))


def check_energies(table: QuasiparticleTable, ours: Array, is_filled: Array, path: Path, log: Reporter) -> None:
    """Compare the Kohn-Sham energies of the table with ours. Only BerkeleyGW keeps the zero of pw.x."""
    differences = table.kohn_sham - ours
    if _has_last_step_only(table, differences, is_filled):
        raise SimpleError(f"The uncorrected bands of {path} have a wider gap than the Kohn-Sham ones.", _ITERATED)
    if table.code != "BerkeleyGW":
        differences = differences - np.median(differences)
    worst = int(abs(differences).argmax())
    size = abs(differences[worst])
    finding = (
        f"The Kohn-Sham energies of {path} differ from ours by up to {size:.3f} eV, in {_named(table.states[worst])}"
    )
    log.note(quasiparticle_file_error=size)
    if size > _WRONG[table.code]:
        hints = {
            "ABINIT": f" ABINIT must have had the lattice vectors of pw.x, in the same order. {_ITERATED}",
            "Yambo": " An o-*.qp needs the very nscf run that Yambo read; its ndb.QP does not."
            if table.points is None
            else "",
        }
        raise SimpleError(
            f"{finding}. So it is of another crystal, functional or cutoff, or counts its bands otherwise.",
            "Give the file of this crystal, made with the same valence electrons and the same kind of spin."
            + hints.get(table.code, ""),
        )
    if size > _DOUBTFUL:
        log.warn(f"{finding}. Its corrections are added to our energies, so the bands differ from its own by as much.")
    else:
        log.say(finding)
