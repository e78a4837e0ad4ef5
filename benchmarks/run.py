#!/usr/bin/env python3
"""Measure speed and memory, as ratios within one run.

    benchmarks/run.py [--work DIR] [NAME ...]

Needs this package and Quantum ESPRESSO on PATH, and two idle cores; `demo` needs ABINIT, and `wannier_berri` that
package and numba. `numba_loops` needs numba too, and `absorption_epw` QE 7.5.
Those against Yambo need it on PATH or in the folder YAMBO_BIN.
The everyday jobs and the perovskite need ONCV potentials for PBE in the folder ONCV_PSEUDO, named like C.upf or, if
fully relativistic, like Pb.rel.upf. `gw_materials` and `gw_ranks` need those of PseudoDojo in DOJO_PSEUDO too.
Those whose names begin with gpu need the extra [gpu] and a card.
Unless a line says otherwise, a figure is the whole wall time of both programs, on one rank and one thread.
"""

import argparse
import compileall
import os
from pathlib import Path

import bse_benchmarks
import coupling_benchmarks
import epw_benchmarks
import everyday_benchmarks
import experiment_benchmarks
import gpu_benchmarks
import gw_benchmarks
import ip_benchmarks
import large_benchmarks
import momentum_benchmarks
import numba_benchmarks
import numerics_benchmarks
import phonon_benchmarks
import sheet_benchmarks
import yambo_benchmarks

import simple

GROUPS = (
    everyday_benchmarks,
    ip_benchmarks,
    bse_benchmarks,
    yambo_benchmarks,
    coupling_benchmarks,
    sheet_benchmarks,
    gw_benchmarks,
    momentum_benchmarks,
    experiment_benchmarks,
    numerics_benchmarks,
)
USUAL = [each.__name__ for group in GROUPS for each in group.ALL]  # the others run only if they are named
BY_NAME = (large_benchmarks, phonon_benchmarks, epw_benchmarks, numba_benchmarks, gpu_benchmarks)
BENCHMARKS = {each.__name__: each for group in (*GROUPS, *BY_NAME) for each in group.ALL}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--work", type=Path, default=Path(__file__).resolve().parent / "work")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    compileall.compile_dir(Path(simple.__file__).parent, quiet=1)  # as an installed package is
    for chosen in arguments.names or USUAL:
        for line in BENCHMARKS[chosen](arguments.work.resolve()):
            print(f"{chosen}: {line}", flush=True)
