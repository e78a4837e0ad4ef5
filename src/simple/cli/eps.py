"""`simple-tools eps`, in place of abcoeff_to_eps.x: a spectrum from ab_coeff.dat."""

import re
from pathlib import Path

import numpy as np

from simple.bse.solvers.haydock import Chain
from simple.bse.spectrum import response_scale
from simple.errors import SimpleError
from simple.files import tables
from simple.files.drafts import write_files
from simple.jobs.settings import MAX_ROWS
from simple.qe_reader.numbers import number
from simple.units import RY_EV

VALUES = (
    "steps in the file",
    "steps to use",
    "Emin (eV)",
    "Emax (eV)",
    "broadening (eV)",
    "number of points",
    "cell volume (bohr^3)",
    "number of k-points (times n_shrink^3)",
    "spin factor",
    "energy offset (eV)",
)
_REMEDY = f"Give ten values, one a line: {', '.join(VALUES)}."


def _values(text: str) -> list[float]:
    words = [line.split()[0] for line in re.sub(r"[!#].*", "", text).splitlines() if line.strip()]
    if len(words) < len(VALUES):
        raise SimpleError(f"The input has {len(words)} values.", _REMEDY)
    values = []
    for name, word in zip(VALUES, words, strict=False):
        if re.search(r"\d,\d", word):
            raise SimpleError(
                f"The {name}, {word}, has a comma inside a number.", "Write a decimal point, not a decimal comma."
            )
        try:
            values.append(number(word))
        except ValueError as error:
            raise SimpleError(f"Cannot read the {name}: {error}.", _REMEDY) from error
    return values


def write_spectrum(text: str) -> None:
    values = _values(text)
    in_file, used, low, high, eta, count, volume, kpoints, spin, offset = values
    for n in (0, 1, 4, 5, 6, 7, 8):
        if values[n] <= 0 or (n in (0, 1, 5, 7) and values[n] % 1):
            raise SimpleError(
                f"The {VALUES[n]} is {values[n]:g}.", "Give a positive value, and whole numbers for counts."
            )
    if used > in_file or high <= low or count > MAX_ROWS:
        raise SimpleError(
            f"{used:g} of {in_file:g} steps, at {count:g} points from {low:g} to {high:g} eV, cannot be done.",
            f"Use no more steps than there are, an Emax above Emin, and at most {MAX_ROWS:,} points.",
        )
    chain = Chain(*tables.read_coefficients(Path("ab_coeff.dat"), int(in_file)))
    if used < in_file:
        chain = chain.shortened(int(used))
    energies = low + np.arange(1, count + 1) * (high - low) / count
    eps = 1 - response_scale(spin, volume, kpoints) * chain.resolvent((energies + 1j * eta) / RY_EV)
    write_files(
        {
            Path(f"lanczos.eps{part}{axis}.dat"): [
                f"# energy (eV), eps{part} along {axis} (resonant term only), and the same again\n",
                *tables.formatted(" %20.10f %24.12e %24.12e", energies + offset, column, column),
            ]
            for part, columns in ((1, eps.real.T), (2, eps.imag.T))
            for axis, column in zip("xyz", columns, strict=True)
        }
    )
