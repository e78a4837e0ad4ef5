"""The commands of the tutorials, as they are written. Small committed runs stand in for long ones of pw.x."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from pw_inputs import needs_pw_x
from support import BIN, ROOT, unpack

from simple.cli import programs, tools

# The stand-in, and keys that make `simple` and `simple-ip` quick on it.
TUTORIALS = {
    "copper": ("ag", "s_bands = 0.01, nkpoints = 4, 4, 4"),
    "lif": ("lif", "gw_grid = 2, 2, 2, gw_cutoff = 6, interp_grid = 2, 2, 2, s_bands = 0.05, s_separable = 0.05"),
    "mos2": (
        "bn",
        "interp_grid = 3, 3, 1, rpa_qgrid = 3, 3, 1, rpa_kgrid = 3, 3, 1, rpa_cutoff = 2, "
        "s_bands = 0.05, s_separable = 0.1",
    ),
}


def stand_in_for_pw_x(source, run):
    text = Path(source).read_text()
    assert all(Path(name).exists() for name in re.findall(r"\S+\.upf", text))
    save = Path("out") / (re.search(r"prefix = '(\w+)'", text)[1] + ".save")
    if not save.exists():
        prefix = unpack(run, Path("stand-in"))
        save.parent.mkdir()
        Path(f"stand-in/out/{prefix}.save").rename(save)


def begin(name):
    """Return the page of a tutorial and its commands, and provide the tables that it asks for."""
    page = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text()
    for table in re.findall(r"as `(\S+\.csv)`", page):
        Path(table).write_text("wl,n\n0.3,2\n0.5,3\n0.7,4\n\nwl,k\n0.3,3\n0.5,2\n0.7,1\n")  # made up
    return page, "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).splitlines()


@needs_pw_x
@pytest.mark.slow
def test_the_first_tutorial_gives_the_numbers_that_it_quotes(shell):
    (page, lines), environment = begin("silicon"), {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}"}
    logs = [subprocess.check_output(line, shell=True, text=True, env=environment) for line in lines]
    quoted, found = (re.findall(r"(\S+) \+- ", text)[:4] for text in (page, logs[1]))
    assert list(map(float, found)) == pytest.approx(list(map(float, quoted)), abs=0.02)
    assert [re.findall(r"(\w+): running", log) for log in (logs[2], logs[-1])] == [[], ["bse"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", TUTORIALS)
def test_every_command_works(shell, name):
    (page, lines), (run, quick) = begin(name), TUTORIALS[name]
    for line in lines:
        command, *words = shlex.split(line)
        if command == "pw.x":
            stand_in_for_pw_x(words[1], run)
        elif command.startswith("simple"):
            if command == "simple":
                Path(words[1]).write_text(re.sub(r"^/$", f"{quick}\n/", Path(words[1]).read_text(), flags=re.M))
            main = tools.main if command == "simple-tools" else getattr(programs, command.replace("-", "_"))
            status, log = shell.call(main, *(word.replace("<", "-i") for word in words))
            assert status == 0, f"{line}\n{log}"
        else:
            subprocess.run(line, shell=True, check=True, env={**os.environ, "SIMPLE": str(ROOT)})
    assert list(Path().glob("*.png"))
    inputs = re.sub(r"\s", "", "".join(path.read_text() for path in Path().glob("*.in")))
    quoted = re.findall(r"(?<!\[)`(\w+ = [^`]+)`", page)
    assert quoted and [key for key in quoted if key.replace(" ", "") not in inputs] == []
