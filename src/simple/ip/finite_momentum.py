"""χ₀ at any momentum and at real frequencies, for insulators and metals:

    χ₀(q, ω)_GG' = (s / Ω) Σ_k w_k Σ_nm (f_nk - f_m,k+q) ρ_nm(q+G) ρ_nm(q+G')* line(ω - Δ),        Δ = E_m,k+q - E_nk.

s counts the electrons in a state. With time reversal, the terms with Δ < 0 mirror the others and are not summed.
As q → 0, ρ_nm(q) becomes q·v_nm / Δ between different bands.

The transitions with a very small Δ make the Drude term of a metal. They get its smearing, and its damping γ, so that
the limit q → 0 is the optical one. They are lumped into the one pole that has their static value and their weight:

    χ₀ = D / (ω (ω + iγ) - pole²),        D = Σ (f - f') Δ ρ ρ†,        pole² = trace D / Σ (f - f') |ρ|² / Δ.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.lattice import Crystal
from simple.crystal.wedge import Wedge
from simple.ip import smearing
from simple.ip.filling import Occupation
from simple.ip.observables import Table, Widths
from simple.ip.transfer import Transfer
from simple.numerics.matrix_lines import MatrixLines
from simple.runtime.context import Context
from simple.screening.irreducible import symmetrised, with_named_parts
from simple.screening.polarisability import Polarisability
from simple.states.band_model import BandModel
from simple.states.bloch import BlochStates, Window
from simple.states.correction import Correction, corrected
from simple.states.few_waves import FewWaves, OnWaves

WAITING_BYTES = 2**25  # of pair densities, which are collected so that each bin makes a large product
_DRUDE_BELOW = 0.015  # Ry
_EMPTY = 1e-7  # an occupation, or a difference of two
_SMEARED_WIDTHS = 16  # above the Fermi level, beyond which a state is that empty


@dataclass(frozen=True)
class Electrons:
    """The bands of a crystal, and how they are filled."""

    crystal: Crystal
    models: Sequence[BandModel]  # one for each spin channel, with any augmentation charges
    bands: int
    commutator: bool
    correction: Correction | None
    occupation: Occupation
    widths: Widths
    per_state: int
    reverses_time: bool  # whether time reversal is a symmetry of each spin channel

    def filling(self, energies: Array) -> Array:
        return smearing.step((self.occupation.level - energies) / self.widths.temperature, smearing.FERMI_DIRAC)

    def drude_slope(self, lower: Array, upper: Array) -> Array:
        """Return (f - f') / Δ with the smearing of the Drude term."""
        middle, half = (lower + upper) / 2, np.maximum(abs(upper - lower) / 2, 1e-7)
        below, above = (
            smearing.step((self.occupation.level - middle + sign * half) / self.widths.drude, self.widths.kind)
            for sign in (1, -1)
        )
        return (below - above) / (2 * half)

    def holding(self, energies: Array) -> int:
        """Return the number of bands at a k-point that may hold an electron."""
        width = max(self.widths.temperature, self.widths.drude * (not self.occupation.insulating))
        return int(np.flatnonzero(energies < self.occupation.level + _SMEARED_WIDTHS * width).max(initial=-1) + 1)


@dataclass(frozen=True)
class _Pairs(Table):
    start: Array  # E_nk
    stop: Array  # E_m,k+q
    star: Array
    densities: Array  # (pair, wave)


def _pairs(start: Array, stop: Array, star: int, densities: Array) -> _Pairs:
    """Return the table of all pairs of two sets of energies, with their densities (n, m, wave)."""
    starts, stops = (grid.ravel() for grid in np.meshgrid(start, stop, indexing="ij"))
    return _Pairs(starts, stops, np.full(len(starts), star), densities.reshape(len(starts), densities.shape[2]))


class _ChannelPairs:
    """The pairs of states that a transfer joins in one spin channel."""

    def __init__(self, electrons: Electrons, channel: int, solve: Callable[[Array], BlochStates], transfer: Transfer):
        self._electrons, self._channel, self._solve, self._transfer = electrons, channel, solve, transfer
        model = electrons.models[channel]
        charges = BlochStates.empty(model.basis, np.empty((0, 3)), Window.of_all(0), 0, model.overlap).charges
        self._forward, self._backward = (FewWaves(model.basis.gset, charges, sign * transfer.waves) for sign in (1, -1))

    def _energies(self, states: BlochStates) -> Array:
        return corrected(states.levels(self._channel), self._electrons.correction).energies

    def _with_dipoles(self, densities: Array, states: BlochStates, k: int, n: slice, m: slice) -> Array:
        """Return the densities (n, m, wave) of vertical transitions, with the dipoles in place of the wave G = 0."""
        gaps = states.energies[k, m] - states.energies[k, n, None]
        velocities = (states.momentum[k] + states.commutator[k])[:, n, m]
        dipoles = np.moveaxis(velocities / np.where(abs(gaps) > self._electrons.widths.level, gaps, np.inf), 0, -1)
        return np.concatenate([densities * self._transfer.miller.any(axis=1), dipoles], axis=2, dtype=np.complex64)

    def at(self, stars: Array, points: Array) -> Iterator[_Pairs]:
        transfer, electrons = self._transfer, self._electrons
        if transfer.is_vertical:
            left = right = self._solve(points)
        else:
            left, right = map(self._solve, transfer.ends(points))
        starts = self._energies(left)
        stops = starts if right is left else self._energies(right)
        for k, star in enumerate(stars):
            bras = OnWaves.of(left.valence, k)
            kets = bras if right is left else OnWaves.of(right.valence, k)
            held = electrons.holding(starts[k])
            n, m = slice(held), slice(None)
            parts = [(n, m, self._forward.densities(bras.select(n), kets))]
            if not electrons.reverses_time:
                n, m = slice(held, None), slice(electrons.holding(stops[k]))
                parts.append((n, m, self._backward.densities(kets.select(m), bras.select(n)).conj().swapaxes(0, 1)))
            for n, m, densities in parts:
                densities = self._with_dipoles(densities, left, k, n, m) if transfer.is_vertical else densities
                yield _pairs(starts[k, n], stops[k, m], star, densities)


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
    def __init__(self, electrons: Electrons, transfer: Transfer, wedge: Wedge, top: float) -> None:
        self._electrons, self._transfer, self._wedge = electrons, transfer, wedge
        self._lines, self._change = (MatrixLines(electrons.widths.interband, top, size) for size in (transfer.size, 1))
        self._drude, self._static = np.zeros((transfer.size,) * 2, complex), 0.0
        self._scale = electrons.per_state / electrons.crystal.volume

    def _take_drude_share(self, pairs: _Pairs) -> Array:
        """Add the share of each pair that belongs to the Drude term, and return it."""
        gaps, electrons = pairs.stop - pairs.start, self._electrons
        if self._transfer.is_vertical or electrons.occupation.insulating:
            return np.zeros(len(gaps))
        shares = np.exp(-((gaps / _DRUDE_BELOW) ** 4))
        slow = pairs.select(is_slow := shares > _EMPTY)
        weights = self._scale * self._wedge.weights[slow.star] * electrons.drude_slope(slow.start, slow.stop)
        weights *= shares[is_slow]
        self._drude += slow.densities.T * (weights * gaps[is_slow] ** 2) @ slow.densities.conj()
        self._static += weights @ abs2(slow.densities).sum(axis=1)
        return shares

    def add(self, pairs: _Pairs) -> None:
        electrons, gaps = self._electrons, pairs.stop - pairs.start
        differences = (electrons.filling(pairs.start) - electrons.filling(pairs.stop)) * (
            1 - self._take_drude_share(pairs)
        )
        counts = (differences if electrons.reverses_time else abs(differences)) > _EMPTY
        pairs, gaps = pairs.select(counts), gaps[counts]
        weights = self._scale * self._wedge.weights[pairs.star] * differences[counts]
        self._lines.add(gaps, weights, pairs.densities)
        self._change.add(gaps, weights * self._wedge.contrast[pairs.star], pairs.densities[:, [self._transfer.own]])

    def result(self, ctx: Context) -> Spectral:
        transfer, comm = self._transfer, ctx.comm
        numbers = np.array(sorted(set().union(*comm.gather(set(self._lines.bins)))), int)
        nodes, matrices = self._lines.collected(numbers)

        def of_whole_zone(mine: Array) -> Polarisability:
            chi = with_named_parts(comm.sum(mine), transfer.miller, np.zeros(len(mine)))
            return symmetrised(chi, self._wedge.whole_symmetry, transfer.centre, self._electrons.crystal.cell)

        trace, static = comm.sum([self._drude.trace().real, self._static])
        return Spectral(
            nodes=nodes,
            lines=of_whole_zone(matrices),
            is_mirrored=self._electrons.reverses_time,
            drude=of_whole_zone(self._drude[None]),
            pole_squared=float(trace / static) if static else 1.0,
            sub_grid_change=comm.sum(self._change.collected(numbers)[1]).real.ravel(),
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
    channels = [_ChannelPairs(electrons, channel, solve, transfer) for channel, solve in enumerate(solvers)]
    sums, waiting, points = _Sums(electrons, transfer, wedge, top), [], wedge.points

    def pairs_of(stars: Array) -> _Pairs:
        return _Pairs.joined([pairs for channel in channels for pairs in channel.at(stars, points[stars])])

    mine = batches[ctx.comm.rank :: ctx.comm.size]
    for number, pairs in enumerate(ctx.map(pairs_of, ctx.log.progress(mine, "k-points")), 1):
        waiting.append(pairs)
        if number == len(mine) or sum(each.densities.nbytes for each in waiting) > WAITING_BYTES:
            sums.add(_Pairs.joined(waiting))
            waiting = []
    return sums.result(ctx)


def with_optical_drude(chi: Spectral, transfer: Transfer, drude: Array, density_of_states: float) -> Spectral:
    """Return a vertical χ₀ with the Drude term of a squared plasma frequency (3, 3), and of the states per Ry bohr³."""
    q, head = transfer.step @ transfer.reciprocal, drude / (8 * np.pi)
    pole_squared = q @ head @ q / density_of_states if head.any() else 1.0
    return replace(chi, drude=replace(chi.drude, head=head[None]), pole_squared=float(pole_squared))
