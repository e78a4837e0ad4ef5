"""Radial Fourier transforms of pseudopotentials, with the quadrature of pw.x.

Nothing here uses scipy.special, since loading it would take a tenth of the time of a small job.
"""

import math

import numpy as np

from simple.arrays import Array, work_blocks
from simple.kohn_sham.ground_state import Pseudopotential

TABLE_STEP = 0.01  # 1/bohr
_BESSEL_STEP = 0.005  # cubic pieces this short are good to 1e-10
_SERIES_TERMS = 30  # enough for l = 8, the largest in a product of two g functions
_LOCAL_RADIUS = 10.0  # bohr; pw.x leaves out the numerical noise beyond it

# Coefficients of 1, x, x², x³ from the values at x = 0, 1, 2, 3.
_CUBIC = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


def simpson(dr: Array) -> Array:
    """Return the weights of Simpson's rule. An even mesh loses its last point."""
    count = len(dr) - 1 + len(dr) % 2
    weights = np.zeros(len(dr))
    weights[:count] = 2 + 2 * (np.arange(count) % 2)
    weights[[0, count - 1]] = 1
    return weights * dr / 3


def local_weights(pseudo: Pseudopotential) -> Array:
    return simpson(pseudo.dr[: np.searchsorted(pseudo.r, _LOCAL_RADIUS, "right") + 1])


def cubic_pieces(table: Array) -> Array:
    """Return the polynomial coefficients (power, ..., interval) that interpolate a table along its last axis."""
    return np.moveaxis(np.lib.stride_tricks.sliding_window_view(table, 4, axis=-1) @ _CUBIC.T, -1, 0).copy()


def _spherical_transform(r: Array, weighted: Array, q: Array) -> Array:
    """Return Σ weighted·j0(qr).

    A large cell has too many shells to integrate one by one, so those go through a table.
    """
    nodes = TABLE_STEP / 2 * np.arange(int(2 * q.max() / TABLE_STEP) + 5)
    shells, shell_of = np.unique(q.round(10), return_inverse=True)
    where = shells if len(shells) <= len(nodes) else nodes
    values = np.empty(len(where))
    for part in work_blocks(len(where), 4 * r.nbytes):
        values[part] = np.sinc(np.outer(where[part], r / np.pi)) @ weighted
    if where is shells:
        return values[shell_of]
    interval, x = np.divmod(shells / nodes[1], 1)
    c0, c1, c2, c3 = cubic_pieces(values)[:, interval.astype(int)]
    return (c0 + x * (c1 + x * (c2 + x * c3)))[shell_of]


def local_form(pseudo: Pseudopotential, q: Array, truncation: Array | None = None) -> Array:
    """Return Ω·V(G) of one atom. The divergence at G = 0 is left out: it cancels that of the electrons.

    The tail -2Z/r has no transform on a finite mesh. So -2Z erf(r)/r is split off, whose transform is known.
    A `truncation` (G,) multiplies that part, and leaves nothing of it at G = 0.
    """
    charge = 2 * pseudo.valence
    zero = q < 1e-8
    squares = np.where(zero, 1, q**2)
    kept = 1 if truncation is None else truncation
    if pseudo.local is None:
        return np.where(zero, 0, -4 * np.pi * charge * kept / squares)
    weights = local_weights(pseudo)
    r = pseudo.r[: len(weights)]
    potential = pseudo.local[: len(weights)]
    erf = np.array([math.erf(radius) for radius in r])
    short_range = _spherical_transform(r, weights * r * (r * potential + charge * erf), q)
    long_range = -charge * kept * np.exp(-squares / 4) / squares
    at_zero = weights @ (r * (r * potential + charge * (1 if truncation is None else erf)))
    return 4 * np.pi * np.where(zero, at_zero, short_range + long_range)


def core_form(pseudo: Pseudopotential, q: Array) -> Array:
    """Return Ω·ρ_core(G) of one atom."""
    if pseudo.core is None:
        return np.zeros(len(q))
    weights = local_weights(pseudo)
    r = pseudo.r[: len(weights)]
    return 4 * np.pi * _spherical_transform(r, weights * r**2 * pseudo.core[: len(r)], q)


def reduced_bessel(l: int, x: Array) -> Array:
    """Return f_l(x) = j_l(x) / x^l, where j_l is a spherical Bessel function.

    Above x = l + 1 the recursion f_(n+1) = [(2n + 1) f_n - f_(n-1)] / x² is stable. It starts from f_(-1) = cos x and
    f_0 = sin x / x. Below, the series f_l = Σ_m (-x²/2)^m / [m! (2l + 2m + 1)!!] loses no digits.
    """
    is_near = x < l + 1
    near = x[is_near]
    far = x[~is_near]
    values = np.empty(x.shape)

    before = np.cos(far)
    latest = np.sin(far) / far
    for n in range(l):
        before, latest = latest, ((2 * n + 1) * latest - before) / far**2
    values[~is_near] = latest

    coefficients = [1 / (math.factorial(m) * math.prod(range(2 * l + 2 * m + 1, 0, -2))) for m in range(_SERIES_TERMS)]
    values[is_near] = np.polyval(coefficients[::-1], -(near**2) / 2)
    return values


def _tabulated_bessel(l: int, x: Array) -> Array:
    """Return j_l(x) / x^l from a table, which is quicker for the many products of a q and an r."""
    nodes = _BESSEL_STEP * np.arange(int(x.max() / _BESSEL_STEP) + 4)
    pieces = cubic_pieces(reduced_bessel(l, nodes))
    scaled = x / _BESSEL_STEP
    interval = scaled.astype(np.intp)
    t = scaled - interval
    c0, c1, c2, c3 = (piece.take(interval) for piece in pieces)
    return c0 + t * (c1 + t * (c2 + t * c3))


def bessel_table(r: Array, weighted: Array, l: Array, count: int, step: float = TABLE_STEP) -> Array:
    """Return 4π Σ_r weighted·j_l(qr) / q^l as (function, q), at q = 0, step, .... Dividing by q^l keeps it smooth."""
    table = np.empty((len(l), count))
    q = step * np.arange(count)
    for order in np.unique(l).tolist():
        moments = 4 * np.pi * weighted[l == order] * r**order
        table[l == order] = moments @ _tabulated_bessel(order, np.outer(q, r)).T
    return table


def projector_table(pseudo: Pseudopotential, count: int, step: float = TABLE_STEP) -> Array:
    """Return the table of the radial Fourier transforms of the projectors β."""
    r = pseudo.r[: pseudo.beta.shape[1]]
    return bessel_table(r, pseudo.beta * r * simpson(pseudo.dr[: len(r)]), pseudo.l, count, step)
