"""The electron of an exciton around its hole, if the k-grid was refined. The box then follows from its radius."""

import numpy as np

from simple.arrays import Array, Shape, blocks
from simple.bse.analysis.relative_motion import Layer
from simple.bse.analysis.wavefunction import ExcitonChannel, GridStates, density_of_levels
from simple.bse.prepared import BseInput, Refinement
from simple.bse.solution import holes_and_electrons, nested_layers
from simple.crystal.lattice import Crystal
from simple.crystal.nested_grid import NestedGrid

_RADII_IN_BOX = 2.5  # to either side of the hole
_MOST_CELLS = 1e5  # that are sampled


def layers_of(data: BseInput, refinement: Refinement, amplitudes: list[Array]) -> list[Layer]:
    """Return the levels of each spin channel in turn, for its amplitudes (exciton, k, c, v)."""
    on_base = []
    for channel in data.channels:
        states = holes_and_electrons(data, channel, channel.energies)
        assert states
        on_base.append(Layer(data.grid, *states, np.empty(0), np.ones(1)))
    return nested_layers(on_base, refinement, [np.moveaxis(x, 0, -1) for x in amplitudes])


def channel_of(layer: Layer) -> ExcitonChannel:
    """Return a layer with amplitudes that have the whole of their shares, as a sum over its points needs them."""
    holes, electrons = (GridStates(bands.basis, bands.vectors) for bands in (layer.holes, layer.electrons))
    return ExcitonChannel(holes, electrons, layer.amplitudes * np.sqrt(layer.shares))


def box_for(radius: float, crystal: Crystal, grid: NestedGrid) -> tuple[Array, Array]:
    """Return how many cells to sample along each axis, and how many cells lie from one of those to the next."""
    needed = _RADII_IN_BOX * radius * np.linalg.norm(crystal.reciprocal, axis=1) / np.pi
    cells = np.minimum(np.ceil(needed), grid.shapes[-1]).astype(int)
    strides = np.ceil(cells / _MOST_CELLS ** (1 / max(1, int(np.sum(cells > 1))))).astype(int)
    return cells // strides, strides


def density(
    layers: list[Layer],
    projected: list[Array],
    channels: int,
    centre: Array,
    shape: Shape,
    counts: Array,
    strides: Array,
) -> Array:
    """Return the density in the sampled cells, with the hole in the middle. `projected` has the B of each layer."""
    levels = [
        (channel_of(layer).conduction, part / np.sqrt(np.prod(layer.grid.shape)), layer.grid)
        for layer, part in zip(layers, projected, strict=True)
    ]
    before = (counts + 1) // 2
    cells = [
        stride * (np.arange(count + 1) - first) for count, first, stride in zip(counts, before, strides, strict=True)
    ]
    by_channel = [
        density_of_levels(levels[some], centre, shape, cells) for some in blocks(len(levels), len(levels) // channels)
    ]
    start = before * shape - counts * shape // 2
    return np.sum(by_channel, axis=0, dtype=float)[tuple(map(slice, start, start + counts * shape))]


def radius_of(shares: Array, steps: Array) -> float:
    """Return the root mean square distance from the middle of a grid with these steps."""
    offsets = np.ix_(*(np.arange(count) - count // 2 for count in shares.shape))
    moments = [[(shares * a * b).sum() for a in offsets] for b in offsets]
    return float(np.sqrt(np.sum(moments * (steps @ steps.T))))
