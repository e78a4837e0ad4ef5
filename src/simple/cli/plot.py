"""`simple-tools plot`: one figure from one or more results files. It needs no display."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from simple.arrays import Array, ceil_div
from simple.errors import SimpleError
from simple.files.drafts import write_files
from simple.ip.optics import mean_of_axes
from simple.results import BandPath, IpSpectrum, Results

_PHOTON = "Photon energy (eV)"
_Runs = list[tuple[str, str, Results]]  # label, colour, results


def _spectra(runs: _Runs) -> list[tuple[str, str, IpSpectrum]]:
    return [(label, colour, run.ip) for label, colour, run in runs if run.ip]


def _mean(tensors: Array) -> Array:
    return mean_of_axes(tensors.diagonal(axis1=1, axis2=2))


def _dielectric(axes: Any, runs: _Runs, part: Callable[[Array], Array], name: str) -> None:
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
    axes.set(xlabel=_PHOTON, ylabel=name, ylim=(1.3 * low, 1.3 * high))


def _reflectivity(axes: Any, runs: _Runs) -> None:
    swatches = 0
    for label, colour, ip in _spectra(runs):
        axes.plot(ip.energies, 100 * ip.reflectivity, color=colour, label=label)
        if ip.colour_srgb is not None and ip.colour_lab is not None:
            y, swatches = 0.86 - 0.13 * swatches, swatches + 1
            axes.add_patch(
                Rectangle((0.85, y), 0.12, 0.11, transform=axes.transAxes, fc=tuple(ip.colour_srgb), ec=colour)
            )
            text = "L* {:.0f}  a* {:.0f}  b* {:.0f}".format(*(np.round(ip.colour_lab) + 0.0))
            axes.text(0.83, y + 0.055, text, transform=axes.transAxes, ha="right", va="center", fontsize="small")
    axes.set(xlabel=_PHOTON, ylabel="Reflectivity (%)", ylim=(0, 102))


def _loss(axes: Any, runs: _Runs) -> None:
    for label, colour, ip in _spectra(runs):
        axes.plot(ip.energies, ip.loss.mean(axis=1), color=colour, label=label)
    axes.set(xlabel="Energy loss (eV)", ylabel=r"Loss function, $-\mathrm{Im}\,1/\varepsilon$", ylim=(0, None))


def _dos(axes: Any, runs: _Runs) -> None:
    for label, colour, ip in _spectra(runs):
        near = abs(ip.dos_energies - ip.fermi_energy) < max(10.0, ip.energies[-1])
        axes.plot(ip.dos_energies[near] - ip.fermi_energy, ip.dos[near], color=colour, label=label)
    axes.axvline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=r"$E - E_\mathrm{F}$ (eV)", ylabel="DOS (states / eV / cell)", ylim=(0, None))


def _bse(axes: Any, runs: _Runs, part: Callable[[Any], Array], name: str) -> None:
    sticks = None
    for label, colour, run in runs:
        label = f"{label}: " if len(runs) > 1 else ""
        if run.bse:
            axes.plot(run.bse.energies, part(run.bse.eps_total).mean(axis=1), color=colour, label=f"{label}BSE")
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
    axes.set(xlabel=_PHOTON, ylabel=name, ylim=(0 if part is np.imag else None, None))


def _absorbance(axes: Any, runs: _Runs) -> None:
    for label, colour, run in runs:
        for spectrum, name, style in ((run.bse, "BSE", "-"), (run.ip, "IP", "--" if run.bse else "-")):
            if spectrum and spectrum.sheet:
                text = f"{label}: {name}" if len(runs) > 1 else name
                axes.plot(spectrum.energies, spectrum.sheet.absorbance, style, color=colour, label=text)
    axes.set(xlabel=_PHOTON, ylabel="Absorbance of the sheet (%)", ylim=(0, None))


def _sheet_part(axes: Any, runs: _Runs, quantity: str, name: str) -> None:
    for _, colour, run in runs:
        if (spectrum := run.bse or run.ip) and spectrum.sheet:
            values = getattr(spectrum.sheet, quantity)
            shown = spectrum.energies >= (0.2 if spectrum is run.ip else 0)  # a Drude term would flatten the rest
            for part, style, label in ((values.real, "-", "real"), (values.imag, ":", "imaginary")):
                axes.plot(spectrum.energies[shown], part[shown], style, color=colour, label=label * (colour == "C0"))
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=_PHOTON, ylabel=name)


def _same_hamiltonian(path: BandPath, ip: IpSpectrum | None) -> bool:
    """Only then is the Fermi level that of these bands. A file of format 1 does not tell."""
    return ip is not None and bool(ip.origin) and ip.origin == path.origin and ip.settings["h_level"] >= 2


def _bands(axes: Any, runs: _Runs) -> None:
    paths = [(label, colour, run.bands, run.ip) for label, colour, run in runs if run.bands]
    aligned = all(_same_hamiltonian(path, ip) for *_, path, ip in paths)
    for label, colour, path, ip in paths:
        zero = ip.fermi_energy if ip and aligned else 0
        for channel, style in zip(path.energies - zero, "-:", strict=False):
            lines = axes.plot(path.distances, channel, style, color=colour, linewidth=1)
            lines[0].set_label(label if style == "-" else f"{label}, spin down")
    path = paths[0][2]
    names = ["Γ" if name.lower() in ("g", "gamma") else name for name in path.settings["labels"]]
    axes.set_xticks(path.vertices, [name or f"{at:.2f}" for name, at in zip(names, path.vertices, strict=True)])
    axes.grid(axis="x", color="0.85")
    axes.set(xlabel="k along the path" + " (1/bohr)" * (not all(names)), ylabel="Energy (eV)")
    if aligned:
        axes.axhline(0, color="0.7", linewidth=0.6)
        axes.set(ylabel=r"$E - E_\mathrm{F}$ (eV)", ylim=np.clip(axes.get_ylim(), -15, 12))


def figure(results: Mapping[str, Results]) -> Figure:
    runs = [(label, f"C{n % 10}", run) for n, (label, run) in enumerate(results.items())]
    parts = ((np.real, r"$\varepsilon_1$"), (np.imag, r"$\varepsilon_2$"))
    panels: list[tuple[Any, ...]] = []
    if _spectra(runs):
        panels += [*((_dielectric, *part) for part in parts), (_reflectivity,), (_loss,), (_dos,)]
    if any(run.bands for run in results.values()):
        panels.append((_bands,))
    if any(run.bse or run.excitons for run in results.values()):
        panels += [(_bse, *part) for part in parts]
    if any(spectrum and spectrum.sheet for run in results.values() for spectrum in (run.ip, run.bse)):
        panels += [
            (_absorbance,),
            (_sheet_part, "polarisability", "Polarisability (Å)"),
            (_sheet_part, "conductivity", r"Sheet conductivity ($e^2/4\hbar$)"),
        ]
    columns = 3 if len(panels) > 4 else min(2, len(panels))
    rows = ceil_div(len(panels), columns)
    drawing = Figure(figsize=(4.6 * columns, 3.4 * rows), dpi=110, layout="constrained")
    for number, (draw, *arguments) in enumerate(panels, 1):
        axes = drawing.add_subplot(rows, columns, number, xmargin=0)
        draw(axes, runs, *arguments)
        if (number == 1 or draw in (_bse, _absorbance, _sheet_part)) and axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small", frameon=False)
    return drawing


def plot(results: Mapping[str, Results], output: Path) -> None:
    drawing, image, kind = figure(results), io.BytesIO(), output.suffix.lstrip(".").lower()
    if kind not in drawing.canvas.get_supported_filetypes():
        raise SimpleError(f"{output} does not name an image format.", "End it in .png, .pdf or .svg.")
    drawing.savefig(image, format=kind)
    write_files({output: image.getvalue()})
