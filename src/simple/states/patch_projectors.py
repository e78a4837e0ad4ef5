"""The projectors within a patch, from those at its corners.

⟨β(k)|b_i⟩ is a sum over the plane waves within a cut. Those that stay within it throughout the patch give a smooth
function of k, which a cubic through the values and gradients at the corners follows closely. The rest form a thin
shell, and each makes a jump as it crosses the cut. At a converged cutoff the jumps are too small to matter. Otherwise
the shell is taken out of the corners, and summed anew at every k-point. Its gradient, a small part of the velocity, is
interpolated linearly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, flat, real_matmul, rows
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import trilinear_weights
from simple.kohn_sham.basis import Basis, Batch, HasOverlaps
from simple.kohn_sham.projectors import Projectors
from simple.states.patches import Patches


@dataclass(frozen=True)
class Stack:
    """The basis at some k-points, with the overlaps of each set of projectors by its id."""

    k: Array
    by_set: dict[int, Array]

    def overlaps(self, projectors: HasOverlaps) -> Array:
        return self.by_set[id(projectors)]

    def rotated(self, axes: Array) -> "Stack":
        return Stack(self.k, {name: _rotated(overlaps, axes) for name, overlaps in self.by_set.items()})


def _rotated(overlaps: Array, axes: Array) -> Array:
    return (flat(overlaps) @ axes).reshape(*overlaps.shape[:-1], axes.shape[1])


def _shell(basis: Basis, corners: Array, edges: Array, cut: float) -> Basis:
    """Return the basis on just those plane waves that may cross the cut within a patch."""
    reciprocal = basis.gset.reciprocal
    k = corners @ reciprocal
    squares = np.vecdot(basis.g, basis.g) + 2 * k @ basis.g.T + np.vecdot(k, k)[:, None]
    sag = ((edges[:, None] * reciprocal) ** 2).sum() / 4  # of |k+G|² between the corners
    crosses = (squares.max(axis=0) > cut**2 - 1e-9) & (squares.min(axis=0) < cut**2 + sag)
    return Basis(GSet(basis.gset.miller[crosses], reciprocal), basis.functions[crosses])


class PatchProjectors:
    """Gives the overlaps of some sets of projectors with a basis, at any points of one patch."""

    def __init__(
        self,
        patches: Patches,
        patch: int,
        at_corners: Sequence[tuple[HasOverlaps, Array]],
        basis: Basis,
        axes: Array | None,
        with_shell: bool,
    ) -> None:
        """Take the overlaps (corner, 4, row, function) of each set with the whole basis.

        `axes` (function, new function) turn that into a smaller one.
        """
        self._patches = patches
        self._patch = patch
        self._reciprocal = basis.gset.reciprocal
        self._smooth: dict[int, Array] = {}
        self._shells: list[tuple[Projectors, Basis, Array]] = []  # with their gradients at the corners
        corners = patches.positions(patches.corners(np.array(patch)))
        for projectors, overlaps in at_corners:
            overlaps = overlaps if axes is None else _rotated(overlaps, axes)
            # Atomic orbitals have next to nothing at the cut.
            if with_shell and isinstance(projectors, Projectors):
                shell = _shell(basis, corners, patches.edges, projectors.cut)
                shell = shell if axes is None else shell.rotated(axes)
                of_shell = Batch(shell, corners, derivatives=True).overlaps(projectors)
                overlaps = overlaps - of_shell
                self._shells.append((projectors, shell, np.ascontiguousarray(of_shell[:, 1:])))
            self._smooth[id(projectors)] = overlaps

    def at(self, points: Array, derivatives: bool) -> Stack:
        places = self._patches.places(points, self._patch)
        orders = 4 if derivatives else 1
        cubic = flat(self._patches.weights(places, self._reciprocal)[:, :orders])

        def mixed(weights: Array, at_corners: Array) -> Array:
            table = at_corners.reshape(weights.shape[1], at_corners.size // weights.shape[1])
            return real_matmul(weights.astype(table.real.dtype), table)

        by_set = {
            name: mixed(cubic, smooth).reshape(len(points), orders, *smooth.shape[2:])
            for name, smooth in self._smooth.items()
        }
        for projectors, shell, gradients in self._shells:
            overlaps = by_set[id(projectors)]
            overlaps[:, :1] += Batch(shell, points, derivatives=False).overlaps(projectors)
            if derivatives:
                linear = trilinear_weights(places)
                overlaps[:, 1:] += mixed(linear, rows(gradients)).reshape(len(points), *gradients.shape[1:])
        return Stack(points @ self._reciprocal, by_set)
