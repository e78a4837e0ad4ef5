"""Real ranks, started by the launcher of the mpich wheel, and threads."""

import os
import shutil
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from support import BIN, MODEL, launch, slow_except, unpack

import simple

SPECTRUM = {"lanczos_step": 6, "scissor": 1.0}
EXCITONS = {"task": 0, "nvec": 3, "thr_evc": 1e-9, "scissor": 1.0}
QUICK = {"s_bands": 0.02, "s_separable": 0.01}
COUPLED = {"coupling": True}
SMALL = {"num_val": 2, "num_cond": 2, **QUICK, **MODEL}
DENSE = {
    **QUICK,
    "w_type": 2,
    "rpa_kgrid": (2, 1, 1),
    "interp_grid": (2, 1, 1),
    "interp_shift": (0.3, 0.2, 0.1),
    "num_cond": 2,
}
JOBS = {
    "ip": ("si-cube", {"calc_mode": 1, "s_bands": 0.01}, "simple-ip", {"interp_grid": (5, 4, 3)}),
    "ip-magnet": (
        "fe-collinear",
        {"calc_mode": 1, "s_bands": 0.05, "check_interpolation": False},
        "simple-ip",
        {"interp_grid": (6, 6, 6), "tetrahedron_method": True},
    ),
    "ip-many-rounds": (
        "si-pw",
        {"calc_mode": 1},
        "simple-ip",
        {"interp_grid": (9, 9, 9), "use_symmetry": False, "patch_tolerance": 0.0},
    ),
    "ip-patches": (
        "si",
        {"calc_mode": 1, "s_bands": 0.01, "num_cond": 4, "check_interpolation": False},
        "simple-ip",
        {"interp_grid": (27, 27, 27), "patch_tolerance": 3.0, "direct_gap": 3.3, "valence_stretch": 1.1},
    ),
    "ip-one-point": (
        "si",
        {"calc_mode": 1, "check_interpolation": False},
        "simple-ip",
        {"interp_grid": (1, 1, 1), "tetrahedron_method": True, "conduction_stretch": 1.1},
    ),
    "optimal": ("skew", {"s_bands": 0.02, "s_product": 0.1, **MODEL}, "simple-bse", SPECTRUM),
    "optimal-one-point": ("silane", {"s_product": 0.01, "num_val": 2, "num_cond": 2, **MODEL}, "simple-bse", EXCITONS),
    "separable-spinors": (
        "skew-spinor",
        {"num_val": 2, "num_cond": 2, "product_basis": "separable", **QUICK, **MODEL},
        "simple-bse",
        SPECTRUM,
    ),
    "separable-tiny": (
        "silane",
        {"num_val": 1, "num_cond": 1, "product_basis": "separable", **MODEL},
        "simple-bse",
        SPECTRUM,
    ),
    "dense": (
        "skew",
        {"num_val": 2, "num_cond": 2, "product_basis": "dense", **QUICK, **MODEL},
        "simple-bse",
        SPECTRUM,
    ),
    "paw-u-optimal": (
        "mgo-paw-ortho",
        {"s_product": 0.01, "num_val": 2, "num_cond": 2, **MODEL},
        "simple-bse",
        SPECTRUM,
    ),
    "paw-u-dense-rpa": ("mgo-paw-ortho", DENSE, "simple-bse", SPECTRUM),
    "paw-v-dense-rpa": ("mgo-v-qe7", DENSE, "simple-bse", SPECTRUM),
    "ip-quick-spinor-v": ("skew-v-qe7", {"calc_mode": 1}, "simple-ip", {"interp_grid": (2, 2, 1)}),
    "dense-rpa": ("skew", DENSE, "simple-bse", EXCITONS),
    "coupled-optimal": ("skew", {"s_bands": 0.02, "s_product": 0.1, **MODEL}, "simple-bse", {**EXCITONS, **COUPLED}),
    "coupled-separable": ("skew", {**SMALL, "product_basis": "separable"}, "simple-bse", {**SPECTRUM, **COUPLED}),
    "coupled-paw-dense": ("mgo-paw", {**SMALL, "product_basis": "dense"}, "simple-bse", {**SPECTRUM, **COUPLED}),
    "collinear-rpa": ("h3-magnet", DENSE, "simple-bse", EXCITONS),
    "sheet-rpa": ("mgo-sheet", {**DENSE, "num_val": 2, "rpa_cutoff": 2.0, "pair_cutoff": 8.0}, "simple-bse", SPECTRUM),
}
GW = {"quasiparticles": "gw0", "gw_cutoff": 3.0, "gw_grid": (3, 1, 1)}
JOBS["gw"] = ("h3-magnet", {**GW, **QUICK, "num_cond": 2, "interp_grid": (2, 1, 1)}, "simple-bse", SPECTRUM)
JOBS["paw-gw"] = (
    "mgo-paw",
    {**GW, "calc_mode": 1, "check_interpolation": False},
    "simple-ip",
    {"interp_grid": (2, 2, 1), "inter_broadening": 0.1},
)
JOBS["ip-quick"] = JOBS["ip"]
# That has both ranks and threads. The other jobs take each way to divide the work through three ranks too.
UNEVEN_ONLY = ("ip-patches", "ip-quick", "ip-magnet", "paw", "coupled", "collinear", "dense-rpa", "separable-spinors")
# Two ranks, with one thread and with three.
UNEVEN = [BIN / "mpiexec", "-n", "2", "sh", "-c", 'OPENBLAS_NUM_THREADS=$((1 + 2 * PMI_RANK)) exec "$0"']


