"""Figures that are set beside experiment, and what their distance from it comes from."""

import shutil

import numpy as np
from jobs import DENSE, HAYDOCK, MODEL, SILICON, bse_pair, ip_pair
from runs import ready

import simple
from simple.bse.solvers.haydock import Chain
from simple.units import RY_EV

GWL = {**SILICON, "w_type": 0}
TIGHT = {"s_bands": 0.003}
FINE = {**DENSE, "num_cond": 6, "interp_grid": (16, 16, 16)}
# From the paper's run, one thing changes at a time. The last two have too few k-points for anything but s_product.
RUNS = {
    "paper": ("silicon-448", GWL),
    "rpa": ("silicon-448", {**SILICON, "w_type": 2}),
    "model": ("silicon-448", MODEL),
    "model-216": ("silicon-216", MODEL),
    "tight": ("silicon-448", {**GWL, **TIGHT}),
    "tight-rpa": ("silicon-448", {**SILICON, **TIGHT, "w_type": 2}),
    "fine-rpa": ("silicon-primitive-20", FINE),
    "27-fit": ("silicon-27", {**MODEL, "product_basis": "dense", "s_separable": 3e-4}),
    "27-products": ("silicon-27", MODEL),
}


def results_file(work, label):
    return work / "silicon-paper" / f"{label}.results.h5"


def _peaks(energies, absorption):
    peaks = 1 + np.flatnonzero(np.diff(np.sign(np.diff(absorption))) < 0)
    return ", ".join(f"{energies[n]:.2f}" for n in peaks)


def features(spectrum):
    """The maxima of the mean absorption from 2.5 to 4.6 eV, also at half the width, and its centre of gravity."""
    shown = (spectrum.energies > 2.5) & (spectrum.energies < 4.6)
    energies, absorption = spectrum.energies[shown], spectrum.eps_total[shown].imag.mean(axis=1)
    sharper = (
        Chain(spectrum.norms, spectrum.a, spectrum.b).response(energies / RY_EV + 0.5j * spectrum.settings["eta"]).imag
    )
    peaks = f"peaks at {_peaks(energies, absorption)} eV, at half the width {_peaks(energies, sharper.mean(axis=1))} eV"
    return f"{peaks}; centre {energies @ absorption / absorption.sum():.3f} eV"


def silicon_paper(work):
    for label, (system, keys) in RUNS.items():
        folder, kept = ready(system, work), results_file(work, label)
        cost = bse_pair(folder, {**keys, "background": False}, {**HAYDOCK, "nonlocal_commutator": False})  # the paper's
        kept.parent.mkdir(exist_ok=True)
        shutil.move(folder / "si.results.h5", kept)
        kept.with_name(f"{label}.log").write_text(cost.log)
        yield f"{label}: {features(simple.load_results(kept).bse)}; {cost}"


def iron_kerr(work):
    """The job of examples/fe_kerr, with one thing changed at a time."""
    jobs = [("iron", {}, size) for size in (32, 48, 64)]
    jobs += [("iron", {"s_bands": 1e-4}, 32), ("iron-140", {}, 32), ("iron-ultrasoft", {}, 32)]
    widths = {"inter_broadening": 0.03, "intra_broadening": 0.03, "wmax": 0.45}
    for system, keys, size in jobs:
        folder = ready(system, work)
        ip_pair(folder, {"prefix": "fe", "calc_mode": 1, **keys}, size, widths)
        found = simple.load_results(folder / "fe.results.h5").ip
        rotation = found.optics.kerr_rotation[:, 2]
        at = ", ".join(f"{np.interp(energy, found.energies, rotation):.3f}" for energy in (1, 1.25, 1.5))
        lowest = f"{rotation.min():.3f} at {found.energies[rotation.argmin()]:.2f} eV"
        yield f"{system} {keys} {size}^3: {at} degrees at 1, 1.25 and 1.5 eV; lowest {lowest}"


ALL = (silicon_paper, iron_kerr)
