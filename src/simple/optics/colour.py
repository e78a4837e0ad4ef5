"""The colour of an opaque mirror in daylight: illuminant D65, seen by the CIE 1931 2° observer."""

from importlib import resources

import numpy as np

from simple.arrays import Array
from simple.units import EV_NM

VISIBLE_EV = (EV_NM / 750, EV_NM / 390)  # the eye gets under 0.03 % of any primary from outside this
MAX_STEP_EV = 0.25  # about two points for each primary
_NOTICEABLE = 1.0  # a distance in CIELAB

_SRGB_PRIMARIES = np.array([[0.64, 0.33], [0.30, 0.60], [0.15, 0.06]])  # chromaticities x, y


def colour(energies_ev: Array, reflectivity: Array) -> tuple[Array, Array] | None:
    """Return CIELAB and sRGB (0 to 1), or None if the spectrum does not sample the visible range."""
    if energies_ev[0] > VISIBLE_EV[0] or energies_ev[-1] < VISIBLE_EV[1] or np.diff(energies_ev).max() > MAX_STEP_EV:
        return None
    table = np.loadtxt((resources.files("simple") / "data" / "daylight.txt").read_text().splitlines())
    weights = table[:, 1:] / table[:, 2].sum()
    xyz = np.interp(EV_NM / table[:, 0], energies_ev, reflectivity) @ weights
    white = weights.sum(axis=0)

    knee = 6 / 29  # CIELAB is defined in CIE 15
    x, y, z = np.where(xyz / white > knee**3, np.cbrt(xyz / white), xyz / white / (3 * knee**2) + 4 / 29)
    lab = np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])

    # sRGB is defined in IEC 61966-2-1.
    primaries = np.column_stack([_SRGB_PRIMARIES, 1 - _SRGB_PRIMARIES.sum(axis=1)]).T
    linear = np.clip(np.linalg.solve(primaries, xyz) / np.linalg.solve(primaries, white), 0, 1)
    return lab, np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


def hex_code(srgb: Array) -> str:
    """Return the six hexadecimal digits of a colour."""
    return "".join(f"{round(255 * part):02x}" for part in srgb)


def colours_of_crystal(energies_ev: Array, along_axes: Array) -> list[tuple[Array, Array]] | None:
    """Return the colours of a sample of large grains, and of the faces across the three principal axes.

    `along_axes` (energy, axis) is the reflectivity for light that is polarised along each. Unpolarised light on a face
    sees the mean of the two axes within it, and grains of all orientations the mean of all three.
    """
    faces = (along_axes.sum(axis=1, keepdims=True) - along_axes) / 2
    seen = [colour(energies_ev, reflectivity) for reflectivity in (along_axes.mean(axis=1), *faces.T)]
    return [each for each in seen if each] or None


def distinct_faces(of_faces: Array) -> list[list[int]]:
    """Return the faces that look alike in groups, from their CIELAB (face, 3). There are none if all do."""
    looks_like = (np.linalg.norm(of_faces[:, None] - of_faces, axis=2) < _NOTICEABLE).argmax(axis=1)
    return [np.flatnonzero(looks_like == first).tolist() for first in np.unique(looks_like)] if looks_like.any() else []
