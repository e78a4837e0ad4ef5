"""The interaction in an isolated wire, without its factor 8π, and its screening in the RPA.

A wave q along the wire has the potential 2 K₀(qρ) at the distance ρ. Cutting that off at the radius R, half the way to
the next wire, parts the periodic images (Rozzi et al., PRB 73, 205119 (2006)). Here it is not set to zero beyond R, but
keeps its value there. Without a step its transform falls quickly, and the logarithm of q → 0 stays in the one wave that
is constant across the wire. For p = (p⊥, q), and a cell of the cross-section A,

    v(p) = [1 + p⊥R J₁(p⊥R) K₀(qR) - qR J₀(p⊥R) K₁(qR)] / p² + K₀(qR) [A δ(p⊥) / 2π - R J₁(p⊥R) / p⊥].

That logarithm is so weak that a sum over a k-grid of the step h needs no means over its cells. By Stirling's formula it
equals the integral if q = 0 is replaced by h/2π.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # its submodules are slow to load, and do so at their first use

from simple.arrays import Array, Operator
from simple.crystal.gvectors import GSet
from simple.crystal.vacuum import Wire
from simple.screening.coulomb import AtPoint
from simple.screening.polarisability import STATIC, Polarisability, sum_on_union, union
from simple.screening.rpa import RpaScreening

_ZERO = 1e-7  # 1/bohr
_NODES = np.arange(-1, 3)  # in steps from the one below q


@dataclass(frozen=True)
class WireCoulomb:
    wire: Wire
    edges: Array  # (3, 3) the steps of the k-grid, as Cartesian rows; it has one point across
    is_truncated = keeps_symmetry = True
    directions_at_origin = None

    def on_grid(self, edges: Array) -> "WireCoulomb":
        return replace(self, edges=edges)

    def bare(self, p: Array) -> Array:
        """Return v(p) of the formula above, for Cartesian p (wave, 3). At q = 0 the logarithm takes its mean over a
        step.
        """
        wire = self.wire
        special = scipy.special
        radius = np.linalg.norm(wire.sides[0]) / 2
        step = abs(self.edges @ wire.direction).max()
        along = p @ wire.direction
        across = np.maximum(np.linalg.norm(p - np.outer(along, wire.direction), axis=1), _ZERO)
        q = np.where(abs(along) > _ZERO, abs(along), step / (2 * np.pi))

        j0 = special.j0(across * radius)
        j1 = special.j1(across * radius)
        k0 = special.k0(q * radius)
        k1 = special.k1(q * radius)
        within_radius = (1 + across * radius * j1 * k0 - q * radius * j0 * k1) / (across**2 + q**2)
        # The transform of the cell is A δ(p⊥), unless the other two lattice vectors lean along the wire.
        cell = wire.area * np.sinc(p @ wire.sides.T / (2 * np.pi)).prod(axis=1)
        return within_radius + k0 * (cell / (2 * np.pi) - radius * j1 / across)

    def mean(self, at: AtPoint, q: Array, gset: GSet, surroundings: float) -> Operator:
        return at(q)


@dataclass(frozen=True)
class WireRpa(RpaScreening):
    """χ₀ between the nodes is a cubic in q, the same for all G. So it stays within the wire.

    A cubic has the q² of the head and the q of the wings. Its relative error grows as q → 0, but no 1/q² lifts it.
    """

    wire: Wire  # the grid has one point across it

    def polarisability(self, q: Array) -> Polarisability:
        steps = q * self.grid.shape
        below = np.where(self.wire.across, np.rint(steps), np.floor(steps + _ZERO)).astype(int)
        x = (steps - below) @ self.wire.period
        weights = [np.prod([(x - other) / (node - other) for other in _NODES if other != node]) for node in _NODES]
        shares = [(*self.grid.node(below + n * self.wire.period), w) for n, w in zip(_NODES, weights, strict=True)]
        shares = [share for share in shares if abs(share[2]) > _ZERO]
        miller, places = union([waves for _, waves, _ in shares])
        body = sum_on_union(len(miller), places, [weight * node.body[0] for node, _, weight in shares])
        return Polarisability(miller, STATIC, body[None])
