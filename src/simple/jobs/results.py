"""What the jobs return, and what prefix.results.h5 holds. Energies are in eV.

`origin` has fingerprints of the prepared file, the pw.x run and the crystal. It is empty from a file of format 1.
"""

# mypy takes measured_in() for a default, which no field here has.
# mypy: disable-error-code="misc"

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from simple.arrays import Array
from simple.bse.solvers.haydock import Chain
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.files.store import measured_in
from simple.units import RY_EV

RESONANT = "resonant term only"
WHOLE = "resonant term plus its mirror image"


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
    origin: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class BseSpectrum:
    """The dielectric function along x, y and z, with the Haydock coefficients that it comes from."""

    energies: Array = measured_in("eV")  # (energy,)
    eps: Array = measured_in("1", RESONANT)  # (energy, 3)
    eps_independent: Array = measured_in("1", RESONANT)  # (energy, 3), the same transitions without the kernel
    norms: Array = measured_in("bohr^2")  # (3,) |P|²
    a: Array = measured_in("Ry")  # (3, step)
    b: Array = measured_in("Ry")  # (3, step)
    settings: dict[str, Any]
    eps_total: Array | None = measured_in("1", WHOLE, default=None)  # (energy, 3), to compare with experiment
    eps_independent_total: Array | None = measured_in("1", WHOLE, default=None)  # None from a file of format 1
    origin: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
        """The coefficients give the mirror image, and the stored ε its prefactor."""
        chain, frequencies = Chain(fields["norms"], fields["a"], fields["b"]), fields["energies"] / RY_EV
        eta = fields["settings"]["eta"]
        scale = abs(1 - fields["eps"]).sum() / max(abs(chain.resolvent(frequencies + 1j * eta)).sum(), 1e-300)
        total = with_mirror_image(lambda omega: 1 - scale * chain.resolvent(omega + 1j * eta), frequencies)
        return {**fields, "eps_total": total}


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
    eps: Array = measured_in("1", RESONANT)  # (spectrum energy, 3), from these excitons alone
    settings: dict[str, Any]
    eps_total: Array | None = measured_in("1", WHOLE, default=None)  # (spectrum energy, 3)
    origin: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
        resonant = partial(pole_sum, fields["energies"], fields["strengths"], eta=RY_EV * fields["settings"]["eta"])
        return {**fields, "eps_total": with_mirror_image(resonant, fields["spectrum_energies"])}


@dataclass(frozen=True)
class BandPath:
    """Interpolated bands along straight lines between vertices."""

    kpoints: Array = measured_in("crystal coordinates")  # (k, 3)
    distances: Array = measured_in("1/bohr")  # (k,)
    energies: Array = measured_in("eV")  # (spin channel, k, band)
    vertices: Array = measured_in("1/bohr")  # the distance of each vertex
    settings: dict[str, Any]
    origin: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Results:
    """The latest result of each kind that was computed in a folder, for one prefix."""

    ip: IpSpectrum | None = None
    bse: BseSpectrum | None = None
    excitons: Excitons | None = None
    bands: BandPath | None = None
    text_files: dict[str, str] = field(default_factory=dict)  # the name and SHA-256 of each that was written
