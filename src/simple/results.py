"""What the jobs return, and what prefix.results.h5 holds. Energies are in eV.

`origin` has fingerprints of the prepared file, the pw.x run and the crystal. It is empty from a file of format 1.
`diagnostics` has the numbers and the warnings of the log, with those of `simple` under "simple". It is empty from a
file before format 6.
"""

from dataclasses import dataclass, field
from typing import Any

from simple.arrays import Array
from simple.optics.properties import OpticalProperties, PrincipalAxes, SheetResponse

RESONANT = "resonant term only"
SPINS = ("up", "down")
TRIPLETS = "triplets, no absorption spectrum"
WHOLE = "resonant term plus its mirror image"


@dataclass(frozen=True)
class IpSpectrum:
    """The independent-particle response. Tensors are Cartesian, with D_a = ε_ab E_b for fields ∝ exp(-iωt)."""

    energies: Array  # (energy,)
    eps_interband: Array  # (energy, 3, 3)
    eps_total: Array  # (energy, 3, 3), with the background, and the Drude and anomalous Hall terms
    loss: Array  # (energy, 3) -Im 1/ε
    refractive_index: Array  # (energy,) n + ik of the mean ε
    reflectivity: Array  # (energy,)
    jdos: Array  # (energy,), as in prefix.jdos.dat
    dos_energies: Array
    dos: Array  # 1/eV
    drude_tensor: Array  # (3, 3) ω² in eV², signed
    hall_tensor: Array  # (3, 3) in eV; eps_total holds i·hall_tensor / (ω + iη)
    fermi_energy: float
    colour_lab: Array | None  # CIELAB of a metal with large grains, if the visible range is covered
    colour_srgb: Array | None  # 0 to 1
    settings: dict[str, Any]
    origin: dict[str, str] = field(default_factory=dict)
    sheet: SheetResponse | None = None
    optics: OpticalProperties | None = None  # None from a file before format 5
    principal: PrincipalAxes | None = None  # None from a file before format 6
    diagnostics: dict[str, Any] = field(default_factory=dict)
    face_lab: Array | None = None  # (axis, 3) the colour of the face across each principal axis; from format 7 on
    face_srgb: Array | None = None
    background: Array | None = None  # (energy, 3, 3) real, of the transitions beyond the bands; from format 7 on


@dataclass(frozen=True)
class BseSpectrum:
    """The dielectric function along x, y and z, with the Haydock coefficients that it comes from."""

    energies: Array  # (energy,)
    eps: Array  # (energy, 3), the resonant term only
    eps_independent: Array  # (energy, 3), the same without the kernel
    norms: Array  # (3,) |P|² in bohr²
    a: Array  # (3, step) in Ry
    b: Array  # (3, step) in Ry
    settings: dict[str, Any]
    eps_total: Array | None = None  # (energy, 3), with the mirror image and the background, as it is measured
    eps_independent_total: Array | None = None  # None from a file of format 1
    origin: dict[str, str] = field(default_factory=dict)
    sheet: SheetResponse | None = None  # from eps_total
    optics: OpticalProperties | None = None  # the same; None from a file before format 5
    eps_tensor: Array | None = None  # (energy, 3, 3) whose diagonal is eps_total; None from a file before format 6
    eps_independent_tensor: Array | None = None  # the same without the kernel, and without an antisymmetric part
    principal: PrincipalAxes | None = None  # None from a file before format 6
    diagnostics: dict[str, Any] = field(default_factory=dict)
    background: Array | None = None  # (energy, 3, 3) real, of the transitions beyond the window; from format 7 on


@dataclass(frozen=True)
class Excitons:
    """The lowest eigenstates of the BSE Hamiltonian."""

    energies: Array  # (exciton,)
    parts: Array  # (exciton, 3) diagonal, exchange and direct
    binding_energies: Array  # below the smallest transition energy on the grid
    strengths: Array  # (exciton, 3) in eV; ε = 1 - Σ strength / (ω + iη - energy)
    amplitudes: Array  # (exciton, k, conduction, valence)
    band_weights: Array  # (exciton, conduction, valence)
    k_weights: Array  # (exciton, k)
    kpoints: Array  # (k, 3) Cartesian, in 2π/alat
    first_band: int  # the number that pw.x gives to the lowest valence band
    converged: bool
    spectrum_energies: Array
    eps: Array  # (spectrum energy, 3), the resonant term of these excitons alone
    settings: dict[str, Any]
    eps_total: Array | None = None  # (spectrum energy, 3), with the mirror image
    origin: dict[str, str] = field(default_factory=dict)
    # With collinear spin the bands of spin up come before those of spin down, and a spin flip has the amplitude 0.
    channel_weights: Array | None = None  # (exciton, 2) of spin up and spin down
    valence_bands: Array | None = None  # (valence, 2) the channel, 1 or 2, and the band's number in pw.x
    conduction_bands: Array | None = None  # (conduction, 2)
    antiresonant_amplitudes: Array | None = None  # Y, with coupling; the weights are then |X|² - |Y|²
    image_overlaps: Array | None = None  # (exciton,) near 0 if the k-grid holds the exciton, and up to 1 if not
    strength_tensors: Array | None = None  # (exciton, 3, 3) in eV; light polarised along e sees the strength e·S·e
    principal: PrincipalAxes | None = None  # of ε(0) of independent particles, with the ε of these excitons alone
    dipoles: Array | None = None  # (exciton, 3) complex ⟨exciton|r|0⟩ / √cells, in bohr; the strength is 4πe²|d|² / Ω
    diagnostics: dict[str, Any] = field(default_factory=dict)
    principal_strengths: Array | None = None  # (exciton, 3) in eV, along principal.directions
    circular_strengths: Array | None = None  # (exciton, 2) in eV, for σ+ and σ- about circular_axis
    circular_axis: Array | None = None  # (3,) Cartesian
    binding_errors: Array | None = None  # (exciton,) from the k-grid, with binding_tolerance
    k_volumes: Array | None = None  # (k,) with that key, the share of the zone that each k-point stands for
    # Excitons at a momentum have none of the next five.
    radii: Array | None = None  # (exciton,) the root mean square distance of electron and hole, in Å
    masses: Array | None = None  # (exciton,) in electron masses; infinite for one that has no minimum at rest
    lifetimes: Array | None = None  # (exciton,) radiative, in ps, of a molecule or at rest in a sheet
    thermal_lifetimes: Array | None = None  # (exciton,) the same for a gas of each, at the key temperature
    mean_lifetime: float | None = None  # the same for a gas of them all


