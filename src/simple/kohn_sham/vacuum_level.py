"""The energy of an electron at rest far from a molecule, a wire or a sheet, on the energy scale of pw.x.

In a periodic cell the electrostatic potential, averaged over a plane, is flat wherever that plane lies in vacuum, but
for the slope of a dipole. So its value in the middle of the vacuum is the level. A quadrupole makes that value differ
from one direction to the next, and drops out of their mean. For a polar sheet it is the mean of its two sides.
"""

import numpy as np

from simple.arrays import Array
from simple.crystal.vacuum import Geometry, Sheet
from simple.kohn_sham.ground_state import Density, GroundState
from simple.kohn_sham.potential import electrostatic_potential

_NEUTRAL = 1e-4  # electrons
_SMOOTHING = 0.5  # bohr; the waves of the potential end abruptly, and would ring in the vacuum


def _in_mid_vacuum(potential: Array, state: GroundState, density: Density, miller: Array) -> float:
    """Return Σ V(G) exp(iG·r) over the G across a layer of vacuum, for an r in the middle of it."""
    layer = Sheet.of(state.crystal, miller)
    is_across = ~np.cross(density.gset.miller, miller).any(axis=1)
    g = density.gset.cartesian[is_across] @ layer.normal
    middle = layer.centre + layer.height / 2
    return float((potential[is_across] @ np.exp(1j * g * middle - (_SMOOTHING * g) ** 2 / 2)).real)


def vacuum_level(state: GroundState, density: Density, geometry: Geometry) -> float | None:
    """Return the level, or None where there is none: without vacuum, in a field, or among charged images."""
    if geometry.is_bulk or (state.sawtooth and state.sawtooth.strength):
        return None
    if abs(state.ionic_charge - state.electrons) > _NEUTRAL:
        return 0.0 if state.isolation == "mt" and geometry.is_molecule else None
    periodic, _ = electrostatic_potential(state, density, "none")
    level = np.mean([_in_mid_vacuum(periodic, state, density, miller) for miller in geometry.vacuum])

    # A cut-off interaction lifts the potential that the electrons feel, ∫ n ΔV / ∫ n, and the level with it.
    lift = 0.0
    if state.isolation != "none":
        used, _ = electrostatic_potential(state, density, state.isolation)
        lift = state.crystal.volume * np.vdot(density.charge, used - periodic).real / state.electrons
    return float(level + lift)
