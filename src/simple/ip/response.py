"""The independent-particle dielectric tensor, Drude tensor and densities of states. Energies are in Ry.

With A = 8π s / Ω, for s electrons in a state, and the observables of `observables`:

    interband ε = 1 - A (POLARISABILITY + i BERRY_CURVATURE),     Drude ω² = A Σ w_k v_a v_b δ(μ - E).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simple.arrays import Array, rows
from simple.crystal.lattice import Crystal
from simple.ip.filling import Filling, Occupation
from simple.ip.grid_error import GridError, band_steps, error_with_edge_lines, grid_error
from simple.ip.observables import BERRY_CURVATURE, JOINT_DOS, POLARISABILITY, Observable, Widths
from simple.ip.sweep import Sweep
from simple.ip.tetrahedra import Tetrahedra
from simple.ip.transitions import Sums
from simple.numerics import lines
from simple.optics.edge_lines import EdgeLines, sharpest_lines
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.memory import Footprint, nbytes
from simple.runtime.parallel import Comm
from simple.states import fermi, smearing


@dataclass(frozen=True)
class Response:
    occupation: Occupation
    onset: float  # the lowest transition of an insulator, and 0 in a metal
    frequencies: Array
    covered: float  # the energy up to which no transition is missing
    drude: Array  # (3, 3) ω²
    hall: Array  # (3, 3) antisymmetric; ε gains i·hall / (ω + iη) from the Berry curvature of the filled states
    interband: Array  # (frequency, 3, 3)
    static: Array  # (3, 3) the same at ω = 0
    oscillators: Array  # (3, 3) ω² of the interband transitions; far above them, ε = 1 - (oscillators + drude) / ω²
    jdos: Array  # (frequency,) divided by ω²
    dos_energies: Array
    dos: Array
    grid_error: GridError
    band_steps: Array  # (axis,) see `band_steps`
    sums: Sums  # of every observable of the sweep, over its irreducible k-points
    scale: float  # 8π s / Ω, from those sums to ε

    def absorption(self, frequencies: Array) -> Array:
        """Return the mean interband ε₂ at any frequencies."""
        return -self.scale * self.sums.spectrum(POLARISABILITY, frequencies).imag.trace(axis1=1, axis2=2) / 3


def footprint(
    observables: Sequence[Observable],
    frequencies: Array,
    band_width: float,
    dos_spacing: float,
    widths: Widths,
    threads: int,
) -> Footprint:
    """Return the memory for the tensors with their copies, and for the bins of the transitions or of the states."""
    columns = sum(observable.components for observable in observables)
    transitions = lines.footprint(widths.narrowest, columns, band_width, np.ptp(frequencies), len(frequencies))
    states = lines.footprint(widths.interband, 1 + columns, band_width, band_width, band_width / dos_spacing)
    of_other_threads = (threads - 1) * nbytes(float, columns, band_width / widths.narrowest * lines.NODES_PER_WIDTH)
    bins = max(transitions.copied + of_other_threads, states.copied)
    return Footprint(copied=6 * nbytes(complex, len(frequencies), 3, 3) + bins)


def _ascending(energies: Array) -> Array:
    """Return the energies with each row sorted. Those of one spin channel usually are, and then need no copy."""
    return np.sort(energies) if (energies[:, 1:] < energies[:, :-1]).any() else energies


def _broadened_dos(energies: Array, weights: Array, at: Array, widths: Widths, comm: Comm) -> Array:
    def peak(x: Array) -> Array:
        return smearing.delta(x / widths.interband, widths.kind) / widths.interband

    states = lines.Lines(widths.interband, 1)
    for band in energies.T:
        states.add(band - at[0], weights[None])
    return comm.sum(states.evaluate(peak, at - at[0], slice(1))[:, 0].real)


def _density_of_states(
    energies: Array, weights: Array, tetrahedra: Tetrahedra | None, spacing: float, widths: Widths, comm: Comm
) -> tuple[Array, Array]:
    lowest, highest = fermi.extremes(energies, comm)
    at = lowest + spacing * np.arange(int((highest - lowest) / spacing + 0.5) + 1)
    if tetrahedra:
        return at, tetrahedra.density_of_states(lowest, spacing, len(at))
    return at, _broadened_dos(energies, weights, at, widths, comm)


def response(
    sweep: Sweep,
    crystal: Crystal,
    filling: Filling,
    widths: Widths,
    frequencies_for: Callable[[float, float], Array],
    dos_spacing: float,
    checkpoint: Checkpoint,
) -> Response:
    """Sum over the k-points. `frequencies_for` takes the onset of absorption, and the energy that the bands cover."""
    comm = sweep.ctx.comm
    wedge = sweep.wedge

    # 1. Bands and transitions, with rough limits on the Fermi level.
    saved = checkpoint.restore()
    limits = sweep.fermi_limits(filling.states, filling.level, widths)
    stars, by_channel, transitions = sweep.run(widths, limits, checkpoint, saved)

    # 2. The Fermi level.
    energies = _ascending(rows(by_channel))
    weights = wedge.weights[stars]
    tetrahedra = None
    if filling.tetrahedra:
        by_star = comm.concatenate(rows(by_channel))[np.argsort(comm.concatenate(stars))]
        tetrahedra = Tetrahedra.of(wedge, by_star, comm)
    occupation = filling.occupation(energies, weights, widths.temperature, tetrahedra, comm)
    level = occupation.level
    if not transitions.low - 1e-9 <= level <= transitions.high + 1e-9:  # the sample misled
        transitions = sweep.run(widths, sweep.fermi_limits(filling.states, level, widths), checkpoint, None)[2]
    sums = transitions.finish(level, comm)
    if (gap := widths.direct_gap) is not None:
        error_of = partial(error_with_edge_lines, sums, wedge.shape)
        sums = replace(sums, edge_lines=comm.on_root(lambda: sharpest_lines(widths.interband, gap, error_of)))
    if widths.lifetimes:
        plain = sums.edge_lines or EdgeLines(widths.interband, 0.0, widths.interband)
        sums = replace(sums, edge_lines=replace(plain, lifetimes=widths.lifetimes))
    onset = fermi.onset(by_channel, occupation.edges if occupation.insulating else None, comm)
    highest_filled = min(occupation.gap[0], level) if occupation.gap else level
    covered = max(fermi.extremes(by_channel[..., -1], comm)[0] - highest_filled, 0.0)
    frequencies = frequencies_for(onset, covered)

    # 3. The tensors, from the irreducible k-points to all.
    scale = 8 * np.pi * filling.electrons_per_state / crystal.volume

    def whole_zone(tensors: Array) -> Array:
        return scale * wedge.whole_symmetry.average(tensors, crystal.cell)

    static = frequencies == 0
    symmetric = sums.spectrum(POLARISABILITY, frequencies)
    symmetric[static] = symmetric[static].real  # exactly, where the FFT leaves rounding
    antisymmetric = 1j * sums.spectrum(BERRY_CURVATURE, frequencies)
    pairs = np.pi * scale * sums.spectrum(JOINT_DOS, frequencies)
    dos_energies, dos = _density_of_states(energies, weights, tetrahedra, dos_spacing, widths, comm)
    return Response(
        occupation=occupation,
        onset=onset,
        frequencies=frequencies,
        covered=covered,
        # In a gap, the Drude sum is only the tail of its smearing function.
        drude=np.zeros((3, 3)) if occupation.insulating else whole_zone(sums.fermi_surface),
        hall=whole_zone(2 * sums.total(BERRY_CURVATURE)),  # n → m and m → n
        interband=np.eye(3) - whole_zone(symmetric + antisymmetric),
        static=np.eye(3) - whole_zone(sums.spectrum(POLARISABILITY, np.zeros(1))[0].real),
        oscillators=whole_zone(2 * sums.oscillators),
        jdos=np.where(static, np.inf, pairs / np.where(static, 1, frequencies**2)),
        dos_energies=dos_energies,
        dos=filling.electrons_per_state * dos,
        grid_error=grid_error(sums, frequencies, wedge.shape, occupation.has_gap),
        band_steps=band_steps(wedge, stars, energies, level, comm),
        sums=sums,
        scale=scale,
    )
