"""The local potential, rebuilt from the density as pw.x builds it: ionic, Hartree and exchange-correlation."""

import numpy as np

from simple.arrays import Array, Shape, blocks, grid_indices, shape3, work_blocks
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.symmetry import PAULI
from simple.kohn_sham import boundaries, radial
from simple.kohn_sham.functionals import Functional
from simple.kohn_sham.ground_state import Density, GroundState, Isolation
from simple.runtime.memory import Footprint, nbytes
from simple.units import HARTREE_RY

_POINTS_IN_CACHE = 2**15


def to_grid(coefficients: Array, miller: Array, shape: Shape) -> Array:
    """Return real fields on a grid (..., nx, ny, nz), from their coefficients (..., G)."""
    box = np.zeros((*coefficients.shape[:-1], *shape), complex)
    box[(..., *(miller % shape).T)] = coefficients
    return np.fft.ifftn(box, axes=(-3, -2, -1), norm="forward").real.copy()


def from_grid(values: Array, miller: Array) -> Array:
    """Return the coefficients (..., G) of fields on a grid (..., nx, ny, nz)."""
    return np.fft.fftn(values, axes=(-3, -2, -1), norm="forward")[(..., *(miller % values.shape[-3:]).T)]


def resample(values: Array, shape: Shape) -> Array:
    """Return real fields (..., nx, ny, nz) on another grid, by Fourier interpolation."""
    if values.shape[-3:] == shape:
        return values
    half = (np.minimum(values.shape[-3:], shape) - 1) // 2
    miller = grid_indices(2 * half + 1) - half
    return to_grid(from_grid(values, miller), miller, shape)


def _atomic_sums(state: GroundState, gset: GSet, truncation: Array | None) -> tuple[Array, Array, Array]:
    """Return Σ_atoms exp(-iG·τ) f(|G|) / Ω, for f the local potential, the core density and the charge of the ion."""
    crystal = state.crystal
    length = np.linalg.norm(gset.cartesian, axis=1)
    ionic, core, ions = np.zeros((3, len(gset)), complex)
    for species in np.unique(crystal.species):
        positions = crystal.positions[crystal.species == species]
        structure = np.empty(len(gset), complex)
        for part in work_blocks(len(gset), 32 * len(positions)):
            structure[part] = np.exp(-2j * np.pi * (gset.miller[part] @ positions.T)).sum(axis=1)
        ionic += structure * radial.local_form(state.pseudopotentials[species], length, truncation)
        core += structure * radial.core_form(state.pseudopotentials[species], length)
        ions += structure * state.pseudopotentials[species].valence
    return ionic / crystal.volume, core / crystal.volume, ions / crystal.volume


def _spin_potentials(functional: Functional, density: Array, gset: GSet) -> Array:
    """Return v_xc = ∂f/∂ρ - ∇·∂f/∂∇ρ as (spin, nx, ny, nz), in Ry.

    Gradient and divergence see only the G of the density, as in pw.x.
    """
    shape = shape3(density.shape[1:])
    spins = len(density)
    ig = 1j * gset.cartesian.T
    if functional.uses_gradient:
        gradient = np.stack([to_grid(ig * spin, gset.miller, shape) for spin in from_grid(density, gset.miller)])
    else:
        gradient = np.zeros((spins, 3, *shape))
    # ∂f/∂∇ρ takes the place of the gradient, a piece at a time.
    potential = density.reshape(spins, -1).copy()
    flux = gradient.reshape(spins, 3, -1)
    for part in blocks(potential.shape[1], _POINTS_IN_CACHE):
        potential[:, part], flux[..., part] = functional.derivatives(potential[:, part], flux[..., part])
    result = potential.reshape(density.shape)
    if functional.uses_gradient:
        for spin in range(spins):
            divergence = (ig * from_grid(flux[spin].reshape(3, *shape), gset.miller)).sum(axis=0)
            result[spin] -= to_grid(divergence, gset.miller, shape)
    return HARTREE_RY * result


def footprint(state: GroundState) -> Footprint:
    """Return the memory of `local_potential`.

    The peak is in a GGA's gradient: three real and three complex fields, and two copies.
    """
    fields = 20 if state.spin == "none" else 36
    return Footprint(copied=fields * nbytes(float, *state.dense_grid))


