"""What follows from a dielectric function. At ω = 0 a metal gets its limits, and never NaN."""

import numpy as np

from simple.arrays import Array, abs2
from simple.units import FINE_STRUCTURE

_NO_CARRIERS = 1e-12  # Ry²; a smaller Drude weight prints as zero, and must not make ε(0) infinite


def _complex(real: Array, imaginary: Array) -> Array:
    """Unlike real + 1j·imaginary, this keeps an infinity out of the other part."""
    result = np.array(real, complex)
    result.imag = imaginary
    return result


def add_intraband(interband: Array, drude: Array, hall: Array, frequencies: Array, gamma: float, eta: float) -> Array:
    """The total tensor (frequency, 3, 3): interband, Drude with damping gamma, and the anomalous Hall term."""
    omega = frequencies[:, None, None]
    total = interband + 1j * hall / (omega + 1j * eta)
    drude = np.where(abs(drude) > max(_NO_CARRIERS, 1e-12 * abs(drude).max()), drude, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        real = np.where(drude == 0, 0, drude / (omega**2 + gamma**2))
        imaginary = np.where(drude * gamma == 0, 0, real * gamma / omega)
    return _complex(total.real - real, total.imag + imaginary)


def mean_of_axes(eps: Array) -> Array:
    return _complex(eps.real.mean(axis=-1), eps.imag.mean(axis=-1))


def loss_function(eps: Array) -> Array:
    finite = np.isfinite(eps)
    return np.where(finite, eps.imag, 0) / np.where(finite, abs2(eps), 1)


def refractive_index(eps: Array) -> Array:
    """n + ik, with k not negative."""
    return np.sqrt(_complex(eps.real, abs(eps.imag)))


def reflectivity(index: Array) -> Array:
    """At normal incidence from vacuum."""
    finite = np.isfinite(index)
    index = np.where(finite, index, 0)
    return np.where(finite, abs2(index - 1) / abs2(index + 1), 1)


def absorption_coefficient(index: Array, frequencies: Array) -> Array:
    """Of the intensity, 2ωk / c, where c = 2/α."""
    return FINE_STRUCTURE * frequencies * np.where(np.isfinite(index), index.imag, 0)


def polar_kerr(eps: Array, gyration: Array) -> Array:
    """The rotation and the ellipticity as (2, frequency, axis), in radians. Both arguments are (frequency, axis).

    Light falls in along +z, and the angles are right-handed about the reflected beam: from x towards -y. The circular
    waves x ∓ iy see ε ∓ i ε_xy, with ε the mean of xx and yy, and come back times r = (1 - n) / (1 + n). Light that
    was polarised along x then has

        -E_y / E_x = i (r₋ - r₊) / (r₋ + r₊) = tan(rotation + i artanh tan ellipticity) ≈ ε_xy / √ε (ε - 1).
    """
    finite = np.isfinite(eps).all(axis=1, keepdims=True)  # a perfect mirror turns nothing
    eps, gyration = np.where(finite, eps, 2), np.where(finite, gyration, 0)
    across = (eps.sum(axis=1, keepdims=True) - eps) / 2
    minus, plus = ((1 - n) / (1 + n) for n in (refractive_index(across + sign * 1j * gyration) for sign in (-1, 1)))
    angle = np.arctan(1j * (minus - plus) / np.where(minus + plus == 0, 1, minus + plus))
    return np.stack([angle.real, np.arctan(np.tanh(angle.imag))])


def plasma_frequency_squared(electrons: float, volume: float) -> float:
    """4π n e² / m, where e² = 2 and m = ½. By the f-sum rule, ∫ω Im ε dω is π/2 times this."""
    return 16 * np.pi * electrons / volume


def conductivity(eps: Array, frequencies: Array) -> Array:
    """σ = -iω (ε - 1) / 4π."""
    return -1j * frequencies * (eps - 1) / (4 * np.pi)


def sheet_polarisability(eps: Array, height: float) -> Array:
    """α = L (ε - 1) / 4π, from the in-plane ε of a cell of height L."""
    return _complex((eps.real - 1) * height / (4 * np.pi), eps.imag * height / (4 * np.pi))


def sheet_conductivity(sigma: Array, height: float) -> Array:
    """L σ in units of e²/4ħ, where e² = 2."""
    return 2 * height * sigma


def absorbance(sheet_sigma: Array) -> Array:
    """The share of normally incident light that a free sheet absorbs, to first order: ω L Im ε / c."""
    return np.pi * FINE_STRUCTURE * sheet_sigma.real
