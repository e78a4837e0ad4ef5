"""χ₀ at any momentum and at real frequencies, from the bands of the optimal basis.

This hands the transitions to `screening.chi_sum`. As q → 0, ρ_nm(q) becomes q·v_nm / Δ between different bands.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array
from simple.crystal.lattice import Crystal
from simple.crystal.wedge import Wedge
from simple.ip.observables import Widths
from simple.ip.transfer import Transfer
from simple.numerics.matrix_lines import MatrixLines
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.screening.chi_sum import ChiSum, Transitions
from simple.screening.irreducible import mean_over_little_group, with_named_parts
from simple.screening.polarisability import Polarisability
from simple.states.band_model import BandModel
from simple.states.bloch import BlochStates, Window
from simple.states.correction import Correction, corrected
from simple.states.few_waves import FewWaves, OnWaves
from simple.states.occupations import Occupations

WAITING_BYTES = 2**25  # of pair densities, which are collected so that each bin makes a large product


@dataclass(frozen=True)
class Electrons:
    """The bands of a crystal, and how they are filled."""

    crystal: Crystal
    models: Sequence[BandModel]  # one for each spin channel, with any augmentation charges
    bands: int
    commutator: bool
    correction: Correction | None
    occupations: Occupations
    widths: Widths
    per_state: int
    reverses_time: bool  # whether time reversal is a symmetry of each spin channel


class _ChannelTransitions:
    """The pairs of states that a transfer joins in one spin channel."""

    def __init__(
        self,
        electrons: Electrons,
        channel: int,
        solve: Callable[[Array], BlochStates],
        transfer: Transfer,
        ctx: Context,
    ) -> None:
        self._electrons = electrons
        self._channel = channel
        self._solve = solve
        self._transfer = transfer
        model = electrons.models[channel]
        charges = BlochStates.empty(model.basis, np.empty((0, 3)), Window.of_all(0), 0, model.overlap).charges
        self._forward = FewWaves(model.basis.gset, charges, transfer.waves, ctx.block_bytes)
        self._backward = FewWaves(model.basis.gset, charges, -transfer.waves, ctx.block_bytes)

    def _energies(self, states: BlochStates) -> Array:
        return corrected(states.levels(self._channel), self._electrons.correction).energies

    def _with_dipoles(self, densities: Array, states: BlochStates, k: int, n: slice, m: slice) -> Array:
        """Return the densities (n, m, wave) of vertical transitions, with the dipoles in place of the wave G = 0."""
        gaps = states.energies[k, m] - states.energies[k, n, None]
        velocities = (states.momentum[k] + states.commutator[k])[:, n, m]
        dipoles = np.moveaxis(velocities / np.where(abs(gaps) > self._electrons.widths.level, gaps, np.inf), 0, -1)
        return np.concatenate([densities * self._transfer.miller.any(axis=1), dipoles], axis=2, dtype=np.complex64)

    def at(self, points: Array, weights: Array) -> Iterator[tuple[int, Transitions]]:
        """Yield the transitions of some k-points, each set with the number of its point. A weight is s w_k / Ω."""
        transfer = self._transfer
        electrons = self._electrons
        if transfer.is_vertical:
            left = right = self._solve(points)
        else:
            left, right = map(self._solve, transfer.ends(points))
        starts = self._energies(left)
        stops = starts if right is left else self._energies(right)
        for k, weight in enumerate(weights):
            bras = OnWaves.of(left.valence, k)
            kets = bras if right is left else OnWaves.of(right.valence, k)
            held = electrons.occupations.not_empty(starts[k])
            n = slice(held)
            m = slice(None)
            parts = [(n, m, self._forward.densities(bras.select(n), kets))]
            if not electrons.reverses_time:
                n = slice(held, None)
                m = slice(electrons.occupations.not_empty(stops[k]))
                parts.append((n, m, self._backward.densities(kets.select(m), bras.select(n)).conj().swapaxes(0, 1)))
            for n, m, densities in parts:
                densities = self._with_dipoles(densities, left, k, n, m) if transfer.is_vertical else densities
                yield k, Transitions.between(starts[k, n], stops[k, m], weight, densities)


@dataclass(frozen=True)
class Spectral:
    """χ₀ as a sum of lines. The first axis of `lines` counts their nodes, and that of `drude` has one entry."""

    nodes: Array  # Δ
    lines: Polarisability
    is_mirrored: bool  # so that each line has a twin at -Δ
    drude: Polarisability  # D
    pole_squared: float
    sub_grid_change: Array  # (node,) of the element of the wave q, on the grid of every second k-point


class _Sums:
    """χ₀, and the change of its element of the wave q on the grid of every second k-point."""

    def __init__(self, electrons: Electrons, transfer: Transfer, top: float) -> None:
        self._electrons = electrons
        self._transfer = transfer
        self._lines = MatrixLines(electrons.widths.interband, top, transfer.size)
        self._lines_of_change = MatrixLines(electrons.widths.interband, top, 1)
        self._chi = ChiSum(electrons.occupations, self._lines, electrons.reverses_time, transfer.is_vertical)
        self._change = ChiSum(
            electrons.occupations, self._lines_of_change, electrons.reverses_time, transfer.is_vertical
        )

    def add(self, transitions: Transitions, contrasts: Array) -> None:
        """Add some transitions, each with the `Wedge.contrast` of its k-point."""
        of_own_wave = transitions.densities[:, [self._transfer.own]]
        self._change.add(replace(transitions, weights=transitions.weights * contrasts, densities=of_own_wave))
        self._chi.add(transitions)

    def result(self, wedge: Wedge, comm: Comm) -> Spectral:
        transfer = self._transfer
        numbers = np.array(sorted(set().union(*comm.gather(set(self._lines.bins)))), int)
        nodes, my_matrices = self._lines.collected(numbers)
        _, my_changes = self._lines_of_change.collected(numbers)
        drude = ChiSum.drude_pole([self._chi], transfer.size, comm)

        def of_whole_zone(matrices: Array) -> Polarisability:
            chi = with_named_parts(matrices, transfer.miller, np.zeros(len(matrices)))
            return mean_over_little_group(chi, wedge.whole_symmetry, transfer.centre, self._electrons.crystal.cell)

        return Spectral(
            nodes=nodes,
            lines=of_whole_zone(comm.sum(my_matrices)),
            is_mirrored=self._electrons.reverses_time,
            drude=of_whole_zone(drude.weight[None] if drude else np.zeros((1, transfer.size, transfer.size), complex)),
            pole_squared=drude.squared if drude else 1.0,
            sub_grid_change=comm.sum(my_changes).real.ravel(),
        )


def spectral_sum(
    electrons: Electrons,
    solvers: Sequence[Callable[[Array], BlochStates]],
    transfer: Transfer,
    wedge: Wedge,
    batches: list[Array],
    top: float,
    ctx: Context,
) -> Spectral:
    """Return χ₀ for frequencies up to `top`. The ranks divide the batches of stars, which `solvers` find states for."""
    channels = [_ChannelTransitions(electrons, number, solve, transfer, ctx) for number, solve in enumerate(solvers)]
    points = wedge.points
    weights = electrons.per_state * wedge.weights / electrons.crystal.volume

    def of_batch(stars: Array) -> tuple[Transitions, Array]:
        found = [each for channel in channels for each in channel.at(points[stars], weights[stars])]
        contrasts = [np.full(len(transitions.start), wedge.contrast[stars[k]]) for k, transitions in found]
        return Transitions.joined([transitions for _, transitions in found]), np.concatenate(contrasts)

    sums = _Sums(electrons, transfer, top)
    waiting: list[Transitions] = []
    waiting_contrasts: list[Array] = []
    mine = batches[ctx.comm.rank :: ctx.comm.size]
    for number, (transitions, contrasts) in enumerate(ctx.map(of_batch, ctx.log.progress(mine, "k-points")), 1):
        waiting.append(transitions)
        waiting_contrasts.append(contrasts)
        if number == len(mine) or sum(each.densities.nbytes for each in waiting) > WAITING_BYTES:
            sums.add(Transitions.joined(waiting), np.concatenate(waiting_contrasts))
            waiting.clear()
            waiting_contrasts.clear()
    return sums.result(wedge, ctx.comm)


def with_optical_drude(chi: Spectral, transfer: Transfer, drude: Array, density_of_states: float) -> Spectral:
    """Return a vertical χ₀ with the Drude term of a squared plasma frequency (3, 3), and of the states per Ry bohr³."""
    q = transfer.step @ transfer.reciprocal
    head = drude / (8 * np.pi)
    pole_squared = q @ head @ q / density_of_states if head.any() else 1.0
    return replace(chi, drude=replace(chi.drude, head=head[None]), pole_squared=float(pole_squared))
