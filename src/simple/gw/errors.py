"""The error bars of the quasiparticle gaps, in eV."""

import math
from collections.abc import Sequence

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.elements import atomic_number
from simple.gw import energies, gaps
from simple.gw.constants import AUGMENTATION_ERROR, LEAST_ERRORS, ONE_POINT_ERROR
from simple.gw.levels import Multiplets
from simple.gw.limits import Converged
from simple.gw.states import GwStates
from simple.kohn_sham.ground_state import Pseudopotential
from simple.runtime.context import Reporter
from simple.states.ritz_grid import RitzGrid
from simple.units import RY_EV

_CORES_BELOW_D = (18, 36, 54, 68)  # electrons in a core that ends with the s and p states of a shell, or with 4f


def _numerical_errors(
    sigma: Converged, solution: energies.QuasiparticleSolution, edges: list[gaps.Edge]
) -> dict[str, float]:
    """Return for each source of error the most that it moves the direct gap, the indirect one or that at Γ, in eV."""
    is_filled = sigma.states.is_filled
    stars = sigma.states.grids[0].stars
    tops = np.where(is_filled, solution.energies, -np.inf).argmax(axis=1)
    bottoms = np.where(is_filled, np.inf, solution.energies).argmin(axis=1)
    pairs = (edges[0].star, edges[1].star), (edges[2].star,) * 2, (stars.star[0],) * 2
    errors = {}
    for name, changes in sigma.errors.items():
        moved = RY_EV * solution.weights * changes
        largest = max(
            math.hypot(*moved[:, bottom, bottoms[bottom]] - moved[:, top, tops[top]]) for bottom, top in pairs
        )
        between = RY_EV * max(edges[0].error + edges[1].error, edges[2].error) * (name == "grid")
        errors[name] = math.hypot(largest, between, LEAST_ERRORS[name] * bool(moved.any()))
    return errors


def _augmentation_error(states: GwStates, log: Reporter) -> float:
    """Return by how much ultrasoft or PAW potentials may spoil the gaps, in eV, and warn of it.

    The part of a state that is left to the augmentation charges cannot scatter into the high bands, which lack its
    short waves. So it misses its share of the correlation (Klimeš, Kaltak and Kresse, PRB 90, 075125 (2014)).
    """

    def on_atoms(grid: RitzGrid, levels: Multiplets) -> Array:
        norms = [
            abs2(at_k.functions(levels.bands_at(star))).sum(axis=(0, 1)) for star, at_k in enumerate(grid.irreducible)
        ]
        return 1 - levels.averaged(norms)

    shares = states.joined(on_atoms)
    energies = states.energies
    edges = states.edges
    share = max(abs(shares[energies == edge]).max() for edge in (edges.top, edges.bottom))
    size = float(np.polyval(AUGMENTATION_ERROR, share))
    log.warn(
        f"The states at the gap leave up to {100 * share:.0f} % of their charge to the ultrasoft or PAW atoms, and GW "
        f"misses part of its exchange and correlation. The gaps are likely too small by about {size:.1f} eV, and "
        "with some potentials by twice that. Norm-conserving potentials avoid this."
    )
    return size


def error_bars(
    sigma: Converged, solution: energies.QuasiparticleSolution, edges: list[gaps.Edge], is_molecule: bool, log: Reporter
) -> dict[str, float]:
    """Return the error from the cutoff, from the bands, from the grid, and from any ultrasoft or PAW potentials."""
    errors = _numerical_errors(sigma, solution, edges)
    grid = sigma.states.grids[0]
    if len(grid.stars.star) == 1 and not is_molecule:
        errors["grid"] = ONE_POINT_ERROR / grid.solver.crystal.volume
    if grid.solver.hamiltonian.overlap:
        errors["potentials"] = _augmentation_error(sigma.states, log)
    return errors


def split_shells(potentials: Sequence[Pseudopotential]) -> list[str]:
    """Return the elements whose potentials have the d states of a shell in the valence, and its s and p in the core.

    The three overlap strongly, and the exchange between them stays that of the functional (Rohlfing, Krüger and
    Pollmann, PRL 75, 3489 (1995)).
    """
    return sorted(
        {
            pseudo.element.title()
            for pseudo in potentials
            if pseudo.valence >= 3 and atomic_number(pseudo.element) - round(pseudo.valence) in _CORES_BELOW_D
        }
    )


def warn_of_split_shells(potentials: Sequence[Pseudopotential], log: Reporter) -> None:
    if split := split_shells(potentials):
        log.warn(
            f"The pseudopotential of {' and of '.join(split)} has a d shell in its valence, but not the s and p states "
            "of that shell. GW can then be off by 0.5 eV, and by several eV if the d states lie at the gap. Its error "
            "bars do not cover that. Use one with the whole shell, or one with a filled d shell in its core."
        )
