"""Silicon's absorption with a phonon against epw.x, from one run of ph.x. Each benchmark yields its report's lines."""

import itertools
import shutil
import tempfile
from pathlib import Path

import numpy as np
from measure import run, timed

import simple

PSEUDO = Path(__file__).resolve().parents[1] / "examples" / "pseudo"
STEP = 0.5
PHOTONS = 1.5 + STEP * np.arange(3)
COARSE_K, COARSE_Q = 6, 3
FINE = ((12, 6), (16, 8), (20, 10), (24, 12))  # the k and the q of epw.x; the last is its reference
SCISSOR = 0.6


def _pw(folder, calculation, points, bands=4, outdir="ph"):
    (folder / "pw.in").write_text(
        f"&control calculation = '{calculation}', prefix = 'si', outdir = '{outdir}', pseudo_dir = '{PSEUDO}' /\n"
        f"&system ibrav = 2, celldm(1) = 10.26, nat = 2, ntyp = 1, ecutwfc = 20, nbnd = {bands} /\n"
        "&electrons conv_thr = 1d-11, diago_full_acc = .true. /\n"
        "ATOMIC_SPECIES\nSi 28.086 Si.pz.upf\nATOMIC_POSITIONS alat\nSi 0 0 0\nSi 0.25 0.25 0.25\n"
        f"K_POINTS {points}\n"
    )
    return timed(["pw.x", "-i", "pw.in"], folder)


def _shared_runs(folder):
    _pw(folder, "scf", "automatic\n4 4 4 1 1 1")
    grid = ", ".join(f"nq{axis} = {COARSE_Q}" for axis in (1, 2, 3))
    keys = f"prefix = 'si', outdir = 'ph', fildyn = 'dyn', fildvscf = 'dvscf', ldisp = .true., {grid}"
    (folder / "ph.in").write_text(f"phonons\n&inputph {keys} /\n")
    timed(["ph.x", "-i", "ph.in"], folder)
    for outdir in ("out", "epw"):
        shutil.copytree(folder / "ph/si.save", folder / outdir / "si.save")


def _ours(folder):
    """Return the cost, ε₂ and its error. That has the shifts, the widths and every temperature too."""
    cost = _pw(folder, "nscf", "automatic\n2 2 2 0 0 0", 16, "out")
    cost += run("simple", folder, {"prefix": "si", "calc_mode": 3, "fildyn": "dyn", "phonon_outdir": "ph"})
    cost += run("simple", folder, {"prefix": "si", "calc_mode": 1, "temperature": 300})
    results = simple.load_results(folder / "si.results.h5")
    gap = results.phonons.gaps_at_rest[0] + SCISSOR
    cost += run("simple-ip", folder, {"prefix": "si", "gap": float(gap), "interp_grid": (16, 16, 16), "wmax": 0.25})
    spectrum = simple.load_results(folder / "si.results.h5").ip
    eps2 = np.interp(PHOTONS, spectrum.energies, spectrum.eps_total[:, 0, 0].imag)
    return cost, eps2, results.phonons.assisted_error


def _under_names_of_epw(folder):
    save = folder / "save"
    shutil.copytree(folder / "ph/_ph0/si.phsave", save / "si.phsave")
    for number in range(1, len(list(folder.glob("dyn[1-9]*"))) + 1):
        shutil.copy(folder / f"dyn{number}", save / f"si.dyn_q{number}")
        of_point = folder / "ph/_ph0" / (f"si.q_{number}" if number > 1 else "")
        shutil.copy(of_point / "si.dvscf1", save / f"si.dvscf_q{number}")


def _epw(folder, top, k, q, is_first):
    """Return the cost and ε₂. Only the first run makes the Wannier functions and their matrix elements."""
    grids = (("nk", COARSE_K), ("nq", COARSE_Q), ("nkf", k), ("nqf", q))
    start = "wannierize = .true., epwwrite = .true." if is_first else "epwread = .true., epwwrite = .false."
    (folder / "epw.in").write_text(
        "absorption\n&inputepw\n"
        f"prefix = 'si', outdir = 'epw/', amass(1) = 28.086, dvscf_dir = 'save', elph = .true., {start}\n"
        f"nbndsub = 8, proj(1) = 'Si:sp3', num_iter = 200, dis_froz_max = {top + 5}, use_ws = .true.\n"
        f"lindabs = .true., scissor = {SCISSOR}\n"
        f"omegamin = {PHOTONS[0]}, omegamax = {PHOTONS[-1] + STEP}, omegastep = {STEP}\n"
        f"efermi_read = .true., fermi_energy = {top + 0.3}, fsthick = 4, temps = 300, degaussw = 0.1\n"
        "mp_mesh_k = .true.\n"
        + "\n".join(f"{name}{axis} = {size}" for name, size in grids for axis in (1, 2, 3))
        + "\n/\n"
    )
    cost = timed(["epw.x", "-i", "epw.in"], folder)
    (table,) = folder.glob("epsilon2_indabs_300*")
    return cost, np.loadtxt(table)[: len(PHOTONS), 4]


def absorption_epw(work):
    """It needs pw.x, ph.x and epw.x of QE 7.5 on PATH."""
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        _shared_runs(folder)
        ours, eps2, error = _ours(folder)
        yield f"ours: {ours}; eps2 {eps2.round(4)}, with a stated error of {100 * error:.0f} %"

        _under_names_of_epw(folder)
        points = [" ".join(str(i / COARSE_K) for i in each) for each in itertools.product(range(COARSE_K), repeat=3)]
        wannier = _pw(folder, "bands", f"crystal\n{len(points)}\n" + " 1\n".join(points) + " 1", 12, "epw")
        top = simple.load_results(folder / "si.results.h5").phonons.kohn_sham[:, 3].max()
        wannier += _epw(folder, top, 2, 1, is_first=True)[0]
        yield f"the nscf run and the Wannier step of epw.x: {wannier}"
        runs = [_epw(folder, top, k, q, is_first=False) for k, q in FINE]
        for (k, q), (cost, theirs) in zip(FINE, runs, strict=True):
            ratio = (wannier + cost).seconds / ours.seconds
            off = 100 * abs(theirs / runs[-1][1] - 1).mean()
            yield f"{k}³ k and {q}³ q: {cost}; eps2 {theirs.round(4)}, {off:.0f} % from the last; {ratio:.1f} × ours"


ALL = (absorption_epw,)
