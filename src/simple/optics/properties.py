"""From the dielectric tensor of either response to everything that is measured. Energies in the results are in eV."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from simple.arrays import Array, antisymmetric_part
from simple.crystal.vacuum import Geometry, Sheet
from simple.optics.axes import along, principal_axes
from simple.optics.dielectric import Dielectric
from simple.optics.media import InBox, Medium, Slab, polar_kerr
from simple.units import BOHR_ANGSTROM, RY_EV, Unit

_NEARLY_STATIC = 1e-12  # Ry; a metal's σ is finite at ω = 0, where its ε is not
_FEW_CARRIERS = 1e-6  # the Drude weight, as a share of that of the interband transitions


@dataclass(frozen=True)
class SheetResponse:
    """The response of a sheet at the energies of its spectrum, as a mean over the plane. No vacuum changes it."""

    height: Annotated[float, Unit("Angstrom")]  # of the cell, Å
    normal: Annotated[Array, Unit("1")]  # (3,) Cartesian
    polarisability: Annotated[Array, Unit("Angstrom")]  # (energy,) in Å
    absorbance: Annotated[Array, Unit("per cent")]  # (energy,) in per cent
    conductivity: Annotated[Array, Unit("e^2/4hbar")]  # (energy,) in e²/4ħ


@dataclass(frozen=True)
class MoleculeResponse:
    """The response of one molecule at the energies of its spectrum, as a mean over its orientations."""

    volume: Annotated[float, Unit("Angstrom^3")]  # of the box, on which the others do not depend
    polarisability: Annotated[Array, Unit("Angstrom^3")]  # (energy,)
    cross_section: Annotated[Array, Unit("Angstrom^2")]  # (energy,) of absorption


@dataclass(frozen=True)
class OpticalProperties:
    """What experiments measure at the energies of a spectrum, for light polarised along x, y and z.

    The Kerr angles are for light that travels along those axes.
    """

    conductivity: Annotated[Array, Unit("S/cm")]  # (energy, 3) complex, in S/cm
    absorption: Annotated[Array, Unit("1/cm")]  # (energy, 3) in 1/cm
    loss: Annotated[Array, Unit("1")]  # (energy, 3) -Im 1/ε
    refractive_index: Annotated[Array, Unit("1")]  # (energy, 3) n + ik
    reflectivity: Annotated[Array, Unit("1")]  # (energy, 3)
    f_sum: Annotated[Array, Unit("1")]  # (3,) the share of the f-sum rule that the uncorrected bands exhaust
    static: Annotated[Array | None, Unit("1")]  # (3,) ε(0) of an insulator
    # Of a bulk magnet with spinors:
    gyration: Annotated[Array | None, Unit("1")]  # (energy, 3) the antisymmetric part of ε, as yz, zx and xy
    kerr_rotation: Annotated[Array | None, Unit("degrees")]  # (energy, 3) in degrees
    kerr_ellipticity: Annotated[Array | None, Unit("degrees")]  # the same


@dataclass(frozen=True)
class PrincipalAxes:
    """The axes of ε(0), or for a metal those of the Drude tensor. They are x, y and z if those will do."""

    directions: Annotated[Array, Unit("1")]  # (axis, 3) Cartesian unit vectors
    equal_to: Annotated[Array, Unit("1")]  # (axis,) the first axis, from 0, that symmetry makes equal to this one
    eps: Annotated[Array, Unit("1")]  # (energy, axis) the whole ε for light polarised along each
    static: Annotated[Array | None, Unit("1")]  # (axis,) ε(0) of an insulator
    drude: Annotated[Array | None, Unit("eV^2")]  # (axis,) the squared Drude frequency of a metal, in eV²


@dataclass(frozen=True)
class Sample:
    """What the optical properties depend on beside ε."""

    geometry: Geometry
    rotations: Array  # the Cartesian ones that ε must respect
    density: float  # of all valence electrons, per bohr³
    is_magnet: bool  # so that ε may have an antisymmetric part

    @property
    def has_kerr_effect(self) -> bool:
        """Whether there are Kerr angles to give. Those of a cell with vacuum would belong to no sample."""
        return self.is_magnet and self.geometry.is_bulk


def _properties(eps: Dielectric, sample: Sample) -> OpticalProperties:
    energies = RY_EV * eps.frequencies[:, None]
    medium = Medium(eps.along(np.eye(3)), energies)
    finite = Medium(eps.along(np.eye(3), _NEARLY_STATIC), np.maximum(energies, RY_EV * _NEARLY_STATIC))
    gyration = antisymmetric_part(eps.tensor(_NEARLY_STATIC)) if sample.has_kerr_effect else None
    rotation, ellipticity = (None, None) if gyration is None else np.degrees(polar_kerr(medium.eps, gyration))
    # By the f-sum rule, ∫ω Im ε dω is π/2 times the squared plasma frequency 4π n e² / m, where e² = 2 and m = ½.
    plasma_frequency_squared = 16 * np.pi * sample.density
    return OpticalProperties(
        conductivity=finite.conductivity,
        absorption=medium.absorption,
        loss=medium.loss,
        refractive_index=medium.index,
        reflectivity=medium.reflectivity,
        f_sum=(eps.oscillators + eps.drude).diagonal() / plasma_frequency_squared,
        static=None if eps.static is None else eps.static.diagonal().copy(),
        gyration=gyration,
        kerr_rotation=rotation,
        kerr_ellipticity=ellipticity,
    )


def _sheet_response(eps: Dielectric, sheet: Sheet) -> SheetResponse:
    mean_over_plane = sheet.in_plane(np.eye(3)) / 2
    height = BOHR_ANGSTROM * sheet.height
    slab, finite = (
        Slab(eps.projected(mean_over_plane, lowest), RY_EV * np.maximum(eps.frequencies, lowest), height)
        for lowest in (0.0, _NEARLY_STATIC)
    )
    return SheetResponse(height, sheet.normal, slab.polarisability, finite.absorbance, finite.sheet_conductivity)


def molecule_response(eps: Dielectric, geometry: Geometry, volume: float) -> MoleculeResponse | None:
    if not geometry.is_molecule:
        return None
    box = InBox(eps.projected(np.eye(3) / 3, _NEARLY_STATIC), RY_EV * eps.frequencies, BOHR_ANGSTROM**3 * volume)
    return MoleculeResponse(box.volume, box.polarisability, box.cross_section)


def _principal_axes(eps: Dielectric, rotations: Array) -> PrincipalAxes:
    if eps.static is not None:
        directions, equal_to = principal_axes(eps.static - np.eye(3), rotations)
        return PrincipalAxes(directions, equal_to, eps.along(directions), along(eps.static.real, directions), None)
    has_carriers = eps.drude.trace() > _FEW_CARRIERS * eps.oscillators.trace()
    directions, equal_to = principal_axes(eps.drude if has_carriers else eps.oscillators, rotations)
    return PrincipalAxes(directions, equal_to, eps.along(directions), None, RY_EV**2 * along(eps.drude, directions))


def measure(eps: Dielectric, sample: Sample) -> tuple[OpticalProperties, PrincipalAxes, SheetResponse | None]:
    """Return the optical properties along x, y and z, the principal axes, and for a sheet its own response."""
    sheet = _sheet_response(eps, sample.geometry.sheet) if sample.geometry.sheet else None
    return _properties(eps, sample), _principal_axes(eps, sample.rotations), sheet
