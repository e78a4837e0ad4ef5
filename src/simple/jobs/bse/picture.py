"""`simple-tools exciton`: from the results and prefix.bse.h5 to one level of excitons in real space."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simple.arrays import Array, Shape, abs2, grid_indices, shape3, work_blocks
from simple.bse.analysis.level import members_of_level
from simple.bse.analysis.wavefunction import ExcitonChannel, GridStates, electron_density, hole_projections
from simple.bse.nested import picture as nested_picture
from simple.bse.prepared import BseChannel, BseInput, RefinedInput, Refinement
from simple.bse.solution import holes_and_electrons
from simple.crystal.kgrid import KGrid
from simple.crystal.lattice import NEIGHBOURS
from simple.crystal.reduction import reduction
from simple.errors import SimpleError
from simple.files import store
from simple.files.volumetric import Volume
from simple.jobs.bse.binding import file_of_refinement
from simple.results import Excitons
from simple.runtime.context import Reporter
from simple.runtime.parallel import Comm
from simple.units import BOHR_ANGSTROM

_FINEST_SPACING = 0.2 / BOHR_ANGSTROM

# In the supercell.
_USUAL_POINTS = 4e6
_MOST_POINTS = 1e8

_LEFT_OUT = 0.005  # of the density, along each axis, by the box that is written

# Of the way to the nearest image of the hole; the share beyond that.
_OUTER = 0.8
_TOO_MUCH_OUTSIDE = 0.1

_NODE = 1e-3  # of the mean density of the hole
_MOST_ATOMS = 5000  # in the file of a refined grid; beyond that only the cell of the hole has them
_AGAIN = "Run simple and simple-bse again."


@dataclass(frozen=True)
class Level:
    data: BseInput
    excitons: Excitons
    members: Array  # the excitons that are summed, from 0
    refinement: Refinement | None = None  # with binding_tolerance; `data` is then that of its base

    def by_channel(self, values: Array) -> list[Array]:
        """Return the part of values (exciton, k, c, v) that belongs to the members of the level, for each spin
        channel.
        """
        ends = np.cumsum([(0, 0), *(channel.window.shape for channel in self.data.channels)], axis=0)
        return [values[self.members, :, a[0] : b[0], a[1] : b[1]] for a, b in zip(ends, ends[1:], strict=False)]

    @property
    def volumes(self) -> Array:
        """The weight of each k-point, where one of a uniform grid weighs 1."""
        return self.refinement.grid.weights if self.refinement else np.ones(len(self.data.grid))

    @property
    def weights(self) -> list[Array]:
        """The weights (k, c, v) of the level in each spin channel. Together they add up to 1."""
        x = self.excitons.amplitudes
        y = self.excitons.antiresonant_amplitudes
        return [block.mean(axis=0) for block in self.by_channel(abs2(x) - (0 if y is None else abs2(y)))]


def load_level(excitons: Excitons, prepared: Path, number: int, within: float | None, log: Reporter) -> Level:
    """Return the level of the exciton with this number, from 1, or the excitons within so many eV of it."""
    energies = excitons.energies
    if not 1 <= number <= len(energies):
        raise SimpleError(
            f"There is no exciton {number}: the results hold {len(energies)}.", "Raise nvec, or pick another."
        )
    if any(excitons.settings.get("momentum", ())):
        raise SimpleError("These excitons have a momentum, and only those at rest are drawn.", "Leave momentum out.")
    refinement = None
    if "refined" in excitons.origin:
        path = file_of_refinement(prepared)
        refined: RefinedInput = store.load(path, RefinedInput, Comm(), "Run simple-bse again, or use --prepared.")
        if store.fingerprint(path) != excitons.origin["refined"]:
            raise SimpleError(f"The excitons were not computed from {path} as it is now.", "Run simple-bse again.")
        prepared = path.with_name(refined.base)
        refinement = refined.refinement
    data: BseInput = store.load(prepared, BseInput, Comm(), "Name the file that simple wrote with --prepared.")
    if data.labels is None:
        raise SimpleError(f"{prepared} is from an earlier release, and lacks the atoms' names or the states.", _AGAIN)
    if store.fingerprint(prepared) != excitons.origin.get("prepared"):
        raise SimpleError(f"The excitons were not computed from {prepared} as it is now.", "Run simple-bse again.")
    members = members_of_level(energies, excitons.strength_tensors, data.rotations, number - 1, within, log)
    names = f"Exciton {number}" if len(members) == 1 else f"Sum of the excitons {members[0] + 1} to {members[-1] + 1}"
    log.say(f"{names}, at {energies[members].mean():.4f} eV")
    level = Level(data, excitons, members, refinement)
    if members[-1] == len(energies) - 1 < sum(weights.size for weights in level.weights) - 1:
        log.warn("The level reaches the last exciton, and may have more members than were computed. Raise nvec.")
    if not excitons.converged:
        log.warn("The search for these excitons did not converge.")
    return level


def _states(data: BseInput, channel: BseChannel) -> tuple[GridStates, GridStates]:
    """Return the valence and the conduction states of one spin channel."""
    states = holes_and_electrons(data, channel, channel.energies)
    assert states
    holes, electrons = (GridStates(bands.basis, bands.vectors) for bands in states)
    return holes, electrons


def _place_hole(
    data: BseInput, channels: list[tuple[ExcitonChannel, KGrid]], atom: int | None, point: Array | None, log: Reporter
) -> tuple[Array, list[Array]]:
    """Return the centre of the hole, and for each spin channel the projections B of the excitons on that hole."""
    assert data.labels
    positions = data.crystal.positions
    if atom is not None and not 1 <= atom <= len(positions):
        raise SimpleError(
            f"There is no atom {atom}: the cell has {len(positions)}.", "Count them from 1, as pw.x does."
        )
    centres = positions if point is None else point[None]
    projections = [hole_projections(channel, grid, centres, point is None) for channel, grid in channels]
    weights = np.sum([abs2(b).sum(axis=(1, 2, 3)) for b in projections], axis=0)
    chosen = atom - 1 if atom else int(np.argmax(weights > 0.99 * weights.max()))  # the first of equivalent atoms
    usual = weights.mean() if point is None else len(channels[0][0].amplitudes)
    if weights[chosen] <= _NODE * usual:
        raise SimpleError("The hole of this exciton is hardly ever there.", "Leave out --hole and --atom, or move it.")
    name = "a point" if point is not None else f"atom {chosen + 1} ({data.labels[data.crystal.species[chosen]]})"
    log.say(f"The hole is held at {name}, at {', '.join(f'{x:.4f}' for x in centres[chosen])} in crystal coordinates")
    return centres[chosen], [b[chosen] for b in projections]


def _points_in_cell(cell: Array, cells: Array, spacing: float | None) -> Shape:
    lengths = np.linalg.norm(cell, axis=1).round(3)  # so that equal axes get equal counts
    spacing = spacing or max(_FINEST_SPACING, ((cells * lengths).prod() / _USUAL_POINTS) ** (1 / 3))
    counts = np.ceil(lengths / spacing)
    if (counts * cells).prod() > _MOST_POINTS:
        raise SimpleError(
            f"That spacing needs {(counts * cells).prod():.2g} points in the supercell.", "Raise --spacing."
        )
    return shape3(counts)


def _distances(supercell: Array, shape: tuple[int, ...]) -> Array:
    """Return the distance from each point of a grid over the supercell to the nearest image of its origin."""
    shortest = reduction(supercell) @ supercell
    images = NEIGHBOURS @ shortest
    to_shortest = supercell @ np.linalg.inv(shortest)
    squares = np.empty(int(np.prod(shape)))
    for part in work_blocks(len(squares), 8 * len(images)):
        fractions = np.stack(np.unravel_index(np.arange(part.start, part.stop), shape), axis=1) / shape @ to_shortest
        places = (fractions - np.rint(fractions)) @ shortest
        squares[part] = (places**2).sum(axis=1) + ((images**2).sum(axis=1) + 2 * places @ images.T).min(axis=1)
    return np.sqrt(abs(squares)).reshape(shape)


def _report_radius(shares: Array, cell: Array, cells: Array, log: Reporter) -> None:
    supercell = cells[:, None] * cell
    distances = _distances(supercell, shares.shape)
    mean, rms = (BOHR_ANGSTROM * (shares * distances**power).sum() ** (1 / power) for power in (1, 2))
    log.say(f"Exciton radius (root mean square distance of the electron) = {rms:.2f} Angstrom; the mean is {mean:.2f}")
    half = np.linalg.norm(reduction(supercell) @ supercell, axis=1).min() / 2
    if (cells > 1).any():  # the other axes may cross vacuum, which the electron keeps out of
        half = np.linalg.norm((NEIGHBOURS[1:] @ supercell)[~NEIGHBOURS[1:, cells == 1].any(axis=1)], axis=1).min() / 2
    if shares[distances > _OUTER * half].sum() > _TOO_MUCH_OUTSIDE:
        log.warn(
            f"The exciton meets its images, {2 * BOHR_ANGSTROM * half:.1f} Angstrom away, so the k-grid limits its "
            "radius. Use a finer one."
        )


def _cropped(shares: Array, shape: Shape) -> Array:
    """Return the density within as few whole cells as hold it, with the hole in the middle."""
    for axis, count in enumerate(shape):
        profile = shares.sum(axis=tuple({0, 1, 2} - {axis}))
        size = shares.shape[axis]
        choices = (np.arange(width) - width // 2 for width in range(count, size + 1, count))
        kept = next(rows for rows in choices if profile[rows].sum() >= (1 - _LEFT_OUT) * profile.sum())
        shares = shares.take(kept, axis)
    return shares


def _on_uniform_grid(
    level: Level, atom: int | None, point: Array | None, spacing: float | None, log: Reporter
) -> tuple[Array, Shape, Array]:
    """Return the shares of the electron with the hole in the middle, their points in a cell, and the hole's place."""
    data = level.data
    cell = level.data.crystal.cell
    cells = np.multiply(data.grid.shape, data.grid.shrink)
    shape = _points_in_cell(cell, cells, spacing)
    amplitudes = level.by_channel(level.excitons.amplitudes)
    channels = [ExcitonChannel(*_states(data, spin), x) for spin, x in zip(data.channels, amplitudes, strict=True)]
    centre, projected = _place_hole(data, [(channel, data.grid) for channel in channels], atom, point, log)
    pairs = zip(channels, projected, strict=True)
    density = np.sum(
        [electron_density(channel.conduction, b, data.grid, centre, shape) for channel, b in pairs], axis=0, dtype=float
    )
    shares = density / density.sum()
    _report_radius(shares, cell, cells, log)
    return _cropped(shares, shape), shape, centre