@dataclass(frozen=True)
class BandPath:
    """Interpolated bands along straight lines between vertices."""

    kpoints: Array  # (k, 3) crystal coordinates
    distances: Array  # (k,) in 1/bohr
    energies: Array  # (spin channel, k, band), with any quasiparticles and band_shift of simple
    vertices: Array  # the distance of each vertex
    settings: dict[str, Any]
    origin: dict[str, str] = field(default_factory=dict)
    corrected_energies: Array | None = None  # with the scissor of the IP spectrum beside it too, if that has one
    kohn_sham: Array | None = None  # without any correction, if `energies` has one

    @property
    def best_energies(self) -> Array:
        """The energies with every correction."""
        return self.energies if self.corrected_energies is None else self.corrected_energies


@dataclass(frozen=True)
class LossSpectrum:
    """The longitudinal dielectric function and the loss function, at one momentum or along a path."""

    energies: Array  # (energy,)
    momenta: Array  # (q, 3) crystal coordinates
    distances: Array  # (q,) along the path, in 1/bohr
    vertices: Array  # the distance of each vertex; empty for one momentum
    eps: Array  # (q, energy) with local fields, or from the BSE
    loss: Array  # (q, energy) -Im 1/ε; for a sheet that of the isolated sheet, as a mean over the cell
    eps_independent: Array  # the same two without local fields, or without the kernel of the BSE
    loss_independent: Array
    f_sum: Array  # (q,) the share of the f-sum rule that the bands exhaust
    is_bse: bool
    settings: dict[str, Any]
    origin: dict[str, str] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ExcitonBands:
    """The lowest excitons along a path of momenta."""

    momenta: Array  # (q, 3) crystal coordinates
    distances: Array  # (q,) in 1/bohr
    vertices: Array  # the distance of each vertex
    energies: Array  # (q, exciton)
    strengths: Array  # (q, exciton) in eV, for a field along q; at q = 0 the mean over x, y and z
    settings: dict[str, Any]
    origin: dict[str, str] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Quasiparticles:
    """GW energies at the irreducible points of a grid through Γ, on the energy scale of pw.x.

    The arrays of the states are (spin channel, k, band).
    """

    kpoints: Array  # (k, 3) crystal coordinates; the first is Γ
    first_band: int  # the number that pw.x gives to the lowest of the bands
    energies: Array
    kohn_sham: Array
    direct_gap: float  # the smallest, of the bands as they are interpolated over the zone
    indirect_gap: float  # from the top of the filled bands to the bottom of the empty ones
    gap_points: Array  # (3, 3) the k of the direct gap, of that top and of that bottom
    errors: dict[str, float]  # of the gaps, from the "cutoff", the "bands", the "grid" and any ultrasoft "potentials"
    settings: dict[str, Any]
    # The file of another code has none of the next four.
    exchange_correlation: Array | None = None  # ⟨Vxc⟩ of the valence density, with the Hubbard potential of DFT+U
    exchange: Array | None = None  # Σx
    correlation: Array | None = None  # Σc at the Kohn-Sham energy, and for GW₀ at the quasiparticle energy
    weights: Array | None = None  # Z
    origin: dict[str, str] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Results:
    """The latest result of each kind that was computed in a folder, for one prefix."""

    ip: IpSpectrum | None = None
    bse: BseSpectrum | None = None
    excitons: Excitons | None = None
    bands: BandPath | None = None
    text_files: dict[str, str] = field(default_factory=dict)  # the name and SHA-256 of each that was written
    quasiparticles: Quasiparticles | None = None
    loss: LossSpectrum | None = None  # of simple-ip
    bse_loss: LossSpectrum | None = None
    exciton_bands: ExcitonBands | None = None


def share_hamiltonian(path: BandPath, ip: IpSpectrum | None) -> bool:
    """Return whether the Fermi level and the correction of a spectrum hold for some bands. Format 1 does not tell."""
    return ip is not None and bool(ip.origin) and ip.origin == path.origin and ip.settings["h_level"] >= 2


def excitons_of_spectrum(results: Results) -> Excitons | None:
    """Return the excitons, unless the spectrum beside them is of another Hamiltonian, as with another scissor."""
    spectrum, excitons = results.bse, results.excitons
    if spectrum and excitons and spectrum.settings.get("hamiltonian") != excitons.settings.get("hamiltonian"):
        return None
    return excitons
