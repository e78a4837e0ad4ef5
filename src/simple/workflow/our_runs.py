"""The steps of our own programs, in their order. What returns None has only written its input, in a dry run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simple.api import load_results
from simple.errors import ClosedGapError, SimpleError
from simple.files import store
from simple.files.report import COARSE_GRID, DROPPED_RESULT
from simple.jobs.settings.prepare import GW_OUTPUT
from simple.results import Excitons, Quasiparticles, Results
from simple.states.edges import BandEdges
from simple.workflow import commands, our_steps, pw_steps
from simple.workflow.folder import Notes
from simple.workflow.gaps import Gaps
from simple.workflow.material import Material
from simple.workflow.steps import Steps

_WITHOUT_GW = (
    "GW has {} the gap, and is not used. The spectrum rests on the band energies of pw.x, so it probably lies too low "
    "by 1 eV or more. If you know the gap, add a scissor to each input of simple-bse in the folder."
)


def _results_file(steps: Steps) -> Path:
    return steps.folder.path / f"{steps.prefix}.results.h5"


def saved_results(steps: Steps) -> Results:
    try:
        return load_results(_results_file(steps))
    except SimpleError:
        return Results()  # the steps that had written it are done again


def _stamps(steps: Steps) -> dict[Path, tuple[int, int]]:
    """Return the number and the date of each file. Our programs write by replacing, which changes both."""
    paths = (path for folder in (".", pw_steps.OUTDIR) for path in (steps.folder.path / folder).iterdir())
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths if path.is_file()}


def _step(
    steps: Steps,
    name: str,
    program: str,
    text: str,
    after: Notes | None,
    section: str = "",
    may_close_gap: bool = False,
) -> Notes | None:
    """Do a step that gives a section of the results, or else a prepared file.

    With `may_close_gap`, one that stops for that reason counts as finished, and as lost.
    """
    step = steps.offer(name, program, text, after)
    notes = steps.finished(step)
    if notes and "lost" in notes and not may_close_gap:
        notes = None
    if not notes and steps.is_dry:
        return None

    def outcome(ending: commands.Ending) -> Notes:
        report = ending.report
        if may_close_gap and report and report.error_kind == ClosedGapError.__name__:
            return {"outputs": [], "lost": True, "warnings": report.warnings}
        if ending.failure or not report:
            raise commands.failed_step(name, steps.folder.path, ending.failure)
        written = [path for path, stamp in _stamps(steps).items() if before.get(path) != stamp]
        tables = saved_results(steps).text_files
        files = [path for path in written if path.name in tables or path.match(f"{pw_steps.OUTDIR}/*.h5")]
        sections = [f"{_results_file(steps).name}#{section}"] if section else []
        return {"outputs": [*map(steps.name_of, files), *sections], "warnings": report.warnings}

    if not notes:
        before = _stamps(steps)
        notes = steps.run(step, outcome)
    # Later steps make most dropped results anew, and the run names the others at its end.
    steps.warnings += [(topic, text) for topic, text in notes["warnings"] if topic != DROPPED_RESULT]
    return notes


def _result(steps: Steps, notes: Notes | None, section: str) -> Any:
    return getattr(saved_results(steps), section) if notes and "lost" not in notes else None


def with_edges(steps: Steps, material: Material, after: Notes | None) -> Material:
    """Return the material with its band edges. They decide whether it has a gap, and so which steps follow."""
    if not material.needs_edges:
        return material
    step = steps.offer("edges", "simple", our_steps.edges_input(steps.prefix), after)

    def outcome(ending: commands.Ending) -> Notes:
        if failure := ending.failure:
            raise commands.failed_step(step.name, steps.folder.path, failure)
        prepared = steps.folder.path / pw_steps.OUTDIR / f"{steps.prefix}.ip.h5"
        edges = store.diagnostics(prepared)["band_edges"]
        prepared.unlink()  # it would pass for that of the step simple
        return {"outputs": [], "edges": edges}

    notes = steps.finished(step) or (None if steps.is_dry else steps.run(step, outcome))
    if not notes:
        return material
    return material.with_edges(BandEdges.of_record(notes["edges"]))


def _gw(
    steps: Steps, material: Material, level: str, after: Notes | None
) -> tuple[Notes | None, Quasiparticles | None]:
    """Return the notes of the step, and its energies unless the BSE is better off with those of pw.x.

    GW is a step of its own, so that other bands or k-points for the spectrum do not repeat it.
    """
    text = our_steps.gw_input(steps.prefix, material, steps.choices)
    notes = _step(steps, "gw", "simple", text, after, "quasiparticles", may_close_gap=level == "bse")
    energies = _result(steps, notes, "quasiparticles")
    if notes and level == "bse" and (energies is None or energies.diagnostics.get("gw_narrows_gap")):
        steps.log.warn(_WITHOUT_GW.format("narrowed" if energies else "closed"))
        return notes, None
    return notes, energies


def _source_of_energies(steps: Steps, material: Material, level: str, of_gw: Notes | None) -> str:
    """Return the file that takes the quasiparticle energies to the next step.

    GW's own brings the basis and the screening along. The table serves if the user has put the energies of another
    code into gw.in, and for independent particles in a cell with vacuum, which may ask for k-points across it.
    """
    own = f"{pw_steps.OUTDIR}/{steps.prefix}{GW_OUTPUT}"
    is_written = of_gw is None or own in of_gw["outputs"]
    return own if is_written and (level == "bse" or material.geometry.is_bulk) else f"{steps.prefix}.eqp.dat"


def _needs_refining(excitons: Excitons) -> bool:
    """Return whether the k-grid is too coarse for some excitons, or was so before the step binding refined it."""
    return excitons.binding_errors is not None or any(excitons.diagnostics["grid_too_coarse"])


def _excitons(steps: Steps, material: Material, gaps: Gaps, after: Notes | None) -> Excitons | None:
    """Return the lowest excitons. A failure waits until the spectrum has been drawn."""
    details = (steps.prefix, material, steps.choices, gaps)
    lowest = None
    may_refine = our_steps.may_refine(material, steps.choices, gaps)
    at_once = may_refine and not our_steps.has_many_bands(material, steps.choices)
    try:
        earlier = len(steps.warnings)
        notes = _step(steps, "excitons", "simple-bse", our_steps.excitons_input(*details, at_once), after, "excitons")
        lowest = _result(steps, notes, "excitons")
        if lowest and may_refine and not at_once and _needs_refining(lowest):
            of_uniform_grid = slice(earlier, len(steps.warnings))
            notes = _step(steps, "binding", "simple-bse", our_steps.excitons_input(*details, True), notes, "excitons")
            lowest = _result(steps, notes, "excitons")
            del steps.warnings[of_uniform_grid]
        if our_steps.has_resonances(material, gaps):  # the summary gives no binding energy that this could spoil
            steps.warnings[earlier:] = [
                (topic, text) for topic, text in steps.warnings[earlier:] if topic != COARSE_GRID
            ]
    except SimpleError as error:
        steps.late_failure = error
        steps.warnings.append(("", error.cause))
    return lowest


def spectra(steps: Steps, material: Material, after: Notes | None) -> Results:
    """Run our programs, and return the results of this level of theory alone."""
    prefix = steps.prefix
    choices = steps.choices
    level = our_steps.level_of(material, steps.choices)
    after, energies = (after, None) if level == "ip" else _gw(steps, material, level, after)
    results = Results(quasiparticles=energies)
    takes_gw = level != "ip" and (after is None or energies is not None)
    source = _source_of_energies(steps, material, level, after) if takes_gw else None
    prepared = _step(steps, "simple", "simple", our_steps.simple_input(prefix, material, choices, source), after)
    if level != "bse":
        notes = _step(steps, "ip", "simple-ip", our_steps.ip_input(prefix, choices), prepared, "ip")
        return replace(results, ip=_result(steps, notes, "ip"))
    gaps = Gaps.of(material, energies)
    of_simple = steps.folder.path / pw_steps.OUTDIR / f"{prefix}.bse.h5"
    covered = store.diagnostics(of_simple)["window_covers"] if prepared else np.inf
    text = our_steps.spectrum_input(prefix, material, choices, gaps, covered)
    notes = _step(steps, "bse", "simple-bse", text, prepared, "bse")
    return replace(results, bse=_result(steps, notes, "bse"), excitons=_excitons(steps, material, gaps, prepared))
