"""What the phonons at one temperature do to a spectrum, beside moving its bands. Rydberg atomic units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.numerics.interpolation import node_shares
from simple.numerics.kramers_kronig import real_part
from simple.units import KELVIN_RY, RY_EV

_HANDOVER = 0.2 / RY_EV  # the direct lines take the absorption over within this below the first of them
_STEADY = 1e3  # times the highest phonon, from where on the scattering rate is taken as constant
_TRIAL_SIZES = np.geomspace(1e-3, 1, 400)
_BISECTIONS = 40


@dataclass(frozen=True)
class Lifetimes:
    """The half widths Γ_c + Γ_v, as a mean over the transitions of each energy by their strengths."""

    heights: Array  # above the direct gap; in a metal, the photon energies
    widths: Array
    at_zero: Array  # the same at 0 K


@dataclass(frozen=True)
class DirectLines:
    """The transitions that need no phonon."""

    gap: float
    binding: float | None  # of the lowest exciton; None for particles that do not attract each other
    absorption: Callable[[Array], Array]  # their mean ε₂ at some energies

    @property
    def onset(self) -> float:
        return self.gap - (self.binding or 0.0)


@dataclass(frozen=True)
class AssistedAbsorption:
    """E² ε₂ of the transitions that take or give a phonon, below the direct gap."""

    heights: Array  # E less the gap
    direct_gaps: Array  # of the bands with some scissors
    tables: Array  # (direct gap, 2, height, 3, 3) of independent particles, and with their attraction

    def __call__(self, frequencies: Array, gap: float, direct: DirectLines) -> Array:
        """Return what they add to ε as (frequency, 3, 3), for bands with this gap.

        From the first direct line on, the same processes are the widths of such lines, and must not count twice. So
        this part A fades before it, and with the tails D of those lines makes no more than √(A² + D²).
        """
        energies = gap + self.heights
        fading = np.sin(np.pi / 2 * np.clip((direct.onset - energies) / _HANDOVER, 0, 1)) ** 2
        shares = node_shares(direct.gap, self.direct_gaps)
        scale = fading * (energies > 0) / np.maximum(energies, 1e-9) ** 2
        imaginary = scale[:, None, None] * np.tensordot(shares, self.tables[:, int(direct.binding is not None)], 1)
        own = imaginary.trace(axis1=1, axis2=2) / 3
        tails = np.maximum(direct.absorption(energies), 0)
        imaginary *= (own / np.maximum(np.hypot(own, tails) + tails, 1e-300))[:, None, None]  # (√(A² + D²) - D) / A
        imaginary[[0, -1]] = 0
        between = np.array([np.interp(frequencies, energies, each) for each in imaginary.reshape(-1, 9).T])
        return real_part(energies, imaginary, frequencies, -1) + 1j * between.T.reshape(-1, 3, 3)


@dataclass(frozen=True)
class DrudeScattering:
    """The scattering of the electrons of a metal, by α²_tr F(ω) = Σ strength δ(ω - frequency)."""

    frequencies: Array
    strengths: Array

    @property
    def coupling(self) -> float:
        """λ_tr = 2 ∫ α²_tr F dω / ω."""
        return float(2 * self.strengths @ (1 / self.frequencies))

    def rate(self, energies: Array, temperature: float) -> Array:
        """Return 1/τ at some photon energies E and a temperature in K (Allen, PRB 3, 305 (1971); Shulga, Dolgov and
        Maksimov, Physica C 178, 266 (1991)):

            1/τ = (π/E) ∫ α²_tr F [2E coth(ω/2T) - h(E + ω) + h(E - ω)] dω,        h(x) = x coth(x/2T).
        """
        twice = 2 * KELVIN_RY * max(temperature, 1e-3)
        omega = self.frequencies
        photons = np.maximum(energies, 1e-3 * twice)[:, None]

        def beyond_modulus(x: Array) -> Array:
            """Return h(x) - |x|, which keeps the small differences of a cold metal."""
            y = np.maximum(2 * abs(x) / twice, 1e-12)
            return twice * y * np.exp(-y) / -np.expm1(-y)

        cold = 2 * np.maximum(photons - omega, 0)
        warm = 2 * photons * beyond_modulus(omega) / omega - beyond_modulus(photons + omega)
        return np.maximum(np.pi / photons * (cold + warm + beyond_modulus(photons - omega)), 0) @ self.strengths

    def damping(self, energies: Array, temperature: float) -> Array:
        """Return the complex γ of the Drude term -ω_p² / ω (ω + iγ). Its imaginary part, -ωλ(ω), adds to the mass."""
        highest = self.frequencies.max()
        nodes = np.append(0, np.geomspace(1e-2 * highest, _STEADY * max(highest, KELVIN_RY * temperature), 300))
        rates = self.rate(nodes, temperature)
        # A constant has no partner, and the mirror image of the step at 0 cancels that step.
        shortfall = np.append(0, rates - rates[-1])
        of_mass = real_part(np.append(-1e-6 * highest, nodes), shortfall, energies, 1)
        return self.rate(energies, temperature) - 1j * of_mass


@dataclass(frozen=True)
class PolarModes:
    """The longitudinal phonons at q → 0, along some directions of q."""

    frequencies: Array  # (term,)
    shares: Array  # (term,) of the attraction 1/ε∞ that each screens when it has the time; they sum to 1 - ε∞/ε₀
    static: Array  # (3, 3) what the lattice adds to ε(0)

    def screened(self, bindings: Array) -> Array:
        """Return the binding energies B of some excitons with the lattice, from those B₀ without it.

        A phonon that passes between electron and hole gives a kernel that depends on the exciton's own energy (Filip,
        Haber and Neaton, PRL 127, 067401 (2021)). For a hydrogenic state of the size 1/κ, and in units of B₀,

            B = max_κ [2κ - κ² - Σ share 2ωκ (3κ + b) / (κ + b)³],        b² = ω + B.

        Those authors take κ = B = 1 on the right. Solved as it stands, it also has the limit B₀ (ε∞/ε₀)² for B₀ ≪ ω.
        """
        kappa = _TRIAL_SIZES[:, None, None]
        omega = self.frequencies / np.maximum(bindings, 1e-12)[:, None]
        low, high = np.zeros(len(bindings)), np.ones(len(bindings))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            b = np.sqrt(omega + middle[:, None])
            kernel = (2 * omega * kappa * (3 * kappa + b) / (kappa + b) ** 3) @ self.shares
            is_larger = (2 * kappa[..., 0] - kappa[..., 0] ** 2 - kernel).max(axis=0) > middle
            low, high = np.where(is_larger, middle, low), np.where(is_larger, high, middle)
        return np.where(bindings > 0, bindings * (low + high) / 2, bindings)

    def moved(self, energies: Array, gap: float) -> Array:
        """Return the energies of some excitons with the lattice. Those above the direct gap stay."""
        moved = energies.copy()
        moved[energies < gap] = gap - self.screened(gap - energies[energies < gap])
        return moved


@dataclass(frozen=True)
class Thermal:
    temperature: float  # in K
    lifetimes: Lifetimes | None
    assisted: AssistedAbsorption | None  # of an indirect crystal
    scattering: DrudeScattering | None  # of a metal
    polar: PolarModes | None
