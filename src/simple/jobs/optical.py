"""From ε to what experiments report, for both second programs."""

import numpy as np

from simple.arrays import Array
from simple.crystal.vacuum import Sheet
from simple.ip import optics
from simple.results import OpticalProperties, SheetResponse
from simple.runtime.context import Reporter
from simple.units import BOHR_ANGSTROM, CONDUCTIVITY_SI


def optical_properties(
    frequencies: Array, eps: Array, sigma: Array, static: Array | None, f_sum: Array, gyration: Array | None
) -> OpticalProperties:
    """From the whole ε along x, y and z, its σ, and for a magnet its antisymmetric yz, zx and xy. Rydberg units."""
    index = optics.refractive_index(eps)
    rotation, ellipticity = (None, None) if gyration is None else np.degrees(optics.polar_kerr(eps, gyration))
    return OpticalProperties(
        conductivity=CONDUCTIVITY_SI * sigma,
        absorption=optics.absorption_coefficient(index, frequencies[:, None]) * 1e8 / BOHR_ANGSTROM,
        loss=optics.loss_function(eps),
        refractive_index=index,
        reflectivity=optics.reflectivity(index),
        f_sum=f_sum,
        static=static,
        gyration=gyration,
        kerr_rotation=rotation,
        kerr_ellipticity=ellipticity,
    )


def report_optics(found: OpticalProperties, energies: Array, log: Reporter) -> None:
    if found.static is not None:
        along_axes = ", ".join(f"{value:.3f}" for value in found.static)
        log.say(f"Static dielectric constant eps(0) = {found.static.mean():.3f}; along x, y and z it is {along_axes}")
    log.say(f"Share of the f-sum rule that the bands exhaust = {100 * found.f_sum.mean():.1f} %")
    if found.kerr_rotation is not None:
        row, axis = np.unravel_index(abs(found.kerr_rotation).argmax(), found.kerr_rotation.shape)
        log.say(
            f"Largest polar Kerr rotation = {found.kerr_rotation[row, axis]:.3f} degrees, "
            f"at {energies[row]:.2f} eV with light along {'xyz'[axis]}"
        )


def sheet_response(sheet: Sheet, epsilon: Array, conductivity: Array) -> SheetResponse:
    """From the cell's mean in-plane ε and σ, in Rydberg units."""
    in_plane = optics.sheet_conductivity(conductivity, sheet.height)
    return SheetResponse(
        height=BOHR_ANGSTROM * sheet.height,
        normal=sheet.normal,
        polarisability=optics.sheet_polarisability(epsilon, BOHR_ANGSTROM * sheet.height),
        absorbance=100 * optics.absorbance(in_plane),
        conductivity=in_plane,
    )
