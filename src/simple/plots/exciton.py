"""The figure of a level of excitons: its weights on the bands and over the zone, and its electron in real space."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

from simple.arrays import Array
from simple.bse.nested.valleys import zone_of
from simple.crystal import zone
from simple.crystal.elements import SYMBOLS
from simple.crystal.kgrid import KGrid
from simple.crystal.vacuum import Sheet
from simple.files.volumetric import Volume
from simple.jobs.bse.picture import Level
from simple.plots.panels import mark_vertices
from simple.results import BandPath
from simple.units import BOHR_ANGSTROM, RY_EV

_PATH_POINTS = 240
_MAP_POINTS = 300
_LARGEST_DOT = 160  # points²
_MOST_ATOMS = 200  # around the hole; more would hide the density
_VISIBLE = 0.02  # of the largest weight; the bands are shown wherever they have more
_MARGIN = 3.0  # eV beyond those
_ATOM_COLOURS = ("0.25", "C1", "C2", "C4", "C5", "C6", "C8")
_ATOM_MARKERS = "o^sDv"


def interpolated(grid: KGrid, values: Array, points: Array, order: int) -> Array:
    """Return values (k, column) of the grid at other points, as (point, column), from a periodic spline.

    A grid that covers only a section of the zone gives NaN outside that section.
    """
    size = np.multiply(grid.shape, grid.shrink)
    table = np.full((values.shape[1], *size), np.nan)
    table[(slice(None), *(grid.indices % size).T)] = values.T
    places = ((points - grid.origin) * size).T
    order = order if grid.shrink == 1 else 1
    return np.stack([map_coordinates(column, places, order=order, mode="grid-wrap") for column in table], axis=1)


def _densities(level: Level, weights: Array, points: Array) -> Array:
    """Return weights (k, column) at other points. On a refined grid each takes the density at the nearest k-point."""
    if level.refinement is None:
        return interpolated(level.data.grid, weights, points, 1)
    return (weights / level.volumes[:, None])[zone_of(level.data).nearest(points, level.refinement.grid.points)]


def path_of_grid(level: Level, vertices: Array, labels: list[str]) -> BandPath:
    """Return the bands of the BSE, through their energies on its grid. Those below its window are NaN."""
    data = level.data
    points, distances, of_vertices = zone.path_through(vertices, data.crystal.reciprocal, _PATH_POINTS)
    highest = max(channel.window.bands.stop for channel in data.channels)
    energies = np.full((len(data.channels), len(points), highest), np.nan)
    for bands, channel in zip(energies, data.channels, strict=True):
        bands[:, channel.window.bands] = RY_EV * interpolated(data.grid, channel.shifted_energies, points, 3)
    return BandPath(points, distances, energies, of_vertices, {"labels": labels})


def weights_on_bands(level: Level, path: BandPath) -> Iterator[tuple[Array, Array]]:
    """Yield for each channel the corrected energies above the top of the valence bands, and the weights, as (k,
    band).
    """
    data = level.data
    top = RY_EV * max(channel.shifted_energies[:, : channel.window.shape[1]].max() for channel in data.channels)
    for channel, energies, weights in zip(data.channels, path.best_energies, level.weights, strict=True):
        by_band = np.hstack([weights.sum(axis=1), weights.sum(axis=2)])
        window = energies[:, channel.first_band - 1 :][:, : by_band.shape[1]]
        on_path = _densities(level, by_band[:, : window.shape[1]], path.kpoints)
        yield window - top, np.nan_to_num(on_path).clip(0)


def _energy_range(channels: list[tuple[Array, Array]]) -> tuple[float, float]:
    """Return the energies that hold the gap and the exciton's weight. Semicore and high bands would dwarf them."""
    energies, weights = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*channels, strict=True))
    weighty = energies[weights >= _VISIBLE * weights.max()]
    return np.nanmin(weighty, initial=0) - _MARGIN, np.nanmax(weighty, initial=0) + _MARGIN


def _bands(axes: Any, level: Level, path: BandPath) -> None:
    channels = list(weights_on_bands(level, path))
    largest = max((block.sum(axis=axis).T / level.volumes).max() for block in level.weights for axis in (1, 2))
    for (energies, weights), style, colour in zip(channels, "-:", ("C3", "C0"), strict=False):
        axes.plot(path.distances, energies, style, color="0.4", linewidth=0.8)
        distances = np.repeat(path.distances, energies.shape[1])
        axes.scatter(distances, energies, _LARGEST_DOT * weights / largest, color=colour, alpha=0.5, linewidths=0)
    mark_vertices(axes, path)
    axes.set(ylim=_energy_range(channels), ylabel="Energy above the valence bands (eV)")
    axes.set(title="Weight on the bands (red: spin up)" if len(channels) > 1 else "Weight on the bands")


