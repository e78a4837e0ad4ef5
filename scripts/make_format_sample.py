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

from support import MODEL, launch, unpack  # noqa: E402

SMALL = {"num_val": 1, "num_cond": 2, "s_bands": 0.3, "s_product": 1.0}
RPA = {"w_type": 2, "rpa_kgrid": (2, 1, 1), "rpa_cutoff": 2.0, "product_basis": "separable"}
TINY = {**SMALL, **MODEL, "num_cond": 1, "pair_cutoff": 1.0}
BSE = [
    ("simple-bse", {"lanczos_step": 9, "spectrum_points": 9}),
    ("simple-bse", {"task": 0, "nvec": 2, "spectrum_points": 9}),
]
IP = [("simple-ip", {"interp_grid": (2, 2, 2), "nw": 51, "delta_energy_dos": 0.1})]
SAMPLES = {
    "ip": ("si-pw", [("simple", {"calc_mode": 1, "s_bands": 0.3, "nkpoints": (2, 2, 2)}), *IP]),
    "model": ("silane", [("simple", {**SMALL, **MODEL, "l_truncated_coulomb": True}), *BSE]),
    "gwl": ("si-gwl1", [("simple", SMALL), *BSE]),
    "paw-u": ("mgo-paw-ortho", [("simple", {"calc_mode": 1, "s_bands": 0.3}), *IP]),
    "paw-optimal": ("mgo-paw", [("simple", {**TINY, "s_product": 5.0}), BSE[0]]),
    "paw-separable": ("mgo-paw", [("simple", {**TINY, "product_basis": "separable", "s_separable": 0.2}), BSE[0]]),
    "rpa": ("skew", [("simple", {**SMALL, **RPA}), *BSE]),
}

with tarfile.open(TESTS / f"data/format-{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
    for label, (run, steps) in SAMPLES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            prefix = unpack(run, folder)
            for program, keys in steps:
                launch(program, folder, prefix=prefix, **keys).check_returncode()
            if label == "ip":
                os.chdir(folder)
                tools.main(["bands", "out/si.ip.h5", "G:0,0,0", "L:0,0.5,0", "--points", "3"])
                os.chdir(TESTS)
            for path in folder.rglob("*.h5"):
                archive.add(path, path.name.replace(prefix, label, 1))
