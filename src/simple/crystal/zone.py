"""The Brillouin zone as it is drawn: its outline for a sheet, and paths through it."""

import itertools
import warnings
from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.crystal.lattice import NEIGHBOURS, Crystal
from simple.crystal.reduction import reduction
from simple.crystal.vacuum import Sheet

_POSITION_TOLERANCE = 1e-3  # bohr
_GREEK = {"GAMMA": "Γ", "DELTA": "Δ", "LAMBDA": "Λ", "SIGMA": "Σ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def plane_axes(normal: Array) -> Array:
    """Return two orthonormal vectors (2, 3) across a normal. For the normal z they are x and y."""
    normal = normal * np.sign(normal[abs(normal).argmax()]) / np.linalg.norm(normal)
    first = np.eye(3)[abs(normal).round(6).argmin()]
    first -= (first @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first)])


def outline(crystal: Crystal, sheet: Sheet) -> Array:
    """Return the corners (corner, 3) of the zone in the plane, Cartesian and in their order."""
    from scipy.spatial import Voronoi  # slow to load

    axes = plane_axes(sheet.normal)
    shortest = reduction(crystal.reciprocal) @ crystal.reciprocal
    lattice = np.unique((NEIGHBOURS @ shortest @ axes.T).round(8) + 0.0, axis=0)
    cells = Voronoi(lattice)
    corners = cells.vertices[cells.regions[cells.point_region[np.linalg.norm(lattice, axis=1).argmin()]]]
    return corners[np.arctan2(*corners.T[::-1]).argsort()] @ axes


def _upright(crystal: Crystal, sheet: Sheet) -> Crystal:
    """Return the crystal with the vector that crosses its vacuum along the normal, which shows all its symmetry."""
    if sheet.axis is None:
        return crystal
    places = crystal.positions.copy()
    middle = sheet.centre / sheet.height * sheet.miller[sheet.axis]
    places[:, sheet.axis] -= np.rint(places[:, sheet.axis] - middle)  # all atoms in one sheet
    cell = crystal.cell.copy()
    cell[sheet.axis] -= sheet.in_plane(cell[sheet.axis])
    return replace(crystal, cell=cell, positions=places @ crystal.cell @ np.linalg.inv(cell))


def _printed(label: str) -> str:
    """Return a label of seekpath, such as GAMMA or SIGMA_0, as it is printed."""
    letter, _, index = label.partition("_")
    return _GREEK.get(letter, letter) + index.translate(_SUBSCRIPTS)


def _unbroken(legs: list[tuple[str, str]]) -> list[str]:
    """Return the vertices of the longest stretch of a path without a jump, led on along the legs that it leaves out."""
    stretches: list[list[str]] = []
    for start, stop in legs:
        if stretches and stretches[-1][-1] == start:
            stretches[-1].append(stop)
        else:
            stretches.append([start, stop])
    labels = max(stretches, key=len)
    for leg in legs:
        is_walked = any({*step} == {*leg} for step in itertools.pairwise(labels))
        if labels[-1] in leg and not is_walked:
            labels.append(leg[1 - leg.index(labels[-1])])
    return labels


def standard_path(crystal: Crystal, sheet: Sheet | None) -> tuple[Array, list[str]]:
    """Return the vertices, in crystal coordinates, and the labels of the usual path through the zone.

    It follows the legs of Hinuma et al., Comput. Mater. Sci. 128, 140 (2017). A sheet gets those in its plane.
    """
    import seekpath  # slow to load

    cell = _upright(crystal, sheet) if sheet else crystal
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of supercells and borderline lattices, whose paths serve all the same
        standard = seekpath.get_path_orig_cell((cell.cell, cell.positions, cell.species), symprec=_POSITION_TOLERANCE)
    points = {label: np.array(point) @ cell.reciprocal for label, point in standard["point_coords"].items()}
    legs = standard["path"]
    if sheet:
        legs = [leg for leg in legs if all(abs(points[end] @ sheet.normal) < 1e-4 for end in leg)] or legs
    labels = _unbroken(legs)
    return np.array([points[label] for label in labels]) @ crystal.cell.T / (2 * np.pi), list(map(_printed, labels))


def path_through(vertices: Array, reciprocal: Array, points: int) -> tuple[Array, Array, Array]:
    """Return about so many evenly spaced k-points with the vertices among them, their distances, and those of the
    vertices.
    """
    lengths = np.linalg.norm(np.diff(vertices, axis=0) @ reciprocal, axis=1)
    counts = np.maximum(1, np.rint(points * lengths / max(lengths.sum(), 1e-12))).astype(int)
    legs = [np.linspace(*leg, endpoint=False) for leg in zip(vertices, vertices[1:], counts, strict=False)]
    distances = np.cumsum([0, *np.repeat(lengths / counts, counts)])
    return np.concatenate([*legs, vertices[-1:]]), distances, np.cumsum([0, *lengths])
