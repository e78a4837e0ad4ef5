"""What pseudopotentials cost a quasiparticle gap, in eV."""

from collections.abc import Sequence

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.elements import atomic_number
from simple.gw.constants import AUGMENTATION_ERROR, DEEP_SHELL_ERROR, NEAR_EDGES, SHALLOW_SHELL_ERROR
from simple.gw.levels import Multiplets
from simple.gw.states import GwStates
from simple.kohn_sham.ground_state import Pseudopotential
from simple.states.ritz_grid import RitzGrid

_CORES_BELOW_D = (18, 36, 54, 68)  # electrons in a core that ends with the s and p states of a shell, or with 4f
_ZINC = 12  # valence electrons; beyond its group the d states sink below the other bands


def splits_shell(pseudo: Pseudopotential) -> bool:
    """Return whether the d states of a shell are in the valence, and its s and p states in the core.

    The three overlap strongly, and the exchange between them stays that of the functional (Rohlfing, Krüger and
    Pollmann, PRL 75, 3489 (1995)).
    """
    return pseudo.valence >= 3 and atomic_number(pseudo.element) - round(pseudo.valence) in _CORES_BELOW_D


def split_shell_error(potentials: Sequence[Pseudopotential]) -> float:
    valences = [pseudo.valence for pseudo in potentials if splits_shell(pseudo)]
    if not valences:
        return 0.0
    return DEEP_SHELL_ERROR if min(valences) > _ZINC else SHALLOW_SHELL_ERROR


def augmented_share(states: GwStates) -> float:
    """Return the largest 1 - ⟨ψ|ψ⟩ near the band edges: the charge that a state leaves to ultrasoft or PAW atoms."""

    def on_atoms(grid: RitzGrid, levels: Multiplets) -> Array:
        norms = [
            abs2(at_k.functions(levels.bands_at(star))).sum(axis=(0, 1)) for star, at_k in enumerate(grid.irreducible)
        ]
        return 1 - levels.averaged(norms)

    is_near = (states.energies > states.edges.top - NEAR_EDGES) & (states.energies < states.edges.bottom + NEAR_EDGES)
    return float(abs(states.joined(on_atoms)[is_near]).max())


def augmentation_error(share: float) -> float:
    """Return what is left open by the shape that this charge gets in the norm-conserving form of the states."""
    return float(np.polyval(AUGMENTATION_ERROR, share))
