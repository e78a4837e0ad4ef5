"""Letting pw.x say what it reads in an input, and refusing what our programs cannot do, before its scf loop starts."""

import tempfile
from pathlib import Path

from simple.errors import SimpleError
from simple.files.drafts import write_files
from simple.files.namelists import quoted
from simple.qe_reader.functional import functional_named
from simple.qe_reader.setup import XML_NAME, Setup, read_setup
from simple.workflow import commands, pw_steps
from simple.workflow.pw_input import PwInput
from simple.workflow.steps import Steps


def refuse_obstacles(setup: Setup) -> None:
    """Refuse a Hamiltonian that the later steps could not rebuild."""
    if setup.beyond_semilocal:
        raise SimpleError(
            f"The functional {setup.functional} is a hybrid or a meta-GGA, on top of which GW cannot go.",
            "Set input_dft = 'pbe'. Or run simple by hand, as the manual's page on hybrids says.",
        )
    if obstacles := list(filter(None, (setup.imposed_occupations, *setup.nonlocal_terms, *setup.local_terms))):
        by_hand = (
            " Or run the programs by hand, with the potential of pp.x as potential_file." if setup.local_terms else ""
        )
        raise SimpleError(
            f"This ground state has {' and '.join(obstacles)}, which the spectrum cannot take into account.",
            f"Leave that out of the input of pw.x, and keep the structure.{by_hand}",
        )
    try:
        functional_named(setup.functional)
    except SimpleError as error:
        raise SimpleError(error.cause, "Set input_dft = 'pbe', or install the [libxc] extra for others.") from error


def preview(steps: Steps, scf: PwInput) -> Setup | None:
    """Return the setup that pw.x makes of an input, or None if it does not run here.

    An EXIT file stops pw.x as soon as it has written its setup. A dry run may be on a login node, and so starts it
    without a launcher.
    """
    try:
        words = commands.resolved(steps.choices.lone_pw_words if steps.is_dry else steps.choices.pw_words)
    except SimpleError:
        if steps.is_dry:
            return None
        raise
    folder = steps.folder.path
    with tempfile.TemporaryDirectory(prefix=".preview-", dir=folder) as name:
        scratch = Path(name)
        there = scf.changed("control", outdir="'.'", wfcdir=None, pseudo_dir=quoted(f"../{pw_steps.POTENTIALS}"))
        write_files({scratch / "preview.in": there.text(), scratch / f"{steps.prefix}.EXIT": ""})
        ending = commands.call(words, "preview", scratch, steps.folder.environment)
        if ending.stated_error:
            write_files({folder / "scf.out": ending.log})
            raise commands.failed_step("scf", folder, ending.stated_error)
        xml = scratch / f"{steps.prefix}.save" / XML_NAME
        return read_setup(xml, folder / pw_steps.POTENTIALS) if xml.exists() else None
