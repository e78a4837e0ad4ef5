"""The converged self-energy, from several cheap calculations in place of one that nobody could afford.

The cost grows as the square of the k-points and as the cutoff to the power 4.5. But the short waves act at short range,
and need only a small grid, on which all states are real. So with a low cutoff E₀,

    Σ = Σ(grid, E₀) + [Σ(small, ∞) - Σ(small, E₀)] + [Σ(∞, E₀) - Σ(grid, E₀)].

The bands grow with the cutoff, and their joint error falls as one over the number of plane waves (Klimeš, Kaltak and
Kresse, PRB 90, 075125 (2014)). Of three cutoffs E₁ < E₂ < E₃ the last two give the limit, and the first two a second
one for its error. The error of the bands is what more of them change at E₁. The limit in the grid comes from the grid
and a coarse one.

The brackets are known on few k-points, and are carried to the others as any correction is. That of the cutoff is
proportional to the density that a state feels, ⟨n|ρ|n⟩, so its ratio to that is carried.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.vacuum import Geometry
from simple.gw.carry import carrier, expectation_values
from simple.gw.exchange import short_wave_exchange
from simple.gw.levels import Multiplets
from simple.gw.rungs import Rung, rungs_near
from simple.gw.stage import GwStates, Stage
from simple.kohn_sham.terms.term import Term
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.screening.coulomb import Coulomb
from simple.screening.irreducible import IrreduciblePolarisability
from simple.screening.ritz_rpa import RitzRpa, with_head_at_gamma
from simple.states.ritz_grid import RitzGrid

# In Ry. The first set leaves gaps within 0.01 eV of the full frequency dependence, and the second serves differences.
FREQUENCIES, FEW_FREQUENCIES = np.array([0.0, 1.2, 3.5]), np.array([0.0, 2.5])
_MORE_BANDS = 1.4  # times the cutoff of the bands, for their error
_SMALL_GRID_DOUBT = 0.05  # of what the short waves add; so much changes if they are summed on the whole grid
_GRID_DOUBT = 0.5  # of the step to the limit in the grid; finer grids have changed that limit by up to a third of it
# The error falls as the number of k-points to this power. Silicon has 0.7, and LiF 1. A wire's sum misses q² ln q.
_GRID_EXPONENT, _WIRE_EXPONENT = 0.85, 3.0


@dataclass(frozen=True)
class GwGrids:
    shape: Shape
    coarse: Shape  # for the limit in the grid
    partners: Shape  # of the filled states in the exchange of short waves
    small: Shape  # for the limit in the cutoff
    shift: Array  # in steps, of the k-points that χ₀ is summed over
    head: Shape  # the k-grid for the head of χ₀
    cutoffs: tuple[
        float, ...
    ]  # of the screening, in Ry: that of the grid, and after or with it the three for the limit
    band_ratio: float  # the plane waves of the bands reach this many times as far
    exchange_cutoff: Callable[[float], float]  # from that of the states
    wanted: list[slice]  # the bands of each spin channel


@dataclass(frozen=True)
class Operators:
    """For each spin channel, terms whose expectation values are needed."""

    replaced: Sequence[Sequence[Term]]  # by the self-energy: v_xc and any Hubbard potential
    density: Sequence[Sequence[Term]]


@dataclass(frozen=True)
class Converged:
    """The self-energy on the grid. Arrays are (star, band of any channel)."""

    states: GwStates
    stage: Stage  # at the lowest cutoff
    replaced: Array  # ⟨v_xc⟩, with the Hubbard potential
    exchange: Array
    increments: Array  # (2, star, band) what the limits add to Σc and to its slope
    errors: dict[str, list[Array]]  # independent changes that Σ may suffer, from the cutoff, the bands and the grid
    chi: IrreduciblePolarisability | None  # at the lowest cutoff, unless that stage came from a checkpoint


class Calculation:
    """Runs the stages, and keeps each in the checkpoint once it is done."""

    def __init__(self, rpa: RitzRpa, grids: GwGrids, coulomb: Coulomb, checkpoint: Checkpoint, ctx: Context) -> None:
        self._rpa, self._grids, self._coulomb, self._checkpoint, self._ctx = rpa, grids, coulomb, checkpoint, ctx
        self._saved = dict(checkpoint.restore() or {})
        self.chi: IrreduciblePolarisability | None = None

    def states(self, shape: Shape, band_cutoff: float) -> GwStates:
        stars = self._rpa.stars(shape, np.zeros(3), self._rpa.transfers(shape))
        return GwStates.of(self._rpa.grids(stars, band_cutoff, self._ctx), self._grids.wanted)

    def coulomb(self, shape: Shape) -> Coulomb:
        return self._coulomb.on_grid(self._rpa.solvers[0].crystal.reciprocal / np.array(shape)[:, None])

    def _kept(self, name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        if not any(key.startswith(f"{name}_") for key in self._saved):
            self._saved |= {f"{name}_{key}": value for key, value in compute().items()}
            if self._checkpoint.due():
                self._checkpoint.save(
                    **{key: value[: None if self._ctx.comm.is_root else 0] for key, value in self._saved.items()}
                )
        return {key.removeprefix(f"{name}_"): value for key, value in self._saved.items() if key.startswith(f"{name}_")}

    def polarisability(self, states: GwStates) -> IrreduciblePolarisability:
        """Return χ₀ at the lowest cutoff, from a shifted k-grid. That converges much faster than one through Γ."""
        grids, rpa, ctx = self._grids, self._rpa, self._ctx
        transfers = rpa.transfers(states.shape)
        summed = rpa.stars(states.shape, grids.shift, transfers)
        shifted = rpa.grids(summed, grids.band_ratio * grids.cutoffs[0], ctx) if grids.shift.any() else states.grids
        chi = grid_sum.polarisability(shifted, transfers, grids.cutoffs[0], FREQUENCIES, ctx)
        if grids.head == states.shape:
            return chi
        return with_head_at_gamma(
            chi, self._kept("head", lambda: {"tensor": rpa.finer_head(chi, summed, grids.head, ctx)})["tensor"]
        )

    def at_lowest_cutoff(self, name: str, states: GwStates) -> Stage:
        def compute() -> dict[str, Array]:
            chi = self.polarisability(states)
            self.chi = chi if name == "grid" else self.chi
            stage = Stage.of(states, chi, self.coulomb(states.shape), True, self._ctx)
            return {field.name: getattr(stage, field.name) for field in fields(stage)}

        return Stage(**self._kept(name, compute))

    def rungs(self) -> list[Rung]:
        return rungs_near(self._grids.cutoffs, self._rpa.transfers(self._grids.small), self._rpa.solvers[0].crystal)

    def on_small_grid(self, name: str, rung: Rung, band_ratio: float) -> tuple[float, Array]:
        """Return one over the number of plane waves, and Σc and its slope as (2, star, band), for differences."""

        def compute() -> dict[str, Array]:
            shape = self._grids.small
            states, transfers = self.states(shape, band_ratio * rung.smooth_cutoff), self._rpa.transfers(shape)
            chi = grid_sum.polarisability(states.grids, transfers, rung.cutoff, FEW_FREQUENCIES, self._ctx)
            stage = Stage.of(states, chi, self.coulomb(shape), False, self._ctx)
            return {"values": np.array(stage.correlation(states.energies, states.edges))}

        return 1 / rung.waves, self._kept(name, compute)["values"]

    def exchange(self, name: str, states: GwStates, coarse: GwStates) -> Array:
        """Return the exchange of the short waves."""

        def of_channel(grid: RitzGrid, levels: Multiplets, partners: RitzGrid) -> Array:
            cutoffs = (
                self._grids.cutoffs[0],
                self._grids.exchange_cutoff(max(grid.wave_cutoff, self._grids.band_ratio * self._grids.cutoffs[0])),
            )
            return short_wave_exchange(grid, levels, partners, self.coulomb(states.shape), cutoffs, self._ctx)

        return self._kept(
            name, lambda: {"values": np.hstack(list(map(of_channel, states.grids, states.levels, coarse.grids)))}
        )["values"]


def _line(first: tuple[float, Array], second: tuple[float, Array], x: float) -> Array:
    """Return the value at x of the straight line through two pairs (x, value)."""
    return second[1] + (first[1] - second[1]) * (x - second[0]) / ((first[0] - second[0]) or np.inf)


def converged_self_energy(
    calculation: Calculation, states: GwStates, grids: GwGrids, operators: Operators, geometry: Geometry, ctx: Context
) -> Converged:
    """Return the self-energy of the states on the grid, which have the plane waves of the lowest cutoff."""
    lowest, ratio = grids.cutoffs[0], grids.band_ratio
    ctx.log.say(f"GW on the grid {grids.shape} at {lowest:.1f} Ry")
    stage = calculation.at_lowest_cutoff("grid", states)
    on_grid = cache(lambda shape: states if shape == grids.shape else calculation.states(shape, ratio * lowest))
    coarse, small = on_grid(grids.coarse), on_grid(grids.small)
    exchange = stage.exchange + calculation.exchange("exchange", states, on_grid(grids.partners))

    ctx.log.say(f"GW on the grid {grids.small} at {', '.join(f'{cutoff:.1f}' for cutoff in grids.cutoffs)} Ry")

    ladder = calculation.rungs()
    rungs = [calculation.on_small_grid(f"rung{number}", rung, ratio) for number, rung in enumerate(ladder)]
    more_bands = calculation.on_small_grid("bands", ladder[-3], _MORE_BANDS * ratio)
    limit, other_limit = _line(rungs[-2], rungs[-1], 0.0), _line(rungs[-3], rungs[-2], 0.0)

    def at_waves_of(stage: Stage) -> Array:
        """Return Σc on the small grid for the plane waves of another grid, whose spheres hold a few more or less."""
        return _line(rungs[0], rungs[1], 1 / float(stage.waves[0]))

    def spread(values: Array) -> Array:
        """Return values (star, band) of the small grid on the grid, in proportion to the density that a state feels."""
        return felt * carry_up(values / felt_on_small)

    felt, felt_on_small = (expectation_values(these, operators.density, ctx) for these in (states, small))
    carry_up = carrier(small, states, geometry, ctx)
    value, slope = map(spread, limit - at_waves_of(stage))
    errors = {
        "cutoff": [spread(other_limit[0] - limit[0]), _SMALL_GRID_DOUBT * value * (small is not states)],
        "bands": [spread(more_bands[1][0] - rungs[-3][1][0])],
    }

    of_grid = np.zeros_like(value)
    if coarse is not states:
        other = calculation.at_lowest_cutoff("coarse", coarse)
        on_coarse, on_fine = (
            at.exchange + at.correlation(these.energies, these.edges)[0]
            for at, these in ((other, coarse), (stage, states))
        )
        difference = carrier(states, coarse, geometry, ctx)(on_fine) - on_coarse
        difference = (carry_up if small is coarse else carrier(coarse, states, geometry, ctx))(difference)
        difference -= spread(at_waves_of(stage)[0] - at_waves_of(other)[0])
        exponent = _WIRE_EXPONENT if geometry.wire else _GRID_EXPONENT
        of_grid = difference / ((math.prod(grids.shape) / math.prod(grids.coarse)) ** exponent - 1)
    increments, errors["grid"] = np.stack([value + of_grid, slope]), [_GRID_DOUBT * of_grid]
    replaced = expectation_values(states, operators.replaced, ctx)
    return Converged(states, stage, replaced, exchange, increments, errors, calculation.chi)
