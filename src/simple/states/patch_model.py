"""Bloch states on a dense grid, a small patch of the zone at a time.

At each k-point the band model pays for its projectors and for an eigenproblem of the whole basis. Within a patch both
nearly vanish. The projectors are interpolated from the patch's corners. And the states there span all that the states
inside need, which is little more than the number of bands. This is Shirley's idea applied once more: the leading
singular vectors of the corners' states are a local basis for the patch.
"""

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array, blocks, ceil_div, dagger, flat
from simple.kohn_sham.basis import Basis, Batch
from simple.kohn_sham.terms.projector_term import ProjectorSet, ProjectorTerm
from simple.numerics.lapack import all_eigenpairs
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.states.band_model import STACK, BandModel
from simple.states.bloch import BlochStates
from simple.states.patch_projectors import PatchProjectors
from simple.states.patches import Patches

_SPARE_BANDS = 2  # at the corners, for a band that dips in between them
_SPARE_REACH = 0.1  # Ry, about how far it can dip
_STACK_BYTES = 2**23  # for a stack of k-points; with smaller ones, threads wait for each other between short calls
_BATCH_BYTES = 2**22  # for the velocities of a batch
_FADING = 0.5  # Ry above the energies that matter, where a state's amplitude counts half


def _projector_sets(model: BandModel) -> list[ProjectorSet]:
    return [term.projectors for term in model.terms if isinstance(term, ProjectorTerm)]


@dataclass(frozen=True)
class Nodes:
    """The whole model at the corners. It has no bands there if only the projectors are wanted."""

    numbers: Array  # ascending
    wanted: int  # bands, without the spare ones
    energies: Array  # (node, band)
    vectors: Array  # (node, band, function)
    overlaps: tuple[Array, ...]  # (node, 4, row, function) for each set of projectors

    @staticmethod
    def footprint(model: BandModel, count: int, bands: int) -> Footprint:
        rows = 4 * model.projector_count * model.basis.spins + bands + _SPARE_BANDS
        stored = nbytes(model.basis.functions.dtype.type, count, rows, model.size)
        return Footprint(stored, stored + 4 * _BATCH_BYTES)

    @classmethod
    def of(cls, model: BandModel, patches: Patches, numbers: Array, bands: int, ctx: Context) -> "Nodes":
        """Solve the model at the corners. The ranks divide the work, and each gets the whole result."""
        points = patches.positions(numbers[ctx.comm.share(len(numbers))])
        count = min(model.size, bands + _SPARE_BANDS)
        one_function = replace(model.basis, functions=model.basis.functions[..., :1])
        (any_point,) = Batch(one_function, patches.origin[None], False).at_points()
        sets = _projector_sets(model)
        dtype = model.basis.functions.dtype
        count = count * bool(bands)
        energies = np.empty((len(points), count))
        vectors = np.empty((len(points), count, model.size), dtype)
        overlaps = [np.empty((len(points), 4, any_point.overlaps(beta).shape[1], model.size), dtype) for beta in sets]

        def solve(batch: Array) -> None:
            for nodes, at_k in model.groups(points, batch, derivatives=True):
                for stored, projectors in zip(overlaps, sets, strict=True):
                    stored[nodes] = at_k.overlaps(projectors)
                if bands:
                    energies[nodes], columns = model.eigenstates(at_k, count)
                    vectors[nodes] = (columns / np.linalg.norm(columns, axis=-2, keepdims=True)).swapaxes(-1, -2)

        batches = model.batches(points, min(model.batch, ceil_div(len(points), ctx.threads)))
        list(ctx.map(solve, ctx.log.progress(batches, "Corners of the patches")))
        whole = ctx.comm.concatenate
        return cls(numbers, bands, whole(energies), whole(vectors), tuple(map(whole, overlaps)))


