#!/usr/bin/env python3
"""Measure speed and memory, as ratios within one run.

    benchmarks/run.py [--work DIR] [NAME ...]

Needs this package and Quantum ESPRESSO on PATH, and two idle cores. Unless a line says otherwise, a figure is the
whole wall time of both programs, on one rank and one thread.
"""

import argparse
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import library_share, run
from systems import NOSYM, SYSTEMS, ready

IP = {
    "fermi_degauss": 0.02205,
    "fermi_ngauss": -1,
    **dict.fromkeys(("drude_degauss", "inter_broadening", "intra_broadening"), 0.00735),
    "wmin": 7.35e-5,
    "wmax": 1.47,
    "nw": 2000,
}
DIRECT = {"patch_tolerance": 0.0}
IP_SHORT = {**IP, "wmax": 0.735, "nw": 300}
SILVER = {"prefix": "ag", "calc_mode": 1, "num_nbndv": 10, "num_val": 10, "num_cond": 11, "s_bands": 0.01}
SILVER_8 = {**SILVER, "num_nbndv": 76, "num_val": 76, "num_cond": 36}
LEAD = {**SILVER, "prefix": "pb", "num_nbndv": 14, "num_val": 14, "num_cond": 16}
SILICON = {
    "prefix": "si",
    "calc_mode": 0,
    "num_nbndv": 16,
    "num_val": 16,
    "num_cond": 24,
    "s_bands": 0.1,
    "s_product": 1.0,
}
MODEL = {**SILICON, "w_type": 1, "epsm": 12.0, "lambdam": 2.7}
GWL = {**SILICON, "w_type": 0, "numpw": 100, "nkpoints": (2, 2, 2), "l_truncated_coulomb": False}
DENSE = {"prefix": "si", "w_type": 2, "num_cond": 4, "interp_shift": (0.11, 0.21, 0.31)}
HAYDOCK = {"prefix": "si", "task": 1, "h_level": 3, "spin_state": 1, "scissor": 0.6, "lanczos_step": 100}
BASIS_SIZE = r"BASIS VECTORS :\s*(\d+)"


def ip_pair(folder, first, size, second=IP, fortran=False, **how):
    names = ("simple.x", "simple_ip.x") if fortran else ("simple", "simple-ip")
    cost = run(names[0], folder, {**first, "nkpoints": (size,) * 3}, **how)
    return cost + run(names[1], folder, {"prefix": first["prefix"], **second, "interp_grid": (size,) * 3}, **how)


def bse_pair(folder, first, second=HAYDOCK, fortran=False, **how):
    names = ("simple.x", "simple_bse.x") if fortran else ("simple", "simple-bse")
    return run(names[0], folder, first, **how) + run(names[1], folder, second, **how)


def whole(keys):
    return {**keys, "use_symmetry": False}


def per_point(ours, size, fortran, fortran_size):
    return f"{ours}; {fortran.seconds / fortran_size**3 / (ours.seconds / size**3):.1f} times faster per k-point"


def absorption(folder):
    return np.loadtxt(folder / "si.eps_bse_im.dat")[:, 1:]


def nscf_seconds_per_point(system, work):
    """From a sample of 27 k-points."""
    folder, sample = work / "nscf-sample", replace(system, kpoints="automatic\n3 3 3 1 1 1", nscf_keys=NOSYM)
    shutil.rmtree(folder, ignore_errors=True)
    sample.run_scf(folder)
    start = time.perf_counter()
    sample.run_pw("nscf", folder)
    return (time.perf_counter() - start) / 27


def silver(work):
    folder = ready("silver", work)
    fortran = ip_pair(folder, SILVER, 8, fortran=True)
    yield f"Fortran at 8^3: {fortran}"
    ours = ip_pair(folder, SILVER, 44)
    disk = sum(path.stat().st_size for path in (*folder.glob("ag.*"), folder / "out/ag.ip.h5")) / 1e6
    drude = ours.number(r"\(xx\) =\s*(\S+)")
    yield f"44^3: {per_point(ours, 44, fortran, 8)}; {disk:.1f} MB on disk; Drude {drude:.3f} eV"
    yield f"32^3, no symmetry: {per_point(ip_pair(folder, SILVER, 32, whole(IP)), 32, fortran, 8)}"
    direct = ip_pair(folder, SILVER, 16, {**whole(IP), **DIRECT})
    yield f"16^3, no symmetry, no patches: {per_point(direct, 16, fortran, 8)}"


