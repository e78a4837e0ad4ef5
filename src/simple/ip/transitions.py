"""Collecting transitions and Fermi-surface velocities while the Fermi level is known only roughly.

A transition between states far from the Fermi level is binned at once. Only the few that involve a state near it
wait for its final value, on disk if they are many. So each k-point is diagonalised once, and memory stays small on
any grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from simple.arrays import Array, dagger
from simple.ip.constants import NARROWEST_DRUDE, STEADY_GROWTH
from simple.ip.observables import PAIRS, Observable, Table, TransitionTable, Widths, symmetric_tensor
from simple.numerics.lines import Lines
from simple.optics.edge_lines import EdgeLines
from simple.runtime.memory import nbytes
from simple.runtime.parallel import Comm
from simple.runtime.spool import Spool
from simple.states import smearing
from simple.states.correction import Corrected
from simple.states.levels import AS_IN_FORTRAN

TRANSITION_BYTES = 5 * nbytes(float) + nbytes(complex, 3)  # a row of a TransitionTable


@dataclass(frozen=True)
class _StateTable(Table):
    energies: Array
    velocity_products: Array  # (state, PAIRS) w_k v_a v_b
    state_contrast: Array


@dataclass(frozen=True)
class Sums:
    """The sums over all k-points, at the final Fermi level."""

    observables: Sequence[Observable]
    lines: Lines
    widths: Widths  # with the smearing that the Drude term has got
    fermi_surface: Array  # (3, 3) Σ w_k v_a v_b δ(μ - E)
    fermi_surface_change: float  # of its trace on the sub-grid, as a share
    oscillators: Array  # (3, 3) Σ w_k (f_n - f_m) Δ r_a r_b with the uncorrected Δ, for the f-sum rule
    edge_lines: EdgeLines | None = None  # in place of the line of the widths

    def _columns(self, observable: Observable) -> slice:
        start = sum(other.components for other in self.observables[: self.observables.index(observable)])
        return slice(start, start + observable.components)

    def with_edge_lines(self, observable: Observable, lines: EdgeLines, at: Array, widening: float = 1.0) -> Array:
        """Return the resonant part of an observable, as (frequency, component)."""
        weights = self.lines.bins[self._columns(observable)].T
        is_used = weights.any(axis=1)
        if not is_used.any():
            return np.zeros((len(at), observable.components), complex)
        return lines.summed(self.lines.nodes[is_used], weights[is_used], at, widening)

    def spectrum(self, observable: Observable, frequencies: Array) -> Array:
        if self.edge_lines and observable.is_pole:
            both = self.with_edge_lines(observable, self.edge_lines, np.concatenate([frequencies, -frequencies]))
            resonant, opposite = np.split(both, 2)
            return observable.arrange(resonant - observable.mirror * opposite.conj())  # L(ω + Δ) = -L(-ω - Δ)*

        def line(x: Array) -> Array:
            return observable.line(x, self.widths)

        return observable.arrange(self.lines.evaluate(line, frequencies, self._columns(observable), observable.mirror))

    def total(self, observable: Observable) -> Array:
        """Return the sum of an observable's formula over all transitions, without a line shape."""
        return observable.arrange(self.lines.bins[self._columns(observable)].sum(axis=1))


