"""Calling `simple-tools run`, and changing its folder as a user would."""

import re
from pathlib import Path

from simple.cli import tools


def run(shell, *words):
    status, log = shell.call(tools.main, "run", *words)
    assert status == 0, log
    return log


def refusal(shell, *words):
    status, log = shell.call(tools.main, "run", *words)
    assert status == 1, log
    return " ".join(log.split())


def steps_run(log):
    return re.findall(r"(\w+): running", log)


def add_keys(name, keys):
    Path(name).write_text(Path(name).read_text().replace("\n/", f"\n {keys}\n/"))


def replace_in(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def coarsen(folder="scf-optics"):
    """Give the IP step few k-points."""
    add_keys(f"{folder}/ip.in", "interp_grid = 6, 6, 6")
