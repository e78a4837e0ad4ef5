"""The panels of `simple-tools plot`. Each draws one quantity of all runs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from simple.arrays import Array
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.numerics.line_shape import LineShape
from simple.plots.curves import Polarisation, Run, View
from simple.results import (
    TRIPLETS,
    BandPath,
    BseSpectrum,
    ExcitonBands,
    Excitons,
    IpSpectrum,
    LossSpectrum,
    excitons_of_spectrum,
    levels_of,
    share_hamiltonian,
)
from simple.units import RY_EV

PHOTON = "Photon energy (eV)"
Runs = list[Run]
Formula = Callable[[Array, Array], Array]  # of ε and the energies in eV
Spectrum = IpSpectrum | BseSpectrum

_LEAST_STRENGTH = 1e-3  # eV, at the top of its axis, so that dark excitons do not look bright
_MIRROR = 70  # per cent of reflectivity
_WIDE_LABEL = 28  # characters
_IN_PLANE = 0.05  # the largest component of a polarisation along the normal of a sheet
DRUDE_BELOW = 1.0  # eV; it would flatten the rest


def _ip_spectra(runs: Runs) -> list[tuple[Run, IpSpectrum]]:
    return [(run, run.results.ip) for run in runs if run.results.ip]


def _bse_name(spectrum: BseSpectrum | None) -> str:
    return f"BSE: {TRIPLETS}" if spectrum and spectrum.settings["spin_state"] == 0 else "BSE"


def all_spectra(runs: Runs) -> Iterator[tuple[Run, str, str, Spectrum]]:
    """Yield each spectrum with its run, a label and a line style."""
    for run in runs:
        bse = run.results.bse
        ip = run.results.ip
        for spectrum, name, style in ((bse, _bse_name(bse), "-"), (ip, "IP", "--" if bse else "-")):
            if spectrum:
                yield run, f"{run.label}: {name}" if len(runs) > 1 else name, style, spectrum


def _either(tensor: Array | None, along_axes: Array | None) -> Any:
    """Return the tensor, or the values along x, y and z from a file of an earlier release, which lacks it."""
    return along_axes if tensor is None else tensor


def whole_eps(spectrum: Spectrum) -> Array:
    return _either(spectrum.eps_tensor if isinstance(spectrum, BseSpectrum) else None, spectrum.eps_total)


def _beyond_drude(energies: Array) -> Array:
    return energies >= min(DRUDE_BELOW, energies[-1] / 2)


def dielectric(axes: Any, runs: Runs, view: View, part: Callable[[Array], Array], name: str) -> None:
    """Draw the real or the imaginary part of the ε of independent particles.

    The scale is that of the interband part, so that the Drude term leaves the picture instead of flattening it.
    """
    low = high = 0.0
    for run, ip in _ip_spectra(runs):
        shown = view.shows(ip.energies)
        metal = ip.drude_tensor.trace() > 1e-3
        for curve in run.polarisations if shown.any() else []:
            energies = ip.energies[shown]
            total, interband = (part(curve.of(eps[shown])) for eps in (ip.eps_total, ip.eps_interband))
            finite = np.where(np.isfinite(total), total, np.nan)
            axes.plot(energies, finite, color=curve.colour, label=curve.label(run.label))
            if metal:
                is_explained = len(runs) == 1 and curve is run.polarisations[-1]
                axes.plot(energies, interband, ":", color=curve.colour, label="interband part" if is_explained else "")
            seen = interband[_beyond_drude(energies)] if metal else interband
            room_for_drude = -abs(seen).max() if metal and part is np.real else 0
            low = min(low, seen.min(), room_for_drude)
            high = max(high, seen.max(), 1e-3)
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=PHOTON, ylabel=name, ylim=(1.3 * low, 1.3 * high or 1))


def derived(axes: Any, runs: Runs, view: View, formula: Formula, name: str) -> None:
    top = 0.0
    for run, label, style, spectrum in all_spectra(runs):
        shown = (spectrum.energies > 0) & view.shows(spectrum.energies)
        for curve in run.polarisations if shown.any() else []:
            energies = spectrum.energies[shown]
            values = formula(curve.of(whole_eps(spectrum)[shown]), energies)
            axes.plot(energies, values, style, color=curve.colour, label=curve.label(label))
            top = max(top, values[_beyond_drude(energies)].max())
    axes.set(xlabel=PHOTON, ylabel=name, ylim=(0, 1.15 * top or 1))


def reflectivity(axes: Any, runs: Runs, view: View, formula: Formula, name: str) -> None:
    derived(axes, runs, view, formula, name)
    for run, ip in _ip_spectra(runs):
        if ip.colour_srgb is not None and ip.colour_lab is not None:
            add_swatch(axes, ip.colour_lab, ip.colour_srgb, run.colour)
    axes.set(ylim=(0, 102))


def add_swatch(axes: Any, lab: Array, srgb: Array, edge: str) -> None:
    """Show a colour at the upper right of the reflectivity, or lower down if the first curve runs there."""
    reflectivity = axes.lines[0].get_ydata()
    is_mirror = np.median(reflectivity[len(reflectivity) // 2 :]) > _MIRROR if len(reflectivity) else False
    y = (0.5 if is_mirror else 0.86) - 0.13 * len(axes.patches)
    axes.add_patch(Rectangle((0.85, y), 0.12, 0.11, transform=axes.transAxes, fc=tuple(srgb), ec=edge))
    text = "L* {:.0f}  a* {:.0f}  b* {:.0f}".format(*(np.round(lab) + 0.0))
    axes.text(0.83, y + 0.055, text, transform=axes.transAxes, ha="right", va="center", fontsize="small")


def kerr(axes: Any, runs: Runs, view: View) -> None:
    """Draw the Kerr angles, for light along the axis with the largest rotation."""
    for run, label, _, spectrum in all_spectra(runs):
        optics = spectrum.optics
        shown = view.shows(spectrum.energies)
        if optics and optics.kerr_rotation is not None and optics.kerr_ellipticity is not None:
            axis = abs(optics.kerr_rotation).max(axis=0).argmax()
            energies = spectrum.energies[shown]
            text = f"{label}, rotation, light along {'xyz'[axis]}"
            axes.plot(energies, optics.kerr_rotation[shown, axis], color=run.colour, label=text)
            axes.plot(energies, optics.kerr_ellipticity[shown, axis], ":", color=run.colour, label="ellipticity")
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=PHOTON, ylabel="Polar Kerr angle (degrees)")


def dos(axes: Any, runs: Runs, _: View) -> None:
    for run, ip in _ip_spectra(runs):
        near = abs(ip.dos_energies - ip.fermi_energy) < max(10.0, ip.energies[-1])
        axes.plot(ip.dos_energies[near] - ip.fermi_energy, ip.dos[near], color=run.colour, label=run.label)
    axes.axvline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=r"$E - E_\mathrm{F}$ (eV)", ylabel="DOS (states / eV / cell)", ylim=(0, None))


def _strengths(excitons: Excitons, curve: Polarisation) -> Array:
    return curve.of(_either(excitons.strength_tensors, excitons.strengths))


def by_level(excitons: Excitons, strengths: Array, view: View) -> tuple[Array, Array]:
    """Return the energy and the summed strength of each level in view, as the summary of a run has them."""
    levels = levels_of(excitons)
    energies = np.array([excitons.energies[level].mean() for level in levels])
    shown = view.shows(energies)
    return energies[shown], np.array([strengths[level].sum() for level in levels])[shown]


def _bse_lines(run: Run, curve: Polarisation, is_imaginary: bool) -> Iterator[tuple[str, str, Array, Array]]:
    """Yield the name, the line style, the energies and ε of the BSE spectrum and its IP, or else of the excitons."""
    spectrum = run.results.bse
    excitons = run.results.excitons
    if spectrum:
        yield _bse_name(spectrum), "-", spectrum.energies, curve.of(whole_eps(spectrum))
        independent = _either(spectrum.eps_independent_tensor, spectrum.eps_independent_total)
        if independent is None and is_imaginary:  # a file of format 1 has the resonant term alone, which will do
            independent = spectrum.eps_independent
        if independent is not None:
            yield "IP", "--", spectrum.energies, curve.of(independent)
    elif excitons:
        strengths = _strengths(excitons, curve)[:, None]
        keys = excitons.settings
        line = LineShape(RY_EV * keys["eta"], keys.get("line_shape", "lorentzian") != "lorentzian")
        eps = with_mirror_image(lambda at: pole_sum(excitons.energies, strengths, at, line), excitons.spectrum_energies)
        yield "lowest excitons", "-", excitons.spectrum_energies, eps[:, 0]


def bse(axes: Any, runs: Runs, view: View, part: Callable[[Any], Array], name: str) -> None:
    sticks = None
    for run in runs:
        for curve in run.polarisations:
            for kind, style, energies, eps in _bse_lines(run, curve, part is np.imag):
                shown = view.shows(energies)
                label = curve.label(f"{run.label}: {kind}" if len(runs) > 1 else kind)
                width = 1.5 if style == "-" else 1
                axes.plot(energies[shown], part(eps[shown]), style, color=curve.colour, linewidth=width, label=label)
            if (excitons := excitons_of_spectrum(run.results)) and part is np.imag:
                if excitons.diagnostics.get("are_resonances"):  # their strengths are those of the k-grid
                    continue
                sticks = sticks or axes.twinx()
                energies, strengths = by_level(excitons, _strengths(excitons, curve), view)
                sticks.vlines(energies, 0, strengths, color=curve.colour, alpha=0.6)
                sticks.plot(energies, strengths, "o", color=curve.colour, markersize=3, clip_on=False)
    if sticks:
        top = max(1.6 * sticks.get_ylim()[1], _LEAST_STRENGTH)
        sticks.set(ylabel="Exciton strength (eV)", xmargin=0, ylim=(0, top))
    if part is np.imag and any(len(line.get_label()) > _WIDE_LABEL for line in axes.lines):
        axes.set_ylim(top=1.3 * axes.get_ylim()[1])  # such a legend finds no room beside a peak
    axes.set(xlabel=PHOTON, ylabel=name, ylim=(0 if part is np.imag else None, None))


def _in_plane(
    run: Run, spectrum: Spectrum, view: View, formula: Formula
) -> Iterator[tuple[Polarisation, Array, Array]]:
    """Yield each polarisation in the plane of a sheet, with the energies and the values of a sheet's quantity."""
    assert spectrum.sheet
    shown = view.shows(spectrum.energies) & (spectrum.energies > 0)
    normal = spectrum.sheet.normal
    curves = [curve for curve in run.polarisations if abs(curve.directions @ normal).max() < _IN_PLANE]
    energies = spectrum.energies[shown]
    for curve in curves:
        yield curve, energies, formula(curve.of(whole_eps(spectrum)[shown]), energies)
    if not curves and (view.polarisation is None or isinstance(view.polarisation, str)):
        eps = 1 + 4 * np.pi * spectrum.sheet.polarisability[shown] / spectrum.sheet.height
        yield Polarisation("mean over the plane", run.colour, np.eye(3)), energies, formula(eps, energies)


