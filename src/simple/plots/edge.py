"""The panels of where absorption begins: the edge of a crystal, and the first lines of a molecule."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.optics.media import Medium
from simple.plots.curves import View
from simple.plots.panels import PHOTON, Formula, Runs, all_spectra, by_level, whole_eps
from simple.results import excitons_of_spectrum

_FAINTEST = 10.0  # 1/cm; a wafer of a millimetre
_ONSET = 1e3  # 1/cm

# In eV from the onset.
_EDGE_RANGE = (-0.6, 2.0)
_TAUC_RANGE = (-0.4, 1.0)

_LEAST_OSCILLATOR = 1e-3  # at the top of its axis, so that dark excitations do not look bright


def absorption(eps: Array, energies: Array) -> Array:
    return Medium(eps, energies).absorption


TAUC: dict[str, Formula] = {
    "tauc": lambda eps, energies: (absorption(eps, energies) * energies / 1e4) ** 2,
    "tauc-indirect": lambda eps, energies: (absorption(eps, energies) * energies) ** 0.5,
}
_TAUC_LABELS = {
    "tauc": r"$(\alpha h\nu)^2$ ($10^8$ eV$^2$/cm$^2$)",
    "tauc-indirect": r"$(\alpha h\nu)^{1/2}$ (eV/cm)$^{1/2}$",
}


def _curves(runs: Runs) -> Iterator[tuple[Array, Array, dict[str, str]]]:
    """Yield the energies, ε and the style of each curve."""
    for run, label, style, spectrum in all_spectra(runs):
        for curve in run.polarisations:
            look = {"linestyle": style, "color": curve.colour, "label": curve.label(label)}
            yield spectrum.energies, curve.of(whole_eps(spectrum)), look


def _around_onset(runs: Runs, view: View, extent: tuple[float, float]) -> View:
    """Return the range that was asked for, or else one around the first absorption."""
    onsets = [energies[absorption(eps, energies) > _ONSET][:1] for energies, eps, _ in _curves(runs)]
    if np.isfinite(view.energies).any() or not len(onset := np.concatenate(onsets)):
        return view
    return View(view.polarisation, (onset.min() + extent[0], onset.max() + extent[1]))


def _draw(axes: Any, runs: Runs, view: View, formula: Formula) -> float:
    """Draw a function of ε, and return its largest value."""
    top = 0.0
    for energies, eps, look in _curves(runs):
        shown = view.shows(energies)
        values = formula(eps[shown], energies[shown])
        axes.plot(energies[shown], values, **look)
        top = max(top, values.max(initial=0))
    return top


def absorption_edge(axes: Any, runs: Runs, view: View) -> None:
    top = _draw(axes, runs, _around_onset(runs, view, _EDGE_RANGE), absorption)
    axes.set(ylim=(_FAINTEST, 3 * max(top, _ONSET)), yscale="log")
    axes.set(xlabel=PHOTON, ylabel=r"Absorption coefficient, $\alpha$ (1/cm)")


def tauc(axes: Any, runs: Runs, view: View, name: str) -> None:
    top = _draw(axes, runs, _around_onset(runs, view, _TAUC_RANGE), TAUC[name])
    axes.set(xlabel=PHOTON, ylabel=_TAUC_LABELS[name], ylim=(0, 1.1 * top or 1))


def cross_section(axes: Any, runs: Runs, view: View) -> None:
    sticks = None
    for run, label, style, spectrum in all_spectra(runs):
        if spectrum.molecule:
            shown = view.shows(spectrum.energies)
            axes.plot(
                spectrum.energies[shown], spectrum.molecule.cross_section[shown], style, color=run.colour, label=label
            )
    axes.set(xlabel=PHOTON, ylabel=r"Cross-section (Å$^2$)", ylim=(0, None), xlim=axes.get_xlim())
    for run in runs:
        if (excitons := excitons_of_spectrum(run.results)) and excitons.oscillator_strengths is not None:
            sticks = sticks or axes.twinx()
            energies, strengths = by_level(excitons, excitons.oscillator_strengths, view)
            sticks.vlines(energies, 0, strengths, color=run.colour, alpha=0.6)
            sticks.plot(energies, strengths, "o", color=run.colour, markersize=3)
    if sticks:
        sticks.set(ylabel="Oscillator strength", ylim=(0, max(1.6 * sticks.get_ylim()[1], _LEAST_OSCILLATOR)))


def polarisability(axes: Any, runs: Runs, view: View) -> None:
    for run, label, style, spectrum in all_spectra(runs):
        if spectrum.molecule:
            shown = view.shows(spectrum.energies)
            values = spectrum.molecule.polarisability.real[shown]
            axes.plot(spectrum.energies[shown], values, style, color=run.colour, label=label)
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlabel=PHOTON, ylabel=r"Polarisability, real part (Å$^3$)")