def silver_parallel(work):
    folder = ready("silver", work)
    one = ip_pair(folder, SILVER, 24, whole(IP))
    yield f"24^3, no symmetry: {one}"
    for how in ("ranks", "threads"):
        two = ip_pair(folder, SILVER, 24, whole(IP), **{how: 2})
        yield f"two {how}: {two}; {one.seconds / two.seconds:.2f} times faster"


def ip_growth(work):
    """simple-ip alone, against Nb, Nk and the number of frequencies."""
    folder, keys = ready("silver", work), {"prefix": "ag", **IP}
    for threshold in (0.1, 1e-3, 1e-5, 0.01):
        size = run("simple", folder, {**SILVER, "s_bands": threshold}).number(BASIS_SIZE)
        cost = run("simple-ip", folder, whole({**keys, **DIRECT, "interp_grid": (12,) * 3}))
        yield f"Nb = {size:.0f}, 12^3, no symmetry, no patches: {cost}"
    for size, nw in ((44, 2000), (95, 2000), (44, 20000), (95, 20000)):
        yield f"{size}^3, nw = {nw}: {run('simple-ip', folder, {**keys, 'interp_grid': (size,) * 3, 'nw': nw})}"


def lead(work):
    folder = ready("lead", work)
    fortran = ip_pair(folder, LEAD, 5, IP_SHORT, fortran=True)
    yield f"Fortran at 5^3: {fortran}"
    yield f"12^3, no symmetry: {per_point(ip_pair(folder, LEAD, 12, whole(IP_SHORT)), 12, fortran, 5)}"


def supercell(work):
    folder = ready("silver-8", work)
    first = run("simple", folder, SILVER_8)
    second = run("simple-ip", folder, {"prefix": "ag", **whole(IP), "interp_grid": (6, 6, 6)})
    yield f"6^3, no symmetry, Nb = {first.number(BASIS_SIZE):.0f}: simple {first}; simple-ip {second}"
    small, large = (ip_pair(folder, SILVER_8, size, fortran=True).seconds for size in (1, 2))
    fortran = large + (large - small) * (216 - 8) / 7
    yield f"Fortran: {small:.0f} s at 1^3 and {large:.0f} s at 2^3, so {fortran:.0f} s at 6^3"
    yield f"{fortran / (first + second).seconds:.1f} times faster"


def _prepare_with_size(folder, keys, size):
    """Bisect s_bands for a basis of about this size, and return the size."""
    low, high = -7.0, -1.0
    for _ in range(8):
        middle = (low + high) / 2
        found = run("simple", folder, {**keys, "s_bands": 10**middle, "check_interpolation": False}).number(BASIS_SIZE)
        if abs(found - size) <= 1:
            break
        low, high = (middle, high) if found > size else (low, middle)
    return found


def augmented(work):
    """simple-ip at equal Nb: norm-conserving silver, PAW copper, and that with U; 18 projectors and 21 bands each."""
    jobs, seconds = {"silver": "ag", "copper": "cu", "copper-u": "cu"}, {}
    sizes = {name: _prepare_with_size(ready(name, work), {**SILVER, "prefix": jobs[name]}, 150) for name in jobs}
    for name in [*jobs] * 3:
        cost = run("simple-ip", work / name, whole({**IP, **DIRECT, "prefix": jobs[name], "interp_grid": (12,) * 3}))
        seconds.setdefault(name, []).append(cost.seconds)
    silver, copper, with_u = (np.median(times) for times in seconds.values())
    yield f"12^3, whole, no patches, Nb = {list(sizes.values())}: {silver:.1f} s, {copper:.1f} s and {with_u:.1f} s"
    yield f"PAW costs {copper / silver:.2f} times as much, and U adds {with_u / copper - 1:.0%}"


def preparation(work):
    """simple with default keys, against the scf run."""
    for name in ("copper-u", "germanium-16"):
        system, start = SYSTEMS[name], time.perf_counter()
        system.run_scf(work / "scf-sample")
        scf = time.perf_counter() - start
        ours = run("simple", ready(name, work), {"prefix": system.prefix, "calc_mode": 1})
        yield f"{name}: {ours}; {ours.seconds / scf:.2f} times the scf run ({scf:.0f} s)"


