"""Putting a new result beside the earlier ones, of which only those of another crystal must go."""

import glob
import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from simple.errors import SimpleError
from simple.files import store
from simple.files.drafts import drafting
from simple.files.locks import locked
from simple.files.report import DROPPED_RESULT
from simple.files.tables import Files
from simple.jobs.gap_correction import with_corrected_energies
from simple.results import (
    NOUNS,
    Results,
    section_of,
    share_hamiltonian,
)
from simple.runtime.context import Context, Reporter
from simple.runtime.parallel import Comm

_SILENT_TRIES = 50  # for the turn to write, which take some seconds


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _earlier_results(path: Path, log: Reporter) -> Results:
    if not path.exists():
        return Results()
    try:
        return store.load(path, Results, Comm(), "")
    except SimpleError as error:
        os.replace(path, aside := path.with_name(f"{path.name}.unreadable"))
        log.warn(f"{error.cause} It is kept as {aside}.")
        return Results()


def _without_other_systems(results: Results, section: str, path: Path, log: Reporter) -> Results:
    """Return the results without those of another crystal or functional than the new one."""
    new = getattr(results, section)
    for name, noun in NOUNS.items():
        old = getattr(results, name)
        if old and len({old.origin.get("system"), new.origin.get("system")} - {None, ""}) > 1:
            results = replace(results, **{name: None})  # type: ignore[arg-type]
            log.warn(
                f"The earlier {noun} came from other inputs, and {path} drops that result. Its text files stay, "
                "and do not belong with the new ones.",
                DROPPED_RESULT,
            )
    return results


def with_corrected_bands(results: Results) -> Results:
    """Return the results with the correction of their IP spectrum applied to their bands."""
    if not results.bands:
        return results
    settings = results.ip.settings if results.ip and share_hamiltonian(results.bands, results.ip) else {}
    return replace(results, bands=with_corrected_energies(results.bands, settings))


def _clear_surplus_excitons(files: Files, written_before: dict[str, str], log: Reporter) -> None:
    """Remove the exciton files that a run with a larger nvec has left, if they are just as we wrote them."""
    for first in (path for path in files if path.name.endswith(".exciton.0001")):
        surplus = sorted(set(first.parent.glob(glob.escape(first.stem) + "." + "[0-9]" * 4)) - set(files))
        ours = [path for path in surplus if path.is_file() and written_before.get(path.name) == _digest(path)]
        for path in ours:
            path.unlink()
        if ours:
            log.say(f"Removed {len(ours)} exciton file(s) of the earlier run, from {ours[0]} on")
        if others := [str(path) for path in surplus if path not in ours]:
            log.warn(f"{len(others)} exciton file(s), from {others[0]} on, are not of this run. Move them away.")


def _warn_of_other_dos(prefix: str, files: Files, log: Reporter) -> None:
    both = {Path(f"{prefix}.dos_{method}.dat") for method in ("broadening", "tetrahedra")}
    for path in both - set(files):
        if both & set(files) and path.exists():
            log.warn(f"{path} is of an earlier run, and may not belong with the new files.")


def add_to(path: Path, result: Any, files: Files, log: Reporter) -> dict[str, str]:
    """Write the files, and add the result to those in `path`. Return the digests of the text files written before."""
    section = section_of(result)

    def while_taken(tries: int) -> None:
        if tries == _SILENT_TRIES:
            log.say(f"Waiting for another job, which is writing {path}")

    with drafting() as drafts:
        drafts.write(files)  # the slow part, for which no other job need wait
        digests = {target.name: _digest(drafts.path(target)) for target in files}
        with locked(path, while_taken):
            earlier = _earlier_results(path, log)
            results = replace(earlier, text_files={**earlier.text_files, **digests}, **{section: result})
            results = with_corrected_bands(_without_other_systems(results, section, path, log))
            store.draft(drafts, path, results, Comm())
            drafts.publish()
    return earlier.text_files


def write_results(prefix: str, result: Any, files: Files, ctx: Context) -> Path:
    """Write a result and its text files, and return the path of the results file. All appear together, or none does."""
    path = Path(f"{prefix}.results.h5")

    def write() -> None:
        _clear_surplus_excitons(files, add_to(path, result, files, ctx.log), ctx.log)
        _warn_of_other_dos(prefix, files, ctx.log)

    ctx.comm.on_root(write)
    return path
