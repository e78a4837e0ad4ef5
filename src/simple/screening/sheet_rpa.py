"""RPA screening of an isolated sheet: χ₀ is carried from its q-grid to any q, and screens the truncated v there.

The table holds X / (|q+G| |q+G'|) with X = -8πχ₀, which does not depend on the interaction, and W = (1 + v X)⁻¹ v.

X(z, z') vanishes outside the sheet. An interpolation keeps that, and so stays independent of the vacuum, only if it
treats all G_z alike. But X₀₀ = q² α(q) must be right to a few per cent as q → 0, which a linear one cannot give. So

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
import scipy  # its submodules are slow to load, and do so at their first use

from simple.arrays import Array, Operator, dagger, diagonal
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import grid_points
from simple.crystal.reduction import obtuse_superbases, shortest_images, tetrahedral_weights
from simple.crystal.vacuum import Sheet
from simple.screening.rpa_screening import HEAD, RpaScreening, sum_on_union, union
from simple.screening.sheet import SheetCoulomb

_NO_WEIGHT = 1e-8
_IN_PLANE = 1e-8  # 1/bohr
_HEIGHTS = 512  # points across the cell
_FILLED = 0.25  # of the height, on either side of the centre; the truncation allows no charge beyond that


@dataclass(frozen=True)
class SheetRpaScreening:
    table: RpaScreening  # with one point across
    sheet: Sheet
    periodic = True
    surroundings = 1.0

    @property
    def length(self) -> float:
        """r₀ = 2πα, with local fields, as a mean over the plane."""
        epsilon, normal = self.table.epsilon, self.sheet.normal
        return float(self.sheet.height * ((epsilon.trace() - normal @ epsilon @ normal) / 2 - 1) / 2)

    @cached_property
    def _upright(self) -> Array:
        return self.sheet.upright(self.table.reciprocal)

    @cached_property
    def _superbases(self) -> Array:
        return obtuse_superbases(self.sheet.upright(self.table.reciprocal / np.array(self.table.shape)[:, None]))

    def _at_gamma(self, q: Array) -> float:
        """α as q → 0 along this Cartesian q."""
        return float(q @ self.table.matrices[0, :HEAD, :HEAD].real @ q / (q @ q))

    @cached_property
    def _nodes(self) -> list[tuple[Array, Array, Array]]:
        """The G of each, their |q + G|, and X, in single precision."""
        nodes = []
        for number, q in enumerate(grid_points(self.table.shape)):
            miller, matrix = self.table.node(number)
            lengths = np.linalg.norm((q + miller) @ self.table.reciprocal, axis=1)
            nodes.append((miller, lengths, (np.outer(lengths, lengths) * matrix[HEAD:, HEAD:]).astype(np.complex64)))
        return nodes

    def _node(self, corner: Array, q: Array) -> tuple[Array, Array, Array]:
        """The G of a node, and its X and its s at q_z = 0. Γ is approached along the Cartesian q."""
        image, node = np.divmod(corner, self.table.shape)
        miller, lengths, x = self._nodes[np.ravel_multi_index(tuple(node), self.table.shape)]
        if not corner.any():
            wings = self.table.node(0)[1][HEAD:, :HEAD]
            return miller, x, lengths * (wings @ q) / np.sqrt(self._at_gamma(q) * (q @ q))
        q_z = float(corner / self.table.shape @ self.table.reciprocal @ self.sheet.normal)
        x = self._moved_across(miller, x, -q_z)
        zero = (miller == image).all(axis=1)
        return miller - image, x, x[:, zero].sum(axis=1) / np.sqrt(x.diagonal().real @ zero or np.inf)

    def _wanted_head(self, q: Array, nodes: Array, heads: Array, weights: Array) -> float:
        """s₀ at q, from that at some nodes other than Γ. All are Cartesian, and lie in the plane."""
        at_gamma = np.array([self._at_gamma(node) for node in nodes])
        coefficients = 1 / heads**2 - 1 / (at_gamma * np.vecdot(nodes, nodes))
        inverse = 1 / self._at_gamma(q) + weights @ coefficients / weights.sum() * (q @ q)
        return float(np.sqrt(q @ q / inverse))

    def _in_first_zone(self, shortest: Array) -> tuple[Array, Array]:
        shape, reciprocal, sheet = self.table.shape, self.table.reciprocal, self.sheet
        in_plane = sheet.in_plane(shortest @ reciprocal)
        corners, weights = tetrahedral_weights(shortest * shape * (sheet.miller == 0), self._superbases)
        corners, weights = corners[weights > _NO_WEIGHT], weights[weights > _NO_WEIGHT]
        nodes = [self._node(corner, in_plane) for corner in corners]
        miller, places = union([own for own, _, _ in nodes])
        x = sum_on_union(len(miller), places, [float(w) * own for w, (_, own, _) in zip(weights, nodes, strict=True)])
        induced = np.zeros((len(miller), len(nodes)), np.complex64)
        for n, (slots, (_, _, s)) in enumerate(zip(places, nodes, strict=True)):
            induced[slots, n] = s
        heads, shares = ~miller.any(axis=1) @ induced.real, weights.copy()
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
        sheet, spacing = self.sheet, 2 * np.pi / self.sheet.height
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

    def response(self, q: Array) -> tuple[Array, Array]:
        """The G that are screened at q, and X on them. On the zone's boundary it is the mean over the images."""
        images = shortest_images(q, self._upright)
        found = [self._in_first_zone(image) for image in images]
        spheres = [miller + np.rint(image - q).astype(int) for image, (miller, _) in zip(images, found, strict=True)]
        if len(images) == 1:
            return spheres[0], found[0][1]
        miller, places = union(spheres)
        return miller, sum_on_union(len(miller), places, [own / len(images) for _, own in found])

    def interaction(self, q: Array, gset: GSet, coulomb: SheetCoulomb) -> Operator:
        """f → W(q) f on functions (G, column). Beyond the RPA's cutoff it is bare."""
        miller, x = self.response(q)
        v, slots = coulomb.bare((q + miller) @ gset.reciprocal), gset.index(miller)
        epsilon, in_set = v.astype(np.float32)[:, None] * x, slots >= 0
        epsilon[np.diag_indices(len(v))] += 1
        bare = diagonal(coulomb.bare(q @ gset.reciprocal + gset.cartesian))

        def apply(functions: Array) -> Array:
            result = bare(functions)
            factors = scipy.linalg.lu_factor(epsilon.astype(result.dtype), overwrite_a=True, check_finite=False)
            screened = scipy.linalg.lu_solve(factors, result[slots] * in_set[:, None], check_finite=False)
            result[slots[in_set]] = screened[in_set]
            return result

        return apply
