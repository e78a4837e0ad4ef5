"""What pw.x adds to the electrostatic potential to part a sheet or a molecule from its images, or to apply a field."""

import math

import numpy as np

from simple.arrays import Array, grid_indices, work_blocks
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import NEIGHBOURS, Crystal
from simple.crystal.reduction import reduction
from simple.kohn_sham.ground_state import GroundState, Sawtooth

_E2 = 2.0  # the square of the electron's charge, in Ry bohr


def valences(state: GroundState) -> Array:
    """Return the charge of each ion."""
    return np.array([pseudo.valence for pseudo in state.pseudopotentials])[state.crystal.species]


def sheet_cutoff(crystal: Crystal, gset: GSet) -> Array:
    """Return the factor of 1/G² that parts the images along z (Sohier, Calandra and Mauri, PRB 96, 075448 (2017)):

    1 - exp(-G∥ L/2) cos(G_z L/2).
    """
    (x, y, z) = gset.cartesian.T
    reach = crystal.cell[2, 2] / 2
    return 1 - np.exp(-np.hypot(x, y) * reach) * np.cos(z * reach)


def _distances_to_lattice(crystal: Crystal, shape: tuple[int, ...]) -> Array:
    """Return how far each point of a grid lies from the nearest lattice point."""
    cell = reduction(crystal.cell) @ crystal.cell
    fractions = grid_indices(shape) / shape @ crystal.cell @ np.linalg.inv(cell)
    points = (fractions - np.rint(fractions)) @ cell
    images = NEIGHBOURS @ cell
    squares = (points**2).sum(axis=1)
    for part in work_blocks(len(points), 8 * len(images)):
        squares[part] += ((images**2).sum(axis=1) - 2 * points[part] @ images.T).min(axis=1)
    return np.sqrt(np.maximum(squares, 0)).reshape(shape)


def _ewald_exponent(ecutrho: float) -> float:
    """Return the α of pw.x: the largest tenth up to 2.8 whose Gaussian has died out at the cutoff, to 10⁻⁷ Ry."""

    def remainder(alpha: float) -> float:
        return _E2 * math.sqrt(alpha / np.pi) * math.erfc(math.sqrt(ecutrho / (4 * alpha)))

    return next((tenths / 10 for tenths in range(28, 0, -1) if remainder(tenths / 10) <= 1e-7), 0.1)


def martyna_tuckerman(state: GroundState, gset: GSet) -> Array:
    """Return w(G), which added to 4πe²/G² confines e²/r to the Wigner-Seitz cell (J. Chem. Phys. 110, 2810 (1999)):

        w(G) = e² [∫_cell erf(√α r)/r exp(-iG·r) d³r - 4π exp(-G²/4α)/G²] exp(-G²/4α).

    The last factor, and the value -2π/α of the second term at G = 0, are the smoothing of pw.x.
    """
    from scipy.special import erf  # slow to load

    crystal = state.crystal
    alpha = _ewald_exponent(state.ecutrho)
    r = np.maximum(_distances_to_lattice(crystal, state.dense_grid), 1e-8)
    transform = np.fft.fftn(erf(math.sqrt(alpha) * r) / r, norm="forward").real
    in_cell = crystal.volume * transform[tuple((gset.miller % state.dense_grid).T)]
    squares = (gset.cartesian**2).sum(axis=1)
    gaussian = np.exp(-squares / (4 * alpha))
    periodic = np.where(squares > 0, 4 * np.pi * gaussian / np.where(squares > 0, squares, 1), -2 * np.pi / alpha)
    return _E2 * (in_cell - periodic) * gaussian


def _saw(field: Sawtooth, places: Array) -> Array:
    """Return a periodic function of the crystal coordinate with the mean 0, and the slope 1 outside the drop."""
    beyond_peak = (places - field.peak) % 1
    falling = 0.5 - beyond_peak / field.drop
    rising = (beyond_peak - field.drop) / (1 - field.drop) - 0.5
    return (1 - field.drop) * np.where(beyond_peak <= field.drop, falling, rising)


def sawtooth_potential(state: GroundState, electrons: Array) -> Array:
    """Return V = e² (E - 4π p/Ω) z on the grid of the density n(r) (Bengtsson, PRB 59, 12301 (1999)).

    z is the sawtooth, and p = Σ Z z - ∫ n z the dipole of the cell, which only dipfield takes out.
    """
    field = state.sawtooth
    crystal = state.crystal
    assert field
    height = 2 * np.pi / np.linalg.norm(crystal.reciprocal[field.axis])
    planes = electrons.shape[field.axis]
    along_axis = [planes if axis == field.axis else 1 for axis in range(3)]
    z = height * _saw(field, np.arange(planes) / planes).reshape(along_axis)
    of_ions = height * valences(state) @ _saw(field, crystal.positions[:, field.axis])
    dipole = of_ions - crystal.volume * (electrons * z).mean()
    strength = field.strength - 4 * np.pi * dipole / crystal.volume * field.cancels_dipole
    return np.broadcast_to(_E2 * strength * z, electrons.shape)
