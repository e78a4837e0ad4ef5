"""Collecting transitions and Fermi-surface velocities while the Fermi level is known only roughly.

A transition between states far from the Fermi level is binned at once. Only the few that involve a state near it
wait for its final value, on disk if they are many. So each k-point is diagonalised once, and memory stays small on
any grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from simple.arrays import Array, dagger
from simple.ip import smearing
from simple.ip.observables import PAIRS, Observable, Table, TransitionTable, Widths, symmetric_tensor
from simple.numerics.lines import Lines
from simple.runtime.memory import nbytes
from simple.runtime.parallel import Comm
from simple.runtime.spool import Spool
from simple.states.correction import Corrected
from simple.units import RY_EV

DEGENERATE = 1e-6 / RY_EV  # as in simple_ip.x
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
    widths: Widths
    fermi_surface: Array  # (3, 3) Σ w_k v_a v_b δ(μ - E)
    fermi_surface_change: float  # of its trace, on the sub-grid
    oscillators: Array  # (3, 3) Σ w_k (f_n - f_m) Δ r_a r_b with the uncorrected Δ, for the f-sum rule

    def _columns(self, observable: Observable) -> slice:
        start = sum(other.components for other in self.observables[: self.observables.index(observable)])
        return slice(start, start + observable.components)

    def spectrum(self, observable: Observable, frequencies: Array) -> Array:
        def line(x: Array) -> Array:
            return observable.line(x, self.widths)

        return observable.arrange(self.lines.evaluate(line, frequencies, self._columns(observable), observable.mirror))

    def total(self, observable: Observable) -> Array:
        """Return the sum of an observable's formula over all transitions, without a line shape."""
        return observable.arrange(self.lines.bins[self._columns(observable)].sum(axis=1))


class Transitions:
    """The sums of one rank or thread, valid for any Fermi level between `low` and `high`."""

    def __init__(self, observables: Sequence[Observable], widths: Widths, low: float, high: float) -> None:
        self.observables, self.widths, self.low, self.high = observables, widths, low, high
        self._clear()

    def _clear(self) -> None:
        self._lines = Lines(self.widths.interband, sum(observable.components for observable in self.observables))
        self._oscillators = np.zeros(len(PAIRS[0]))
        none = np.empty(0)
        self._waiting = Spool([TransitionTable(none, none, none, none, none, np.empty((0, 3), complex))])
        self._states = Spool([_StateTable(none, np.empty((0, 6)), none)])

    def blank(self) -> "Transitions":
        """Return empty sums of the same kind, for another thread."""
        return Transitions(self.observables, self.widths, self.low, self.high)

    def take_from(self, other: "Transitions") -> None:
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
        energies, uncorrected = bands.energies, bands.before
        gaps = energies[:, None, :] - energies[:, :, None]  # (k, n, m) E_m - E_n
        self._add_states(energies, gaps, velocities, weights, contrast)

        reach = smearing.reach(smearing.FERMI_DIRAC) * self.widths.temperature
        may_be_filled, may_be_empty = energies < self.high + reach, energies > self.low - reach
        k, n, m = np.nonzero((gaps > DEGENERATE) & may_be_filled[:, :, None] & may_be_empty[:, None, :])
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
        within_level = velocities[k, :, n] * (abs(gaps[k, n]) <= DEGENERATE)[:, None]
        products = (within_level @ dagger(within_level)).real[:, PAIRS[0], PAIRS[1]]
        self._states.append(_StateTable(energies[k, n], weights[k, None] * products, contrast[k]))

    def _bin(self, table: TransitionTable, occupations: Array | float) -> None:
        """Add transitions to the bins, with the differences f_n - f_m of their occupations."""
        formulas = np.vstack([observable.formula(table) for observable in self.observables])
        self._lines.add(table.gaps, formulas * (table.weights * occupations))
        self._oscillators += table.dipole_products.real @ (table.weights * occupations * table.uncorrected_gaps)

    def _bins_of_all_ranks(self, comm: Comm) -> Array:
        self._lines.grow(max(comm.gather(self._lines.bins.shape[1])))
        return comm.sum(self._lines.bins)

    def _fermi_surface(self, level: float, comm: Comm) -> tuple[Array, float]:
        """Return Σ w_k v_a v_b δ(μ - E), and the change of its trace on the sub-grid.

        The change at one level may vanish by chance, so its size is taken from a few levels around.
        """
        width, around = self.widths.drude, np.arange(-6, 7, 2)
        surface, changes = np.zeros(len(PAIRS[0])), np.zeros(len(around))
        for states in self._states:
            on_surface = smearing.delta((level - states.energies) / width + around[:, None], self.widths.kind) / width
            surface += on_surface[len(around) // 2] @ states.velocity_products
            changes += on_surface @ (states.state_contrast * states.velocity_products[:, :3].sum(axis=1))
        return comm.sum(surface), float(np.sqrt(np.mean(comm.sum(changes) ** 2)))

    def finish(self, level: float, comm: Comm) -> Sums:
        widths = self.widths

        def filling(energies: Array) -> Array:
            return smearing.step((level - energies) / widths.temperature, smearing.FERMI_DIRAC)

        for table in self._waiting:
            self._bin(table, filling(table.lower) - filling(table.upper))
        self._lines.bins = self._bins_of_all_ranks(comm)
        surface, change = self._fermi_surface(level, comm)
        oscillators = comm.sum(self._oscillators)
        return Sums(
            self.observables, self._lines, widths, symmetric_tensor(surface), change, symmetric_tensor(oscillators)
        )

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
    ) -> "Transitions":
        def my_rows(kind: type[Table]) -> Spool:
            columns = [saved[f"table_{column.name}"] for column in fields(kind)]
            table = kind(*(column[comm.share(len(column))] for column in columns))
            return Spool([table])

        self = cls(observables, widths, *saved["window"])
        self._waiting, self._states = my_rows(TransitionTable), my_rows(_StateTable)
        if comm.is_root:
            self._lines.bins, self._oscillators = saved["bins"].copy(), saved["oscillators"].copy()
        return self
