"""The converged self-energy, from several cheap calculations in place of one that nobody could afford.

The cost grows as the square of the k-points and as the cutoff to the power 4.5. But the short waves act at short range,
and need only a small grid, on which all states are real. So with a low cutoff E₀,

    Σ = Σ(grid, E₀) + [Σ(small, ∞) - Σ(small, E₀)] + [Σ(∞, E₀) - Σ(grid, E₀)].

The bands grow with the cutoff, and their joint error falls as one over the number of plane waves (Klimeš, Kaltak and
Kresse, PRB 90, 075125 (2014)). Of three cutoffs E₁ < E₂ < E₃ the last two give the limit, and the first two a second
one for its error. The error of the bands is what those of E₂ change at E₁. The limit in the grid comes from the grid
and a coarse one.

The brackets are known on few k-points, and are carried to the others as any correction is. That of the cutoff is
proportional to the expectation value of the density, ⟨n|ρ|n⟩, so its ratio to that is carried. Around a sheet, a wire
or a molecule the small grid has less vacuum too, see `tight_states`.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.tight_cell import TightCell
from simple.crystal.vacuum import Geometry
from simple.gw.constants import (
    BANDS_ERROR,
    EXCHANGE_REACH,
    FEW_FREQUENCIES,
    FEW_METAL_FREQUENCIES,
    FREQUENCIES,
    GRID_ERROR,
    GRID_EXPONENT,
    METAL_FREQUENCIES,
    SMALL_GRID_ERROR,
    WIRE_EXPONENT,
)
from simple.gw.exchange import short_wave_exchange
from simple.gw.levels import Multiplets
from simple.gw.operators import Operators
from simple.gw.shells import ShellCutoff, cutoffs_at_shells
from simple.gw.states import GwStates, carrier
from simple.gw.step import SelfEnergy, gw_step
from simple.gw.tight_states import TightStates
from simple.kohn_sham.basis import Basis
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.screening.coulomb import Coulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.screening.kernel import Kernel, safe_from_kernel
from simple.screening.polarisability import Polarisability
from simple.screening.ritz_rpa import RitzRpa, with_head_at_gamma
from simple.screening.static_chi import StaticChi
from simple.states.ritz_grid import RitzGrid


@dataclass(frozen=True)
class GwGrids:
    shape: Shape
    coarse: Shape  # for the limit in the grid
    partners: Shape  # of the filled states in the exchange of short waves
    small: Shape  # for the limit in the cutoff
    shift: Array  # in steps, of the k-points that χ₀ is summed over
    head: Shape  # the k-grid for the head of χ₀
    cutoffs: tuple[float, ...]  # of the screening: that of the grid, and after or with it the three for the limit
    band_ratio: float  # the plane waves of the bands reach this many times as far
    wanted: list[slice]  # the bands of each spin channel
    is_metal: bool = False
    cell: TightCell | None = None  # in which the small grid is summed, if not in the whole one

    @property
    def frequencies(self) -> Array:
        return METAL_FREQUENCIES if self.is_metal else FREQUENCIES

    @property
    def few_frequencies(self) -> Array:
        return FEW_METAL_FREQUENCIES if self.is_metal else FEW_FREQUENCIES


@dataclass(frozen=True)
class Converged:
    """The self-energy on the grid. Arrays are (star, band of any channel)."""

    states: GwStates
    at_lowest_cutoff: SelfEnergy
    replaced: Array  # ⟨v_xc⟩, with the Hubbard potential
    exchange: Array
    increments: Array  # (2, star, band) what the limits add to Σc and to its slope
    errors: dict[str, list[Array]]  # independent changes that Σ may suffer, from the cutoff, the bands and the grid


class KeptSteps:
    """Keeps each result in the checkpoint. A restarted job gets them back, in the order in which they were made."""

    def __init__(self, checkpoint: Checkpoint, ctx: Context) -> None:
        self._checkpoint = checkpoint
        self._is_root = ctx.comm.is_root
        self._saved = dict(checkpoint.restore() or {})
        self._calls: Counter[str] = Counter()

    def __call__(self, name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        self._calls[name] += 1
        prefix = f"{name}{self._calls[name]}_"
        if not any(key.startswith(prefix) for key in self._saved):
            self._saved |= {prefix + key: value for key, value in compute().items()}
            if self._checkpoint.due():
                self._checkpoint.save(**{key: rows if self._is_root else rows[:0] for key, rows in self._saved.items()})
        return {key.removeprefix(prefix): value for key, value in self._saved.items() if key.startswith(prefix)}


@dataclass(frozen=True)
class OnSmallGrid:
    inverse_waves: float  # one over the number of plane waves
    values: Array  # (2, star, band) Σc and its slope


def _from_band_edges(sigma: SelfEnergy, states: GwStates) -> Array:
    """Return Σc and its slope, on the tangent at the nearest band edge.

    The plasmons of a tight cell are not the true ones, so no state may resonate with them.
    """
    edges = states.edges
    nearest = np.clip(states.energies, edges.top, edges.bottom)
    values, slopes = sigma.correlation(nearest, edges)
    return np.array([values + slopes * (states.energies - nearest), slopes])


class Calculation:
    """The steps of one converged self-energy."""

    def __init__(
        self,
        rpa: RitzRpa,
        grids: GwGrids,
        coulomb: Coulomb,
        kept: KeptSteps,
        ctx: Context,
        kernel: Kernel | None = None,
        tight: TightStates | None = None,
    ) -> None:
        """Without a `kernel`, W is that of the RPA."""
        self.tight = tight
        self._kernel = kernel
        self._rpa = rpa
        self._grids = grids
        self._coulomb = coulomb
        self._kept = kept
        self._ctx = ctx
        self._head: Array | None = None  # of χ₀ from the finest grid, which serves the coarse one too
        self._static: Callable[[], StaticChi] | None = None

    def for_short_waves(self) -> "Calculation":
        """Return the steps in the cell where the small grid is summed."""
        if not self.tight:
            return self
        return Calculation(self.tight.rpa, self._grids, self.tight.coulomb, self._kept, self._ctx)

    def tight_bases(self) -> list[Basis] | None:
        return self.tight.bases_in(self._rpa) if self.tight else None

    def states(self, shape: Shape, band_cutoff: float) -> GwStates:
        stars = self._rpa.stars(shape, np.zeros(3), self._rpa.transfers(shape))
        return GwStates.of(self._rpa.grids(stars, band_cutoff, self._ctx), self._grids.wanted)

    def coulomb(self, shape: Shape) -> Coulomb:
        return self._coulomb.on_grid(self._rpa.solvers[0].crystal.reciprocal / np.array(shape)[:, None])

    def _with_kernel(self, chi: IrreduciblePolarisability) -> IrreduciblePolarisability:
        return self._kernel(chi, self._rpa.solvers[0].device) if self._kernel else chi

    def _polarisability(self, states: GwStates) -> IrreduciblePolarisability:
        """Return χ₀ at the lowest cutoff, from a shifted k-grid. That converges much faster than one through Γ."""
        grids = self._grids
        rpa = self._rpa
        transfers = rpa.transfers(states.shape)
        summed = rpa.stars(states.shape, grids.shift, transfers)
        shifted = states.grids
        if grids.shift.any():
            shifted = rpa.grids(summed, grids.band_ratio * grids.cutoffs[0], self._ctx)
        chi = rough = grid_sum.polarisability(shifted, transfers, grids.cutoffs[0], grids.frequencies, self._ctx)
        if grids.is_metal:  # its W has no part that stays unscreened, and needs no head
            return self._with_kernel(chi)
        if grids.head != states.shape:
            if self._head is None:
                found = self._kept("head", lambda: {"tensor": rpa.finer_head(rough, summed, grids.head, self._ctx)})
                self._head = found["tensor"]
            chi = with_head_at_gamma(rough, self._head)
        chi = self._with_kernel(chi)
        if states.shape == grids.shape:
            refinement = math.prod(grids.head) / math.prod(grids.shape)
            at_gamma = self._with_kernel(replace(rough, irreducible=rough.irreducible[:1])).irreducible[0]
            static = chi.changed(Polarisability.static)
            self._static = partial(StaticChi.of, static, at_gamma.static(), refinement, self.coulomb(grids.shape))
        return chi

    def static_chi(self, states: GwStates) -> StaticChi:
        """Return what the BSE needs of χ₀. It is summed again only if its step came from a checkpoint."""
        if self._static is None:
            self._polarisability(states)
        assert self._static
        return self._static()

    def at_lowest_cutoff(self, states: GwStates) -> SelfEnergy:
        def compute() -> dict[str, Array]:
            return vars(gw_step(states, self._polarisability(states), self.coulomb(states.shape), True, self._ctx))

        return SelfEnergy(**self._kept("grid", compute))

    def cutoffs_for_limit(self) -> list[ShellCutoff]:
        crystal = self._rpa.solvers[0].crystal
        return cutoffs_at_shells(self._grids.cutoffs, self._rpa.transfers(self._grids.small), crystal)

    def on_small_grid(self, cutoffs: list[ShellCutoff]) -> list[OnSmallGrid]:
        """Return Σc and its slope at some cutoffs, as they serve for differences. All have the bands of the last."""
        shape = self._grids.small

        @cache
        def with_bands() -> GwStates:
            return self.states(shape, self._grids.band_ratio * cutoffs[-1].smooth_cutoff)

        def compute(cutoff: ShellCutoff) -> dict[str, Array]:
            states = with_bands()
            transfers = self._rpa.transfers(shape)
            summed = safe_from_kernel(states.grids) if self._kernel else states.grids
            chi = grid_sum.polarisability(summed, transfers, cutoff.cutoff, self._grids.few_frequencies, self._ctx)
            sigma = gw_step(states, self._with_kernel(chi), self.coulomb(shape), False, self._ctx)
            if self._grids.cell:
                return {"values": _from_band_edges(sigma, states)}
            return {"values": np.array(sigma.correlation(states.energies, states.edges))}

        return [OnSmallGrid(1 / each.waves, self._kept("small", partial(compute, each))["values"]) for each in cutoffs]

    def exchange(self, states: GwStates, coarse: GwStates) -> Array:
        """Return the exchange of the short waves."""
        lowest = self._grids.cutoffs[0]

        def of_channel(grid: RitzGrid, levels: Multiplets, partners: RitzGrid) -> Array:
            highest = EXCHANGE_REACH * max(grid.wave_cutoff, self._grids.band_ratio * lowest)
            return short_wave_exchange(grid, levels, partners, self.coulomb(states.shape), (lowest, highest), self._ctx)

        def compute() -> dict[str, Array]:
            return {"values": np.hstack(list(map(of_channel, states.grids, states.levels, coarse.grids)))}

        return self._kept("exchange", compute)["values"]


def _on_line(first: OnSmallGrid, second: OnSmallGrid, inverse_waves: float) -> Array:
    """Return Σc and its slope at some 1 / plane waves, on the straight line through two results."""
    slope = (first.values - second.values) / ((first.inverse_waves - second.inverse_waves) or np.inf)
    return second.values + slope * (inverse_waves - second.inverse_waves)


def _at_own_energies(sigma: SelfEnergy, states: GwStates) -> Array:
    """Return Σx + Σc(E) of the long waves."""
    return sigma.exchange + sigma.correlation(states.energies, states.edges)[0]


def converged_self_energy(
    calculation: Calculation, states: GwStates, grids: GwGrids, operators: Operators, geometry: Geometry, ctx: Context
) -> Converged:
    """Return Σ = Σ(grid, E₀) + [Σ(small, ∞) - Σ(small, E₀)] + [Σ(∞, E₀) - Σ(grid, E₀)], with its errors.

    The `states` are on the grid, and have the plane waves of the lowest cutoff E₀.
    """
    lowest = grids.cutoffs[0]

    @cache
    def states_on(shape: Shape) -> GwStates:
        return states if shape == grids.shape else calculation.states(shape, grids.band_ratio * lowest)

    # 1. The grid, at the lowest cutoff.
    ctx.log.say(f"GW on the grid {grids.shape} at {lowest:.1f} Ry")
    sigma = calculation.at_lowest_cutoff(states)
    exchange = (
        sigma.exchange + calculation.exchange(states, states_on(grids.partners)) + operators.of_cores(states, ctx)
    )

    # 2. The small grid, at several cutoffs.
    ctx.log.say(f"GW on the grid {grids.small} at {', '.join(f'{cutoff:.1f}' for cutoff in grids.cutoffs)} Ry")
    short_waves = calculation.for_short_waves()
    small = short_waves.states(grids.small, grids.band_ratio * lowest) if grids.cell else states_on(grids.small)
    cutoffs = short_waves.cutoffs_for_limit()
    by_cutoff = [result for cutoff in cutoffs[:-2] for result in short_waves.on_small_grid([cutoff])]
    with_more_bands, second_highest = short_waves.on_small_grid(cutoffs[-3:-1])
    by_cutoff += [second_highest, *short_waves.on_small_grid(cutoffs[-1:])]
    limit = _on_line(by_cutoff[-2], by_cutoff[-1], 0.0)
    earlier_limit = _on_line(by_cutoff[-3], by_cutoff[-2], 0.0)

    density = operators.density(states, ctx)
    density_on_small = (operators.in_cell(grids.cell) if grids.cell else operators).density(small, ctx)
    from_small = carrier(small, states, geometry, ctx, calculation.tight_bases())

    def to_grid(on_small: Array) -> Array:
        """Return values (star, band) of the small grid on the grid. They are in proportion to ⟨n|ρ|n⟩."""
        per_density = on_small / density_on_small
        return density * from_small(per_density)

    def with_waves_of(other: SelfEnergy) -> Array:
        """Return Σc on the small grid for the plane waves of another grid, whose spheres hold a few more or less."""
        waves = float(other.waves[0]) * (grids.cell.volume_share if grids.cell else 1)
        return _on_line(by_cutoff[0], by_cutoff[1], 1 / waves)

    of_cutoff, slope = map(to_grid, limit - with_waves_of(sigma))
    error_of_limit = to_grid(earlier_limit[0] - limit[0])
    error_of_small_grid = (0.0 if small is states else SMALL_GRID_ERROR) * of_cutoff
    error_of_bands = BANDS_ERROR * to_grid(with_more_bands.values[0] - by_cutoff[-3].values[0])

    # 3. The coarse grid, at the lowest cutoff.
    of_grid = np.zeros_like(of_cutoff)
    if (coarse := states_on(grids.coarse)) is not states:
        coarse_sigma = calculation.at_lowest_cutoff(coarse)
        to_coarse = carrier(states, coarse, geometry, ctx)
        from_coarse = from_small if small is coarse else carrier(coarse, states, geometry, ctx)
        difference = from_coarse(to_coarse(_at_own_energies(sigma, states)) - _at_own_energies(coarse_sigma, coarse))
        difference -= to_grid(with_waves_of(sigma)[0] - with_waves_of(coarse_sigma)[0])
        refinement = math.prod(grids.shape) / math.prod(grids.coarse)
        exponent = WIRE_EXPONENT if geometry.wire else GRID_EXPONENT
        of_grid = difference / (refinement**exponent - 1)

    return Converged(
        states=states,
        at_lowest_cutoff=sigma,
        replaced=operators.replaced(states, ctx),
        exchange=exchange,
        increments=np.stack([of_cutoff + of_grid, slope]),
        errors={
            "cutoff": [error_of_limit, error_of_small_grid],
            "bands": [error_of_bands],
            "grid": [GRID_ERROR * of_grid],
        },
    )
