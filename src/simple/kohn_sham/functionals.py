"""Exchange-correlation functionals at a point, in Hartree: PZ, PW92 and the PBE family, with pw.x's cutoffs.

Only energies are written out. Their derivatives are taken by the complex step, f'(x) = Im f(x + ih) / h, which has no
cancellation and so is exact to rounding (Squire and Trapp, SIAM Rev. 40, 110 (1998)).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simple.arrays import Array


class Functional(Protocol):
    @property
    def uses_gradient(self) -> bool: ...

    def derivatives(self, density: Array, gradient: Array) -> tuple[Array, Array]:
        """Return ∂f/∂ρ (spin, point) and ∂f/∂∇ρ (spin, 3, point) of the energy per volume, for one spin or two."""


def _slope(energy: Callable[..., Array], which: int, *arguments: Array) -> Array:
    step = 1e-40
    return energy(*(a + 1j * step if n == which else a for n, a in enumerate(arguments))).imag / step


def _radius(density: Array) -> Array:
    """Return r_s = (3 / 4πn)^(1/3)."""
    return (3 / (4 * np.pi * density)) ** (1 / 3)


def _spin_scaling(zeta: Array, power: float) -> Array:
    """Return [(1 + ζ)^p + (1 - ζ)^p] / 2."""
    return ((1 + zeta) ** power + (1 - zeta) ** power) / 2


def _spin_weight(zeta: Array) -> Array:
    return (_spin_scaling(zeta, 4 / 3) - 1) / (2 ** (1 / 3) - 1)


def _slater(density: Array) -> Array:
    """Return the exchange energy of one electron in a uniform gas, -(3/4) (3n / π)^(1/3)."""
    return -0.75 * (3 * density / np.pi) ** (1 / 3)


def perdew_zunger(density: Array, zeta: Array) -> Array:
    """Return the correlation energy of one electron, from PRB 23, 5048 (1981), appendix C."""
    rs = _radius(density)

    def fit(a: float, b: float, c: float, d: float, gamma: float, beta1: float, beta2: float) -> Array:
        dense = (a + c * rs) * np.log(rs) + b + d * rs
        return np.where(rs.real < 1, dense, gamma / (1 + beta1 * np.sqrt(rs) + beta2 * rs))

    unpolarised = fit(0.0311, -0.048, 0.0020, -0.0116, -0.1423, 1.0529, 0.3334)
    polarised = fit(0.01555, -0.0269, 0.0007, -0.0048, -0.0843, 1.3981, 0.2611)
    return unpolarised + _spin_weight(zeta) * (polarised - unpolarised)


def perdew_wang(density: Array, zeta: Array) -> Array:
    """Return the correlation energy of one electron, from PRB 45, 13244 (1992), equations 8 to 10."""
    root = np.sqrt(_radius(density))

    def fit(a: float, alpha: float, b1: float, b2: float, b3: float, b4: float) -> Array:
        series = root * (b1 + root * (b2 + root * (b3 + root * b4)))
        return -2 * a * (1 + alpha * root**2) * np.log(1 + 1 / (2 * a * series))

    unpolarised = fit(0.031091, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294)
    if not zeta.any():
        return unpolarised
    polarised = fit(0.015545, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517)
    stiffness = -fit(0.016887, 0.11125, 10.357, 3.6231, 0.88026, 0.49671) / 1.709921
    return unpolarised + _spin_weight(zeta) * (stiffness * (1 - zeta**4) + (polarised - unpolarised) * zeta**4)


def _spin_slopes(energy: Callable[..., Array], spins: int, total: Array, zeta: Array, *rest: Array) -> Array:
    """Return the derivative by the density of each spin, for an energy of the total density and the polarisation."""
    along = _slope(energy, 0, total, zeta, *rest)
    if spins == 1:
        return along[None]
    return along + _slope(energy, 1, total, zeta, *rest) * (np.array([[1], [-1]]) - zeta) / total


@dataclass(frozen=True)
class Lda:
    correlation: Callable[[Array, Array], Array]
    uses_gradient = False

    def _energy(self, total: Array, zeta: Array) -> Array:
        return total * (_slater(total) * _spin_scaling(zeta, 4 / 3) + self.correlation(total, zeta))

    def derivatives(self, density: Array, gradient: Array) -> tuple[Array, Array]:
        total = abs(density.sum(axis=0))
        potential = np.zeros_like(density)
        at = total > 1e-10
        zeta = np.clip((density[0] - density[-1])[at] / total[at], -1 + 1e-15, 1 - 1e-15)
        potential[:, at] = _spin_slopes(self._energy, len(density), total[at], zeta)
        return potential, np.zeros_like(gradient)


@dataclass(frozen=True)
class Pbe:
    """The functional of Perdew, Burke and Ernzerhof, PRL 77, 3865 (1996).

    The small numbers are where pw.x drops the corrections.
    """

    kappa: float = 0.804
    mu: float = 0.2195149727645171
    beta: float = 0.06672455060314922
    uses_gradient = True

    def _exchange(self, density: Array, sigma: Array) -> Array:
        """Return the gradient correction to unpolarised exchange; sigma is |∇ρ|²."""
        reduced = self.mu * sigma / (4 * (3 * np.pi**2 * density) ** (2 / 3) * density**2)
        return density * _slater(density) * reduced / (1 + reduced / self.kappa)

    def _correlation(self, total: Array, zeta: Array, sigma: Array, gamma: Array) -> Array:
        """Return n H(r_s, ζ, t) of PRL 77, 3865 (1996), equations 7 and 8. `total` is n, and `sigma` is |∇n|²."""
        phi = _spin_scaling(zeta, 2 / 3)
        fermi_wave_number = (3 * np.pi**2 * total) ** (1 / 3)
        t2 = sigma * np.pi / (16 * phi**2 * fermi_wave_number * total**2)
        a = self.beta / gamma / (np.exp(-perdew_wang(total, zeta) / (gamma * phi**3)) - 1)
        at2 = a * t2
        h = gamma * phi**3 * np.log(1 + self.beta / gamma * t2 * (1 + at2) / (1 + at2 + at2**2))
        return total * h

    def derivatives(self, density: Array, gradient: Array) -> tuple[Array, Array]:
        spins = len(density)
        potential, flux = Lda(perdew_wang).derivatives(density, gradient)
        total = density.sum(axis=0)
        slope = gradient.sum(axis=0)
        sigma = (slope**2).sum(axis=0)
        if spins == 1:
            total = abs(total)
            at = (total > 1e-6) & (sigma > 1e-10)
        else:
            at = (total > 1e-6) & (sigma > 1e-12) & (abs(density[0] - density[1]) <= total)

        # Exchange of two spins is the mean of that of each, doubled.
        for spin in range(spins):
            own_sigma = (gradient[spin] ** 2).sum(axis=0)
            here = at if spins == 1 else (density[spin] > 1e-10) & (own_sigma > 1e-20)
            scaled = (spins * abs(density[spin, here]), spins**2 * own_sigma[here])
            potential[spin, here] += _slope(self._exchange, 0, *scaled)
            flux[spin][:, here] += 2 * spins * _slope(self._exchange, 1, *scaled) * gradient[spin][:, here]

        zeta = np.clip((density[0] - density[-1])[at] / total[at], -1 + 1e-6, 1 - 1e-6)
        gamma = np.array(0.0310906908696549 if spins == 1 else 0.031091)  # (1 - ln 2) / π², as pw.x rounds it
        arguments = (total[at], zeta, sigma[at], gamma)
        potential[:, at] += _spin_slopes(self._correlation, spins, *arguments)
        flux[:, :, at] += 2 * _slope(self._correlation, 2, *arguments) * slope[:, at]
        return potential, flux


BUILT_IN: dict[str, Functional] = {
    "PZ": Lda(perdew_zunger),
    "PW": Lda(perdew_wang),
    "PBE": Pbe(),
    "PBESOL": Pbe(mu=10 / 81, beta=0.046),
    "REVPBE": Pbe(kappa=1.245),
}
