"""The states of a run on one common G set, unfolded by symmetry to the k-points that a job needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import K_TOLERANCE, grid_points, missing_corners
from simple.crystal.symmetry import Symmetry
from simple.errors import SimpleError
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.parallel import Comm

# (channel, k-point, bands) to Miller indices (G, 3) and coefficients (G, spin, band)
Reader = Callable[[int, int, slice], tuple[Array, Array]]


@dataclass(frozen=True)
class KList:
    """A list of k-points, each of which is an operation applied to a k-point of the run, plus a reciprocal lattice
    vector.
    """

    points: Array
    sources: Array
    operations: Array
    symmetry: Symmetry
    images: int = 0  # how many points at the end are added periodic images
    first_swap: float = np.inf  # from this operation on, a state comes from the other spin channel

    def __len__(self) -> int:
        return len(self.points)


def unfold(state: GroundState, find_symmetry: Callable[[], Symmetry], find_swaps: Callable[[], Symmetry]) -> KList:
    """Return the k-points of the run.

    If symmetry reduced a grid, they are all its points, in the order and the zone of pw.x.
    """
    count = len(state.kpoints)
    as_listed = KList(state.kpoints, np.arange(count), np.zeros(count, int), Symmetry.identity())
    if state.automatic_grid is None:
        return as_listed
    shape, shift = state.automatic_grid
    points = grid_points(shape, shift)
    points -= np.floor(points + 0.5 + 1e-9)

    def locate(moved: Array) -> tuple[Array, Array]:
        scaled = moved * shape - shift
        on_grid = np.flatnonzero(abs(scaled - np.rint(scaled)).max(axis=1) < 100 * K_TOLERANCE)
        return on_grid, np.ravel_multi_index(tuple(np.rint(scaled[on_grid]).astype(int).T), shape, mode="wrap")

    if count == len(points) == len(np.unique(locate(state.kpoints)[1])):
        return as_listed

    def reach(symmetry: Symmetry) -> tuple[Array, Array]:
        sources, operations = np.full((2, len(points)), -1)
        for op, matrix in reversed(list(enumerate(symmetry.on_k))):  # the identity last, so that it wins
            on_grid, targets = locate(state.kpoints @ matrix)
            sources[targets] = on_grid
            operations[targets] = op
        return sources, operations

    symmetry = find_symmetry()
    (sources, operations) = reach(symmetry)
    first_swap = len(symmetry)
    if (sources < 0).any() and state.spin == "collinear":
        symmetry = symmetry.joined(find_swaps())
        sources, operations = reach(symmetry)
    if (sources < 0).any():
        raise SimpleError(
            f"The {count} k-points of the run do not unfold to its {shape} grid: pw.x used a symmetry that the "
            "density or the magnetisation lacks.",
            "Repeat the nscf run with nosym = .true. and noinv = .true.",
        )
    return KList(points, sources, operations, symmetry, first_swap=first_swap)


def centred(klist: KList) -> KList:
    """Return the list with every point at its image in [-½, ½), where pw.x puts those of an automatic grid.

    The G set and the bases are made from the periodic parts, which depend on the image.
    """
    return replace(klist, points=klist.points - np.floor(klist.points + 0.5 + K_TOLERANCE))


def spanning_cube(klist: KList, reciprocal: Array, flat_axis: int | None = None) -> KList:
    """Move the points into the unit cube, where interpolation happens, and add the images at its corners."""
    inside = (klist.points > -K_TOLERANCE) & (klist.points < 1 + K_TOLERANCE)
    points = np.where(inside, klist.points, klist.points - np.floor(klist.points + K_TOLERANCE))
    images, of = missing_corners(points, reciprocal, flat_axis)
    order = np.concatenate([np.arange(len(points)), of])
    sources = klist.sources[order]
    operations = klist.operations[order]
    return replace(klist, points=np.vstack([points, images]), sources=sources, operations=operations, images=len(of))


@dataclass(frozen=True)
class SavedStates:
    """The periodic parts u_nk of some bands of one spin channel, read when they are needed."""

    state: GroundState
    read: Reader
    klist: KList
    gset: GSet
    channel: int
    bands: slice
    comm: Comm

    def __len__(self) -> int:
        return len(self.klist)

    @cached_property
    def _channels(self) -> Array:
        """For each k-point, the spin channel that pw.x saved its states in."""
        return self.channel ^ (self.klist.operations >= self.klist.first_swap)

    @cached_property
    def all_energies(self) -> Array:
        """The energies of all bands of the run, as (k, band)."""
        return self.state.energies[self._channels, self.klist.sources]

    @property
    def energies(self) -> Array:
        """The energies of these bands, as (k, band)."""
        return self.all_energies[:, self.bands]

    def _moved(self, op: int, miller: Array, values: Array) -> tuple[Array, Array]:
        """Return the plane waves and the coefficients of states after an operation."""
        symmetry = self.klist.symmetry
        miller, phases = symmetry.move(op, miller)
        values = values.conj() if symmetry.reverses_time[op] else values
        values = values * phases[:, None, None]
        if self.state.components == 2:
            values = symmetry.spin_matrix(op, self.state.crystal.cell) @ values
        return miller, values

    def _my_bands(self, k: int) -> Array:
        mine = self.comm.share(self.bands.stop - self.bands.start)
        first = self.bands.start
        source = int(self.klist.sources[k])
        op = int(self.klist.operations[k])
        miller, values = self.read(int(self._channels[k]), source, slice(first + mine.start, first + mine.stop))
        if op:
            miller, values = self._moved(op, miller, values)
        # At the image k + G₀, the same wave k + G has the index G - G₀.
        moved_point = self.state.kpoints[source] @ self.klist.symmetry.on_k[op]
        image = np.rint(self.klist.points[k] - moved_point).astype(int)
        placed = np.zeros((len(self.gset) + 1, *values.shape[1:]), complex)
        placed[self.gset.index(miller - image)] = values  # one that rounding puts outside lands in the spare row
        return placed[:-1]

    def __getitem__(self, k: int) -> Array:
        """Return the states of a k-point as (my G, spin, band).

        Each rank reads some of the bands, and they are then exchanged.
        """
        return self.comm.to_rows(self.comm.together(lambda: self._my_bands(k)))