def applied_field(state: GroundState, density: Density) -> Array:
    """Return the potential of tefield and dipfield on the dense grid."""
    return boundaries.sawtooth_potential(state, to_grid(density.charge, density.gset.miller, state.dense_grid))


def electrostatic_potential(state: GroundState, density: Density, isolation: Isolation) -> tuple[Array, Array]:
    """Return V_ion + V_H[n] and the core density, at the G of the density. `isolation` cuts off the periodic images."""
    gset = density.gset
    truncation = boundaries.sheet_cutoff(state.crystal, gset) if isolation == "2d" else None
    ionic, core, ions = _atomic_sums(state, gset, truncation)
    squares = (gset.cartesian**2).sum(axis=1)
    hartree = 8 * np.pi * density.charge / np.where(squares > 0, squares, np.inf)
    if truncation is not None:
        hartree *= truncation
    if isolation == "mt":
        hartree += boundaries.martyna_tuckerman(state, gset) * (density.charge - ions)
    return ionic + hartree, core


def local_potential(state: GroundState, density: Density, functional: Functional) -> Array:
    """Return V(r) = V_ion + V_H[n] + V_xc[n + n_core] on the dense grid, as (part, nx, ny, nz).

    The parts are V alone, or spin up and down, or V and the three components of B in V + B·σ.
    """
    in_waves, core = electrostatic_potential(state, density, state.isolation)
    electrostatic, charge = to_grid(np.stack([in_waves, density.charge + core]), density.gset.miller, state.dense_grid)
    if state.sawtooth:
        electrostatic += applied_field(state, density)
    return _with_exchange_correlation(electrostatic, charge, state, density, functional)


def valence_exchange_correlation(state: GroundState, density: Density, functional: Functional) -> Array:
    """Return v_xc of the valence density alone, in the form of `local_potential`. A self-energy takes its place."""
    charge = to_grid(density.charge, density.gset.miller, state.dense_grid)
    return _with_exchange_correlation(np.zeros_like(charge), charge, state, density, functional)


def _with_exchange_correlation(
    electrostatic: Array, charge: Array, state: GroundState, density: Density, functional: Functional
) -> Array:
    gset = density.gset
    shape = state.dense_grid
    if not density.magnetisation.size:
        return electrostatic + _spin_potentials(functional, charge[None], gset)
    moment = to_grid(density.magnetisation.T, gset.miller, shape)
    if len(moment) == 1:
        spins = np.stack([charge + moment[0], charge - moment[0]]) / 2
        return electrostatic + _spin_potentials(functional, spins, gset)

    # At each point the spins are collinear along the local moment.
    size = np.linalg.norm(moment, axis=0)
    if state.spin_axis is not None:  # keeps the spin densities smooth where the moment changes sign
        size = np.copysign(size, np.tensordot(state.spin_axis, moment, 1))
    spins = np.stack([charge + size, charge - size]) / 2
    up, down = _spin_potentials(functional, spins, gset)
    direction = moment / np.where(abs(size) > 1e-12, size, np.inf)
    field = (up - down) / 2 * direction
    return np.concatenate([[electrostatic + (up + down) / 2], field])


def channel_potentials(state: GroundState, dense: Array, gset: GSet) -> list[Array]:
    """Return V on the grid of the states for each spin channel, as (nx, ny, nz), or in a magnet (nx, ny, nz, 2, 2)."""
    reciprocal = state.crystal.reciprocal
    potential = dense
    if state.smooth_grid != state.dense_grid:
        miller = sphere(reciprocal, 2 * np.sqrt(state.ecutwfc))
        potential = to_grid(from_grid(dense, miller), miller, state.smooth_grid)
    # At a very low cutoff the G set outgrows the grid of pw.x.
    potential = resample(potential, shape3(np.maximum(state.smooth_grid, 2 * gset.reach + 1)))
    if len(potential) == 4:
        return [np.tensordot(potential, np.stack([np.eye(2), *PAULI]), (0, 0))]
    return list(potential)
