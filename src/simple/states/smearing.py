"""Smearing functions of x = (μ - E) / width, numbered as in pw.x: -99 Fermi-Dirac, -1 cold, n Methfessel-Paxton."""

from math import factorial

import numpy as np
import scipy  # its submodules are slow to load, and do so at their first use
from numpy.polynomial.hermite import hermval

from simple.arrays import Array

FERMI_DIRAC = -99
COLD = -1
MAX_ORDER = 10


def reach(kind: int) -> float:
    """Return the |x| beyond which the step is 0 or 1 to 1e-13."""
    return 30.0 if kind == FERMI_DIRAC else 8.0


def _hermite_series(order: int) -> Array:
    series = np.zeros(2 * order + 2)
    series[::2] = [(-1) ** n / (factorial(n) * 4**n * np.sqrt(np.pi)) for n in range(order + 1)]
    return series


def _logistic(x: Array) -> Array:
    """Return 1 / (1 + exp(-x)). The default keys then need nothing of scipy.special, which is slow to load."""
    return 1 / (1 + np.exp(-np.maximum(x, -700)))


def step(x: Array, kind: int) -> Array:
    """Return the occupation of a state at x = (μ - E) / width, for this kind of smearing."""
    if kind == FERMI_DIRAC:
        return _logistic(x)
    x = np.clip(x, -20, 20)
    if kind == COLD:
        y = x - np.sqrt(0.5)
        return scipy.special.erfc(-y) / 2 + np.exp(-(y**2)) / np.sqrt(2 * np.pi)
    return scipy.special.erfc(-x) / 2 - hermval(x, _hermite_series(kind)[1:]) * np.exp(-(x**2))


def delta(x: Array, kind: int) -> Array:
    """Return δ(x) = df/dx, the derivative of `step`."""
    if kind == FERMI_DIRAC:
        return _logistic(x) * _logistic(-x)
    x = np.clip(x, -20, 20)
    if kind == COLD:
        return np.exp(-((x - np.sqrt(0.5)) ** 2)) * (2 - np.sqrt(2) * x) / np.sqrt(np.pi)
    return hermval(x, _hermite_series(kind)) * np.exp(-(x**2))
