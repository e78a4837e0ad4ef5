"""The transitions near the gap at any k-point: their energies, the smallest of them, and their states on a
nested grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, abs2, dagger, flat
from simple.bse.nested.hamiltonian import RefinedBands
from simple.bse.prepared import BseInput
from simple.bse.problem import Problem, corrected_bands
from simple.bse.solution import holes_and_electrons
from simple.crystal.kgrid import grid_for_spacing, grid_in_material
from simple.crystal.nested_grid import NestedGrid, Zone
from simple.runtime.context import Context
from simple.states.bloch import Bands, BlochStates, Window
from simple.states.correction import GapCorrection, Levels, beside_gap, corrected, in_turn
from simple.states.edges import EdgeSearch
from simple.states.patch_fit import WantedBands
from simple.states.patch_plan import PatchPlan
from simple.states.symmetric_bands import SymmetricBands
from simple.units import RY_MEV

_FLAT = 0.05 / RY_MEV  # a binding energy counts from the direct gap, which it needs more exactly than `simple` finds it
_STEP_FOR_MASS = 0.02  # 1/bohr
_DROPPED = 1e-6  # of the squared norm of the states, which is about the error of a sum of squared pair densities


def zone_of(data: BseInput) -> Zone:
    is_isolated = data.geometry.sheet and data.coulomb.is_truncated
    return Zone.of(data.crystal.reciprocal, data.geometry.across & bool(is_isolated))


def grid_of(data: BseInput, zone: Zone, spacing: float) -> tuple[int, int, int]:
    if zone.across.any():
        return grid_in_material(data.crystal, spacing, zone.across)
    return grid_for_spacing(data.crystal, spacing)


def window_with(is_wanted: Array, whole: Window) -> Window:
    """Return the bands of a window that have one of the wanted transitions (c, v)."""
    below = int(is_wanted.any(axis=0).sum())
    above = int(is_wanted.any(axis=1).sum())
    return Window.around_gap(whole.valence.stop, below, above)


def symmetric_bands(data: BseInput, zone: Zone, ctx: Context) -> SymmetricBands:
    model = data.model
    assert model
    windows = [channel.window for channel in data.channels]
    return SymmetricBands(
        model.channels, windows, model.correction, model.symmetry, model.basis_points, zone.across, ctx
    )


@dataclass(frozen=True)
class Valleys:
    bands: SymmetricBands
    correction: GapCorrection

    @classmethod
    def of(
        cls, data: BseInput, zone: Zone, correction_for: Callable[[list[int], Array], GapCorrection], ctx: Context
    ) -> "Valleys":
        """Find the very bottom of the direct gap. `correction_for` takes the filled bands and their edges."""
        model = data.model
        assert model
        bands = symmetric_bands(data, zone, ctx)
        windows = bands.windows
        filled = [window.valence.stop for window in windows]
        search = EdgeSearch(bands.edge_energies, filled, data.crystal, zone.across, has_two_levels=True)
        # The edges that `simple` has found are those of plane waves. The grid must resolve the valleys of the model.
        search.go_on_from(search.over_zone(model.basis_points), _FLAT)
        edges = [beside_gap(energies, window.shape[1]) for energies, window in zip(bands.known(), windows, strict=True)]
        return cls(bands, correction_for(filled, np.vstack(edges)))

    def _corrected(self, by_channel: list[Array]) -> list[tuple[Array, Array]]:
        sides = []
        for channel, (energies, window) in enumerate(zip(by_channel, self.bands.windows, strict=True)):
            levels = Levels(channel, np.zeros((len(energies), 3)), energies, window.bands.start)
            holes, electrons = np.hsplit(corrected(levels, self.correction).energies, [window.shape[1]])
            sides.append((holes, electrons))
        return sides

    def energies(self, points: Array) -> list[tuple[Array, Array]]:
        """Return for each spin channel the corrected energies of the holes and of the electrons, as (k, band)."""
        return self._corrected(self.bands.at(points))

    def lowest(self, points: Array) -> Array:
        """Return the lowest transition at each point."""
        return np.min([electrons.min(axis=1) - holes.max(axis=1) for holes, electrons in self.energies(points)], axis=0)

    def transitions(self) -> list[Array]:
        """Return for each spin channel the energies (k, c, v) at all points that have been solved."""
        return [electrons[:, :, None] - holes[:, None] for holes, electrons in self._corrected(self.bands.known())]

    @property
    def gap(self) -> float:
        return float(min(energies.min() for energies in self.transitions()))

    def wannier_binding(self, point: Array, zone: Zone, epsilon: float) -> float:
        """Return the binding energy μ / ε² of a crystal, for the reduced mass μ of the lowest transition at a point."""
        shape = 3 * (math.ceil(zone.spacing((1, 1, 1)) / _STEP_FOR_MASS),)
        steps = zone.neighbours(shape) / np.array(shape)
        rise = float(self.lowest(point + steps).mean() - self.lowest(point[None])[0])
        squared_step = float(abs2(steps @ zone.lattice).sum(axis=1).mean())
        return squared_step / rise / epsilon**2 if rise > 0 else math.inf

    def windows(self, reach: float) -> list[Window]:
        """Return the bands that have a transition within a reach of the gap, and at least those next to it."""
        windows = []
        for energies, window in zip(self.transitions(), self.bands.windows, strict=True):
            lowest = energies.min(axis=0)
            is_near = lowest < max(self.gap + reach, lowest.min() + reach / 10)
            windows.append(window_with(is_near, window))
        return windows


def _leading_axes(bands: Bands, ctx: Context) -> Array:
    """Return the combinations of the basis functions that span some bands at all k-points, as (function, axis)."""
    states = flat(bands.vectors.swapaxes(1, 2))
    weights, axes = np.linalg.eigh(states.T @ states.conj())
    return ctx.comm.agreed(axes[:, np.cumsum(weights) > _DROPPED * weights.sum()])


def _joined(on_base: Bands, some: slice, new: Bands, energies: Array, ctx: Context) -> Bands:
    """Return some bands of the base and the same at the new points, in the part of the optimal basis that they need."""
    vectors = np.concatenate([new.basis.project(on_base.basis.functions) @ on_base.vectors[..., some], new.vectors])
    projections = np.concatenate([on_base.projections[..., some], new.projections])
    points = np.concatenate([on_base.points, new.points])
    bands = replace(new, points=points, energies=energies[:, some], vectors=vectors, projections=projections)
    axes = _leading_axes(bands, ctx)
    return replace(bands, basis=new.basis.rotated(axes), vectors=dagger(axes) @ vectors)


def new_states(
    problem: Problem, points: Array, step: Array, number: int, window: Window, tolerance: float, ctx: Context
) -> tuple[BlochStates, Array]:
    """Return the states of one spin channel at my share of some new points, and all their dipoles (k, c, v, 3)."""
    assert problem.data.model
    model = problem.data.model.channels[number]
    wanted = WantedBands(window.bands.stop, window.bands.stop, reach=0.0)
    if len(points):
        (model,) = PatchPlan(tolerance, wanted).models([model], points, step, ctx)
    states = model.my_states(points, window, window.bands.stop, ctx, "States of the new points")
    has_commutator = problem.has_commutator or problem.data.channels[number].products.charges
    gaps = states.conduction.energies[:, :, None] - states.valence.energies[:, None]
    dipoles = np.moveaxis(states.velocities if has_commutator else states.momentum, 1, -1) / gaps[..., None]
    return states, ctx.comm.concatenate(dipoles)


def with_base(
    data: BseInput, number: int, holes: BlochStates, electrons: BlochStates, energies: tuple[Array, Array], ctx: Context
) -> RefinedBands:
    """Return the bands of the base, followed by the holes and the electrons of the new points.

    `energies` are those of all holes and of all electrons of the base's window, as (point, band).
    """
    channel = data.channels[number]
    on_base = holes_and_electrons(data, channel, channel.energies)
    assert on_base
    above, below = holes.window.shape
    of_holes, of_electrons = energies
    return RefinedBands(
        _joined(on_base[0], slice(-below, None), holes.valence.of_all_ranks(ctx.comm), of_holes, ctx),
        _joined(on_base[1], slice(above), electrons.conduction.of_all_ranks(ctx.comm), of_electrons, ctx),
        of_electrons[:, :, None] - of_holes[:, None],
    )


def own_energies(problem: Problem, number: int, new: BlochStates, ctx: Context) -> tuple[Array, Array]:
    """Return the `energies` of `with_base` from the states themselves. Bands that lack the new points get zeros."""
    data = problem.data
    assert data.model
    window = data.channels[number].window
    on_base = corrected_bands(data, number, problem.correction).energies
    correction = in_turn(data.model.correction, problem.correction)
    found = ctx.comm.concatenate(corrected(new.levels(number), correction).energies)
    at_new_points = np.zeros((len(found), window.size))
    at_new_points[:, window.within(new.window.bands)] = found
    holes, electrons = np.hsplit(np.vstack([on_base, at_new_points]), [window.shape[1]])
    return holes, electrons


def refined_bands(
    problem: Problem, valleys: Valleys, grid: NestedGrid, number: int, window: Window, tolerance: float, ctx: Context
) -> tuple[RefinedBands, Array]:
    """Return the bands of one spin channel on a nested grid, and their dipoles (k, c, v, 3) at its new points."""
    points = grid.points
    states, dipoles = new_states(problem, points[grid.base_size :], 1 / grid.shapes[-1], number, window, tolerance, ctx)
    return with_base(problem.data, number, states, states, valleys.energies(points)[number], ctx), dipoles
