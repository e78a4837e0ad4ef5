"""What the jobs return, and what prefix.results.h5 holds. Energies are in eV."""

# mypy takes measured_in() for a default, which no field here has.
# mypy: disable-error-code="misc"

from dataclasses import dataclass
from typing import Any

from simple.base.arrays import Array
from simple.base.store import measured_in


@dataclass(frozen=True)
class IpSpectrum:
    """The independent-particle response. Tensors are Cartesian, with D_a = ε_ab E_b for fields ∝ exp(-iωt)."""

    energies: Array = measured_in("eV")  # (energy,)
    eps_interband: Array = measured_in("1")  # (energy, 3, 3)
    eps_total: Array = measured_in("1")  # (energy, 3, 3), with the Drude and anomalous Hall terms
    loss: Array = measured_in("1")  # (energy, 3) -Im 1/ε
    refractive_index: Array = measured_in("1")  # (energy,) n + ik of the mean ε
    reflectivity: Array = measured_in("1")  # (energy,)
    jdos: Array = measured_in("as in prefix.jdos.dat")  # (energy,)
    dos_energies: Array = measured_in("eV")
    dos: Array = measured_in("1/eV")
    drude_tensor: Array = measured_in("eV^2")  # (3, 3) ω², signed
    hall_tensor: Array = measured_in("eV")  # (3, 3); eps_total holds i·hall_tensor / (ω + iη)
    fermi_energy: float = measured_in("eV")
    colour_lab: Array | None = measured_in("CIELAB, D65, 2 degrees")  # of a metal, if the visible range is covered
    colour_srgb: Array | None = measured_in("sRGB, 0 to 1")
    settings: dict[str, Any]


@dataclass(frozen=True)
class BseSpectrum:
    """The resonant dielectric function along x, y and z, with the Haydock coefficients that it comes from."""

    energies: Array = measured_in("eV")  # (energy,)
    eps: Array = measured_in("1")  # (energy, 3)
    eps_independent: Array = measured_in("1")  # (energy, 3), the same transitions without the kernel
    norms: Array = measured_in("bohr^2")  # (3,) |P|²
    a: Array = measured_in("Ry")  # (3, step)
    b: Array = measured_in("Ry")  # (3, step)
    settings: dict[str, Any]


@dataclass(frozen=True)
class Excitons:
    """The lowest eigenstates of the BSE Hamiltonian."""

    energies: Array = measured_in("eV")  # (exciton,)
    parts: Array = measured_in("eV")  # (exciton, 3) diagonal, exchange and direct
    binding_energies: Array = measured_in("eV")  # below the smallest transition energy on the grid
    strengths: Array = measured_in("eV")  # (exciton, 3); ε = 1 - Σ strength / (ω + iη - energy)
    amplitudes: Array = measured_in("1")  # (exciton, k, conduction, valence)
    band_weights: Array = measured_in("1")  # (exciton, conduction, valence)
    k_weights: Array = measured_in("1")  # (exciton, k)
    kpoints: Array = measured_in("2pi/alat")  # (k, 3) Cartesian
    first_band: int  # the number that pw.x gives to the lowest valence band
    converged: bool
    spectrum_energies: Array = measured_in("eV")
    eps: Array = measured_in("1")  # (spectrum energy, 3), from these excitons alone
    settings: dict[str, Any]


@dataclass(frozen=True)
class BandPath:
    """Interpolated bands along straight lines between vertices."""

    kpoints: Array = measured_in("crystal coordinates")  # (k, 3)
    distances: Array = measured_in("1/bohr")  # (k,)
    energies: Array = measured_in("eV")  # (spin channel, k, band)
    vertices: Array = measured_in("1/bohr")  # the distance of each vertex
    settings: dict[str, Any]


@dataclass(frozen=True)
class Results:
    """The latest result of each kind that was computed in a folder, for one prefix."""

    ip: IpSpectrum | None = None
    bse: BseSpectrum | None = None
    excitons: Excitons | None = None
    bands: BandPath | None = None
