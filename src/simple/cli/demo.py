"""`simple-tools demo`: spectra from the small pw.x runs that ship in the package."""

import os
import tarfile
from importlib import resources
from pathlib import Path
from typing import Any

from simple.cli import programs
from simple.cli.log import Log
from simple.files.drafts import write_files
from simple.jobs import namelist
from simple.jobs.settings import BseSettings, IpSettings, PrepareSettings
from simple.runtime.context import running
from simple.runtime.parallel import Comm

_SILICON_STATES = {"num_val": 3, "num_cond": 4, "interp_grid": (6, 6, 6), "interp_shift": (0.11, 0.21, 0.31)}
_SILICON_SCREENING = {"w_type": 1, "epsm": 12.0, "lambdam": 2.7}

# For each step: its input file, its settings, its job and its keys.
DEMOS: dict[str, tuple[tuple[str, Any, Any, dict[str, Any]], ...]] = {
    "ag": (
        ("simple.in", PrepareSettings, programs.run_simple, {"calc_mode": 1}),
        ("ip.in", IpSettings, programs.run_ip, {"interp_grid": (44, 44, 44)}),
    ),
    "si": (
        ("simple.in", PrepareSettings, programs.run_simple, {"calc_mode": 0, **_SILICON_STATES, **_SILICON_SCREENING}),
        ("bse.in", BseSettings, programs.run_bse, {"scissor": 0.8, "eta": 0.02, "lanczos_step": 70, "omega_max": 7.5}),
    ),
}


def _unpack(name: str, folder: Path) -> None:
    with (
        (resources.files("simple") / "data" / f"{name}.tar.xz").open("rb") as file,
        tarfile.open(fileobj=file) as archive,
    ):
        for member in archive:
            if content := archive.extractfile(member):
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                # A pseudopotential also goes beside scf.in, so that pw.x can run that input.
                names = [member.name, Path(member.name).name] if member.name.endswith(".upf") else [member.name]
                write_files(dict.fromkeys((folder / name for name in names), content.read()))


def demo(name: str, parent: Path, comm: Comm, log: Log) -> Path:
    """Run one demo in a folder of its own, which keeps its inputs. Returns the results file."""
    folder = parent / f"demo-{name}"
    home = Path.cwd()
    comm.on_root(lambda: _unpack(name, folder))
    os.chdir(folder)
    try:
        for file, kind, job, keys in DEMOS[name]:
            text = namelist.compose(kind, {"prefix": name, "outdir": "./out", **keys})
            comm.on_root(lambda: write_files({Path(file): text}))  # noqa: B023
            log.say(f"\n--- {kind.PROGRAM} < {folder / file}")
            with running(comm, log) as ctx:
                job(namelist.parse(text, kind, log.warn), ctx)
    finally:
        os.chdir(home)
    return folder / f"{name}.results.h5"
