"""The programs that ours are timed against, beside the Fortran."""

import json
import os
import shutil
import sys
from pathlib import Path

from measure import timed

import simple
from simple.units import RY_EV

# The job of the silicon demo, in three datasets: the density, the states on the shifted grid, and the BSE.
ABINIT_CRYSTAL = {
    "natom": 2,
    "ntypat": 1,
    "typat": "2*1",
    "znucl": 14,
    "xred": "3*0 3*1/4",
    "acell": "3*5.13",
    "rprim": "0 1 1  1 0 1  1 1 0",
    "pseudos": '"14si.pspnc"',
    "ecut": 12,
    "diemac": 12,
    "ngkpt": "3*6",
    "nshiftk": 1,
    "shiftk": "0.11 0.21 0.31",
    "chksymbreak": 0,
    "istwfk": "*1",
    "nstep": 50,
}
ABINIT_DATASETS = [
    {"ngkpt": "3*4", "shiftk": "3*0.5", "kptopt": 1, "nband": 4, "tolvrs": 1e-8},
    {"getden": 1, "iscf": -2, "nband": 10, "nbdbuf": 2, "tolwfr": 1e-8},
    {
        "getwfk": 2,
        "optdriver": 99,
        "bs_loband": 2,
        "nband": 8,
        "ecutwfn": 12,
        "ecuteps": 3,
        "inclvkb": 0,
        "bs_calctype": 1,
        "mbpt_sciss": "0.8 eV",
        "bs_coupling": 0,
        "bs_exchange_term": 1,
        "bs_coulomb_term": 21,
        "mdf_epsinf": 12,
        "bs_freq_mesh": "0 8 0.02 eV",
        "zcut": "0.27 eV",
        "bs_algorithm": 2,
        "bs_haydock_niter": 70,
        "bs_haydock_tol": "-0.001 0",
    },
]


def abinit(work):
    folder, pseudos = work / "abinit", os.environ.get("ABINIT_PSEUDO", "/usr/share/abinit/psp")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    keys = {"ndtset": len(ABINIT_DATASETS), "pp_dirpath": f'"{pseudos}"', **ABINIT_CRYSTAL}
    for number, dataset in enumerate(ABINIT_DATASETS, 1):
        keys |= {f"{name}{number}": value for name, value in dataset.items()}
    (folder / "si.abi").write_text("".join(f"{name} {value}\n" for name, value in keys.items()))
    return timed(["abinit", "si.abi"], folder)


def wannier_berri(folder, size, keys):
    """For a model with the band centres and the Fermi level of the silver that was last run in this folder."""
    job = {
        "levels": simple.read_run("ag", folder / "out").energies[0].mean(axis=0).tolist(),
        "fermi_level": simple.load_results(folder / "ag.results.h5").ip.fermi_energy,
        "frequencies": [RY_EV * keys["wmin"], RY_EV * keys["wmax"], keys["nw"]],
        "width": RY_EV * keys["inter_broadening"],
        "size": size,
    }
    return timed([sys.executable, Path(__file__).with_name("wannier_model.py"), json.dumps(job)], folder)
