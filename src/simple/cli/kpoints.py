"""`simple-tools kgrid`: a K_POINTS card, on its own or put into a pw.x input."""

import re
from collections.abc import Sequence

import numpy as np

from simple.arrays import Array, shape3
from simple.crystal.kgrid import grid_points
from simple.crystal.lattice import CORNERS
from simple.errors import SimpleError
from simple.files.namelists import namelists_in
from simple.jobs.settings import MAX_BSE_GRID, check_grid
from simple.workflow import pw_input

_OLD_CARD = re.compile(r"^[ \t]*K_POINTS\b.*\n?(?:[ \t]*(?:[-+.\d!#].*)?(?:\n|\Z))*", re.I | re.M)


def points_of(sizes: Sequence[int], shift: Sequence[float], images: bool) -> Array:
    """Return the points of the grid, and with `images` those corners of the unit cube that it lacks."""
    if min(sizes) < 1 or len(shift) != 3 or not np.isfinite(shift).all():
        raise SimpleError(
            f"{list(sizes)} shifted by {list(shift)} is no grid.",
            "Give three positive sizes, and three shifts or none.",
        )
    check_grid("The grid", shape3(sizes), MAX_BSE_GRID)
    points = grid_points(shape3(sizes), tuple(shift))
    return np.vstack([points, *(c for c in CORNERS if images and abs(points - c).max(axis=1).min() > 1e-9)])


def card(points: Array) -> str:
    return f"K_POINTS crystal\n{len(points)}\n" + "".join(
        f"{a:15.12f} {b:15.12f} {c:15.12f}  1.0\n" for a, b, c in points
    )


def _without_symmetry(text: str, name: str) -> str:
    """Return a pw.x input with nosym and noinv set. All else stays as it was typed."""
    system = next(namelists_in(text, name, "system"))
    for assignment in reversed(system.assignments):
        if assignment.name in ("nosym", "noinv"):
            text = text[: assignment.span.start] + text[assignment.span.stop :]
    start = system.body.start
    return f"{text[:start]}\n  nosym = .true., noinv = .true.\n{text[start:]}"


def into_input(text: str, points: Array, name: str) -> str:
    """Replace the card of a pw.x input, and switch symmetry off so that pw.x keeps the list as it is."""
    text = _OLD_CARD.sub("", text).rstrip() + "\n" + card(points)
    try:
        pw_input.parse(text, name)
    except SimpleError as error:
        raise SimpleError(
            f"{name} cannot be read as a pw.x input: {error.cause}",
            "Correct it, or leave --into out and paste the card in.",
        ) from error
    return re.sub(r"\n[ \t]*(?=\n)", "", _without_symmetry(text, name))
