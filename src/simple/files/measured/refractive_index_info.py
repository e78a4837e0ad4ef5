"""The YAML files of the refractiveindex.info database. Wavelengths are in µm.

A file lists under DATA one or two entries. Each is a table of n, k or both, or one of nine dispersion formulas for n
with its coefficients C1, C2, ... and the range in which it holds.
"""

import re
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.files.measured.columns import ABSCISSA, Columns, Table

_FORMULA_POINTS = 400
_COEFFICIENTS = 17  # of the longest formula; those that a file leaves out are zero


def is_database_file(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(- +)?type: +(tabulated|formula) |^DATA:\s+- +type:", text, re.M))


def refractive_index(formula: int, coefficients: Array, wavelengths: Array) -> Array:
    """Return n from one of the database's formulas. Below, c[0] is its C1 and w the wavelength."""
    c = np.pad(coefficients, (0, max(0, _COEFFICIENTS - len(coefficients)) + 1))
    w = wavelengths

    def terms(first: int) -> list[tuple[float, float]]:
        """Return the pairs of coefficients from c[first] on whose amplitude is not zero."""
        return [(a, b) for a, b in zip(c[first::2], c[first + 1 :: 2], strict=False) if a]

    def powers(first: int) -> Any:
        return sum(a * w**b for a, b in terms(first))

    zero = np.zeros_like(w)
    match formula:
        case 1:  # Sellmeier
            square = 1 + c[0] + sum(a * w**2 / (w**2 - b**2) for a, b in terms(1))
        case 2:  # the same, with the squares of the resonant wavelengths as coefficients
            square = 1 + c[0] + sum(a * w**2 / (w**2 - b) for a, b in terms(1))
        case 3:  # polynomial
            square = c[0] + powers(1)
        case 4:  # two general poles and a polynomial
            square = c[0] + sum(a * w**p / (w**2 - b**q) for a, p, b, q in (c[1:5], c[5:9]) if a) + powers(9)
        case 5:  # Cauchy
            return zero + c[0] + powers(1)
        case 6:  # gases
            return zero + 1 + c[0] + sum(a / (b - w**-2) for a, b in terms(1))
        case 7:  # Herzberger
            pole = 1 / (w**2 - 0.028)
            return c[0] + c[1] * pole + c[2] * pole**2 + c[3] * w**2 + c[4] * w**4 + c[5] * w**6
        case 8:  # Lorentz-Lorenz: this sum is (n² - 1) / (n² + 2)
            polarisation = c[0] + c[1] * w**2 / (w**2 - c[2]) + c[3] * w**2
            square = (1 + 2 * polarisation) / (1 - polarisation)
        case 9:  # a pole and a damped resonance
            square = c[0] + c[1] / (w**2 - c[2]) + c[3] * (w - c[4]) / ((w - c[4]) ** 2 + c[5])
        case _:
            raise ValueError(f"formula {formula} is not one of the database's nine")
    return np.sqrt(zero + square)


def _numbers(entry: dict[str, Any], key: str) -> list[list[float]]:
    """Return the rows of numbers under a key."""
    if not isinstance(entry.get(key), str) or not entry[key].strip():
        raise ValueError(f"the entry '{entry['type']}' has no {key}")
    return [list(map(float, line.split())) for line in entry[key].splitlines() if line.strip()]


def _table(entry: dict[str, Any], quantities: str) -> Table:
    rows = _numbers(entry, "data")
    if wrong := next((row for row in rows if len(row) != 1 + len(quantities)), None):
        raise ValueError(
            f"the row that starts with {wrong[0]:g} has {len(wrong)} numbers, and not {1 + len(quantities)}"
        )
    return Columns((ABSCISSA, *quantities), "um", "wl"), rows


def _formula(entry: dict[str, Any], formula: int, is_transparent: bool) -> Table:
    limits = np.concatenate(_numbers(entry, "range" if "range" in entry else "wavelength_range"))  # older files: range
    if len(limits) != 2 or not 0 < limits.min() <= limits.max() < np.inf:
        raise ValueError("its wavelength_range is not two positive numbers")
    wavelengths = np.geomspace(limits[0], limits[1], _FORMULA_POINTS)
    with np.errstate(all="ignore"):  # a range may touch a pole, and such points are dropped as not measured
        index = refractive_index(formula, np.concatenate(_numbers(entry, "coefficients")), wavelengths)
    extinction = np.full(len(index), 0.0 if is_transparent else np.nan)
    return Columns((ABSCISSA, "n", "k"), "um", "wl"), np.column_stack([wavelengths, index, extinction]).tolist()


def read_tables(text: str) -> list[Table]:
    """Return a table for each entry of a file. A formula without a table of k describes a transparent range.

    Raises ValueError.
    """
    import yaml  # slow to load

    try:
        content = yaml.load(text, yaml.BaseLoader)  # it makes strings, lists and dictionaries, and no other objects
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"it is not valid YAML: {' '.join(str(error).split())[:200]}") from error
    entries = content.get("DATA") if isinstance(content, dict) else content
    if not isinstance(entries, list) or not all(
        isinstance(e, dict) and isinstance(e.get("type"), str) for e in entries
    ):
        raise ValueError("it has no list of entries with a type under DATA")
    has_extinction = any(entry["type"].endswith("k") for entry in entries)
    tables = []
    for entry in entries:
        if tabulated := re.fullmatch("tabulated (nk|n|k)", entry["type"]):
            tables.append(_table(entry, tabulated[1]))
        elif formula := re.fullmatch(r"formula (\d{1,3})", entry["type"]):
            tables.append(_formula(entry, int(formula[1]), not has_extinction))
        else:
            raise ValueError(f"its entry '{entry['type'][:40]}' is neither n, k nor a dispersion formula")
    return tables
