#!/usr/bin/env python3
"""Run Yambo on two of the test crystals, and keep its numbers in tests/data/yambo.json.

    scripts/make_yambo_references.py [NAME ...]

Needs pw.x on PATH, and the folder of Yambo 5.3's programs in the variable YAMBO_BIN. Each job starts from the density
of a committed run, and solves the BSE with static RPA screening on one Γ-centred grid for k and q. The name
"gw" stands for the files of quasiparticle energies in tests/data/yambo-gw.tar.xz.
"""

import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from make_data import ROOT, RUNS, nscf

sys.path.insert(0, str(ROOT / "tests/helpers"))

from support import RY, unpack  # noqa: E402

# `rpa_cutoff` is in Ry. Yambo takes the same G at every q.
JOBS = {
    "si": {"grid": (6, 6, 6), "rpa_bands": 14, "rpa_cutoff": 6.0, "bands": (1, 8), "scissor": 0.8, "width": 0.15},
    "bn-fine": {"grid": (9, 9, 1), "rpa_bands": 10, "rpa_cutoff": 7.0, "bands": (4, 5), "scissor": 2.7, "width": 0.1},
}
# Converged in the bands, for our default RPA.
JOBS["si-converged"] = JOBS["si"] | {"rpa_bands": 120}
JOBS["bn-fine-converged"] = JOBS["bn-fine"] | {"rpa_bands": 200}
TOP, POINTS = 8.0, 161  # of the spectrum, in eV


def yambo_input(job, is_sheet):
    def table(name, *values, unit=""):
        return f"% {name}\n {' | '.join(map(str, values))} | {unit}\n%"

    cutoff, along_x = f"{job['rpa_cutoff']} Ry", (1.0, 0.0, 0.0)
    interaction = ["rim_cut", "RandQpts= 1000000", "RandGvec= 60 RL"]
    interaction += ['CUTGeo= "slab z"', "rim_w", "RandGvecW= 7 RL"] if is_sheet else ['CUTGeo= "none"']
    screening = ["em1s", "dipoles", 'Chimod= "HARTREE"', f"NGsBlkXs= {cutoff}"]
    screening += [table("BndsRnXs", 1, job["rpa_bands"]), table("LongDrXs", *along_x)]
    kernel = ["optics", "bse", 'BSKmod= "SEX"', 'BSEmod= "resonant"', "BSENGexx= 24 Ry", f"BSENGBlk= {cutoff}"]
    kernel += [table("BSEBands", *job["bands"]), table("BSEQptR", 1, 1), table("KfnQP_E", job["scissor"], 1.0, 1.0)]
    solver = ["bss", f'BSSmod= "{"d" if is_sheet else "h"}"', "BSHayTrs= -0.001", "WRbsWF", f"BEnSteps= {POINTS}"]
    solver += [table("BEnRange", 0.0, TOP, unit="eV"), table("BDmRange", job["width"], job["width"], unit="eV")]
    return "\n".join([*interaction, *screening, *kernel, *solver, table("BLongDir", *along_x), ""])


def run_yambo(work, program, *arguments):
    subprocess.run([Path(os.environ["YAMBO_BIN"]) / program, *arguments], cwd=work, check=True, capture_output=True)


def lowest_exciton(work):
    """Return its energy, and the smallest direct gap that Yambo reports, in eV."""
    with h5py.File(work / "bse/ndb.BS_diago_Q1") as file:
        energy = 2 * RY * float(file["BS_Energies"][:, 0].min())
    gap = re.search(r"Direct Gap\s*:\s*(\S+)", next(work.glob("r_setup*")).read_text())[1]
    return energy, float(gap)


def set_up(name, grid, bands, work):
    prefix, kpoints = unpack(name, work), "automatic\n{} {} {} 0 0 0".format(*grid)
    for potential in (work / f"out/{prefix}.save").glob("*.upf"):
        (work / potential.name).write_bytes(potential.read_bytes())
    nscf(replace(RUNS[name], kpoints=kpoints, bands=bands, nscf_system="force_symmorphic=.true."), prefix, work)
    run_yambo(work, "p2y", "-I", f"out/{prefix}.save")
    run_yambo(work, "yambo")


def quasiparticle_files():
    """Keep the two files of a small G₀W₀ run on the k-points of the committed silicon, for the tests of the readers."""
    lines = ["HF_and_locXC", "gw0", "ppa", "dyson", "em1d", "NGsBlkXp= 4 Ry", 'DysSolver= "n"', "ExtendOut"]
    lines += ["% LongDrXp\n 1.0 | 1.0 | 1.0 |\n%", "% QPkrange\n 1 | 3 | 2 | 7 |\n%", ""]
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(ROOT / "tests/data/yambo-gw.tar.xz", "w:xz") as archive:
        work = Path(scratch)
        set_up("si", (2, 2, 2), 40, work)
        (work / "gw.in").write_text("\n".join(lines))
        run_yambo(work, "yambo", "-F", "gw.in", "-J", "gw")
        archive.add(work / "gw/ndb.QP", "ndb.QP")
        archive.add(work / "o-gw.qp", "o-gw.qp")


def reference(name, job):
    with tempfile.TemporaryDirectory() as scratch:
        work, is_sheet = Path(scratch), job["grid"][2] == 1
        set_up(name.removesuffix("-converged"), job["grid"], job["rpa_bands"], work)
        (work / "bse.in").write_text(yambo_input(job, is_sheet))
        run_yambo(work, "yambo", "-F", "bse.in", "-J", "bse")
        if is_sheet:
            energy, gap = lowest_exciton(work)
            return {**job, "binding_energy": round(gap + job["scissor"] - energy, 4)}
        table = np.loadtxt(next(work.glob("o-bse.eps_q1_haydock_bse")))
        return {
            **job,
            "top": TOP,
            "eps2": table[:, 1].round(4).tolist(),
            "eps2_independent": table[:, 3].round(4).tolist(),
        }


if __name__ == "__main__":
    path = ROOT / "tests/data/yambo.json"
    references = json.loads(path.read_text()) if sys.argv[1:] else {}
    references |= {name: reference(name, JOBS[name]) for name in JOBS if name in (sys.argv[1:] or JOBS)}
    path.write_text(json.dumps(references) + "\n")
    if "gw" in (sys.argv[1:] or ["gw"]):
        quasiparticle_files()
