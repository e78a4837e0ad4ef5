"""The independent-particle dielectric tensor, Drude tensor and densities of states. Energies are in Ry."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, rows
from simple.crystal.lattice import Crystal
from simple.ip import fermi, smearing
from simple.ip.sweep import Sweep
from simple.ip.tetrahedra import Tetrahedra
from simple.ip.transitions import ANTISYMMETRIC, COUNT, SYMMETRIC, Widths
from simple.numerics.lines import Lines
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.parallel import Comm


@dataclass(frozen=True)
class Filling:
    electrons: float
    electrons_per_state: int
    level: float | None  # the Fermi level, if it is given
    smearing: tuple[int, float] | None  # the kind and width to find it with, if not those of the occupations
    tetrahedra: bool


@dataclass(frozen=True)
class Response:
    fermi_level: float
    neutral_level: float  # at which the occupations hold the electrons of the run
    gap: tuple[float, float] | None
    edges: tuple[float, float] | None  # of the gap at or next to the Fermi level, in a doped crystal too
    insulating: bool
    band_top: float  # the lowest energy of the highest band: states above it may be missing
    drude: Array  # (3, 3) ω²
    hall: Array  # (3, 3) antisymmetric; ε gains i·hall / (ω + iη) from the Berry curvature of the filled states
    interband: Array  # (frequency, 3, 3)
    jdos: Array  # (frequency,) divided by ω²
    dos_energies: Array
    dos: Array


def _symmetric(components: Array) -> Array:
    """(..., 3, 3) from xx, yy, zz, xy, xz, yz."""
    return components[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def _antisymmetric(components: Array) -> Array:
    """(..., 3, 3) from xy, xz, yz."""
    return components[..., [[0, 0, 1], [0, 0, 2], [1, 2, 0]]] * np.array([[0, 1, 1], [-1, 0, 1], [-1, -1, 0]])


def _broadened_dos(energies: Array, weights: Array, at: Array, widths: Widths, comm: Comm) -> Array:
    states, width = Lines(widths.interband, 1), widths.interband
    states.add(energies.ravel() - at[0], np.repeat(weights, energies.shape[1])[None])
    return comm.sum(
        states.evaluate(lambda x: smearing.delta(x / width, widths.kind) / width, at - at[0], slice(1))[:, 0].real
    )


def response(
    sweep: Sweep,
    crystal: Crystal,
    filling: Filling,
    widths: Widths,
    frequencies: Array,
    dos_spacing: float,
    checkpoint: Checkpoint,
) -> Response:
    comm, wedge, filled = sweep.ctx.comm, sweep.wedge, filling.electrons / filling.electrons_per_state
    level, saved = filling.level, checkpoint.restore()
    window = (level, level) if level is not None else sweep.fermi_window(filled)
    stars, by_channel, transitions = sweep.run(widths, window, checkpoint, saved)
    energies, weights = np.sort(rows(by_channel)), wedge.weights[stars]
    gap, tetrahedra = fermi.band_gap(energies, filled, comm), None
    if filling.tetrahedra:
        everywhere = comm.concatenate(rows(by_channel))[np.argsort(comm.concatenate(stars))]
        tetrahedra = Tetrahedra.of(wedge, everywhere, comm)
    neutral = fermi.thermal_level(energies, weights, filled, widths.temperature, comm)
    if level is None and tetrahedra:
        level = (gap[0] + gap[1]) / 2 if gap else tetrahedra.level(filled)
    elif level is None:
        level = fermi.smeared_level(energies, weights, filled, *filling.smearing, comm) if filling.smearing else neutral
    if not transitions.low - 1e-9 <= level <= transitions.high + 1e-9:  # the sample misled
        transitions = sweep.run(widths, (level, level), checkpoint, None)[2]
    lines, surface = transitions.finish(level, comm)
    # In a gap, the Drude sum is only the tail of its smearing function. A doped crystal has no `gap`, and keeps it.
    own_gap = gap if filling.level is None else fermi.gap_around(energies, level, comm)
    insulating = fermi.is_insulating(own_gap, level, widths.temperature)
    if insulating:
        surface = np.zeros_like(surface)

    scale, eta = 8 * np.pi * filling.electrons_per_state / crystal.volume, widths.interband

    def averaged(tensors: Array) -> Array:
        return scale * wedge.symmetry.average(tensors, crystal.cell)

    def pole(x: Array) -> Array:
        return 1 / (x + 1j * eta)

    symmetric = lines.evaluate(pole, frequencies, SYMMETRIC, mirror=-1)
    symmetric[frequencies == 0] = symmetric[frequencies == 0].real  # exactly, where the FFT leaves rounding
    antisymmetric = 1j * lines.evaluate(pole, frequencies, ANTISYMMETRIC, mirror=1)
    pairs = lines.evaluate(lambda x: smearing.delta(-x / eta, widths.kind) / eta, frequencies, COUNT, mirror=-1)
    squares = np.where(frequencies == 0, 1, frequencies**2)

    lowest, highest = fermi.extremes(energies, comm)
    dos_energies = lowest + dos_spacing * np.arange(int((highest - lowest) / dos_spacing + 0.5) + 1)
    if tetrahedra:
        dos = tetrahedra.density_of_states(lowest, dos_spacing, len(dos_energies))
    else:
        dos = _broadened_dos(energies, weights, dos_energies, widths, comm)
    return Response(
        fermi_level=level,
        neutral_level=neutral,
        gap=gap,
        edges=own_gap or fermi.band_gap(energies, round(filled), comm),
        insulating=insulating,
        band_top=fermi.extremes(by_channel[..., -1], comm)[0],
        drude=averaged(_symmetric(surface)),
        hall=averaged(_antisymmetric(2 * lines.bins[ANTISYMMETRIC].sum(axis=1))),
        interband=np.eye(3) - averaged(_symmetric(symmetric) + _antisymmetric(antisymmetric)),
        jdos=np.where(frequencies == 0, np.inf, np.pi * scale * pairs[:, 0].real / squares),
        dos_energies=dos_energies,
        dos=filling.electrons_per_state * dos,
    )