@dataclass(frozen=True, kw_only=True)
class PatchModel(BandModel):
    """A band model that is solved by patches. It gives the states at the points that its nodes were made for."""

    patches: Patches
    nodes: Nodes
    with_shell: bool  # see `patch_projectors`
    # The squared norm of a corner's states that a local basis may miss in any direction; 0 keeps the whole basis.
    threshold: float = 0.0
    ceiling: float = np.inf  # the energy up to which states matter in full
    known: dict[int, tuple[Array, Array]] = field(default_factory=dict)  # decompositions, by patch
    _last_patch: threading.local = field(default_factory=threading.local, init=False, repr=False, compare=False)

    @classmethod
    def over(cls, model: BandModel, patches: Patches, nodes: Nodes, with_shell: bool) -> "PatchModel":
        details = model.basis, model.terms, model.overlap
        return cls(*details, finer=model, patches=patches, nodes=nodes, with_shell=with_shell)

    @cached_property
    def _weights(self) -> Array:
        """The weight of each state (node, band). The spare bands matter only if they are close to the wanted ones."""
        energies = self.nodes.energies
        above_wanted = np.maximum(energies - energies[:, self.nodes.wanted - 1, None], 0)
        weights = np.exp(-above_wanted / _SPARE_REACH) / (1 + np.maximum(energies - self.ceiling, 0) / _FADING)
        return weights.astype(self.nodes.vectors.real.dtype)

    def _corners(self, patch: int) -> Array:
        return np.searchsorted(self.nodes.numbers, self.patches.corners(np.array(patch)))

    def decomposition(self, patch: int) -> tuple[Array, Array]:
        """Return the eigenvalues, ascending, and the eigenvectors of Σ_nk w_nk² |c_nk⟩⟨c_nk| / N over the N corners of
        a patch.
        """
        corners = np.unique(self._corners(patch))
        states = flat(self.nodes.vectors[corners] * self._weights[corners][..., None]) / len(corners) ** 0.5
        if len(states) >= self.size:
            return all_eigenpairs(states.T @ states.conj())
        squares, mixing = all_eigenpairs(states.conj() @ states.T)  # the smaller matrix has the same eigenvalues
        return squares, states.T @ mixing

    def local_basis(self, patch: int) -> Array:
        """Return the basis of a patch as (function, function of the patch): the eigenvectors of `decomposition` above
        the threshold.
        """
        squares, directions = self.known.get(patch) or self.decomposition(patch)
        needed = max(self.nodes.wanted, int(np.count_nonzero(squares > self.threshold)))
        axes = directions[:, : -needed - 1 : -1]
        axes = axes / np.linalg.norm(axes, axis=0)
        excess = dagger(axes) @ axes - np.eye(axes.shape[1], dtype=axes.dtype)
        if abs(excess).max() > 0.01:
            return np.linalg.qr(axes)[0]
        for _ in range(3):  # Newton's iteration for the nearest orthonormal set squares the excess each time
            axes = axes - axes @ excess / 2
            excess = dagger(axes) @ axes - np.eye(axes.shape[1], dtype=axes.dtype)
        return axes

    def _prepared(self, patch: int, axes: Array | None) -> tuple[BandModel, PatchProjectors]:
        """Return the model and the projectors of a patch, in the basis of these axes or else in the whole one."""
        at_corners = (overlaps[self._corners(patch)] for overlaps in self.nodes.overlaps)
        by_set = list(zip(_projector_sets(self), at_corners, strict=True))
        return self._within(axes), PatchProjectors(self.patches, patch, by_set, self.basis, axes, self.with_shell)

    def _within(self, axes: Array | None) -> BandModel:
        """Return the model in the basis of some axes. Stacks bring it the projectors, so it needs no plane waves."""
        if axes is None:
            return self
        basis = Basis(self.basis.gset, np.empty((0, self.basis.spins, axes.shape[1]), axes.dtype))
        return BandModel(basis, self.terms.map(lambda term: term.rotated(axes)), self.overlap)

    def _patch(self, patch: int) -> tuple[Array | None, BandModel, PatchProjectors]:
        """Return the axes, model and projectors of a patch. Each thread keeps its last ones, for its next batch."""
        last = self._last_patch
        if getattr(last, "number", None) != patch:
            axes = self.local_basis(patch) if self.threshold else None
            last.prepared = (axes, *self._prepared(patch, axes))
            last.number = patch
        return last.prepared

    def energies_within(self, axes: Array, point: Array, count: int) -> Array:
        """Return the lowest energies at one point, in the basis of some axes."""
        (patch,) = self.patches.locate(point[None])
        stack = self._prepared(patch, None)[1].at(point[None], derivatives=False).rotated(axes)
        return self._within(axes).eigenstates(stack, count)[0][0]

    def _fill(self, states: BlochStates, numbers: Array, commutator: bool) -> None:
        patches = self.patches.locate(states.points[numbers])
        for patch in np.unique(patches).tolist():
            (axes, local, projectors) = self._patch(patch)
            inside = numbers[patches == patch]
            per_point = nbytes(np.complex64, local.size, 4 * local.size + 4 * self.projector_count * self.basis.spins)
            for part in blocks(len(inside), local.batch * max(1, int(_STACK_BYTES // (STACK * per_point)))):
                stack = projectors.at(states.points[inside[part]], commutator)
                vectors = local.solve_into(states, inside[part], stack, commutator)
                if states.vectors.size:
                    states.vectors[inside[part]] = vectors if axes is None else axes @ vectors

    def batches(self, points: Array, size: int = 0) -> list[Array]:
        """Return the points of each patch as a batch, or as several if their velocities would take too much memory."""
        patches = self.patches.locate(points)
        order = np.argsort(patches, kind="stable")
        whole = np.split(order, np.flatnonzero(np.diff(patches[order])) + 1)
        bands = self.nodes.wanted or self.size
        most = STACK * max(1, int(_BATCH_BYTES // nbytes(complex, STACK, 3, bands, bands)))
        return [numbers[part] for numbers in whole for part in blocks(len(numbers), most)]