def absorbance(axes: Any, runs: Runs, view: View, formula: Callable[[float], Formula]) -> None:
    """Draw the absorbance of each sheet. `formula` takes the height of the cell."""
    for run, label, style, spectrum in all_spectra(runs):
        if spectrum.sheet:
            for curve, energies, values in _in_plane(run, spectrum, view, formula(spectrum.sheet.height)):
                axes.plot(energies, values, style, color=curve.colour, label=curve.label(label))
    axes.set(xlabel=PHOTON, ylabel="Absorbance of the sheet (%)", ylim=(0, None))


def sheet_part(axes: Any, runs: Runs, view: View, formula: Callable[[float], Formula], name: str) -> None:
    for run in runs:
        if (spectrum := run.results.bse or run.results.ip) and spectrum.sheet:
            for curve, energies, values in _in_plane(run, spectrum, view, formula(spectrum.sheet.height)):
                shown = energies >= (0.2 if spectrum is run.results.ip else 0)  # a Drude term would flatten the rest
                for part, style, kind in ((values.real, "-", "real"), (values.imag, ":", "imaginary")):
                    label = curve.label(kind) if run is runs[0] else ""
                    axes.plot(energies[shown], part[shown], style, color=curve.colour, label=label)
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=PHOTON, ylabel=name)