def _against_fortran(folder, first, second):
    ours = bse_pair(folder, first, second)
    yield f"ours: {ours}"
    fortran = bse_pair(folder, first, second, fortran=True)
    yield f"Fortran: {fortran}; ours is {fortran.seconds / ours.seconds:.1f} times faster"


def silicon_gwl(work):
    yield from _against_fortran(ready("silicon-gwl", work), GWL, {**HAYDOCK, "lanczos_step": 200})


def silicon_27(work):
    yield from _against_fortran(ready("silicon-27", work), {**MODEL, "nkpoints": (3, 3, 3)}, HAYDOCK)


def engines(work):
    """The optimal engine against Np, and its distance from the separable one."""
    folder = ready("silicon-27", work)
    cost = bse_pair(folder, {**MODEL, "product_basis": "separable"})
    yield f"separable: {cost}"
    separable = absorption(folder)
    for threshold in (1.0, 0.5, 0.1, 0.02):
        first, second = run("simple", folder, {**MODEL, "s_product": threshold}), run("simple-bse", folder, HAYDOCK)
        distance = abs(absorption(folder) - separable).sum() / separable.sum()
        size = first.number(r"product basis: (\d+)")
        yield f"s_product = {threshold}, Np = {size:.0f}: simple {first}; simple-bse {second}; off {distance:.2%}"


def silicon_216(work):
    folder, nscf = ready("silicon-216", work), 216 * nscf_seconds_per_point(SYSTEMS["silicon-216"], work)
    one = bse_pair(folder, MODEL)
    yield f"216 k-points: {one}; {one.seconds / nscf:.2f} times the nscf run ({nscf:.0f} s)"
    two = bse_pair(folder, MODEL, ranks=2)
    yield f"two ranks: {two}; {one.seconds / two.seconds:.2f} times faster"
    large = bse_pair(ready("silicon-448", work), MODEL)
    yield f"448 k-points: {large}; {large.seconds / one.seconds:.2f} times 216"


def dense_grid(work):
    folder, system = ready("silicon-primitive", work), SYSTEMS["silicon-primitive"]
    nscf = {bands: 4096 * nscf_seconds_per_point(replace(system, bands=bands), work) for bands in (26, 10)}
    ours = bse_pair(folder, {**DENSE, "interp_grid": (16,) * 3}, {**HAYDOCK, "scissor": 0.79, "eta": 0.00735})
    yield f"16^3: {ours}"
    for bands, seconds in nscf.items():
        yield f"{ours.seconds / seconds:.2f} times an nscf run with {bands} bands on 4,096 k-points ({seconds:.0f} s)"


def dense_growth(work):
    folder = ready("silicon-primitive", work)
    for size in (8, 12, 16):
        first = run("simple", folder, {**DENSE, "interp_grid": (size,) * 3})
        second = run("simple-bse", folder, {**HAYDOCK, "lanczos_step": 6})
        yield f"{size}^3: simple {first}; simple-bse, 5 steps {second}"


def libraries(work):
    jobs = [
        ("silver", SILVER, "simple-ip", {"prefix": "ag", **IP, **DIRECT, "interp_grid": (44,) * 3}),
        ("silver-8", SILVER_8, "simple-ip", {"prefix": "ag", **whole(IP), "interp_grid": (4,) * 3}),
        ("silicon-27", MODEL, "simple-bse", HAYDOCK),
        ("silicon-216", MODEL, "simple-bse", {**HAYDOCK, "lanczos_step": 11}),
    ]
    for name, first, program, second in jobs:
        shares = [library_share(*job) for job in (("simple", ready(name, work), first), (program, work / name, second))]
        yield f"{name}: {shares[0]:.0f} % of simple and {shares[1]:.0f} % of {program} is in BLAS, LAPACK and FFT"


BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(silver, silver_parallel, ip_growth, lead, supercell, augmented, preparation),
        *(silicon_gwl, silicon_27, engines, silicon_216, dense_grid, dense_growth, libraries),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--work", type=Path, default=Path(__file__).resolve().parent / "work")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for chosen in arguments.names or BENCHMARKS:
        for line in BENCHMARKS[chosen](arguments.work.resolve()):
            print(f"{chosen}: {line}", flush=True)
