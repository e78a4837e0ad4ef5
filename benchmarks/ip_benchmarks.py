"""Independent particles. Each benchmark yields the lines of its report."""

import time
from dataclasses import replace
from functools import partial
from timeit import timeit

import numpy as np
import rivals
from everyday_benchmarks import JOBS
from jobs import BASIS_SIZE, DIRECT, IP, IP_SHORT, LEAD, SILVER, SILVER_8, ip_pair, whole
from measure import medians, run
from operations import ip_share
from runs import ready
from systems import SYSTEMS

import make_data  # isort: skip  (systems has put its folder on the path)

import simple
from simple.files import store
from simple.ip.prepared import IpInput
from simple.runtime.parallel import Comm
from simple.states.bloch import Window
from simple.states.correction import corrected


def _per_point(ours, size, rival, rival_size):
    return f"{ours}; {rival.seconds / rival_size**3 / (ours.seconds / size**3):.1f} times faster per k-point"


def silver(work):
    folder = ready("silver", work)
    fortran, paper, nosym = medians(
        partial(ip_pair, folder, SILVER, 8, fortran=True),
        partial(ip_pair, folder, SILVER, 44),
        partial(ip_pair, folder, SILVER, 32, whole(IP)),
    )
    yield f"Fortran at 8^3: {fortran}"
    disk = sum(path.stat().st_size for path in (*folder.glob("ag.*"), folder / "out/ag.ip.h5")) / 1e6
    drude = paper.number(r"\(xx\) =\s*(\S+)")
    yield f"44^3: {_per_point(paper, 44, fortran, 8)}; {ip_share(folder, 'ag', paper)}"
    yield f"44^3: {disk:.1f} MB on disk; Drude {drude:.3f} eV"
    yield f"32^3, no symmetry: {_per_point(nosym, 32, fortran, 8)}; {ip_share(folder, 'ag', nosym)}"
    direct = ip_pair(folder, SILVER, 16, {**whole(IP), **DIRECT})
    yield f"16^3, no symmetry, no patches: {_per_point(direct, 16, fortran, 8)}; {ip_share(folder, 'ag', direct)}"


def wannier_berri(work):
    folder = ready("silver", work)
    ours = ip_pair(folder, SILVER, 32, whole(IP))
    rival = rivals.wannier_berri(folder, 16, IP)
    yield f"WannierBerri at 16^3: {rival}"
    yield f"32^3, no symmetry: {_per_point(ours, 32, rival, 16)}"


def silver_parallel(work):
    job = partial(ip_pair, ready("silver", work), SILVER, 32, whole(IP))
    one, ranks, threads = medians(job, partial(job, ranks=2), partial(job, threads=2))
    yield f"32^3, no symmetry: {one}"
    yield f"two ranks: {ranks}; {one.seconds / ranks.seconds:.2f} times faster"
    yield f"two threads: {threads}; {ranks.seconds / threads.seconds:.2f} of the speed of two ranks"


def lead(work):
    """At 30 Ry the d bands are far from converged, and the projectors jump."""
    for name, cutoff in (("lead", 30), ("lead-70", 70)):
        folder = ready(name, work)
        job = partial(ip_pair, folder, LEAD)
        fortran, ours = medians(partial(job, 5, IP_SHORT, fortran=True), partial(job, 24, whole(IP_SHORT)))
        yield f"{cutoff} Ry, Fortran at 5^3: {fortran}"
        yield f"{cutoff} Ry, 24^3, no symmetry: {_per_point(ours, 24, fortran, 5)}; {ip_share(folder, 'pb', ours)}"


def ip_growth(work):
    """simple-ip alone, against the grid."""
    folder = ready("silver", work)
    run("simple", folder, SILVER)
    for size in (44, 95, 150):
        yield f"{size}^3: {run('simple-ip', folder, {'prefix': 'ag', **IP, 'interp_grid': (size,) * 3})}"


def supercell(work):
    folder = ready("silver-8", work)
    first = run("simple", folder, SILVER_8)
    second = run("simple-ip", folder, {"prefix": "ag", **whole(IP), "interp_grid": (6, 6, 6)})
    yield f"6^3, no symmetry, Nb = {first.number(BASIS_SIZE):.0f}: simple {first}; simple-ip {second}"
    small, large = (ip_pair(folder, SILVER_8, size, fortran=True).seconds for size in (1, 2))
    fortran = large + (large - small) * (216 - 8) / 7
    yield f"Fortran: {small:.0f} s at 1^3 and {large:.0f} s at 2^3, so {fortran:.0f} s at 6^3"
    yield f"{fortran / (first + second).seconds:.1f} times faster"


def simple_parallel(work):
    """simple alone: the basis of a supercell, and a BSE with the RPA."""
    jobs = {"silver-8": SILVER_8, "everyday-lif": {"prefix": "x", **JOBS["everyday-lif"][0]}}
    for name, keys in jobs.items():
        job = partial(run, "simple", ready(name, work), keys)
        one, ranks, threads = medians(job, partial(job, ranks=2), partial(job, threads=2))
        yield f"{name}: {one}; two ranks: {ranks}; two threads: {threads}"
        yield f"{name}: two threads have {ranks.seconds / threads.seconds:.2f} of the speed of two ranks"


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


def new_terms(work):
    """The time of a k-point with and without a term. Two of the runs need the pw.x of QE 7.5, which PW7 names."""
    points = np.array([[0.1 + step / 80, 0.2, 0.3] for step in range(32)])
    whole_zone = {"kpoints": make_data.TWO, "nscf_system": ""}
    runs = {
        "U with spinors": replace(make_data.RUNS["as-us-u-qe7"], bands=16, **whole_zone),
        "U and V with spinors": replace(make_data.RUNS["skew-v-qe7"], bands=16, **whole_zone),
        "U and V": replace(make_data.RUNS["mgo-v-qe7"], bands=14, **whole_zone),
        "a hybrid's corrections": make_data.SI_HYBRID,
    }
    for number, (term, recipe) in enumerate(runs.items()):
        if not (folder := work / f"new-term-{number}").exists():
            folder.mkdir(parents=True)
            make_data.states(recipe, "x", folder)
        path = simple.prepare(simple.read_run("x", folder / "out"), calc_mode=1, check_interpolation=False)
        data = store.load(path, IpInput, Comm(), "")
        (model,), window = data.channels, Window.of_all(data.bands)
        bare = replace(model, terms=replace(model.terms, hubbard=None))

        def seconds(solver, correction, window=window):
            return timeit(lambda: corrected(solver.states(points, window).levels(0), correction), number=1)

        with_term, without = np.min([[seconds(model, data.correction), seconds(bare, None)] for _ in range(9)], axis=0)
        yield f"{term}, Nb = {model.size}: adds {with_term / without - 1:.0%}"


def preparation(work):
    """simple with default keys, against the scf run."""
    for name in ("copper-u", "germanium-16"):
        system, start = SYSTEMS[name], time.perf_counter()
        system.run_scf(work / "scf-sample")
        scf = time.perf_counter() - start
        ours = run("simple", ready(name, work), {"prefix": system.prefix, "calc_mode": 1})
        yield f"{name}: {ours}; {ours.seconds / scf:.2f} times the scf run ({scf:.0f} s)"


ALL = (
    silver,
    wannier_berri,
    silver_parallel,
    simple_parallel,
    lead,
    ip_growth,
    supercell,
    augmented,
    new_terms,
    preparation,
)