def bands(axes: Any, runs: Runs, _: View) -> None:
    paths = [(run.label, run.colour, run.results.bands, run.results.ip) for run in runs if run.results.bands]
    aligned = all(share_hamiltonian(path, ip) for *__, path, ip in paths)
    for label, colour, path, ip in paths:
        zeros = (
            (ip.fermi_energy, ip.diagnostics.get("fermi_energy_down", ip.fermi_energy)) if ip and aligned else (0, 0)
        )
        for channel, zero, style in zip(path.best_energies, zeros, "-:", strict=False):
            lines = axes.plot(path.distances, channel - zero, style, color=colour, linewidth=1)
            lines[0].set_label(label if style == "-" else f"{label}, spin down")
    mark_vertices(axes, paths[0][2])
    axes.set(ylabel="Energy (eV)")
    if aligned:
        axes.axhline(0, color="0.7", linewidth=0.6)
        axes.set(ylabel=r"$E - E_\mathrm{F}$ (eV)", ylim=np.clip(axes.get_ylim(), -15, 12))


def mark_vertices(axes: Any, path: BandPath | LossSpectrum | ExcitonBands, symbol: str = "k") -> None:
    names = ["Γ" if name.lower() in ("g", "gamma") else name for name in path.settings["labels"]]
    ticks = [name or f"{at:.2f}" for name, at in zip(names, path.vertices, strict=True)]
    axes.set_xticks(path.vertices, ticks, parse_math=False)
    axes.grid(axis="x", color="0.85")
    axes.set(xlabel=f"{symbol} along the path" if all(names) else f"{symbol} along the path (1/bohr)")
