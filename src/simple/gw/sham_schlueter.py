"""The local potential that stands best for the self-energy of some states.

That is the one which leaves the density as Σ would make it (Sham and Schlüter, PRL 51, 1888 (1983)). For quasiparticles
the condition is (Casida, PRA 51, 2005 (1995))

    Σ_k Σ_vc ψ_v(r)* ψ_c(r) ⟨c|Σ(E_v) - v_xc - δv_xc|v⟩ / (E_v - E_c) + c.c. = 0.

Among the `TrialPotentials` it reads A p = b[Σ - v_xc]. As in `limits`, only the long waves of the interaction need the
whole grid. They are replaced by a local potential there. The short waves, and the v_xc that they nearly cancel, are
then added on the small grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from simple.arrays import Array, Shape, dagger
from simple.crystal.gvectors import GSet
from simple.device import to_host
from simple.gw import columns
from simple.gw.columns import Columns
from simple.gw.constants import EXCHANGE_REACH, SMOOTHING
from simple.gw.limits import GwGrids
from simple.gw.operators import Operators
from simple.gw.shells import ShellCutoff, cutoffs_at_shells
from simple.gw.trial_potentials import Response, TrialPotentials
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.screening import grid_sum
from simple.screening.coulomb import Coulomb
from simple.screening.kernel import safe_from_kernel
from simple.screening.ritz_rpa import RitzRpa
from simple.states.ritz_grid import RitzGrid

_LESS_SMOOTHING = 0.01  # of a potential that is smoothed again afterwards


def smoothed_solution(matrices: Array, responses: Array, smoothing: float = SMOOTHING) -> Array:
    """Return the p with (A + λ) p = b as (spin channel, α). The channels share λ, as they share the electrons.

    Far from all electrons A says nothing, and λ keeps the potential flat.
    """
    smoothed = matrices + smoothing / len(matrices) * np.eye(matrices.shape[1])
    return np.linalg.solve(smoothed, responses[..., None])[..., 0]


def _by_channel(responses: Sequence[Response]) -> tuple[Array, Array]:
    """Return A, and b of the one operator, for each spin channel."""
    return np.array([each.matrix for each in responses]), np.array([each.to_operators[0] for each in responses])


def _gap(grids: Sequence[RitzGrid]) -> float:
    if grids[0].smearing:
        return 0.0
    beside = np.array([states.energies[grid.solver.filled - 1 :][:2] for grid in grids for states in grid.irreducible])
    return float(abs(beside[:, 1].min() - beside[:, 0].max()))


def _in_other_space(of_grid: Columns, grid: RitzGrid, other: RitzGrid, comm: Comm) -> Columns:
    """Return columns among the states of another grid, which has the same k-points and fewer bands."""
    waves = np.vstack([states.miller for states in (*grid.norm_conserving, *other.norm_conserving)])
    gset = GSet(np.unique(waves, axis=0), np.eye(3))
    device = grid.solver.device
    moved = []
    for star, matrix in enumerate(of_grid):
        own = grid.trimmed[star].on(device)
        states = other.trimmed[star].on(device)
        filled = matrix.shape[1]
        is_mine = grid.is_summed_at(grid.stars.steps[grid.stars.irreducible[star]])
        mixed = replace(own, vectors=own.vectors @ device.put(is_mine[:, None] * matrix, np.complex64))
        applied = grid.share.sum_in_team(mixed.on_set(gset, slice(None), np.complex64), comm)
        functions = np.concatenate([applied, own.on_set(gset, slice(filled), np.complex64)], axis=2)
        overlaps = to_host(states.overlaps(functions[gset.index(states.miller)].swapaxes(0, 1)))
        columns, among_filled = np.hsplit(overlaps.astype(complex), 2)
        moved.append(columns @ dagger(among_filled[:filled]))
    return moved


@dataclass(frozen=True)
class ShamSchlueter:
    """The equation for the states of one potential."""

    rpa: RitzRpa
    plan: GwGrids
    coulomb: Coulomb
    trials: TrialPotentials
    operators: Operators  # of pw.x
    ctx: Context

    def states(self, shape: Shape, shift: Array, cutoff: float) -> list[RitzGrid]:
        """Return the states of each spin channel, with the bands that a screening of this cutoff needs."""
        stars = self.rpa.stars(shape, shift, self.rpa.transfers(shape))
        return self.rpa.grids(stars, self.plan.band_ratio * cutoff, self.ctx)

    def matrices(self, grids: list[RitzGrid]) -> Array:
        """Return A for each spin channel."""
        return np.array([self.trials.response(grid, [], self.operators, self.ctx).matrix for grid in grids])

    def _coulomb(self, shape: Shape) -> Coulomb:
        return self.coulomb.on_grid(self.trials.gset.reciprocal / np.array(shape)[:, None])

    def _screened(
        self, grids: list[RitzGrid], for_chi: list[RitzGrid], cutoff: float, with_exchange: bool
    ) -> list[Columns]:
        shape = grids[0].stars.shape
        chi = grid_sum.polarisability(for_chi, self.rpa.transfers(shape), cutoff, self.plan.few_frequencies, self.ctx)
        if kernel := self.operators.kernel:
            chi = kernel(chi, self.operators.device)
        return columns.screened_columns(grids, chi, self._coulomb(shape), _gap(grids), with_exchange, self.ctx)

    def of_short_correlation(self, small: list[RitzGrid]) -> Array:
        """Return b of Σc(∞) - Σc(E₀) on the small grid, as (spin channel, α).

        It hardly changes with the states. The limit comes from the two lower of the three cutoffs of `limits`.
        """
        crystal = self.rpa.solvers[0].crystal
        cutoffs = cutoffs_at_shells(self.plan.cutoffs, self.rpa.transfers(self.plan.small), crystal)

        @cache
        def at(cutoff: ShellCutoff) -> list[Columns]:
            grids = self.states(self.plan.small, np.zeros(3), cutoff.smooth_cutoff)
            for_chi = safe_from_kernel(grids) if self.operators.kernel else grids
            by_channel = zip(self._screened(grids, for_chi, cutoff.cutoff, False), grids, small, strict=True)
            return [_in_other_space(*of_channel, self.ctx.comm) for of_channel in by_channel]

        lowest, first, second = cutoffs[0], cutoffs[-3], cutoffs[-2]
        found = []
        for grid, *by_cutoff in zip(small, at(lowest), at(first), at(second), strict=True):
            b = self.trials.response(grid, by_cutoff, self.operators, self.ctx).to_operators
            limit = b[2] + (b[2] - b[1]) * first.waves / (second.waves - first.waves)
            found.append(limit - b[0])
        return np.array(found)

    def _on_small_grid(self, channel: int, small: RitzGrid, partners: RitzGrid) -> Response:
        """Return the response to the short waves of Σx and to the cores, less v_xc."""
        lowest = self.plan.cutoffs[0]
        cutoffs = lowest, EXCHANGE_REACH * max(small.wave_cutoff, self.plan.band_ratio * lowest)
        exchange = columns.short_exchange_columns(small, partners, self._coulomb(self.plan.shape), cutoffs, self.ctx)
        if cores := self.operators.cores:
            exchange = list(map(np.add, exchange, self.operators.columns(cores, small.trimmed, small.solver.filled)))
        difference = list(map(np.subtract, exchange, self.operators.replaced_columns(small, channel)))
        return self.trials.response(small, [difference], self.operators, self.ctx)

    def solution(
        self, grids: list[RitzGrid], shifted: list[RitzGrid], small: list[RitzGrid], of_short_correlation: Array
    ) -> tuple[Array, Array]:
        """Return the p of δv_xc as (spin channel, α), and the A of each spin channel.

        The states are those of the grid, of the shifted one that χ₀ is summed over, and of the small one.
        """
        long_waves = self._screened(grids, shifted, self.plan.cutoffs[0], True)
        pairs = zip(grids, long_waves, strict=True)
        on_grid = [self.trials.response(grid, [of_grid], self.operators, self.ctx) for grid, of_grid in pairs]
        matrices, responses = _by_channel(on_grid)
        of_long_waves = smoothed_solution(matrices, responses, _LESS_SMOOTHING * SMOOTHING)

        # The small grid would give a metal the wrong number of d electrons, and so the wrong exchange.
        partners = self.states(self.plan.partners, np.zeros(3), self.plan.cutoffs[0]) if self.plan.is_metal else small
        on_small, of_short_exchange = _by_channel(list(map(self._on_small_grid, range(len(small)), small, partners)))
        responses = np.einsum("sab,sb->sa", on_small, of_long_waves) + of_short_exchange + of_short_correlation
        return smoothed_solution(on_small, responses), matrices
