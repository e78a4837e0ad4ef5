"""χ₀ at the irreducible points of a q-grid, from the resonant sums there.

With the terms Δ > 0 of `chi_sum`,

    χ₀(q, iu)_GG' = -R(q)_GG' - R(-q)*_-G-G',        R(q)_GG' = (s / Ω Nk) Σ_knm (f - f') ρ(G) ρ(G')* Δ / (Δ² + u²).

R is the resonant sum. The antiresonant one is R at -q, reversed in time as a matrix, which halves the work. A magnet
with spinors also has a part that is odd in u. That part vanishes at u = 0, and is left out.

As q → 0, k·p theory gives ρ_vc(0) → q·⟨v|dH/dk|c⟩ / Δ. Its three components make the head and the wings.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.gvectors import sphere
from simple.crystal.lattice import Crystal
from simple.crystal.stars import Stars, coset_chain, keeping_grid, little_group
from simple.crystal.symmetry import Symmetry
from simple.device import HOST, to_host
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.screening.polarisability import Polarisability, PolarisabilityGrid

T = TypeVar("T")


def transfer_stars(shape: Shape, symmetry: Symmetry, crystal: Crystal) -> Stars:
    """Return the stars of a q-grid. The first is Γ."""
    return Stars.of(shape, np.zeros(3), keeping_grid(symmetry, shape), np.zeros((1, 3)), crystal.reciprocal)


def with_named_parts(matrix: Array, miller: Array, frequencies: Array) -> Polarisability:
    """Return sums (frequency, G, G') as a χ₀.

    Slopes may follow along the first axis. At Γ three more rows and columns follow, for the head and the wings.
    """
    count = len(miller)
    (values, slopes) = np.split(matrix, [len(frequencies)])
    chi = Polarisability(miller, frequencies, values[:, :count, :count])
    if len(slopes):
        chi = replace(chi, slopes=slopes[:, :count, :count])
    return (
        replace(chi, head=to_host(values[:, count:, count:]), wings=to_host(values[:, :count, count:]))
        if count < matrix.shape[1]
        else chi
    )


def mean_over_little_group(chi: Polarisability, symmetry: Symmetry, q: Array, cell: Array) -> Polarisability:
    """Return the mean of Hermitian matrices at q over the operations that keep q."""
    for operations in coset_chain(symmetry, little_group(symmetry, q)):
        images = np.rint(q @ symmetry.on_k[operations] - q).astype(int)
        pairs = zip(operations[1:], images[1:], strict=True)
        moved = [chi.moved(symmetry, op, cell, chi.miller, image) for op, image in pairs]
        chi = reduce(add, moved, chi) * (1 / len(operations))
    return chi


def owner_of(star: int, comm: Comm) -> int:
    """Return the rank that holds χ₀ at an irreducible q."""
    return star % comm.size


def _with_outlines(mine: dict[int, Polarisability], comm: Comm) -> list[Polarisability]:
    """Return χ₀ at every irreducible q, as an outline where another rank holds it."""
    outlines = dict(comm.joined([(star, node.outline()) for star, node in mine.items()]))
    return [mine.get(star, outlines[star]) for star in range(len(outlines))]


@dataclass(frozen=True)
class IrreduciblePolarisability:
    """The ranks divide the q. Each has the G, the head and the wings of all, and every method is collective."""

    crystal: Crystal
    stars: Stars
    cutoff: float  # on |q+G|²
    irreducible: list[Polarisability]
    comm: Comm

    @classmethod
    def of_resonant(
        cls, crystal: Crystal, stars: Stars, cutoff: float, resonant: dict[int, Polarisability], ctx: Context
    ) -> "IrreduciblePolarisability":
        """Return χ₀ from R at my irreducible q. R need only be summed over the k irreducible there, and is used up."""
        device = ctx.device
        comm = ctx.comm
        reversal = Symmetry.identity(reverses_time=True)
        for star, chi in resonant.items():
            symmetric = mean_over_little_group(chi.on(device), stars.symmetry, stars.points[star], crystal.cell)
            resonant[star] = symmetric.on(HOST)
        sums = cls(crystal, stars, cutoff, _with_outlines(resonant, comm), comm)

        mine = {}
        for star, steps in enumerate(stars.steps[stars.irreducible]):
            opposite = int(stars.star[stars.number(-steps)])
            at_opposite = sums.irreducible[opposite]
            if owner_of(opposite, comm) != owner_of(star, comm):  # only in a magnet are q and -q unrelated
                at_opposite = sums.from_owner(opposite, lambda node: node)
            if chi_here := resonant.get(star):
                antiresonant = sums._moved_to(-steps, at_opposite.on(device))
                antiresonant = antiresonant.moved(reversal, 0, crystal.cell, chi_here.miller, np.zeros(3, int))
                mine[star] = ((chi_here.on(device) + antiresonant) * -1).on(HOST)
        return replace(sums, irreducible=_with_outlines(mine, comm))

    @property
    def my_stars(self) -> list[int]:
        return [star for star in range(len(self.irreducible)) if owner_of(star, self.comm) == self.comm.rank]

    def from_owner(self, star: int, function: Callable[[Polarisability], T]) -> T:
        """Return something of χ₀ at an irreducible q, which the rank that holds it works out."""
        owner = owner_of(star, self.comm)
        return self.comm.broadcast(function(self.irreducible[star]) if owner == self.comm.rank else None, owner)  # type: ignore[return-value]

    def changed(self, change: Callable[[Polarisability], Polarisability]) -> "IrreduciblePolarisability":
        """Return χ₀ after the same change at each q."""
        mine = {star: change(self.irreducible[star]) for star in self.my_stars}
        return replace(self, irreducible=_with_outlines(mine, self.comm))

    def _moved_to(self, steps: Array, representative: Polarisability) -> Polarisability:
        stars = self.stars
        q = steps / self.stars.shape
        star = stars.star[stars.number(steps)]
        op = stars.operation[stars.number(steps)]
        image = np.rint(stars.points[star] @ stars.symmetry.on_k[op] - q).astype(int)
        miller = sphere(self.crystal.reciprocal, self.cutoff**0.5, q)
        return representative.moved(stars.symmetry, op, self.crystal.cell, miller, image)

    def at(self, steps: Array) -> Polarisability:
        """Return χ₀ at any point of the grid, which is given in its steps."""
        star = int(self.stars.star[self.stars.number(steps)])
        return self.from_owner(star, lambda node: self._moved_to(steps, node))

    def static_grid(self) -> PolarisabilityGrid:
        """Return χ₀ at ω = 0 on the whole grid, on every rank."""
        static = [self.from_owner(star, Polarisability.static) for star in range(len(self.irreducible))]
        nodes = (
            self._moved_to(steps, static[star]) for steps, star in zip(self.stars.steps, self.stars.star, strict=True)
        )
        return PolarisabilityGrid(self.stars.shape, self.crystal.reciprocal, tuple(nodes))
