"""How far a spectrum lies from a measurement, in numbers."""

import numpy as np

from simple.arrays import Array
from simple.files.measured.reader import Measured
from simple.optics.colour import colour
from simple.optics.media import Medium, mean_of_axes
from simple.results import IpSpectrum
from simple.workflow.findings import Spectrum, Value, Values

_SAMPLES = 1000
_LOWEST = 0.5  # eV; below this a Drude term would outweigh all else


def _ours(spectrum: Spectrum, thickness: float | None) -> Array:
    """Return the mean ε. That of a sheet is the one in its plane, of a slab as thick as the measurement assumes."""
    if spectrum.sheet and thickness:
        return 1 + 4 * np.pi * spectrum.sheet.polarisability / thickness
    assert spectrum.principal
    return mean_of_axes(spectrum.principal.eps)


def _of_part(name: str, energies: Array, ours: Array, measured: Measured) -> Values:
    """Return ∫|ours - measured| / ∫|measured| over the energies that both have, and for ε₂ the shift of the peak."""
    is_known = np.isfinite(measured.values[name])
    theirs = measured.energies[is_known], measured.values[name][is_known]
    low = max(energies[0], theirs[0].min(initial=np.inf), _LOWEST)
    high = min(energies[-1], theirs[0].max(initial=0))
    if low >= high:
        return {}
    at = np.linspace(low, high, _SAMPLES)
    computed = np.interp(at, energies, np.nan_to_num(ours))
    seen = np.interp(at, *theirs)
    values = {"compared_from": Value(float(low), None, "eV"), "compared_to": Value(float(high), None, "eV")}
    if seen.any():
        values[f"distance_{name}"] = Value(float(100 * abs(computed - seen).sum() / abs(seen).sum()), None, "%")
    if name == "eps2" and all(0 < each.argmax() < _SAMPLES - 1 for each in (computed, seen)):
        values["distance_peak"] = Value(float(at[computed.argmax()] - at[seen.argmax()]), None, "eV")
    return values


def _of_colour(spectrum: Spectrum, measured: Measured) -> Values:
    if (
        not isinstance(spectrum, IpSpectrum)
        or spectrum.colour_lab is None
        or not {"eps1", "eps2"} <= set(measured.values)
    ):
        return {}
    eps = measured.values["eps1"] + 1j * measured.values["eps2"]
    energies = measured.energies[np.isfinite(eps)]
    seen = colour(energies, Medium(eps[np.isfinite(eps)], energies).reflectivity) if len(energies) > 1 else None
    return (
        {"distance_colour": Value(float(np.linalg.norm(spectrum.colour_lab - seen[0])), None, "CIELAB")} if seen else {}
    )


def distances(spectrum: Spectrum, measured: Measured, thickness: float | None) -> Values:
    if spectrum.molecule or bool(spectrum.sheet) != bool(thickness):
        return {}
    eps = _ours(spectrum, thickness)
    index = Medium(eps, spectrum.energies).index
    parts = {"eps1": eps.real, "eps2": eps.imag}
    if not parts.keys() & measured.values.keys():
        parts = {"n": index.real, "k": index.imag}
    values: Values = {}
    for name in (name for name in parts if name in measured.values):
        values |= _of_part(name, spectrum.energies, parts[name], measured)
    return values | _of_colour(spectrum, measured)
