"""What follows from a dielectric function, in the units of the laboratory. At ω = 0 a metal gets its limits, not NaN.

The results, the text tables, the plots and the measured data all take these formulas from here.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2
from simple.units import BOHR_ANGSTROM, CONDUCTIVITY_SI, FINE_STRUCTURE, RY_EV


def as_complex(real: Array, imaginary: Array) -> Array:
    """Return real + i·imaginary. Unlike that sum, this keeps an infinity in one part out of the other."""
    result = np.array(real, complex)
    result.imag = imaginary
    return result


def mean_of_axes(eps: Array) -> Array:
    return as_complex(eps.real.mean(axis=-1), eps.imag.mean(axis=-1))


def refractive_index(eps: Array) -> Array:
    """Return n + ik = √ε, with k not negative."""
    return np.sqrt(as_complex(eps.real, abs(eps.imag)))


@dataclass(frozen=True)
class Medium:
    """A bulk medium with one ε for each photon energy, or for each energy and direction."""

    eps: Array
    energies: Array  # eV, in a shape that broadcasts against ε

    @property
    def index(self) -> Array:
        return refractive_index(self.eps)

    @property
    def loss(self) -> Array:
        """The loss function -Im 1/ε."""
        finite = np.isfinite(self.eps)
        return np.where(finite, self.eps.imag, 0) / np.where(finite, abs2(self.eps), 1)

    @property
    def reflectivity(self) -> Array:
        """The reflectivity |n - 1|² / |n + 1|², at normal incidence from vacuum."""
        finite = np.isfinite(self.index)
        index = np.where(finite, self.index, 0)
        return np.where(finite, abs2(index - 1) / abs2(index + 1), 1)

    @property
    def absorption(self) -> Array:
        """The absorption coefficient 2ωk / c of the intensity, in 1/cm. In Rydberg units c = 2/α."""
        extinction = np.where(np.isfinite(self.index), self.index.imag, 0)
        return FINE_STRUCTURE * self.energies / RY_EV * extinction * 1e8 / BOHR_ANGSTROM

    @property
    def conductivity(self) -> Array:
        """The conductivity σ = -iω (ε - 1) / 4π, in S/cm."""
        return -1j * CONDUCTIVITY_SI * self.energies / RY_EV * (self.eps - 1) / (4 * np.pi)


@dataclass(frozen=True)
class Slab(Medium):
    """A sheet whose in-plane ε is a mean over some height: that of our cell, or the thickness that was assumed."""

    height: float  # L, in Å

    @property
    def polarisability(self) -> Array:
        """The polarisability α = L (ε - 1) / 4π, in Å."""
        return as_complex((self.eps.real - 1) * self.height / (4 * np.pi), self.eps.imag * self.height / (4 * np.pi))

    @property
    def sheet_conductivity(self) -> Array:
        """The conductivity L σ of the sheet, in units of e²/4ħ. In Rydberg units e² = 2."""
        return 2 * self.height / BOHR_ANGSTROM * self.conductivity / CONDUCTIVITY_SI

    @property
    def absorbance(self) -> Array:
        """The per cent of normally incident light that the free sheet absorbs, to first order: ω L Im ε / c."""
        return 100 * np.pi * FINE_STRUCTURE * self.sheet_conductivity.real


@dataclass(frozen=True)
class InBox(Medium):
    """A molecule whose ε is a mean over a box."""

    volume: float  # Ω, in Å³

    @property
    def polarisability(self) -> Array:
        """The polarisability α = Ω (ε - 1) / 4π, in Å³."""
        return self.volume * (self.eps - 1) / (4 * np.pi)

    @property
    def cross_section(self) -> Array:
        """The cross-section of absorption σ = 4π ω Im α / c, in Å². In Rydberg units c = 2/α."""
        wave_number = FINE_STRUCTURE / 2 * self.energies / RY_EV / BOHR_ANGSTROM
        return 4 * np.pi * wave_number * self.polarisability.imag


def polar_kerr(eps: Array, gyration: Array) -> Array:
    """Return the rotation and the ellipticity as (2, frequency, axis), in radians. Arguments are (frequency, axis).

    Light falls in along +z, and the angles are right-handed about the reflected beam: from x towards -y. The circular
    waves x ∓ iy see ε ∓ i ε_xy, with ε the mean of xx and yy, and come back times r = (1 - n) / (1 + n). Light that
    was polarised along x then has

        -E_y / E_x = i (r₋ - r₊) / (r₋ + r₊) = tan(rotation + i artanh tan ellipticity) ≈ ε_xy / √ε (ε - 1).
    """
    finite = np.isfinite(eps).all(axis=1, keepdims=True)  # a perfect mirror turns nothing
    eps = np.where(finite, eps, 2)
    gyration = np.where(finite, gyration, 0)
    across = (eps.sum(axis=1, keepdims=True) - eps) / 2
    minus, plus = ((1 - n) / (1 + n) for n in (refractive_index(across + sign * 1j * gyration) for sign in (-1, 1)))
    angle = np.arctan(1j * (minus - plus) / np.where(minus + plus == 0, 1, minus + plus))
    return np.stack([angle.real, np.arctan(np.tanh(angle.imag))])


def loss_function(eps: Array, truncation: Array | float) -> Array:
    """Return the loss function, which is -Im 1/ε in a crystal.

    The charge waves of an isolated sheet feel only the share `truncation` of 1/q². Its loss function is still the mean
    over the cell of -Im χ / q², and so falls as one over the height of the cell.
    """
    return ((eps - 1) / (1 + truncation * (eps - 1))).imag
