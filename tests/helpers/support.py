"""Unpacking the committed pw.x runs, and running the commands."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import simple
from simple.bse.prepared import BseInput
from simple.cli import programs
from simple.files import store
from simple.ip.prepared import IpInput
from simple.jobs.namelist import compose
from simple.jobs.settings import SETTINGS_OF
from simple.runtime.parallel import Comm

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
RY = 13.605693122994
MODEL = {"w_type": 1, "epsm": 12.0, "lambdam": 1.7}
IP = {"calc_mode": 1, "check_interpolation": False}
COMPLETE = {"s_bands": 0.0, "s_product": 0.0}


def slow(*values, **details):
    """One case of a parametrised test, marked slow."""
    return pytest.param(*values, marks=pytest.mark.slow, **details)


def slow_except(cases, *quick):
    """The cases of a parametrised test, all but the named ones marked slow."""
    assert set(quick) <= set(cases)
    return [case if case in quick else slow(case) for case in cases]


def unpack(name, folder):
    """Returns the prefix."""
    archive = ROOT / ("src/simple/data" if name in ("ag", "si") else "tests/data") / f"{name}.tar.xz"
    with tarfile.open(archive) as members:
        for member in members:
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(members.extractfile(member).read())
    for xml in folder.glob(f"out/{name.split('-')[0]}.save/data-file-schema.xml"):
        for pseudo in re.findall(r">(\S+\.upf)<", xml.read_text()):
            if not (xml.parent / pseudo).exists():
                shutil.copy(ROOT / "examples/pseudo" / pseudo, xml.parent)
    return name.split("-")[0]


def prepare(name, folder, **keys):
    """Without the background unless it is asked for, since the literal references have the bands alone."""
    return simple.prepare(simple.read_run(unpack(name, folder), folder / "out"), **{"background": False, **keys})


def load(path):
    return store.load(path, IpInput | BseInput, Comm(), "")


def distance(got, want):
    assert got.shape == want.shape
    return abs(got - want).sum() / abs(want).sum()


def namelist(program, **keys):
    return compose(SETTINGS_OF[program], {"outdir": "out", **keys})


class Shell:
    """Runs the commands in this process, in a scratch working folder."""

    def __init__(self, folder, capsys):
        self.folder, self.prefix, self._capsys = folder, "pwscf", capsys

    def use(self, name):
        self.prefix = unpack(name, self.folder)
        self.save = self.folder / "out" / f"{self.prefix}.save"
        return self

    def call(self, main, *arguments):
        status = main([str(argument) for argument in arguments])
        output = self._capsys.readouterr()
        assert "Traceback" not in output.err, output.err
        return status, output.out

    def _program(self, program, keys):
        Path("input").write_text(namelist(program, **{"prefix": self.prefix, **keys}))
        return self.call(getattr(programs, program.replace("-", "_")), "-i", "input")

    def run(self, program, **keys):
        status, log = self._program(program, keys)
        assert status == 0, log
        return log

    def error(self, program, **keys):
        """The text of the error block."""
        status, log = self._program(program, keys)
        assert status != 0, log
        return re.split(r"%{70,}", log)[1]

    def edit_xml(self, pattern, replacement):
        path = self.save / "data-file-schema.xml"
        text, count = re.subn(pattern, replacement, path.read_text(), flags=re.S)
        assert count
        path.write_text(text)

    def results(self):
        return simple.load_results(f"{self.prefix}.results.h5")


def launch(program, folder, ranks=1, launcher=None, env=None, before=None, **keys):
    """Run a command as real processes."""
    prefix = launcher or ([BIN / "mpiexec", "-n", str(ranks)] if ranks > 1 else [])
    (folder / "input").write_text(namelist(program, **keys))
    with open(folder / "input") as source:
        return subprocess.run(
            [*prefix, BIN / program],
            stdin=source,
            cwd=folder,
            env={**os.environ, **(env or {})},
            preexec_fn=before,
            text=True,
            capture_output=True,
            timeout=200,
        )


def number_after(label, log):
    return float(re.findall(re.escape(label) + r"[^=:\n]*[=:]\s*(-?[\d.]+)", log)[-1])


def random_complex(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_hermitian(rng, size):
    matrix = random_complex(rng, size, size)
    return matrix + np.conj(matrix.T)


def expects(*beginnings):
    """Lets a test meet the warnings that begin so. Any other fails it."""
    return pytest.mark.filterwarnings(*(f"ignore:{text}:simple.SimpleWarning" for text in beginnings))
