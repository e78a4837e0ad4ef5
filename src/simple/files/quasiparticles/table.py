"""What the files of all codes have in common."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from simple.arrays import Array

_MOST_BANDS = 10**5


@dataclass(frozen=True)
class QuasiparticleTable:
    """One row for each state. Energies are in eV."""

    code: Literal["BerkeleyGW", "Yambo", "ABINIT"]
    states: Array  # (row, 3) the k-point, the spin channel and the band, each counted from 0
    kohn_sham: Array  # on the scale of pw.x for BerkeleyGW, and else from a zero of the code
    corrections: Array
    points: Array | None  # (k, 3); None if the file has only their numbers in the nscf run
    is_cartesian: bool = False  # in 1/bohr, and else in crystal coordinates

    def __post_init__(self) -> None:
        numbers = [self.kohn_sham, self.corrections] + ([] if self.points is None else [self.points])
        if not len(self.states):
            raise ValueError("it holds no state")
        if not all((abs(values) < 1e6).all() for values in numbers):
            raise ValueError("it holds NaN, or a number that is far too large")
        most_points = _MOST_BANDS if self.points is None else len(self.points)
        if (self.states < 0).any() or (self.states >= (most_points, 2, _MOST_BANDS)).any():
            raise ValueError("the number of a k-point, a spin or a band is out of range")
        if len(np.unique(self.states, axis=0)) < len(self.states):
            raise ValueError("it lists a state twice")

    def select(self, rows: Array) -> "QuasiparticleTable":
        return replace(
            self, states=self.states[rows], kohn_sham=self.kohn_sham[rows], corrections=self.corrections[rows]
        )


def whole_numbers(values: Array) -> Array:
    """Return numbers that count from 1 as integers that count from 0, or raise ValueError."""
    if not (abs(values) < 1e9).all() or (values % 1).any():
        raise ValueError("a k-point, a spin or a band is not given by a whole number")
    return values.astype(int) - 1