class TransitionSums:
    """The sums of one rank or thread, valid for any Fermi level between `low` and `high`."""

    def __init__(self, observables: Sequence[Observable], widths: Widths, low: float, high: float) -> None:
        self.observables = observables
        self.widths = widths
        self.low = low
        self.high = high
        self._clear()

    def _clear(self) -> None:
        self._lines = Lines(self.widths.narrowest, sum(observable.components for observable in self.observables))
        self._oscillators = np.zeros(len(PAIRS[0]))
        none = np.empty(0)
        self._waiting = Spool([TransitionTable(none, none, none, none, none, np.empty((0, 3), complex))])
        self._states = Spool([_StateTable(none, np.empty((0, 6)), none)])

    def blank(self) -> "TransitionSums":
        """Return empty sums of the same kind, for another thread."""
        return TransitionSums(self.observables, self.widths, self.low, self.high)

    def take_from(self, other: "TransitionSums") -> None:
        """Move the sums of another thread into these."""
        size = other._lines.bins.shape[1]
        self._lines.grow(size)
        self._lines.bins[:, :size] += other._lines.bins
        self._oscillators += other._oscillators
        self._waiting.extend(other._waiting)
        self._states.extend(other._states)
        other._clear()

    def _near(self, energies: Array, reach: float) -> Array:
        return (energies > self.low - reach) & (energies < self.high + reach)

    def add(self, bands: Corrected, velocities: Array, weights: Array, contrast: Array) -> None:
        """Add some k-points, with their velocities (k, 3, band, band), and their weights and contrast (k,)."""
        energies = bands.energies
        uncorrected = bands.before
        gaps = energies[:, None, :] - energies[:, :, None]  # (k, n, m) E_m - E_n
        self._add_states(energies, gaps, velocities, weights, contrast)

        reach = smearing.reach(smearing.FERMI_DIRAC) * self.widths.temperature
        may_be_filled = energies < self.high + reach
        may_be_empty = energies > self.low - reach
        k, n, m = np.nonzero((gaps > AS_IN_FORTRAN) & may_be_filled[:, :, None] & may_be_empty[:, None, :])
        before = uncorrected[k, m] - uncorrected[k, n]
        table = TransitionTable(energies[k, n], energies[k, m], before, weights[k], contrast[k], velocities[k, :, n, m])
        waits = self._near(table.lower, reach) | self._near(table.upper, reach)
        self._waiting.append(table.select(waits))
        self._bin(table.select(~waits), 1.0)

    def _add_states(self, energies: Array, gaps: Array, velocities: Array, weights: Array, contrast: Array) -> None:
        """Keep the velocities of the states that may lie on the Fermi surface.

        Σ_m v_nm v_mn within a degenerate level adds up to a trace, whichever way its states are mixed.
        """
        k, n = np.nonzero(self._near(energies, smearing.reach(self.widths.kind) * self.widths.drude))
        within_level = velocities[k, :, n] * (abs(gaps[k, n]) <= self.widths.level)[:, None]
        products = (within_level @ dagger(within_level)).real[:, PAIRS[0], PAIRS[1]]
        self._states.append(_StateTable(energies[k, n], weights[k, None] * products, contrast[k]))

    def _bin(self, table: TransitionTable, occupations: Array | float) -> None:
        """Add transitions to the bins, with the differences f_n - f_m of their occupations."""
        weights = table.weights * occupations
        between_levels = weights * (table.gaps > self.widths.level)
        terms = [
            observable.formula(table) * (weights if observable.counts_within_levels else between_levels)
            for observable in self.observables
        ]
        self._lines.add(table.gaps, np.vstack(terms))
        self._oscillators += table.dipole_products.real @ (between_levels * table.uncorrected_gaps)

    def _bins_of_all_ranks(self, comm: Comm) -> Array:
        self._lines.grow(max(comm.gather(self._lines.bins.shape[1])))
        return comm.sum(self._lines.bins)

    def _fermi_surface(self, level: float, width: float, comm: Comm) -> tuple[Array, float]:
        """Return Σ w_k v_a v_b δ(μ - E) as (3, 3), and the share by which its trace changes on the sub-grid.

        The change at one level may vanish by chance, so its size is taken from a few levels around.
        """
        around = np.arange(-6, 7, 2)
        surfaces = np.zeros((len(around), len(PAIRS[0])))
        changes = np.zeros(len(around))
        for states in self._states:
            on_surface = smearing.delta((level - states.energies) / width + around[:, None], self.widths.kind) / width
            surfaces += on_surface @ states.velocity_products
            changes += on_surface @ (states.state_contrast * states.velocity_products[:, :3].sum(axis=1))
        surfaces = comm.sum(surfaces)
        changes = comm.sum(changes)
        traces = np.linalg.norm(surfaces[:, :3].sum(axis=1))
        share = float(np.linalg.norm(changes) / traces) if traces else 0.0
        return symmetric_tensor(surfaces[len(around) // 2]), share

    def _drude_width(self, level: float, comm: Comm) -> float:
        """Return the smearing of the Drude term.

        The true one is the temperature. A wider one needs fewer k-points, and gives the same in a metal. Near a band
        edge or a point where bands touch it does not: there the weight grows with the width.
        """
        widths = self.widths
        if not widths.drude_may_narrow:
            return widths.drude
        surface, noise = self._fermi_surface(level, widths.drude, comm)
        doubled, _ = self._fermi_surface(level, 2 * widths.drude, comm)
        if doubled.trace() > (STEADY_GROWTH + noise) * surface.trace():
            return max(widths.temperature, NARROWEST_DRUDE)
        return widths.drude

    def finish(self, level: float, comm: Comm) -> Sums:
        widths = replace(self.widths, drude=self._drude_width(level, comm))

        def filling(energies: Array) -> Array:
            return smearing.step((level - energies) / widths.temperature, smearing.FERMI_DIRAC)

        for table in self._waiting:
            self._bin(table, filling(table.lower) - filling(table.upper))
        self._lines.bins = self._bins_of_all_ranks(comm)
        surface, change = self._fermi_surface(level, widths.drude, comm)
        oscillators = symmetric_tensor(comm.sum(self._oscillators))
        return Sums(self.observables, self._lines, widths, surface, change, oscillators)

    def snapshot(self, comm: Comm) -> dict[str, Array]:
        once = slice(None if comm.is_root else 0)
        state = {"window": np.array([self.low, self.high])[once], "bins": self._bins_of_all_ranks(comm)[once]}
        state["oscillators"] = comm.sum(self._oscillators)[once]
        for table in (TransitionTable.joined(list(self._waiting)), _StateTable.joined(list(self._states))):
            state |= {f"table_{column.name}": getattr(table, column.name) for column in fields(table)}
        return state

    @classmethod
    def restored(
        cls, observables: Sequence[Observable], widths: Widths, saved: dict[str, Array], comm: Comm
    ) -> "TransitionSums":
        def my_rows(kind: type[Table]) -> Spool:
            columns = [saved[f"table_{column.name}"] for column in fields(kind)]
            table = kind(*(column[comm.share(len(column))] for column in columns))
            return Spool([table])

        self = cls(observables, widths, *saved["window"])
        self._waiting = my_rows(TransitionTable)
        self._states = my_rows(_StateTable)
        if comm.is_root:
            self._lines.bins = saved["bins"].copy()
            self._oscillators = saved["oscillators"].copy()
        return self
