"""The structure of a pw.x input, for a dry run on a machine without pw.x. qe-tools knows the lattices of ibrav."""

import re

import numpy as np

from simple.crystal.lattice import Crystal
from simple.errors import SimpleError
from simple.units import BOHR_ANGSTROM
from simple.workflow.pw_input import PwInput

_LATTICE_KEY = re.compile(r"ibrav|nat|ntyp|celldm\(\d\)|[abc]|cos(ab|ac|bc)")
_UNIT = re.compile(r"crystal_sg|crystal|bohr|angstrom|alat")


def _as_decimal(word: str) -> str:
    """Return a plain decimal for a number such as 1/3 or 1d-3, which qe-tools misreads."""
    if fraction := re.fullmatch(r"(-?\d+)\.?/([1-9]\d*)\.?", word):
        return f"{int(fraction[1]) / int(fraction[2]):.14f}"
    return f"{float(word.lower().replace('d', 'e')):.14f}"


def _lattice_keys(given: PwInput) -> dict[str, str]:
    """Return the keys of the lattice one by one, with the zeros that pw.x takes for those left out."""
    keys: dict[str, str] = {}
    for key, value in given.namelists["system"].items():
        if key.startswith("celldm"):
            first = int(re.findall(r"\d", key + "1")[0])
            keys |= {f"celldm({n})": word for n, word in enumerate(value.replace(",", " ").split(), first)}
        elif _LATTICE_KEY.fullmatch(key):
            keys[key] = value
    omitted = ("cosab", "cosac", "cosbc") if "a" in keys else ("celldm(4)", "celldm(5)", "celldm(6)")
    return dict.fromkeys(omitted if keys["ibrav"] != "0" else (), "0.0") | keys


def _plain_form(given: PwInput) -> PwInput:
    """Return the structure alone, in the one form that qe-tools reads. The species are called X0, X1 and so on."""
    keys = _lattice_keys(given)
    labels = list(given.potentials)

    def unit(card: str, default: str) -> str:
        return next(iter(_UNIT.findall(given.cards[card][0])), default)

    def numbers(words: list[str]) -> str:
        return " ".join(map(_as_decimal, words[:3]))

    atoms = [row.split() for row in given.cards["ATOMIC_POSITIONS"][1 : 1 + int(keys["nat"])]]
    if len(atoms) < int(keys["nat"]):
        raise ValueError("there are fewer positions than nat")
    positions = [f"X{labels.index(label)} {numbers(words)}" for label, *words in atoms]
    cards = {
        "ATOMIC_SPECIES": ["", *(f"X{number} 1.0 x.upf" for number in range(len(labels)))],
        "ATOMIC_POSITIONS": [unit("ATOMIC_POSITIONS", "alat"), *positions],
        "K_POINTS": ["gamma"],
    }
    if "CELL_PARAMETERS" in given.cards:
        vectors = [numbers(row.replace(",", " ").split()) for row in given.cards["CELL_PARAMETERS"][1:4]]
        has_alat = "a" in keys or "celldm(1)" in keys
        cards["CELL_PARAMETERS"] = [unit("CELL_PARAMETERS", "alat" if has_alat else "bohr"), *vectors]
    return PwInput({"system": keys}, cards)


def crystal_of(given: PwInput) -> Crystal:
    from qe_tools.exceptions import InputValidationError, ParsingError  # slow to load
    from qe_tools.parsers import PwInputFile

    try:
        parsed = PwInputFile(_plain_form(given).text(), validate_species_names=False).structure
    except (ParsingError, InputValidationError, ValueError, LookupError, TypeError, NotImplementedError) as error:
        raise SimpleError(
            f"The structure of the pw.x input cannot be read without pw.x ({str(error).splitlines()[0]}).",
            "Give the path of a pw.x that runs on this machine as --pw, or list the cell and all atoms as numbers.",
        ) from error
    cell = np.array(parsed["cell"]) / BOHR_ANGSTROM
    positions = np.array(parsed["positions"]) / BOHR_ANGSTROM @ np.linalg.inv(cell)
    species = np.array([int(label[1:]) for label in parsed["atom_names"]])
    return Crystal(cell, positions, species, float(np.linalg.norm(cell[0])))