def _zone(axes: Any, level: Level, sheet: Sheet) -> None:
    crystal = level.data.crystal
    plane = zone.plane_axes(sheet.normal)
    corners = zone.outline(crystal, sheet) @ plane.T
    line = 1.25 * np.linalg.norm(corners, axis=1).max() * np.linspace(-1, 1, _MAP_POINTS)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2) @ plane @ crystal.cell.T / (2 * np.pi)
    weights = np.sum([block.sum(axis=(1, 2)) for block in level.weights], axis=0)
    values = _densities(level, weights[:, None], points).reshape(len(line), -1)
    extent = line[[0, -1, 0, -1]] / BOHR_ANGSTROM
    image = axes.imshow(values / np.nanmax(values), origin="lower", extent=extent, cmap="Reds", vmin=0)
    axes.figure.colorbar(image, label="Share of the largest weight")
    axes.fill(*corners.T / BOHR_ANGSTROM, fill=False, color="0.3", linewidth=0.8)
    axes.set(xlabel="$k_1$ (1/Å)", ylabel="$k_2$ (1/Å)", title="Weight over the zone")


def _atoms(axes: Any, places: Array, numbers: Array) -> None:
    """Draw the atoms at their places in the plane, each element with a marker of its own."""
    size = np.clip(40 / len(places) ** 0.5, 1.5, 5)
    for number, colour, marker in zip(np.unique(numbers), cycle(_ATOM_COLOURS), cycle(_ATOM_MARKERS)):
        style = {"color": colour, "markersize": size, "markerfacecolor": "none", "markeredgewidth": 0.6}
        axes.plot(*places[numbers == number].T, marker, label=SYMBOLS[number], **style)
    axes.legend(loc="upper right", fontsize="small", markerscale=5 / size, handletextpad=0.1)


def _electron(axes: Any, volume: Volume, sheet: Sheet | None) -> None:
    """Draw the density of the electron, summed across a sheet or else along the third lattice vector."""
    flat = sheet and sheet.axis is not None
    axis = sheet.axis if sheet and sheet.axis is not None else 2
    plane = BOHR_ANGSTROM * zone.plane_axes(sheet.normal if sheet and flat else volume.box[axis])
    summed = volume.values.sum(axis=axis)
    edges = np.delete(volume.box, axis, axis=0)
    origin = volume.hole - volume.box[axis] * (volume.values.shape[axis] // 2) / volume.values.shape[axis]
    mesh = (np.moveaxis(np.indices(summed.shape), 0, -1) / summed.shape @ edges - origin) @ plane.T
    depth = abs(np.linalg.det(volume.box)) / np.linalg.norm(np.cross(*edges)) / volume.values.shape[axis]
    per_area = summed * depth / BOHR_ANGSTROM**2
    image = axes.pcolormesh(
        mesh[..., 0], mesh[..., 1], per_area, shading="gouraud", cmap="Blues", norm=PowerNorm(0.5, 0), rasterized=True
    )
    axes.figure.colorbar(image, label="Electrons per Å²")
    distances = np.linalg.norm(volume.positions - volume.hole, axis=1)
    near = distances <= np.sort(distances)[:_MOST_ATOMS][-1] + 1e-3  # whole shells
    _atoms(axes, (volume.positions[near] - volume.hole) @ plane.T, volume.atomic_numbers[near])
    axes.plot(0, 0, "+", color="C3")
    axes.set(aspect="equal", xlabel="Å", ylabel="Å", title="The electron, around the hole (+)")


def exciton_figure(level: Level, path: BandPath, volume: Volume) -> Figure:
    sheet = level.data.geometry.sheet
    count = 3 if sheet else 2
    drawing = Figure(figsize=(5.0 * count, 3.8), dpi=110, layout="constrained")
    _bands(drawing.add_subplot(1, count, 1, xmargin=0), level, path)
    if sheet:
        _zone(drawing.add_subplot(1, count, 2), level, sheet)
    _electron(drawing.add_subplot(1, count, count), volume, sheet)
    return drawing
