#!/usr/bin/env python3
"""Freeze one file of each kind in the current HDF5 format, as tests/data/format-N.tar.xz. Run it once for each N."""

import os
import sys
import tarfile
import tempfile
from pathlib import Path

from simple.cli import tools
from simple.files.layouts import FORMAT_VERSION

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS / "helpers"))

from pw_inputs import HYDROGEN, METAL, pw_x, with_keys  # noqa: E402
from support import launch, unpack  # noqa: E402

SMALL = {"num_val": 1, "num_cond": 2, "s_bands": 0.3, "s_product": 1.0}
COUPLED = {"coupling": True, "scissor": 6.0, "spectrum_points": 9}
BSE = [("simple-bse", {"lanczos_step": 9, **COUPLED}), ("simple-bse", {"task": 0, "nvec": 2, **COUPLED})]
IP = [("simple-ip", {"interp_grid": (2, 2, 2), "nw": 51, "delta_energy_dos": 0.1})]
RPA = {"w_type": 2, "rpa_qgrid": (1, 1, 2), "rpa_cutoff": 1.0, "check_interpolation": False}
CHAIN = HYDROGEN.replace("'h2'", "'wire'").replace("1 1 1 0", "1 1 2 0")
CHAIN = CHAIN.replace("ibrav = 1, celldm(1) = 10", "ibrav = 6, celldm(1) = 10, celldm(3) = 0.45, nbnd = 3")
FIXED_MOMENT = with_keys(METAL.replace("'si'", "'magnet'"), system="nspin = 2, tot_magnetization = 0.8")
FIXED_MOMENT = FIXED_MOMENT.replace("4 4 4 1 1 1", "1 1 1 0 0 0")
# Of what the last version added. The samples of the earlier ones hold the layouts that have not changed since.
# Each has a committed run or the input of one, and then the steps.
SAMPLES = {
    "ip": ("si-pw", [("simple", {"calc_mode": 1, "s_bands": 0.3}), *IP]),
    "magnet": (FIXED_MOMENT, [("simple", {"calc_mode": 1, "s_bands": 0.3}), *IP]),
    "gw": (CHAIN.replace("'wire'", "'gw'"), [("simple", {"calc_mode": 2, "gw_cutoff": 1.5, "gw_grid": (1, 1, 2)})]),
    "wire": (CHAIN, [("simple", {**SMALL, **RPA}), *BSE]),
}

with tarfile.open(TESTS / f"data/format-{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
    for label, (run, steps) in SAMPLES.items():
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(folder := Path(scratch))
            if is_input := "&" in run:
                pw_x(run.replace("&control", "&control outdir = 'out',"))
            prefix = label if is_input else unpack(run, folder)
            for program, keys in steps:
                done = launch(program, folder, prefix=prefix, **keys)
                assert not done.returncode, done.stdout
            if label == "ip":
                tools.main(["bands", f"out/{prefix}.ip.h5", "G:0,0,0", "L:0,0.5,0", "--points", "3"])
            for path in folder.rglob("*.h5"):
                archive.add(path, path.name.replace(prefix, label, 1))
            os.chdir(TESTS)
