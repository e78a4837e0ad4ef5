"""The panels of `simple-tools plot`. Each draws one quantity of all runs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from simple.arrays import Array
from simple.ip.optics import mean_of_axes
from simple.results import TRIPLETS, BandPath, BseSpectrum, IpSpectrum, Results
from simple.states.correction import GapCorrection

PHOTON = "Photon energy (eV)"
Runs = list[tuple[str, str, Results]]  # label, colour, results
Formula = Callable[[Array, Array], Array]  # of ε and the energies in eV

_ANISOTROPIC = 0.1  # Σ|a - b| / Σ|b| of an axis from the mean; less may be the sampling of a shifted grid
DRUDE_BELOW = 1.0  # eV; it would flatten the rest


def _spectra(runs: Runs) -> list[tuple[str, str, IpSpectrum]]:
    return [(label, colour, run.ip) for label, colour, run in runs if run.ip]


def _bse_name(spectrum: BseSpectrum | None) -> str:
    return f"BSE: {TRIPLETS}" if spectrum and spectrum.settings["spin_state"] == 0 else "BSE"


def _all_spectra(runs: Runs) -> Iterator[tuple[str, str, str, IpSpectrum | BseSpectrum]]:
    """With a label, a colour and a line style."""
    for label, colour, run in runs:
        for spectrum, name, style in ((run.bse, _bse_name(run.bse), "-"), (run.ip, "IP", "--" if run.bse else "-")):
            if spectrum:
                yield f"{label}: {name}" if len(runs) > 1 else name, colour, style, spectrum


def _along_axes(eps: Any) -> Array:
    return eps if eps.ndim == 2 else eps.diagonal(axis1=1, axis2=2)


def _mean(eps: Array) -> Array:
    return mean_of_axes(_along_axes(eps))


def dielectric(axes: Any, runs: Runs, part: Callable[[Array], Array], name: str) -> None:
    """The scale is that of the interband part, so that the Drude term leaves the picture instead of flattening it."""
    low = high = 0.0
    for label, colour, ip in _spectra(runs):
        total, interband = part(_mean(ip.eps_total)), part(_mean(ip.eps_interband))
        metal = ip.drude_tensor.trace() > 1e-3
        axes.plot(ip.energies, np.where(np.isfinite(total), total, np.nan), color=colour, label=label)
        if metal:
            axes.plot(ip.energies, interband, ":", color=colour, label="interband part" if len(runs) == 1 else None)
        seen = interband[ip.energies >= min(1.0, ip.energies[-1] / 2)] if metal else interband
        room_for_drude = -seen.max() if metal and part is np.real else 0
        low = min(low, seen.min(), room_for_drude)
        high = max(high, seen.max(), 1e-3)
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=PHOTON, ylabel=name, ylim=(1.3 * low, 1.3 * high))


def derived(axes: Any, runs: Runs, formula: Formula, name: str) -> None:
    """Of the mean ε, and of each axis if there is one spectrum and they differ."""
    spectra, top = list(_all_spectra(runs)), 0.0
    for label, colour, style, spectrum in spectra:
        shown = spectrum.energies > 0
        energies, eps = spectrum.energies[shown], _along_axes(spectrum.eps_total)[shown]
        curves = [formula(mean_of_axes(eps), energies)]
        axes.plot(energies, curves[0], style, color=colour, label=label)
        spread = abs(eps - mean_of_axes(eps)[:, None]).sum(axis=0).max() / abs(eps).mean(axis=1).sum()
        for axis in range(3 if len(spectra) == 1 and spread > _ANISOTROPIC else 0):
            curves.append(formula(eps[:, axis], energies))
            axes.plot(energies, curves[-1], color=f"C{axis + 1}", linewidth=0.7, label="xyz"[axis])
        top = max(top, np.array(curves)[:, energies >= min(DRUDE_BELOW, energies[-1] / 2)].max())
    axes.set(xlabel=PHOTON, ylabel=name, ylim=(0, 1.15 * top or 1))


def reflectivity(axes: Any, runs: Runs, formula: Formula, name: str) -> None:
    derived(axes, runs, formula, name)
    for _, colour, ip in _spectra(runs):
        if ip.colour_srgb is not None and ip.colour_lab is not None:
            add_swatch(axes, ip.colour_lab, ip.colour_srgb, colour)
    axes.set(ylim=(0, 102))


def add_swatch(axes: Any, lab: Array, srgb: Array, edge: str) -> None:
    y = 0.86 - 0.13 * len(axes.patches)
    axes.add_patch(Rectangle((0.85, y), 0.12, 0.11, transform=axes.transAxes, fc=tuple(srgb), ec=edge))
    text = "L* {:.0f}  a* {:.0f}  b* {:.0f}".format(*(np.round(lab) + 0.0))
    axes.text(0.83, y + 0.055, text, transform=axes.transAxes, ha="right", va="center", fontsize="small")


def kerr(axes: Any, runs: Runs) -> None:
    """For light along the axis with the largest rotation."""
    for label, colour, _, spectrum in _all_spectra(runs):
        found = spectrum.optics
        if found and found.kerr_rotation is not None and found.kerr_ellipticity is not None:
            axis = abs(found.kerr_rotation).max(axis=0).argmax()
            text = f"{label}, rotation, light along {'xyz'[axis]}"
            axes.plot(spectrum.energies, found.kerr_rotation[:, axis], color=colour, label=text)
            axes.plot(spectrum.energies, found.kerr_ellipticity[:, axis], ":", color=colour, label="ellipticity")
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=PHOTON, ylabel="Polar Kerr angle (degrees)")


def dos(axes: Any, runs: Runs) -> None:
    for label, colour, ip in _spectra(runs):
        near = abs(ip.dos_energies - ip.fermi_energy) < max(10.0, ip.energies[-1])
        axes.plot(ip.dos_energies[near] - ip.fermi_energy, ip.dos[near], color=colour, label=label)
    axes.axvline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=r"$E - E_\mathrm{F}$ (eV)", ylabel="DOS (states / eV / cell)", ylim=(0, None))


def bse(axes: Any, runs: Runs, part: Callable[[Any], Array], name: str) -> None:
    sticks = None
    for label, colour, run in runs:
        label = f"{label}: " if len(runs) > 1 else ""
        if run.bse:
            axes.plot(
                run.bse.energies, part(run.bse.eps_total).mean(axis=1), color=colour, label=label + _bse_name(run.bse)
            )
            # A file of format 1 has the resonant term alone, which will do for the imaginary part.
            independent = run.bse.eps_independent_total
            if independent is None and part is np.imag:
                independent = run.bse.eps_independent
            if independent is not None:
                values = part(independent).mean(axis=1)
                axes.plot(run.bse.energies, values, "--", color=colour, linewidth=1, label=f"{label}IP")
        elif run.excitons:
            values = part(run.excitons.eps_total).mean(axis=1)
            axes.plot(run.excitons.spectrum_energies, values, color=colour, label=f"{label}lowest excitons")
        if run.excitons and part is np.imag:
            sticks = sticks or axes.twinx()
            strengths = run.excitons.strengths.mean(axis=1)
            sticks.vlines(run.excitons.energies, 0, strengths, color=colour, alpha=0.6)
            sticks.plot(run.excitons.energies, strengths, "o", color=colour, markersize=3, clip_on=False)
    if sticks:
        sticks.set(ylabel="Exciton strength (eV)", xmargin=0, ylim=(0, 1.6 * sticks.get_ylim()[1]))
    axes.set(xlabel=PHOTON, ylabel=name, ylim=(0 if part is np.imag else None, None))


def absorbance(axes: Any, runs: Runs) -> None:
    for label, colour, style, spectrum in _all_spectra(runs):
        if spectrum.sheet:
            axes.plot(spectrum.energies, spectrum.sheet.absorbance, style, color=colour, label=label)
    axes.set(xlabel=PHOTON, ylabel="Absorbance of the sheet (%)", ylim=(0, None))


def sheet_part(axes: Any, runs: Runs, quantity: str, name: str) -> None:
    for _, colour, run in runs:
        if (spectrum := run.bse or run.ip) and spectrum.sheet:
            values = getattr(spectrum.sheet, quantity)
            shown = spectrum.energies >= (0.2 if spectrum is run.ip else 0)  # a Drude term would flatten the rest
            for part, style, label in ((values.real, "-", "real"), (values.imag, ":", "imaginary")):
                axes.plot(spectrum.energies[shown], part[shown], style, color=colour, label=label * (colour == "C0"))
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=PHOTON, ylabel=name)


def _same_hamiltonian(path: BandPath, ip: IpSpectrum | None) -> bool:
    """Only then is the Fermi level that of these bands. A file of format 1 does not tell."""
    return ip is not None and bool(ip.origin) and ip.origin == path.origin and ip.settings["h_level"] >= 2


def _corrected(energies: Array, ip: IpSpectrum | None) -> Array:
    """As the bands of that spectrum were."""
    if not ip or "correction" not in ip.settings:
        return energies
    correction = GapCorrection(**ip.settings["correction"])
    is_filled = energies.mean(axis=1, keepdims=True) < (correction.top + correction.bottom) / 2
    return np.where(is_filled, correction.valence(energies), correction.conduction(energies))


def bands(axes: Any, runs: Runs) -> None:
    paths = [(label, colour, run.bands, run.ip) for label, colour, run in runs if run.bands]
    aligned = all(_same_hamiltonian(path, ip) for *_, path, ip in paths)
    for label, colour, path, ip in paths:
        zero = ip.fermi_energy if ip and aligned else 0
        for channel, style in zip(_corrected(path.energies, ip if aligned else None) - zero, "-:", strict=False):
            lines = axes.plot(path.distances, channel, style, color=colour, linewidth=1)
            lines[0].set_label(label if style == "-" else f"{label}, spin down")
    mark_vertices(axes, paths[0][2])
    axes.set(ylabel="Energy (eV)")
    if aligned:
        axes.axhline(0, color="0.7", linewidth=0.6)
        axes.set(ylabel=r"$E - E_\mathrm{F}$ (eV)", ylim=np.clip(axes.get_ylim(), -15, 12))


def mark_vertices(axes: Any, path: BandPath) -> None:
    names = ["Γ" if name.lower() in ("g", "gamma") else name for name in path.settings["labels"]]
    axes.set_xticks(path.vertices, [name or f"{at:.2f}" for name, at in zip(names, path.vertices, strict=True)])
    axes.grid(axis="x", color="0.85")
    axes.set(xlabel="k along the path" + " (1/bohr)" * (not all(names)))
