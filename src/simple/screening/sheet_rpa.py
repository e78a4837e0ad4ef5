"""RPA screening of an isolated sheet: χ₀ is carried from its q-grid to any q, and screens the truncated v there.

Write X = -χ₀, which is positive. X(z, z') vanishes outside the sheet. An interpolation keeps that, and so stays
independent of the vacuum, only if it treats all G_z alike. But X₀₀ = q² α(q) must be right to a few per cent as q → 0,
which a linear interpolation cannot give. So X is split as

    X = s s† + X',     s_G = X_G0 / √X₀₀,

where s is the charge that a potential constant in z induces, and X' has no row G = 0. Both lie within the sheet, and
both are close to linear in |q|. At Γ, k·p theory gives s for each direction. The other nodes' share of s is scaled
until s₀² = q² α(q), where 1/α is its value at Γ plus q² times a coefficient that is interpolated.

If the lattice vector across the vacuum leans, the points of the grids have a q_z. Each node is then first moved to
q_z = 0, and the result back to the q_z that is asked for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, dagger
from simple.crystal.reduction import obtuse_superbases, shortest_images, tetrahedral_weights
from simple.crystal.vacuum import Sheet
from simple.screening.polarisability import STATIC, Polarisability, sum_on_union, union
from simple.screening.rpa import RpaScreening

_NO_WEIGHT = 1e-8
_IN_PLANE = 1e-8  # 1/bohr
_HEIGHTS = 512  # points across the cell
_FILLED = 0.25  # of the height, on either side of the centre; the truncation allows no charge beyond that


@dataclass(frozen=True)
class SheetRpa(RpaScreening):
    sheet: Sheet  # the grid has one point across it

    @property
    def length(self) -> float:
        """The screening length r₀ = 2πα, with local fields, as a mean over the plane."""
        epsilon = self.epsilon
        normal = self.sheet.normal
        return float(self.sheet.height * ((epsilon.trace() - normal @ epsilon @ normal) / 2 - 1) / 2)

    @cached_property
    def _upright(self) -> Array:
        return self.sheet.upright(self.grid.reciprocal)

    @cached_property
    def _superbases(self) -> Array:
        return obtuse_superbases(self.sheet.upright(self.grid.reciprocal / np.array(self.grid.shape)[:, None]))

    def _at_gamma(self, q: Array) -> float:
        """Return α in the limit q → 0 along this Cartesian q."""
        head = self.grid.nodes[0].head
        assert head is not None
        return float(-q @ head[0].real @ q / (q @ q))

    @cached_property
    def _in_single_precision(self) -> dict[int, Array]:
        """X at each node."""
        return {id(node): -node.body[0].astype(np.complex64) for node in self.grid.nodes}

    def _node(self, corner: Array, q: Array) -> tuple[Array, Array, Array]:
        """Return the G of a node, and its X and its s at q_z = 0. Γ is approached along the Cartesian q."""
        node, miller = self.grid.node(corner)
        x = self._in_single_precision[id(node)]
        if node.wings is not None and not corner.any():
            return miller, x, -node.wings[0] @ q / np.sqrt(self._at_gamma(q) * (q @ q))
        q_z = float(corner / self.grid.shape @ self.grid.reciprocal @ self.sheet.normal)
        x = self._moved_across(node.miller, x, -q_z)
        zero = ~miller.any(axis=1)
        return miller, x, x[:, zero].sum(axis=1) / np.sqrt(x.diagonal().real @ zero or np.inf)

    def _wanted_head(self, q: Array, nodes: Array, heads: Array, weights: Array) -> float:
        """Return s₀ at q, from s₀ at some nodes other than Γ. All wave vectors are Cartesian, and lie in the plane."""
        at_gamma = np.array([self._at_gamma(node) for node in nodes])
        coefficients = 1 / heads**2 - 1 / (at_gamma * np.vecdot(nodes, nodes))
        inverse = 1 / self._at_gamma(q) + weights @ coefficients / weights.sum() * (q @ q)
        return float(np.sqrt(q @ q / inverse))

    def _in_first_zone(self, shortest: Array) -> tuple[Array, Array]:
        """Return the G that are screened at a q of the first zone, and X = s s† + X' on them, with s and X'
        interpolated.
        """
        shape = self.grid.shape
        reciprocal = self.grid.reciprocal
        sheet = self.sheet
        in_plane = sheet.in_plane(shortest @ reciprocal)
        corners, weights = tetrahedral_weights(shortest * shape * (sheet.miller == 0), self._superbases)
        corners = corners[weights > _NO_WEIGHT]
        weights = weights[weights > _NO_WEIGHT]
        nodes = [self._node(corner, in_plane) for corner in corners]
        miller, places = union([waves for waves, _, _ in nodes])
        x = sum_on_union(len(miller), places, [float(w) * node[1] for w, node in zip(weights, nodes, strict=True)])
        induced = np.zeros((len(miller), len(nodes)), np.complex64)
        for n, (slots, (_, _, s)) in enumerate(zip(places, nodes, strict=True)):
            induced[slots, n] = s
        heads = ~miller.any(axis=1) @ induced.real
        shares = weights.copy()
        if (known := heads > 0).any():
            points = sheet.in_plane(corners[known] / shape @ reciprocal)
            shares[known] *= self._wanted_head(in_plane, points, heads[known], weights[known]) / (weights @ heads)
        x += induced @ (np.outer(shares, shares) - np.diag(weights)).astype(np.float32) @ dagger(induced)
        return miller, self._moved_across(miller, x, shortest @ reciprocal @ sheet.normal)

    def _moved_across(self, miller: Array, x: Array, shift: float) -> Array:
        """Return X on the same G at a q whose component along the normal is larger by `shift`.

        X(z, z') depends on q∥ alone, and q_z only decides at which p_z its transform is sampled. So each of its two
        functions of z is multiplied by exp(-i shift z), with z counted from the centre of the sheet. That phase is not
        periodic in the cell. It is made so in the vacuum, where X vanishes, and smoothly, so that it mixes few G.
        """
        if abs(shift) < _IN_PLANE:
            return x
        sheet = self.sheet
        spacing = 2 * np.pi / self.sheet.height
        z = (np.arange(_HEIGHTS) + 0.5) / _HEIGHTS - 0.5  # in units of the height
        into_vacuum = np.clip((abs(z) - _FILLED) / (0.5 - _FILLED), 0, 1)
        mismatch = shift / spacing - np.rint(shift / spacing)
        turns = shift / spacing * z - mismatch * np.sign(z) * (into_vacuum - np.sin(np.pi * into_vacuum) / np.pi) / 2
        across = miller @ sheet.miller
        steps = np.arange(-np.ptp(across), np.ptp(across) + 1)
        components = np.exp(2j * np.pi * (np.outer(steps, z) - turns)).mean(axis=1)
        components *= np.exp(1j * spacing * steps * sheet.centre)
        column_of = np.unique(miller[:, sheet.miller == 0], axis=0, return_inverse=True)[1].ravel()
        moved = x.copy()
        for column in range(column_of.max() + 1):  # only G with the same part in the plane mix
            waves = np.flatnonzero(column_of == column)
            phase = components[across[waves] - across[waves, None] - steps[0]].astype(x.dtype)
            moved[waves] = phase @ moved[waves]
            moved[:, waves] = moved[:, waves] @ dagger(phase)
        return moved

    def polarisability(self, q: Array) -> Polarisability:
        """Return the static χ₀ at a q other than Γ. On the boundary of the zone it is the mean over the images of q."""
        images = shortest_images(q, self._upright)
        spheres, matrices = map(list, zip(*map(self._in_first_zone, images), strict=True))
        spheres = [miller + np.rint(image - q).astype(int) for image, miller in zip(images, spheres, strict=True)]
        miller = spheres[0]
        x = matrices[0]
        if len(images) > 1:
            miller, places = union(spheres)
            x = sum_on_union(len(miller), places, matrices) / len(images)
        return Polarisability(miller, STATIC, np.negative(x, out=x)[None])