def _on_nested_grid(
    level: Level, atom: int | None, point: Array | None, spacing: float | None, log: Reporter
) -> tuple[Array, Array, Array]:
    """Return the same for a refined grid."""
    assert level.refinement and level.excitons.radii is not None
    layers = nested_picture.layers_of(level.data, level.refinement, level.by_channel(level.excitons.amplitudes))
    centre, projected = _place_hole(
        level.data, [(nested_picture.channel_of(x), x.grid) for x in layers], atom, point, log
    )
    radius = level.excitons.radii[level.members].max() / BOHR_ANGSTROM
    crystal = level.data.crystal
    counts, strides = nested_picture.box_for(radius, crystal, level.refinement.grid)
    shape = _points_in_cell(crystal.cell, counts, spacing)
    density = nested_picture.density(layers, projected, len(level.data.channels), centre, shape, counts, strides)
    points_in_cell = np.array(shape, float)
    if (strides > 1).any():
        density = density.reshape(np.column_stack([counts, shape]).ravel()).sum(axis=(1, 3, 5))
        points_in_cell = 1 / strides
        log.say(f"The exciton is so wide that the file has its mean over a cell, in one of every {strides.max()} cells")
    shares = density / density.sum()
    rms = BOHR_ANGSTROM * nested_picture.radius_of(shares, crystal.cell / points_in_cell[:, None])
    log.say(f"Exciton radius (root mean square distance of the electron) = {rms:.2f} Angstrom")
    return shares, points_in_cell, centre


def electron_around_hole(
    level: Level, atom: int | None, point: Array | None, spacing: float | None, log: Reporter
) -> Volume:
    """Return the density of the one electron of a level around its hole, per bohr³."""
    data = level.data
    cell = level.data.crystal.cell
    shares, shape, centre = (_on_nested_grid if level.refinement else _on_uniform_grid)(
        level, atom, point, spacing, log
    )
    box = np.rint(np.divide(shares.shape, shape)).astype(int)
    hole = np.array(shares.shape) // 2 / shape  # in cells, as the box is
    in_first_cell = (data.crystal.positions - centre + hole + 1e-6) % 1 - 1e-6
    is_crowded = level.refinement and box.prod() * len(in_first_cell) > _MOST_ATOMS
    cells = np.floor(hole)[None] if is_crowded else grid_indices(box)
    positions = cells[:, None] + in_first_cell
    assert data.labels
    return Volume(
        box=box[:, None] * cell,
        values=shares * np.prod(shape) / data.crystal.volume,
        labels=[data.labels[species] for species in data.crystal.species] * len(cells),
        positions=positions.reshape(-1, 3) @ cell,
        hole=hole @ cell,
    )
