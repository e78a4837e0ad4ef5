"""A whole run, from the user's pw.x input or save folder to the figure and the summary."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from simple.api import PathName, plot, read_measured
from simple.errors import SimpleError
from simple.files.drafts import write_files
from simple.files.measured.reader import Measured
from simple.jobs.vacuum import warn_of_small_box
from simple.qe_reader.run import SaveFolder
from simple.results import NOUNS, Results, excitons_of_spectrum
from simple.runtime.context import Recorder, Reporter
from simple.runtime.launcher import launched_rank
from simple.workflow import commands, our_runs, pw_input, pw_runs, pw_steps
from simple.workflow.choices import Choices
from simple.workflow.cost import RunCost
from simple.workflow.folder import opened
from simple.workflow.material import Material
from simple.workflow.steps import Steps
from simple.workflow.summary import summary

FIGURE = "spectrum.png"
SUMMARY = "summary.txt"
SCRIPT = "job.sh"
_OUTDATED = ".outdated"  # the ending of the last figure and summary, while a run is at work or after it has failed


@dataclass(frozen=True)
class Report:
    """What `run` returns. After a dry run `results` is empty, and `summary` has the estimate of the cost."""

    folder: Path
    summary: str
    results: Results
    warnings: list[str]


def _job_script(source: Path, folder: Path, choices: Choices, cost: RunCost) -> str:
    command = [commands.our_program("simple-tools"), "run", str(source.absolute()), f"--folder={folder.absolute()}"]
    return (
        "#!/bin/sh\n"
        "# Put the directives of your batch system here, and start this script once, not under mpirun.\n"
        f"# It takes {cost}, by a rough estimate.\n"
        "# It adapts the inputs to what pw.x finds, keeps those that you have changed, and skips finished steps.\n"
        f"cd {shlex.quote(str(Path.cwd()))} || exit 1\n"
        f"exec {shlex.join(command + choices.flags())}\n"
    )


def _figure(steps: Steps, material: Material, results: Results, measured: Measured | None) -> bytes:
    from simple.plots.figure import image_of  # matplotlib is slow to load

    panels = ["absorbance", "polarisability"] if material.geometry.sheet else ["eps2", "eps1"]
    if material.geometry.is_bulk:
        panels.append("reflectivity")
    is_shifted = results.bse and any(results.bse.settings["simple"]["interp_shift"])
    is_cubic = results.bse and results.bse.principal and not results.bse.principal.equal_to.any()
    view = {"labels": [steps.prefix], "show": panels, "polarisation": "mean" if is_shifted and is_cubic else None}
    try:
        drawing = plot(results, measured=measured, thickness=steps.choices.thickness, **view)  # type: ignore[arg-type]
    except SimpleError as error:
        if not measured:
            raise
        steps.log.warn(f"The figure lacks the measurement. {error}")
        drawing = plot(results, **view)  # type: ignore[arg-type]
    return image_of(drawing, Path(FIGURE))


def _warn_of_missing_results(steps: Steps, earlier: Results, results: Results) -> None:
    """Name what the results file has held before this run and holds no more, and what the figure leaves out."""
    saved = our_runs.saved_results(steps)
    for section, noun in NOUNS.items():
        if getattr(earlier, section) and not getattr(saved, section):
            steps.log.warn(f"The earlier {noun} came from other inputs, and the results file has dropped that result.")
    if results.excitons and not excitons_of_spectrum(results):
        steps.log.warn(
            "The excitons are not those of the spectrum, and the figure leaves them out. Give bse.in and excitons.in "
            "the same scissor and the same other keys of the Hamiltonian."
        )


def _check_places(source: Path, folder: Path) -> None:
    if launched_rank() is not None:
        raise SimpleError(
            "simple-tools run starts the parallel programs itself, and so cannot run under an MPI launcher.",
            'Start it alone, with for example --launcher "mpirun -n 4".',
        )
    source = source.resolve()
    folder = folder.resolve()
    if folder.is_relative_to(source) or source.is_relative_to(folder):
        raise SimpleError(f"{source} and the folder of the run lie within each other.", "Name another, with --folder.")


def run_job(source: Path, folder: Path | None, choices: Choices, is_dry: bool, log: Reporter) -> Report:
    folder = folder or Path(f"{source.absolute().stem}-optics")
    log = Recorder(log)
    _check_places(source, folder)
    measured = read_measured(choices.measured, columns=choices.columns, unit=choices.unit) if choices.measured else None
    if run := SaveFolder.open(source) if source.is_dir() else None:
        prefix = pw_steps.prefix_for(source.absolute().stem)
    else:
        pw_steps.check_scf(given := pw_input.read(source))
        potentials = list(pw_steps.find_potentials(given, source).values())
        prefix = pw_steps.prefix_for(given.word("control", "prefix", "pwscf"))
    with opened(folder, log) as ours:
        steps = Steps(ours, prefix, choices, is_dry, log)
        earlier = our_runs.saved_results(steps)
        for name in (FIGURE, SUMMARY):
            if (folder / name).exists() and not is_dry:
                (folder / name).replace(folder / f"{name}{_OUTDATED}")
        material, states = pw_runs.from_run(steps, run) if run else pw_runs.from_input(steps, given, potentials)
        if is_dry:  # the programs of a real run say so themselves
            warn_of_small_box(material.geometry, log)
        material, results = our_runs.spectra(steps, material, states)
        if is_dry:
            cost = RunCost.of(material, choices)
            ours.offer(SCRIPT, _job_script(source, folder, choices, cost))
            text = f"Wrote the inputs and {SCRIPT} into {folder}.\nThe whole run takes {cost}.\n"
            if states is None and material.is_metal and material.may_have_gap and choices.level == "auto":
                with_gap = RunCost.of(replace(material, is_metal=False), choices)
                text += f"If pw.x finds a gap in spite of the smearing, it takes {with_gap}.\n"
            text += "Such an estimate is rough, and can be off several times.\n"
            return Report(folder, text, Results(), log.notes()["warnings"])
        _warn_of_missing_results(steps, earlier, results)
        image = _figure(steps, material, results, measured)
        warnings = list(dict.fromkeys([*log.notes()["warnings"], *steps.warnings]))
        text = summary(prefix, material, results, warnings)
        write_files({folder / FIGURE: image, folder / SUMMARY: text})
        for name in (FIGURE, SUMMARY):
            (folder / f"{name}{_OUTDATED}").unlink(missing_ok=True)
    if failure := steps.late_failure:
        raise SimpleError(failure.cause, f"{failure.remedy} The spectrum is finished, and drawn in {folder / FIGURE}.")
    return Report(folder, text, results, warnings)


def run(
    source: PathName,
    *,
    folder: PathName | None = None,
    level: str = "auto",
    energies: tuple[float, float] | None = None,
    effort: str = "normal",
    measured: PathName | None = None,
    columns: str | None = None,
    unit: str | None = None,
    thickness: float | None = None,
    pw: str = "pw.x",
    launcher: str = "",
    dry_run: bool = False,
) -> Report:
    """Do the work of `simple-tools run` for the input of an scf run, or for a save folder.

    The keywords are its flags. `energies` is its --range in eV, and `effort` is "quick", "normal" or "accurate".
    """
    table = Path(measured) if measured else None
    photons = None if energies is None else tuple(map(float, energies))
    choices = Choices(level, photons, effort, table, columns, unit, thickness, str(pw), launcher)  # type: ignore[arg-type]
    return run_job(Path(source), Path(folder) if folder else None, choices, dry_run, Reporter())
