"""The polarisability χ₀ of independent particles: the density that a potential induces before it is screened.

χ₀ is a matrix in G and G' for each q and each frequency. It does not depend on the Coulomb interaction, so the same
χ₀ serves a crystal, a sheet or a molecule. As q → 0 its elements with G = 0 vanish as

    χ₀(0, 0) = q·head·q,        χ₀(G, 0) = wings(G)·q,

which is just as fast as 1/q² grows. So at Γ those two coefficients are kept beside the body of the matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.gvectors import GSet
from simple.crystal.symmetry import Symmetry
from simple.device import Device, beside

STATIC = np.zeros(1)  # the frequencies of a χ₀ that is only wanted at ω = 0


@dataclass(frozen=True)
class Polarisability:
    """χ₀ at one q, at the imaginary frequencies iu, in 1 / (Ry bohr³). It is Hermitian and negative there."""

    miller: Array  # (G, 3)
    frequencies: Array  # (frequency,) u, ascending from 0
    body: Array  # (frequency, G, G'); at Γ its row and its column G = 0 are zero
    head: Array | None = None  # (frequency, 3, 3), at Γ only
    wings: Array | None = None  # (frequency, G, 3), at Γ only
    slopes: Array | None = None  # (frequency, G, G') the derivative of the body by u², if it is wanted

    def on(self, device: Device) -> "Polarisability":
        """Return χ₀ with its matrices on a device. The head and the wings stay on the host."""
        return replace(
            self, body=device.put(self.body), slopes=None if self.slopes is None else device.put(self.slopes)
        )

    def outline(self) -> "Polarisability":
        """Return χ₀ without its matrices, as a rank knows it that does not hold them."""
        return replace(self, body=np.empty((len(self.frequencies), 0, 0), self.body.dtype), slopes=None)

    def towards(self, q: Array, frequency: int = 0) -> Array:
        """Return the matrix at Γ with the row and the column G = 0 that it has at a small Cartesian q."""
        assert self.head is not None and self.wings is not None
        matrix = self.body[frequency].copy()
        zero = ~self.miller.any(axis=1)
        matrix[:, zero] = (self.wings[frequency] @ q)[:, None]
        matrix[zero] = (self.wings[frequency] @ q).conj()
        matrix[zero, zero] = (q @ self.head[frequency] @ q).real
        return matrix

    def moved(self, symmetry: Symmetry, op: int, cell: Array, miller: Array, image: Array) -> "Polarisability":
        """Return χ₀ after a symmetry operation, on the G `miller`. The head and the wings turn as q does.

        Those G are measured from a q that lies the reciprocal lattice vector `image` before the moved one.
        """
        moved, phases = symmetry.move(op, self.miller)
        sources = GSet(moved + image, cell).index(miller)
        # Rounding can put a G on the sphere here and off it there.
        phases = np.where(sources >= 0, phases[sources], 0).astype(self.body.dtype)
        reverses_time = symmetry.reverses_time[op]
        outer = np.outer(beside(self.body, phases), beside(self.body, phases.conj()))

        def in_time(values: Array) -> Array:
            return values.conj() if reverses_time else values

        def matrices(values: Array) -> Array:
            return in_time(values.take(sources, axis=1).take(sources, axis=2)) * outer

        slopes = None if self.slopes is None else matrices(self.slopes)
        chi = Polarisability(miller, self.frequencies, matrices(self.body), slopes=slopes)
        if self.head is None or self.wings is None:
            return chi
        rotation = symmetry.cartesian(cell)[op] * (-1 if reverses_time else 1)
        wings = phases[:, None] * in_time(self.wings[:, sources]) @ rotation.T
        return replace(chi, head=rotation @ in_time(self.head) @ rotation.T, wings=wings)

    def _with_parts(self, change: Callable[[str], Array]) -> "Polarisability":
        present = [name for name in ("body", "head", "wings", "slopes") if getattr(self, name) is not None]
        return replace(self, **{name: change(name) for name in present})

    def __add__(self, other: "Polarisability") -> "Polarisability":
        return self._with_parts(lambda name: getattr(self, name) + getattr(other, name))

    def __mul__(self, factor: float) -> "Polarisability":
        return self._with_parts(lambda name: getattr(self, name) * float(factor))

    def static(self) -> "Polarisability":
        """Return χ₀ at ω = 0 alone, in double precision."""
        chi = replace(self, frequencies=STATIC, slopes=None)
        return chi._with_parts(lambda name: getattr(self, name)[:1].astype(complex))


@dataclass(frozen=True)
class PolarisabilityGrid:
    """χ₀ at the nodes of a q-grid, in the order of `grid_points`. The first node is Γ."""

    shape: Shape
    reciprocal: Array
    nodes: tuple[Polarisability, ...]

    def node(self, steps: Array) -> tuple[Polarisability, Array]:
        """Return χ₀ at a node that may lie outside the grid, and its G as they are measured from there."""
        image, inside = np.divmod(steps, self.shape)
        node = self.nodes[np.ravel_multi_index(tuple(inside), self.shape)]
        return node, node.miller - image


def union(spheres: list[Array]) -> tuple[Array, list[Array]]:
    """Return every G that occurs in some lists of Miller indices, and where the G of each list are among those."""
    listed = np.concatenate(spheres)
    _, first, slots = np.unique(listed @ [2**40, 2**20, 1], return_index=True, return_inverse=True)
    return listed[first], np.split(slots, np.cumsum([len(sphere) for sphere in spheres])[:-1])


def sum_on_union(size: int, places: list[Array], matrices: list[Array]) -> Array:
    """Return the sum of some matrices, each of which is put at its places among the G of a `union`."""
    total = np.zeros(size * size, matrices[0].dtype)
    for slots, matrix in zip(places, matrices, strict=True):
        total[(size * slots[:, None] + slots).ravel()] += matrix.ravel()
    return total.reshape(size, size)
