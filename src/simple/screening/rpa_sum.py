"""The resonant sum R of `rpa`, for several q at once."""

import math
from collections.abc import Callable

import numpy as np

from simple.arrays import Array, Shape, blocks, dagger, rows
from simple.crystal.lattice import CORNERS
from simple.runtime.context import Context
from simple.screening.rpa_screening import HEAD
from simple.states.bloch import Bands, BlochStates
from simple.states.pair_table import PairTable, leading_axes
from simple.states.pairs import PairGrid, augmentation, image_of

TABLE_SHARE = 0.5  # of the transforms of all pairs; the rest of their time goes into the GEMMs with a table
_MEMORY_SHARE = 0.5
_VALENCE_STATES = 32  # in one pass over the table; their share of it is under half its size
_COLUMNS = 1024  # transitions in one update of R, to make that a large GEMM


class _Transfer:
    """One q of the grid, and its part of the resonant sum R, with the head first."""

    def __init__(self, step: Array, shape: Shape, miller: Array, valence: Bands, conduction: Bands) -> None:
        self.step, self.q, self.miller, self._shape = step, step / shape, miller, shape
        self._valence, self._conduction = valence, conduction
        self._augment = augmentation(valence, conduction, self.q, miller, np.complex64)
        lengths = np.linalg.norm((self.q + miller) @ valence.basis.gset.reciprocal, axis=1)
        self._inverse_lengths = (1 / np.where(lengths > 0, lengths, np.inf)).astype(np.float32)[:, None, None]

    def partner(self, k: int, first: int) -> tuple[int, Array]:
        """For my valence k-point, where my share starts at `first`: the conduction one, and the image between them."""
        node = np.array(np.unravel_index(first + k, self._shape)) + self.step
        other = int(np.ravel_multi_index(tuple(node), self._shape, mode="wrap"))
        return other, image_of(self._valence, k, self._conduction, other, self.q)

    def factor(self, smooth: Array, k: int, other: int, velocities: Array) -> Array:
        """The X with R = Σ X X†, as (HEAD + G, v c). The velocities (3, c, v) are those at k."""
        gaps = (self._conduction.energies[other] - self._valence.energies[k, :, None]).astype(np.float32)
        densities = np.zeros((HEAD + len(self.miller), *gaps.shape), np.complex64)
        densities[HEAD:] = self._inverse_lengths * self._augment(smooth, k, other)
        if not self.step.any():
            densities[:HEAD] = dagger(velocities) / gaps
        return rows(densities / np.sqrt(gaps))


# For some valence k-points, and then for one of them: (k, q, other k, image) to the smooth ρ.
Smooth = Callable[[slice], Callable[[int, _Transfer, int, Array], Array]]


def _smooth_densities(
    states: BlochStates, conduction: Bands, transfers: list[_Transfer], points: int, ctx: Context
) -> Smooth:
    """From a table, if that fits and takes fewer transforms than making each pair does."""
    valence, (empty, filled) = states.valence, states.window.shape
    everywhere = valence.of_all_ranks(ctx.comm)
    axes = leading_axes(everywhere, ctx)
    # A left k-point that is moved by G₀ takes the row G - G₀, and G₀ is 0 or -1 along each axis.
    waves = np.concatenate(
        [t.miller + corner for t in transfers for corner in np.unique(CORNERS * (t.step > 0), axis=0)]
    )
    waves = np.unique(waves, axis=0)
    table_bytes = 2 * PairTable.size_in_bytes(len(waves), axes)
    if axes.size < TABLE_SHARE * points * len(transfers) * empty * filled and table_bytes < _MEMORY_SHARE * ctx.memory:
        table = PairTable(valence, axes, waves, ctx)

        def from_table(part: slice) -> Callable[[int, _Transfer, int, Array], Array]:
            of = table.of(part)
            return lambda k, q, other, image: of[k - part.start](q.miller - image, conduction.vectors[other])

        return from_table
    grids = {id(t): PairGrid(valence.basis.gset, t.miller, np.complex64, shifted=True) for t in transfers}
    return lambda part: lambda k, q, other, image: grids[id(q)].smooth(valence, k, image, conduction, other)


def resonant_sums(
    states: BlochStates, shape: Shape, steps: list[Array], millers: list[Array], ctx: Context
) -> list[Array]:
    """R for each q = step / shape. The ranks divide the k-points of the valence states."""
    valence, conduction, velocities = states.valence, states.conduction.of_all_ranks(ctx.comm), states.velocities
    transfers = [
        _Transfer(step, shape, miller, valence, conduction) for step, miller in zip(steps, millers, strict=True)
    ]
    smooth = _smooth_densities(states, conduction, transfers, len(conduction.points), ctx)
    first = ctx.comm.share(len(conduction.points)).start

    def terms(part: slice) -> list[Array]:
        factors: list[list[Array]] = [[] for _ in transfers]
        densities = smooth(part)
        for k in range(part.start, part.stop):
            for transfer, found in zip(transfers, factors, strict=True):
                other, image = transfer.partner(k, first)
                found.append(transfer.factor(densities(k, transfer, other, image), k, other, velocities[k]))
        return [x @ dagger(x) for x in map(np.hstack, factors)]

    totals = [np.zeros((HEAD + len(miller),) * 2, complex) for miller in millers]
    together = min(_COLUMNS // math.prod(states.window.shape), _VALENCE_STATES // states.window.shape[1])
    for matrices in ctx.map(terms, ctx.log.progress(list(blocks(len(states.points), together)), "RPA screening")):
        for total, matrix in zip(totals, matrices, strict=True):
            total += matrix
    return [ctx.comm.sum(total) for total in totals]
