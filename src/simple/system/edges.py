"""The band edges of a run, from the energies of pw.x, from the optimal basis or from plane waves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.crystal.kgrid import K_TOLERANCE
from simple.crystal.lattice import Crystal
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context
from simple.states.band_model import where_quickest
from simple.states.bloch import Window
from simple.states.constants import CLOSED, DEFAULT_TOLERANCE, LOW_BAND_CUTOFF
from simple.states.correction import beside_gap
from simple.states.edges import BandEdges, EdgeSearch
from simple.states.patch_fit import WantedBands
from simple.states.patch_plan import PatchPlan
from simple.states.prepared_model import PreparedModel
from simple.states.ritz_solver import RitzSolver
from simple.states.symmetric_bands import SymmetricBands
from simple.units import RY_EV

DOUBTFUL_GAP = 0.1 / RY_EV  # between its k-points, the optimal basis can part bands that touch by half as much
_USUAL_SEARCH = 1000  # k-points without symmetry; with it they are fewer by the root of its operations
_EMPTY_BANDS = 4  # a correction may bring any of these to the bottom


def saved_edges(state: GroundState, filled: Sequence[int]) -> BandEdges:
    """Return the edges among the k-points of pw.x."""
    edge_energies = np.array(list(map(beside_gap, state.energies, filled)))
    return BandEdges.among(filled, state.kpoints, edge_energies, state.fixed_moment is not None)


def _noise(model: PreparedModel, filled: Sequence[int], ctx: Context) -> float:
    """Return by how much the basis lets the bands at the gap differ between the corners of the unit cube."""
    corners = model.basis_points[abs(model.basis_points - np.rint(model.basis_points)).max(axis=1) < K_TOLERANCE]
    if not len(corners):
        return 0.0
    spreads = [0.0]
    for of_channel, count in zip(where_quickest(model.channels, len(corners), ctx), filled, strict=True):
        energies = of_channel.all_energies(corners, min(count + 1, of_channel.size), ctx)
        spreads += np.ptp(energies[:, max(count - 1, 0) :], axis=0).tolist()
    return max(spreads)


def _bands(model: PreparedModel, channel: int, filled: int, across: Array, ctx: Context) -> SymmetricBands:
    of_channel = model.channels[channel]
    window = Window.around_gap(filled, filled, min(_EMPTY_BANDS, of_channel.size - filled))
    is_idle = across & ~across.all()  # the basis of a molecule may be for another point than Γ
    return SymmetricBands(
        [of_channel], [window], model.correction, model.symmetry, model.basis_points, is_idle, ctx, channel
    )


def interpolated_edges(
    model: PreparedModel, filled: Sequence[int], crystal: Crystal, across: Array, has_two_levels: bool, ctx: Context
) -> BandEdges:
    """Return the edges over the whole zone, with the correction of the model. Every rank needs its whole basis."""
    noise = _noise(model, filled, ctx)
    points = _USUAL_SEARCH // len(model.symmetry) ** 0.5 * (not across.all())
    cheapest = PatchPlan(DEFAULT_TOLERANCE, WantedBands(1, 1, 0.0)).in_cheapest_precision(
        model.channels, int(points), ctx
    )
    model = replace(model, channels=tuple(where_quickest(cheapest, int(points), ctx)))
    found = []
    for channel, count in enumerate(filled):
        bands = _bands(model, channel, count, across, ctx)
        found.append(
            EdgeSearch(bands.edge_energies, [count], crystal, across, noise=noise).over_zone(model.basis_points)
        )
    return BandEdges.of_channels(found, has_two_levels)


def as_interpolated(edges: BandEdges, model: PreparedModel, across: Array, ctx: Context) -> BandEdges:
    """Return the same edges with the energies that the model has there, from which a scissor must count."""
    model = replace(model, channels=tuple(where_quickest(model.channels, edges.points.shape[1], ctx)))
    edge_energies = [
        _bands(model, channel, int(count), across, ctx).edge_energies(points % 1)[0]
        for channel, (count, points) in enumerate(zip(edges.filled, edges.points, strict=True))
    ]
    return replace(edges, edge_energies=np.array(edge_energies))


def exact_edges(
    found: BandEdges, saved: BandEdges, solvers: Sequence[RitzSolver], across: Array, ctx: Context
) -> BandEdges:
    """Return the edges of the plane-wave bands, among those `found` with the optimal basis and those `saved` by pw.x.

    The errors of the basis can lift a flat band above its true top, and can part bands that touch.
    """

    def edge_energies_at(point: Array) -> list[Array]:
        return [beside_gap(each.states(point, LOW_BAND_CUTOFF).energies[None], each.filled)[0] for each in solvers]

    def edge_energies(points: Array) -> Array:
        return np.swapaxes(ctx.on(solvers[0].device).shared_map(edge_energies_at, list(points)), 0, 1)

    search = EdgeSearch(edge_energies, found.filled, solvers[0].crystal, across, found.has_two_levels)
    search.look_at(np.unique(np.vstack([*found.points, *saved.points]).round(9) % 1, axis=0))
    if search.edges.has_gap and search.edges.direct_gap < DOUBTFUL_GAP:
        search.go_on_from(search.edges, flat=CLOSED)
    return search.edges
