"""The `nonlocal_interpolation` mode: projectors and commutator taken trilinearly between the nodes of a grid."""

from collections.abc import Iterator

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.lattice import CORNERS, trilinear_weights
from simple.states.band_model import BandModel, Bands, commutator_matrix


def solve_trilinear(model: BandModel, nodes: Shape, points: Array, count: int, commutator: bool) -> Iterator[Bands]:
    """As BandModel.solve. Beyond the last node of an axis, that node's values hold."""
    known: dict[tuple[int, ...], Array] = {}
    for point in points:
        cell = np.floor(point * nodes + 1e-9).astype(int)
        weights = trilinear_weights(point * nodes - cell)
        corners = [tuple(corner) for corner in np.minimum(cell + CORNERS, np.array(nodes) - 1).tolist()]
        known = {corner: known[corner] for corner in corners if corner in known}
        missing = sorted(set(corners) - set(known))
        if missing:
            known.update(zip(missing, model.projections(np.array(missing) / nodes, commutator), strict=True))
        used = [(weight, known[corner]) for weight, corner in zip(weights, corners, strict=True) if weight > 1e-9]
        energies, vectors = model.eigenstates(point, np.sum([weight * beta[0] for weight, beta in used], axis=0), count)
        extra = None
        if commutator:
            extra = np.sum(
                [weight * commutator_matrix(model.projectors, beta @ vectors) for weight, beta in used], axis=0
            )
        yield Bands(energies, vectors, model.momentum(point, vectors), extra)
