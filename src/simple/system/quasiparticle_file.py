"""Corrections from the file of another code, checked against our own Kohn-Sham energies."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simple.arrays import Array
from simple.crystal.symmetry import Symmetry
from simple.crystal.vacuum import Geometry
from simple.errors import SimpleError
from simple.files.quasiparticles.reader import read_quasiparticles
from simple.files.quasiparticles.table import QuasiparticleTable
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context
from simple.screening.ritz_rpa import RitzRpa
from simple.states.constants import LOW_BAND_CUTOFF
from simple.states.levels import BY_TABLE
from simple.states.quasiparticles import ChannelShifts, KnownStates
from simple.system.quasiparticle_checks import check_corrections, check_energies, check_repeats
from simple.units import RY_EV

_MARGIN = 3  # bands beside those of the file, which may complete a level
_DIGITS = 5040  # of a crystal coordinate

# k-points, and those of the whole zone; a correction is smooth on such a grid.
_MOST_SOLVED = 500
_MOST_IMAGES = 2000


def _crystal_points(table: QuasiparticleTable, state: GroundState, path: Path) -> Array:
    if table.points is None and table.states[:, 0].max() >= len(state.kpoints):
        raise SimpleError(
            f"{path} names k-point {table.states[:, 0].max() + 1}, and the pw.x run has {len(state.kpoints)}.",
            "This file has only the numbers of its k-points. Use the nscf run that Yambo read, or give its ndb.QP.",
        )
    points = state.kpoints if table.points is None else table.points
    points = points @ state.crystal.cell.T / (2 * np.pi) if table.is_cartesian else points
    # Files give a third with few digits, and symmetry needs it exactly.
    fractions = np.rint(points * _DIGITS) / _DIGITS
    return np.where(abs(points - fractions) < 2e-5, fractions, points) % 1


def _stars(points: Array, symmetry: Symmetry) -> Array:
    """Return for each k-point a number that is the same for equivalent ones."""
    images = np.rint(points @ np.unique(symmetry.on_k, axis=0) * _DIGITS).astype(np.int64) % _DIGITS
    return (images @ [_DIGITS**2, _DIGITS, 1]).min(axis=0)


def _needed_points(
    table: QuasiparticleTable, points: Array, is_filled: Array, symmetry: Symmetry, reciprocal: Array
) -> Array:
    """Return the numbers of the k-points to be used: one of each star, and of a very dense table an even selection.

    That begins with the edges of the gap, and then takes the point that lies farthest from all images of the others.
    """
    numbers = table.states[:, 0]
    energies = table.kohn_sham + table.corrections
    on_k = np.unique(symmetry.on_k, axis=0)
    listed, rows = np.unique(numbers, return_counts=True)
    listed = listed[np.argsort(-rows, kind="stable")]  # of equivalent points, that with the most bands
    listed = np.sort(listed[np.unique(_stars(points[listed], symmetry), return_index=True)[1]])
    images = points[listed] @ on_k % 1  # (operation, point, 3)
    sizes = np.array([len(np.unique(np.rint(star * _DIGITS) % _DIGITS, axis=0)) for star in images.swapaxes(0, 1)])
    if sizes.sum() <= _MOST_IMAGES and len(listed) <= _MOST_SOLVED:
        return listed

    tops = np.full(len(points), -np.inf)
    bottoms = np.full(len(points), np.inf)
    np.maximum.at(tops, numbers[is_filled], energies[is_filled])
    np.minimum.at(bottoms, numbers[~is_filled], energies[~is_filled])
    first = [int(height[listed].argmin()) for height in (-tops, bottoms, bottoms - tops)]
    chosen, distances = [], np.full(len(listed), np.inf)  # type: ignore[var-annotated]
    while len(chosen) < _MOST_SOLVED and sizes[chosen].sum() < _MOST_IMAGES:
        chosen.append(first.pop() if first else int(distances.argmax()))
        apart = images[:, chosen[-1], None] - points[listed]
        distances = np.minimum(distances, np.linalg.norm((apart - np.rint(apart)) @ reciprocal, axis=2).min(axis=0))
    return listed[np.unique(chosen)]


def _complete_levels(shifts: Array, energies: Array) -> None:
    """Give the rest of a degenerate level the correction of the members that the file has."""
    partners = (abs(energies[..., None] - energies[..., None, :]) < BY_TABLE) & ~np.isnan(shifts)[..., None, :]
    missing = np.isnan(shifts) & partners.any(axis=-1)
    shifts[missing] = (partners * np.nan_to_num(shifts)[..., None, :]).sum(axis=-1)[missing] / partners.sum(axis=-1)[
        missing
    ]


def shifts_from_file(
    path: Path, state: GroundState, geometry: Geometry, rpa: RitzRpa, filled: list[int], ctx: Context
) -> tuple[ChannelShifts, ...]:
    """Return the corrections of each spin channel. `filled` has 0 for each channel of a metal."""
    table = ctx.comm.on_root(lambda: read_quasiparticles(path))
    points = _crystal_points(table, state, path)
    available = state.energies.shape[2]
    held = table.states[:, 2] < available
    states = table.states[held]
    channels = len(rpa.solvers)
    if set(states[:, 1]) != set(range(channels)):
        raise SimpleError(
            f"{path} has {len(set(table.states[:, 1]))} spin channel(s) and the bands {table.states[:, 2].min() + 1} "
            f"to {table.states[:, 2].max() + 1}. The pw.x run has {channels} and the bands 1 to {available}.",
            "Give the file of this run, or raise nbnd.",
        )
    table = table.select(held)
    is_filled = states[:, 2] < np.array(filled)[states[:, 1]]
    check_corrections(table, is_filled, path)
    check_repeats(table, _stars(points, rpa.symmetry)[states[:, 0]], path)
    used = ctx.comm.on_root(lambda: _needed_points(table, points, is_filled, rpa.symmetry, state.crystal.reciprocal))
    bands = slice(int(states[:, 2].min()), int(states[:, 2].max()) + 1)
    listed = len(set(states[:, 0]))
    ctx.log.say(
        f"Quasiparticle energies of {table.code} from {path}: bands {bands.start + 1} to {bands.stop} "
        f"at {listed} k-point(s)" + (f", of which {len(used)} stand for all" if len(used) < listed else "")
    )
    is_used = np.isin(states[:, 0], used)
    table = table.select(is_used)
    is_filled = is_filled[is_used]
    states = states[is_used]
    numbers = np.searchsorted(used, states[:, 0])
    given = bands
    bands = slice(max(bands.start - _MARGIN, 0), bands.stop + _MARGIN)
    solvers = [replace(solver, low_bands=max(solver.low_bands, bands.stop)) for solver in rpa.solvers]
    solved = [solver.at_points(points[used], LOW_BAND_CUTOFF, ctx) for solver in solvers]
    energies = np.array([[at_k.energies[bands] for at_k in channel] for channel in solved])
    places = states[:, 1], numbers, states[:, 2] - bands.start
    check_energies(table, RY_EV * energies[places], is_filled, path, ctx.log)
    if any(count and not given.start < count < given.stop for count in filled):
        ctx.log.warn(f"{path} has bands on one side of the gap only. Those on the other side stay as they are.")

    shifts = np.full(energies.shape, np.nan)
    shifts[places] = table.corrections / RY_EV
    _complete_levels(shifts, energies)
    known = (
        KnownStates.of(channel, bands, count, solver.model.basis, state.crystal, rpa.symmetry, geometry.across, ctx)
        for channel, count, solver in zip(solved, filled, solvers, strict=True)
    )
    return tuple(map(ChannelShifts.of, known, energies, shifts))
