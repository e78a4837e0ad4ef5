"""An scf input in its primitive cell. A larger one costs more, and folds forbidden transitions into the gap."""

import math
import re
from pathlib import Path

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.crystal.kgrid import grid_for_spacing
from simple.crystal.lattice import Crystal
from simple.crystal.primitive import primitive
from simple.errors import SimpleError
from simple.runtime.context import Reporter
from simple.workflow import structure
from simple.workflow.material import Material
from simple.workflow.pw_input import PwInput

_OF_THE_CELL = re.compile(r"celldm.*|[abc]|cos(ab|ac|bc)|nr[123][sb]?|nbnd")
_BY_ATOM = ("OCCUPATIONS", "CONSTRAINTS", "ATOMIC_VELOCITIES", "ATOMIC_FORCES")
_SPACING = 0.15  # 1/bohr, in place of a list of k-points
_SPACINGS = np.geomspace(3.0, 0.005, 200)


def _kinds(given: PwInput, crystal: Crystal) -> Array:
    """Return for each atom its kind. Without spin and U, two labels for one potential mean the same."""
    system = given.namelists["system"]
    has_order = "HUBBARD" in given.cards or any(key.startswith(("starting_", "hubbard_")) for key in system)
    files = list(given.potentials.values())
    return crystal.species if has_order else np.array([files.index(name) for name in files])[crystal.species]


def _obstacle(given: PwInput, material: Material, copies: int) -> str:
    """Return what ties an input to its cell, which holds so many primitive ones."""
    has_v = any(row.lower().startswith("v ") for row in given.cards.get("HUBBARD", []))
    moment = given.number("system", "tot_magnetization", 0) / copies
    electrons = material.electrons / copies
    is_fixed = given.word("system", "occupations", "fixed").lower() == "fixed"
    per_band = 2 if material.channels * material.components == 1 else 1
    obstacles = {
        "its charge": given.number("system", "tot_charge", 0),
        "its tot_magnetization": 0 < abs(moment) < 0.5 or (is_fixed and moment % 1),
        "an odd number of electrons in the primitive one": is_fixed and round(electrons, 6) % per_band,
        "its intersite V": has_v or any(key.startswith("hubbard_v") for key in given.namelists["system"]),
        "its electric field": given.is_set("control", "tefield") or given.is_set("control", "lelfield"),
        "a card that lists its atoms or its bands": any(card in given.cards for card in _BY_ATOM),
    }
    return next((name for name, is_there in obstacles.items() if is_there), "")


def _k_points(given: PwInput, crystal: Crystal, across: Array, copies: int) -> str:
    """Return the row of a grid that has as many k-points in the whole zone as the input has."""

    def grid(spacing: float) -> Shape:
        return shape3(np.where(across, 1, grid_for_spacing(crystal, spacing)))

    is_gamma = "gamma" in given.cards.get("K_POINTS", ["gamma"])[0]
    numbers = [1, 1, 1] if is_gamma else given.automatic_grid
    if len(numbers) < 3:
        return "{} {} {} 0 0 0".format(*grid(_SPACING))
    wanted = copies * math.prod(numbers[:3])
    lengths = np.where(across, 0, np.linalg.norm(crystal.reciprocal, axis=1))
    spacing = next(
        (each for each in _SPACINGS if np.maximum(np.ceil(lengths / each - 0.2), 1).prod() >= wanted), _SPACING
    )
    shifts = np.where(across, 0, int(1 in numbers[3:6]))
    return " ".join(map(str, (*grid(spacing), *shifts)))


def _row(numbers: Array) -> str:
    return " ".join(f"{x + 0.0:.12f}" for x in numbers)


def in_primitive_cell(given: PwInput, potentials: Path, log: Reporter) -> tuple[PwInput, str]:
    """Return the input for the primitive cell and what to say of that, or the input itself and an empty string."""
    try:
        crystal = structure.crystal_of(given)
        material = Material.guessed(given, crystal, potentials)
    except SimpleError:  # pw.x reads more forms, or will say what is wrong; for a space group it finds that cell itself
        return given, ""
    small = None if material.is_molecule else primitive(crystal, _kinds(given, crystal), material.geometry)
    if small is None:
        return given, ""
    copies = len(crystal.species) // len(small.species)
    if obstacle := _obstacle(given, material, copies):
        log.say(f"The cell holds {copies} primitive ones, and is kept because of {obstacle}")
        return given, ""

    finding = f"The cell of the input holds {copies} primitive ones, so the run works in one of those"
    log.say(finding)
    labels = list(given.potentials)
    system: dict[str, str | None] = {"ibrav": "0", "nat": str(len(small.species))}
    system |= dict.fromkeys(filter(_OF_THE_CELL.fullmatch, given.namelists["system"]))
    if "tot_magnetization" in given.namelists["system"]:
        system["tot_magnetization"] = f"{given.number('system', 'tot_magnetization', 0) / copies:.10g}"
    atoms = (f"{labels[species]} {_row(place)}" for species, place in zip(small.species, small.positions, strict=True))
    changed = given.changed("system", f"{finding}, with the same Cartesian axes.", **system)
    changed = changed.with_card("CELL_PARAMETERS", "bohr", *map(_row, small.cell))
    changed = changed.with_card("ATOMIC_POSITIONS", "crystal", *atoms)
    grid = _k_points(given, small, material.geometry.across, copies)
    return changed.with_card("K_POINTS", "automatic", grid), finding
