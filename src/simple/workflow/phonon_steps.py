"""The steps that a temperature adds: a ground state for ph.x, and ph.x itself. They serve every temperature."""

import re
from functools import partial

import numpy as np

from simple.arrays import Shape
from simple.files.drafts import write_files
from simple.files.namelists import quoted
from simple.jobs.phonons.setup import obstacle, refusal
from simple.qe_reader.ph_run import LIGHTEST, PhFiles, read_ph_run
from simple.qe_reader.run import SaveFolder
from simple.qe_reader.setup import Setup, atomic_numbers_of
from simple.qe_reader.upf import read_upf
from simple.workflow import commands, pw_from_run, pw_input, pw_steps
from simple.workflow.choices import Choices
from simple.workflow.folder import Notes, checksum, digest
from simple.workflow.material import Material
from simple.workflow.ph_grids import k_grid, q_grid
from simple.workflow.ph_resume import PhFolder
from simple.workflow.pw_input import PwInput
from simple.workflow.steps import Steps

OUTDIR = f"{pw_steps.OUTDIR}/ph"
FILDYN = f"{OUTDIR}/dyn"

_SMEARING = 0.04  # Ry, with which so few k-points give the phonons of a metal
_RESUMED = "ph-resumed.in"
_UNCONVERGED = "No convergence has been achieved"


def refuse_obstacles(choices: Choices, setup: Setup | None, material: Material) -> None:
    if choices.temperature is None or not setup:
        return
    if name := obstacle(setup, material.geometry, material.channels == 2 or material.is_magnetic):
        raise refusal(name)


def _own_scf(steps: Steps, material: Material) -> PwInput:
    """Return the input of the ground state that the run has, and see that its potentials are in the folder."""
    if (path := steps.folder.path / "scf.in").exists():
        return pw_input.read(path)
    schema = SaveFolder.open(steps.save).schema
    copies = steps.folder.path / pw_steps.POTENTIALS
    copies.mkdir(exist_ok=True)
    write_files({copies / name: (steps.save / name).read_bytes() for name in schema.upf_names})
    return pw_steps.scf_input(pw_from_run.input_for_new_density(schema, steps.prefix, material), steps.prefix)


def _with_true_masses(scf: PwInput, steps: Steps) -> PwInput:
    """An scf run needs no masses, so many inputs have a 1 there. For a 0, pw.x takes the atomic weight."""
    labels, masses, names = zip(*scf.species, strict=True)
    pseudos = [read_upf(steps.folder.path / pw_steps.POTENTIALS / name) for name in names]
    least = np.where((numbers := atomic_numbers_of(pseudos, labels)) > 1, LIGHTEST * numbers, 1.001)
    given = [float(mass.lower().replace("d", "e")) for mass in masses]
    rows = (
        f"{label} {mass if mass >= low else 0} {name}"
        for label, mass, low, name in zip(labels, given, least, names, strict=True)
    )
    return scf.with_card("ATOMIC_SPECIES", "", *rows)


def scf_input(steps: Steps, material: Material) -> PwInput:
    scf = _with_true_masses(_own_scf(steps, material), steps)
    scf = scf.changed("control", "ph.x has a ground state of its own.", outdir=quoted(f"./{OUTDIR}"), tstress=None)
    scf = scf.changed("electrons", "ph.x needs it as exact as this.", conv_thr="1d-12")
    scf = scf.changed("system", nosym=None, noinv=None, nbnd=None)
    if material.is_metal:
        scf = scf.changed("system", occupations="'smearing'", smearing="'mv'", degauss=f"{_SMEARING}")
    else:
        scf = scf.changed(
            "system", "Only then does ph.x give the Born charges.", occupations="'fixed'", smearing=None, degauss=None
        )
    shape = k_grid(material, steps.choices.effort)
    return scf.with_card("K_POINTS", "automatic", " ".join(map(str, shape)) + " 1 1 1")


def ph_input(prefix: str, shape: Shape) -> str:
    return (
        "&inputph\n"
        f"  prefix = {quoted(prefix)}\n  outdir = './{OUTDIR}'\n  fildyn = '{FILDYN}'\n  fildvscf = 'dvscf'\n"
        "  ! The potentials on this grid give the coupling at any q.\n"
        f"  ldisp = .true.\n  nq1 = {shape[0]}\n  nq2 = {shape[1]}\n  nq3 = {shape[2]}\n"
        "  ! ph.x divides its residual by the size of the FFT grid. Its own 1d-12 makes semicore GaP unstable.\n"
        "  tr2_ph = 1d-16\n"
        "/\n"
    )


def _ground_state(steps: Steps, material: Material) -> Notes | None:
    scf = scf_input(steps, material)
    potentials = (steps.folder.path / pw_steps.POTENTIALS / name for name in scf.potentials.values())
    step = steps.offer("phscf", "pw.x", scf.text(), {"mark": digest(*map(checksum, potentials))})
    save = steps.folder.path / OUTDIR / f"{steps.prefix}.save"

    def outcome(ending: commands.Ending) -> Notes:
        if failure := ending.failure or SaveFolder.open(save).schema.failure:
            raise commands.failed_step(step.name, steps.folder.path, failure)
        return {"outputs": [steps.name_of(path) for path in sorted(save.iterdir()) if path.is_file()]}

    notes = steps.finished(step)
    if notes or steps.is_dry:
        return notes
    return steps.run(step, outcome, partial(save.mkdir, parents=True, exist_ok=True))


def run_ph_x(steps: Steps, material: Material) -> Notes | None:
    """Return the notes of the step ph. It depends on neither the nscf run nor GW, and so outlasts their changes."""
    if material.is_inverted or not material.suits_gw:
        raise refusal("a semimetal, a doped crystal or a gap that the functional has closed")
    shape = q_grid(material, steps.choices.effort)
    step = steps.offer("ph", "ph.x", ph_input(steps.prefix, shape), _ground_state(steps, material))
    folder = PhFolder(steps.folder.path / OUTDIR, steps.prefix)

    def outcome(ending: commands.Ending) -> Notes:
        failure = ending.failure
        if _UNCONVERGED in ending.log:
            failure = "One of its responses has not converged. Lower alpha_mix(1), or raise niter_ph."
        if failure:
            raise commands.failed_step(step.name, steps.folder.path, failure)
        outputs = folder.finish()
        files = PhFiles(steps.prefix, folder.path, steps.folder.path / FILDYN, "dvscf")
        read_ph_run(files, SaveFolder.open(folder.path / f"{steps.prefix}.save").schema)
        return {"outputs": list(map(steps.name_of, outputs))}

    notes = steps.finished(step)
    if notes or steps.is_dry:
        return notes
    if (first := folder.prepare(step.inputs)) == 1:
        steps.log.say("ph.x comes next, which takes the longest")
        return steps.run(step, outcome)
    steps.log.say(f"ph.x goes on from its q-point {first}")
    write_files({steps.folder.path / _RESUMED: re.sub("(?im)^\\s*&inputph", f"&inputph start_q = {first},", step.text)})
    return steps.run(step, outcome, source=_RESUMED)
