"""The division of a dense k-grid into patches, small parts of the zone. `patch_model` solves the states in them."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.crystal.lattice import CORNERS
from simple.numerics.hermite import hermite_weights
from simple.states.constants import ERROR_AT_LONGEST, LONGEST_EDGE, SHORTEST_EDGE

_STEPS_ALONG_EDGE = 5  # of the grid; with fewer the corners cost more than the points between them
_STRETCH = 0.2  # of an edge; so much is spread over the patches of an axis, and gets none of its own


@dataclass(frozen=True)
class Patches:
    """The box around some points, cut into equal patches. It is flat along an axis on which they all agree."""

    origin: Array  # crystal coordinates
    edges: Array  # (3,)
    counts: Array  # (3,)

    @classmethod
    def over(cls, points: Array, steps: Array, reciprocal: Array, error: float) -> "Patches":
        """Return patches for the points of a grid with these steps, whose projectors should have about this error."""
        origin = points.min(axis=0)
        extent = np.ptp(points, axis=0)
        lengths = np.linalg.norm(reciprocal, axis=1)
        longest = np.clip(LONGEST_EDGE * (error / ERROR_AT_LONGEST) ** 0.25, SHORTEST_EDGE, LONGEST_EDGE)
        wanted = np.clip(_STEPS_ALONG_EDGE * steps * lengths, SHORTEST_EDGE, longest)
        counts = np.maximum(1, np.ceil(extent * lengths / wanted - _STRETCH)).astype(int)
        return cls(origin, extent / counts, counts)

    @property
    def _units(self) -> Array:
        return np.where(self.edges > 0, self.edges, 1)

    def locate(self, points: Array) -> Array:
        """Return the number of each point's patch."""
        cells = np.clip(np.floor((points - self.origin) / self._units + 1e-9).astype(int), 0, self.counts - 1)
        return np.ravel_multi_index(tuple(cells.T), self.counts)

    def places(self, points: Array, patch: int) -> Array:
        """Return the places (point, 3) of some points in their patch, from 0 to 1."""
        return (points - self.origin) / self._units - np.unravel_index(patch, self.counts)

    def corners(self, patches: Array) -> Array:
        """Return the nodes (..., corner) of some patches."""
        cells = np.stack(np.unravel_index(patches, self.counts), axis=-1)
        nodes = cells[..., None, :] + CORNERS * (self.edges > 0)
        return np.ravel_multi_index(tuple(np.moveaxis(nodes, -1, 0)), self.counts + 1)

    def nodes_of(self, points: Array) -> Array:
        return np.unique(self.corners(np.unique(self.locate(points))))

    def positions(self, nodes: Array) -> Array:
        return self.origin + np.stack(np.unravel_index(nodes, self.counts + 1), axis=-1) * self.edges

    def weights(self, places: Array, reciprocal: Array) -> Array:
        """Return `hermite_weights` for Cartesian gradients, as (point, 4, corner and 4)."""
        along_edges = np.eye(4)
        along_edges[1:, 1:] = self._units[:, None] * reciprocal
        from_cartesian = hermite_weights(places) @ along_edges
        return np.linalg.inv(along_edges) @ from_cartesian.reshape(len(places), 4, -1)
