"""A finished ground-state run, free of the files it came from. Energies are in Ry and lengths in bohr."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal import symmetry
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import Crystal

_LONG_WAVES = 6.0  # 1/bohr; enough to show any order, and quick in a supercell
_NOISE = 2e-3  # electrons in a Fourier component, for one atom; above that of an scf run without symmetry


@dataclass(frozen=True)
class Pseudopotential:
    """A norm-conserving pseudopotential in separable form."""

    valence: float
    r: Array
    dr: Array  # dr/di
    local: Array | None  # None for the bare Coulomb potential
    core: Array | None
    beta: Array  # (projector, point) r·β(r), up to the largest cutoff radius
    l: Array  # (projector,)
    j: Array | None  # (projector,), if fully relativistic
    strength: Array  # (projector, projector) D


@dataclass(frozen=True)
class Density:
    gset: GSet
    charge: Array  # (G,) valence electrons per bohr³
    magnetisation: Array  # (G, 0), (G, 1) or (G, 3)


@dataclass(frozen=True)
class GroundState:
    crystal: Crystal
    pseudopotentials: tuple[Pseudopotential, ...]  # by species
    kinds: Array  # (atom,) equal for atoms with the same pseudopotential
    functional: str
    ecutwfc: float
    dense_grid: Shape
    smooth_grid: Shape
    spin: Literal["none", "collinear", "noncollinear"]
    spin_orbit: bool
    spin_axis: Array | None  # of a noncollinear run whose starting moments were all parallel
    electrons: float
    kpoints: Array  # (k, 3) crystal coordinates
    automatic_grid: tuple[Shape, Array] | None  # the shape and shift that the k-points were drawn from
    energies: Array  # (channel, k, band)
    occupations: Array  # (channel, k, band), 1 when full
    self_consistent: bool  # the eigenvalues then belong to the last input density, not the saved one

    @property
    def components(self) -> int:
        return 2 if self.spin == "noncollinear" else 1

    @property
    def electrons_per_state(self) -> int:
        return 2 if self.spin == "none" else 1

    @property
    def filled_bands(self) -> float:
        """Per channel."""
        return self.electrons / self.electrons_per_state / len(self.energies)


def symmetry_of(state: GroundState, density: Density, potentials: tuple[Array, ...] = ()) -> symmetry.Symmetry:
    """The operations that the atoms, the density, the magnetisation and any given potentials (G,) respect.

    A collinear magnetisation is a scalar: without spin-orbit coupling each channel has time reversal of its own.
    """
    crystal = state.crystal
    low = np.linalg.norm(density.gset.cartesian, axis=1) < _LONG_WAVES
    moments = density.magnetisation[low] * crystal.volume
    scalars = [density.charge[low] * crystal.volume, *(potential[low] for potential in potentials)]
    if moments.shape[1] == 1:
        scalars.append(moments[:, 0])
    axial = moments if moments.shape[1] == 3 else None
    gset = GSet(density.gset.miller[low], crystal.reciprocal)
    tolerance = _NOISE * np.sqrt(len(crystal.positions))
    return symmetry.respecting(symmetry.space_group(crystal, state.kinds), crystal, gset, scalars, axial, tolerance)
