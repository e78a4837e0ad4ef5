"""The macroscopic dielectric function at a momentum q, from χ₀ (Adler 1962; Wiser 1963).

A wave q induces waves q + G, whose potentials act back on it. These are the local fields. With r for all G but 0,

    ε = 1 - (8π / q²) [χ₀_00 + χ₀_0r (1 / 8πv_r - χ₀_rr)⁻¹ χ₀_r0],

which is 1 / (ε⁻¹)_00 of the RPA. Without local fields the second term is left out.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, rows, work_blocks
from simple.ip.finite_momentum import Spectral
from simple.ip.transfer import NEARLY_VERTICAL, Transfer
from simple.numerics.line_shape import LineShape
from simple.runtime.context import Context
from simple.screening import dyson
from simple.screening.coulomb import Coulomb
from simple.screening.polarisability import Polarisability

_NEARLY_STATIC = 1e-6  # Ry; at q = 0 and ω = 0 a metal has no finite ε


@dataclass(frozen=True)
class Macroscopic:
    eps: Array  # (frequency,)
    without_local_fields: Array
    sub_grid_change: Array  # of the latter; 0 for a vertical transfer along q itself
    oscillators: float  # the ω² that the transitions add to the f-sum rule


def _matrices(chi: Polarisability, direction: Array | None) -> Array:
    """Return the matrices of all nodes. At Γ the wave G = 0 gets the length 1 along a direction."""
    if direction is None or not len(chi.body):
        return chi.body
    return np.array([chi.towards(direction, node) for node in range(len(chi.body))])


def _along(
    chi: Spectral,
    transfer: Transfer,
    direction: Array | None,
    coulomb: Coulomb,
    frequencies: Array,
    line: LineShape,
    damping: float,
    ctx: Context,
) -> Macroscopic:
    """Return ε(q, ω) = 1 - (8π / q²) [χ₀_00 + χ₀_0r (1 / 8πv_r - χ₀_rr)⁻¹ χ₀_r0], with and without its second term.

    `direction` is that from which q → 0, or None for a finite q. `line` broadens the transitions, and `damping` the
    Drude term.
    """
    p = transfer.waves @ transfer.reciprocal
    own = transfer.own
    squares = np.vecdot(p, p)
    if direction is not None:
        p[squares == 0] = NEARLY_VERTICAL * 1e-3 * direction
    v = coulomb.bare(p) * np.where(squares > 0, 1, np.vecdot(p, p))
    lines = _matrices(chi.lines, direction)
    drude = _matrices(chi.drude, direction)[0]
    scale = 8 * np.pi / (squares[own] or 1)

    def at(omega: Array) -> Array:
        shapes = line(omega[:, None] - chi.nodes) - (line(omega[:, None] + chi.nodes) if chi.is_mirrored else 0)
        omega = np.maximum(omega, _NEARLY_STATIC)
        of_drude = 1 / (omega * (omega + 1j * damping) - chi.pole_squared)
        matrices = (shapes.astype(np.complex64) @ rows(lines)).reshape(-1, *drude.shape) + of_drude[
            :, None, None
        ] * drude
        return np.column_stack(
            [dyson.with_local_fields(matrices, v, own), matrices[:, own, own], shapes @ chi.sub_grid_change]
        )

    mine = frequencies[ctx.comm.share(len(frequencies))]
    parts = ctx.map(at, (mine[part] for part in work_blocks(len(mine), 4 * drude.nbytes + 4 * chi.nodes.nbytes)))
    whole, bare, change = -scale * ctx.comm.concatenate(np.concatenate([np.empty((0, 3), complex), *parts])).T
    weight = (1 + chi.is_mirrored) * chi.nodes @ lines[:, own, own].real + drude[own, own].real
    return Macroscopic(1 + whole, 1 + bare, change, float(scale * weight))


def macroscopic(
    chi: Spectral,
    transfer: Transfer,
    coulomb: Coulomb,
    frequencies: Array,
    line: LineShape,
    damping: float,
    ctx: Context,
) -> Macroscopic:
    """Return ε along q. Exactly at q = 0 it is the mean along x, y and z. `damping` is that of the Drude term."""
    directions: list[Array | None] = [None]
    if transfer.is_vertical:
        q = transfer.step @ transfer.reciprocal
        directions = [q / np.linalg.norm(q)] if q.any() else list(np.eye(3))
    results = [_along(chi, transfer, direction, coulomb, frequencies, line, damping, ctx) for direction in directions]
    return Macroscopic(*(np.mean(values, axis=0) for values in zip(*(vars(r).values() for r in results), strict=True)))