def compute(job, folder, **how):
    name, first, program, second = JOBS[job]
    prefix = unpack(name, folder)
    for command, keys in (("simple", first), (program, second)):
        done = launch(command, folder, prefix=prefix, **how, **keys)
        assert done.returncode == 0, done.stdout + done.stderr
        assert done.stdout.count("WALL") == 1
    results = simple.load_results(folder / f"{prefix}.results.h5")
    return results.ip or results.bse or results.excitons, done.stdout


def assert_same(found, expected, tolerance):
    for field in fields(expected):
        value = getattr(expected, field.name)
        if isinstance(value, np.ndarray | float) and not field.name.endswith("amplitudes"):
            pair = getattr(found, field.name), value
            if field.name == "dipoles":  # each has an arbitrary phase
                pair = [d[:, :, None].conj() * d[:, None] for d in pair]
            got, value = (np.stack([np.real(x), np.imag(x)]) for x in pair)
            scale = np.max(np.abs(value), where=np.isfinite(value), initial=1)
            np.testing.assert_allclose(got, value, rtol=0, atol=tolerance * scale, err_msg=field.name)


@pytest.mark.parametrize("job", slow_except(JOBS, "ip-quick"))
def test_results_do_not_depend_on_ranks_or_threads(tmp_path, job):
    expected, _ = compute(job, tmp_path / "serial")
    ways = [
        ("2 rank(s) with 1 or 3", {"launcher": UNEVEN}),
        ("3 rank", {"ranks": 3}),
        ("2 thread", {"env": {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}}),
    ]
    for name, how in ways[:1] if job.startswith(UNEVEN_ONLY) else ways:
        found, log = compute(job, tmp_path / name, **how)
        assert name in log and ("Patches: " in log or job != "ip-patches")
        assert_same(found, expected, 1e-7 if job.startswith("ip") or job == "optimal" else 2e-4)


def open_mpi_launcher():
    path = shutil.which("mpirun.openmpi") or shutil.which("orterun")
    return path and [path, "--allow-run-as-root", "--oversubscribe", "-n", "2"]


@pytest.mark.slow
@pytest.mark.skipif(not open_mpi_launcher(), reason="Open MPI is not installed")
def test_open_mpi_works_beside_the_mpich_wheel(tmp_path):
    found, log = compute("ip", tmp_path / "open", launcher=open_mpi_launcher())
    assert "2 rank" in log
    assert_same(found, compute("ip", tmp_path / "serial")[0], 1e-7)


@pytest.mark.slow
@pytest.mark.skipif(not open_mpi_launcher(), reason="Open MPI is not installed")
def test_objects_above_two_gibibytes_reach_every_rank():
    text = """
import numpy
from simple.runtime.launcher import world
comm = world()
mine = numpy.zeros(2**31 + 8 if comm.rank else 1, numpy.uint8)
mine[-1] = comm.rank + 1
assert [(len(array), array[-1]) for array in comm.joined([mine])] == [(1, 1), (2**31 + 8, 2)]
"""
    subprocess.run([*open_mpi_launcher(), sys.executable, "-c", text], check=True, timeout=100)


def test_no_mpi_library_is_needed_without_a_launcher(tmp_path):
    prefix, env = unpack("si-pw", tmp_path), {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}
    assert launch("simple", tmp_path, env=env, prefix=prefix, calc_mode=1).returncode == 0
    done = launch("simple", tmp_path, env={**env, "PMI_SIZE": "2"}, prefix=prefix, calc_mode=1)
    assert done.returncode and "no MPI library loads" in done.stdout


def test_mixed_libraries_are_noticed(tmp_path):
    done = launch("simple", tmp_path, env={"SLURM_STEP_NUM_TASKS": "4"})
    assert done.returncode and "two MPI libraries are mixed" in done.stdout


