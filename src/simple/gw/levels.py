"""The bands that get a self-energy, and the degenerate levels among them.

A sum that symmetry has reduced is right only as a mean over a level. Levels are found from the symmetry and not from
the energies, which the rounding splits a little. Two states belong to one level if ⟨n|g|m⟩ links them, directly or
through others, for operations g that generate the group of k.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2, dagger, flat
from simple.crystal.gvectors import GSet
from simple.crystal.stars import coset_chain, little_group
from simple.device import beside, to_host
from simple.kohn_sham.ritz import RitzStates
from simple.states.levels import SPARE_BANDS
from simple.states.ritz_grid import RitzGrid

_RELATED = 0.03  # far above the rounding, and far below what holds a level together


def _same_level(grid: RitzGrid, star: int, bands: slice) -> Array:
    """Return whether each two of some bands belong to one level."""
    symmetry = grid.solver.symmetry
    crystal = grid.solver.crystal
    states = grid.at(grid.stars.steps[grid.stars.irreducible[star]], bands.stop)
    gset = GSet(states.miller, crystal.reciprocal)
    functions = states.functions(bands)
    # Ultrasoft states are not orthonormal as plane waves, so their duals stand in for the bras.
    bras = dagger(flat(functions))
    duals = np.linalg.solve(bras @ flat(functions), bras).reshape(len(bras), *functions.shape[:2])

    def shares(moved: RitzStates) -> Array:
        slots = gset.index(moved.miller)
        return to_host(abs2(np.tensordot(duals[..., slots] * beside(duals, slots >= 0), moved.functions(bands), 2)))

    generators = [
        0,
        *(op for cosets in coset_chain(symmetry, little_group(symmetry, states.point)) for op in cosets[1:]),
    ]
    related = (
        np.sum([shares(states.moved(symmetry, op, states.point, crystal.cell)) for op in generators], axis=0) > _RELATED
    )
    # The last band may cut a level. Its images leave these bands, and the duals of ultrasoft states then find a share
    # of them in lower levels. Nothing leads back from there, so a link counts only if it goes both ways.
    reached = np.linalg.matrix_power(related.astype(float), SPARE_BANDS) > 0
    return reached & reached.T


def s_and_p_levels(grid: RitzGrid, star: int) -> tuple[Array, Array] | None:
    """Return the bands of the level that an insulator would have empty, and of its highest filled one.

    If the electrons end within a level, one below it must be too low, as the s level at Γ in germanium. That is the
    nearest one which has the size of the excess. There is none in a metal.
    """
    filled = grid.solver.filled
    bands = np.arange(max(filled - SPARE_BANDS, 0), min(filled + SPARE_BANDS, len(grid.irreducible[star].energies)))
    related = _same_level(grid, star, slice(bands[0], bands[-1] + 1))
    top, bottom = (bands[related[band - bands[0]]] for band in (filled - 1, filled))
    if top[-1] < filled:
        return bottom, top
    below = bands[related[top[0] - 1 - bands[0]]] if top[0] > bands[0] else bands[:0]
    return (below, top) if len(below) == top[-1] + 1 - filled else None


@dataclass(frozen=True)
class Multiplets:
    """The wanted bands of one spin channel at each irreducible k, and those above them that complete a level."""

    wanted: slice
    means: list[Array]  # for each star, (wanted band, computed band) the weights of the mean over a level

    @classmethod
    def of(cls, grid: RitzGrid, wanted: slice) -> "Multiplets":
        means = []
        for star, states in enumerate(grid.irreducible):
            searched = slice(wanted.start, min(wanted.stop + SPARE_BANDS, len(states.energies)))
            related = _same_level(grid, star, searched)[: wanted.stop - wanted.start]
            related = related[:, : np.flatnonzero(related.any(axis=0)).max() + 1]
            means.append(related / related.sum(axis=1, keepdims=True))
        return cls(wanted, means)

    @property
    def widest(self) -> int:
        return max(mean.shape[1] for mean in self.means)

    @property
    def is_member(self) -> Array:
        """Whether each computed band is a wanted one or belongs to the level of the last, as (star, band)."""
        of_last = np.array([np.pad(mean[-1], (0, self.widest - mean.shape[1])) for mean in self.means])
        return (of_last > 0) | (np.arange(self.widest) < self.wanted.stop - self.wanted.start)

    def bands_at(self, star: int) -> slice:
        return slice(self.wanted.start, self.wanted.start + self.means[star].shape[1])

    def among_computed(self, bands: slice) -> slice:
        """Return where some bands are among those that `bands_at` gives."""
        return slice(bands.start - self.wanted.start, bands.stop - self.wanted.start)

    def averaged(self, values: Array | list[Array]) -> Array:
        """Return values (star, computed band, ...) as (star, wanted band, ...), each as the mean over its level."""
        pairs = zip(self.means, values, strict=True)
        return np.array([np.tensordot(mean, of_star[: mean.shape[1]], 1) for mean, of_star in pairs])
