"""What the BSE needs of χ₀: its static part, and the error of ε∞ - 1 or of a polarisability, as a share of that.

The head of χ₀ is known on two k-grids, and its error falls at least as one over their points. The error of the local
fields falls at least as one over their plane waves, and so is no more than what the second half of those adds.
"""

import math
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.screening import dyson
from simple.screening.constants import ERROR_OF_BANDS
from simple.screening.coulomb import Coulomb, CrystalCoulomb, MoleculeCoulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.screening.polarisability import Polarisability, PolarisabilityGrid
from simple.screening.wire import WireCoulomb


def static_error(
    chi: Polarisability, rough: Polarisability, refinement: float, reciprocal: Array, coulomb: Coulomb
) -> float:
    """Return that error for χ₀ at Γ. `rough` has the head of a grid with `refinement` times fewer k-points."""
    waves = chi.miller @ reciprocal
    v = coulomb.bare(waves)
    squares = np.vecdot(waves, waves).round(6)

    def response(of_chi: Polarisability, of_v: Array) -> Array:
        return dyson.macroscopic_tensor(of_chi.static(), of_v)[0] - np.eye(3)

    best = response(chi, v)
    of_grid = abs(response(rough, v) - best).max() / max(refinement - 1, 1)
    of_cutoff = abs(response(chi, v * (squares <= np.median(squares))) - best).max()
    return math.hypot(of_grid / abs(best).max(), of_cutoff / abs(best).max(), ERROR_OF_BANDS)


@dataclass(frozen=True)
class StaticChi:
    grid: PolarisabilityGrid
    cutoff: float  # on |q+G|²
    error: float | None  # one k-grid alone cannot tell it

    @classmethod
    def of(
        cls, chi: IrreduciblePolarisability, rough: Polarisability, refinement: float, coulomb: Coulomb
    ) -> "StaticChi":
        """`rough` is χ₀ at Γ with the head of a grid that has `refinement` times fewer k-points."""
        reciprocal = chi.crystal.reciprocal
        error = None
        if refinement > 1 or isinstance(coulomb, MoleculeCoulomb):
            of_local_fields = (
                coulomb if isinstance(coulomb, MoleculeCoulomb | WireCoulomb) else CrystalCoulomb(reciprocal)
            )
            error = chi.from_owner(0, lambda gamma: static_error(gamma, rough, refinement, reciprocal, of_local_fields))
        return cls(chi.static_grid(), chi.cutoff, error)