@pytest.mark.slow
def test_helpers_ask_for_no_ranks(shell):
    def output(*command, **env):
        done = subprocess.run(command, env={**os.environ, **env}, text=True, capture_output=True, timeout=100)
        assert done.returncode == 0, done.stdout
        return done.stdout

    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2", "MPI4PY_LIBMPI": "/nowhere/libmpi.so"}
    card = [BIN / "simple-tools", "kgrid", "1", "1", "1"]
    assert output(*card, **step).count("K_POINTS") == output(BIN / "mpiexec", "-n", "2", *card).count("K_POINTS") == 1
    assert "interp_grid" in output(BIN / "simple-ip", "--help", **step)
    shell.use("si-pw").run("simple", calc_mode=1)
    path = [BIN / "simple-tools", "bands", "out/si.ip.h5", "0,0,0", "0,0,1/2", "--points", "4"]
    assert output(*path, **step).count("Wrote") == output(BIN / "mpiexec", "-n", "2", *path).count("Wrote") == 1


def test_an_error_that_one_rank_meets_stops_all_with_one_message(tmp_path):
    prefix = unpack("si-sym", tmp_path)
    with open(tmp_path / "out/si.save/wfc2.dat", "r+b") as file:  # the last band, which the last rank reads
        file.seek(-100, os.SEEK_END)
        file.write(np.array([np.nan]).tobytes())
    each = [BIN / "mpiexec", "-n", "3", "sh", "-c", '"$0"; echo "status $?"']
    done = launch("simple", tmp_path, launcher=each, prefix=prefix, calc_mode=1)
    assert done.stdout.count("status 1") == 3 and done.stdout.count("wfc2.dat is truncated or corrupt") == 1
    assert "Traceback" not in done.stderr


def script_on_ranks(ranks, text, folder):
    command = [BIN / "mpiexec", "-n", str(ranks), sys.executable, "-c", text]
    return subprocess.run(command, cwd=folder, text=True, capture_output=True, timeout=100, stdin=subprocess.DEVNULL)


@pytest.mark.slow
def test_a_rank_that_fails_alone_takes_the_others_down(tmp_path):
    text = """
import sys
from simple.cli.programs import guarded
def work(comm, log):
    if comm.rank == 1:
        raise MemoryError
    comm.sum(1.0)
sys.exit(guarded("simple", work))
"""
    done = script_on_ranks(2, text, tmp_path)
    assert done.returncode and done.stdout.count("The run is out of memory") == 1


@pytest.mark.slow
def test_the_api_takes_a_communicator(tmp_path):
    unpack("si-pw", tmp_path)
    text = """
import numpy, simple
from mpi4py.MPI import COMM_WORLD as comm
path = simple.prepare(simple.read_run("si", "out", comm=comm), calc_mode=1, comm=comm)
numpy.save(f"eps{comm.rank}", simple.ip_spectrum(path, interp_grid=(3, 3, 3), comm=comm).eps_interband)
"""
    assert script_on_ranks(2, text, tmp_path).returncode == 0
    expected = simple.ip_spectrum(tmp_path / "out/si.ip.h5", interp_grid=(3, 3, 3)).eps_interband
    for rank in range(2):
        np.testing.assert_allclose(np.load(tmp_path / f"eps{rank}.npy"), expected, atol=1e-8)


@pytest.mark.slow
def test_ranks_whose_libraries_round_and_choose_phases_differently_still_agree(tmp_path):
    """An eigenvector's phase is LAPACK's to choose, and it can change with the threads or the processor."""
    unpack("skew", tmp_path)
    text = f"""
import numpy, simple
from mpi4py.MPI import COMM_WORLD as comm
eigh = numpy.linalg.eigh
def other_eigh(matrix, *triangle):
    values, vectors = eigh(matrix * (1 + 1e-15), *triangle)
    return values, vectors * (-1) ** numpy.arange(len(values))
if comm.rank:
    numpy.linalg.eigh = other_eigh
path = simple.prepare(simple.read_run("skew", "out", comm=comm), comm=comm, product_basis="separable", **{MODEL})
numpy.save(f"energies{{comm.rank}}", simple.excitons(path, nvec=3, max_nstep=60, comm=comm).energies)
"""
    assert script_on_ranks(2, text, tmp_path).returncode == 0
    expected = simple.excitons(tmp_path / "out/skew.bse.h5", nvec=3).energies
    for rank in range(2):
        np.testing.assert_allclose(np.load(tmp_path / f"energies{rank}.npy"), expected, atol=2e-5)
