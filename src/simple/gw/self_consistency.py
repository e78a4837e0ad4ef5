"""The states that are consistent with their own self-energy.

They are those of H + δV, where H is the Hamiltonian of pw.x and δV = δV_H[δn] + δv_xc. A pass makes W and Σ from the
states, finds δv_xc by `sham_schlueter`, and solves for new states. The step is screened by the RPA, as the density will
screen it, and the passes are mixed as Pulay does (Chem. Phys. Lett. 73, 393 (1980)).

Where the functional has put the s level at Γ below the p level, or just above it, as in germanium, no local v_xc need
part them. The states would be filled wrongly, and their masses and dipoles be useless. So δv_xc is bound to keep a
least gap there, in the way that changes the density least.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.symmetry import Symmetry
from simple.errors import SimpleError
from simple.gw.constants import LEAST_GAP_AT_GAMMA, MOST_PASSES, SETTLED, TIGHT_SMOOTHING
from simple.gw.levels import s_and_p_levels
from simple.gw.limits import GwGrids, KeptSteps
from simple.gw.operators import Operators
from simple.gw.sham_schlueter import ShamSchlueter, smoothed_solution
from simple.gw.tight_states import TightStates
from simple.gw.trial_potentials import TrialPotentials
from simple.kohn_sham.added_potential import AddedPotential, hartree_change
from simple.kohn_sham.ground_state import Density, GroundState
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb
from simple.screening.ritz_rpa import RitzRpa
from simple.states.ritz_grid import RitzGrid
from simple.units import RY_EV

_FASTEST = 0.1  # no pass is trusted to leave less than this share of its change


@dataclass(frozen=True)
class SelfConsistency:
    added: AddedPotential
    changes: list[float]  # the most that a band has moved against the others, in each pass
    remainder: float  # what further passes would add to that
    keeps_gap_open: bool


@dataclass(frozen=True)
class Start:
    """What pw.x gives."""

    rpa_with: Callable[[AddedPotential], RitzRpa]
    state: GroundState
    operators: Operators
    density: Density
    plan: GwGrids
    coulomb: Coulomb
    tight: TightStates | None = None


class Iterate:
    """One δV as (spin channel, G), and what follows from it."""

    def __init__(self, start: Start, trials: TrialPotentials, potential: Array, ctx: Context) -> None:
        self.potential = potential
        self._plan = start.plan
        nothing = np.zeros_like(potential[0])
        rpa = start.rpa_with(AddedPotential(trials.gset.miller, nothing, nothing, potential))
        self.equation = ShamSchlueter(rpa, start.plan, start.coulomb, trials, start.operators, ctx)

    def _states(self, shape: Shape, shift: Array) -> list[RitzGrid]:
        return self.equation.states(shape, shift, self._plan.cutoffs[0])

    @cached_property
    def on_grid(self) -> list[RitzGrid]:
        return self._states(self._plan.shape, np.zeros(3))

    @cached_property
    def shifted(self) -> list[RitzGrid]:
        return self._states(self._plan.shape, self._plan.shift) if self._plan.shift.any() else self.on_grid

    @cached_property
    def small(self) -> list[RitzGrid]:
        return self.on_grid if self._plan.small == self._plan.shape else self._states(self._plan.small, np.zeros(3))

    @cached_property
    def density(self) -> Array:
        """n(G) from the shifted grid, which lacks the Γ where bands may be inverted."""
        equation = self.equation
        gset = equation.trials.gset
        return equation.rpa.symmetry.mean_of_field(
            equation.operators.valence_density(self.shifted, gset, equation.ctx), gset
        )

    @cached_property
    def energies(self) -> Array:
        """Those of the valence bands and of the lowest empty one, on the small grid."""
        pairs = zip(self.small, self._plan.wanted, strict=True)
        return np.concatenate(
            [
                states.energies[bands.start : grid.solver.filled + 1]
                for grid, bands in pairs
                for states in grid.irreducible
            ]
        )

    @cached_property
    def _gaps_at_gamma(self) -> tuple[Array, Array]:
        """The gap at Γ of each spin channel of a bulk crystal, and its slopes g_α = ⟨s|φ_α|s⟩ - ⟨p|φ_α|p⟩."""
        trials = self.equation.trials
        gaps = np.full(len(self.small), np.inf)
        slopes = np.ones((len(self.small), len(trials)))
        may_be_inverted = self._plan.shift.all() and not self._plan.is_metal
        for channel, grid in enumerate(self.small):
            gamma = grid.stars.star[0]
            if may_be_inverted and (levels := s_and_p_levels(grid, gamma)):
                s, p = levels
                energies = grid.irreducible[gamma].energies
                values = trials.expectation_values(grid, gamma, max(*s, *p) + 1, self.equation.operators)
                gaps[channel] = energies[s].mean() - energies[p].mean()
                slopes[channel] = values[s].mean(axis=0) - values[p].mean(axis=0)
        return gaps, slopes

    @property
    def lacks_gap(self) -> bool:
        return bool(self._gaps_at_gamma[0].min() < LEAST_GAP_AT_GAMMA)

    def opening(self, steps: Array, matrices: Array) -> Array:
        """Return the p (spin channel, α) that keep the least gap at Γ, beside other `steps` of δV.

        The least change of the density, p·A p, is that along A⁻¹ g.
        """
        gaps, slopes = self._gaps_at_gamma
        lacking = np.maximum(LEAST_GAP_AT_GAMMA - gaps - np.vecdot(slopes, steps), 0)
        directions = smoothed_solution(matrices, slopes)
        return directions * (lacking / np.vecdot(slopes, directions))[:, None]


def _of_short_correlation(start: Start, first: Iterate) -> Array:
    """Return b of Σc(∞) - Σc(E₀), as (spin channel, α)."""
    whole = first.equation
    if not (tight := start.tight):
        return whole.of_short_correlation(first.small)
    trials = whole.trials.in_cell(tight.cell)
    operators = start.operators.in_cell(tight.cell)
    equation = ShamSchlueter(tight.rpa, start.plan, tight.coulomb, trials, operators, whole.ctx)
    small = equation.states(start.plan.small, np.zeros(3), start.plan.cutoffs[0])
    # A potential in the vacuum leaks a little into the tight cell. Its b would then be far too large for its true A.
    # So only the local potential that stands for these waves is taken to the whole cell.
    smoothing = TIGHT_SMOOTHING / tight.cell.volume_share  # A and b are means over their cell
    potential = smoothed_solution(equation.matrices(small), equation.of_short_correlation(small), smoothing)
    return np.einsum("sab,sb->sa", whole.matrices(first.small), potential)


def _screened(residuals: Array, matrices: Array) -> Array:
    """Return the p of the Hartree potential with which the density answers the residuals (spin channel, α) of δV."""
    induced = -np.einsum("sab,sb->a", matrices, residuals)
    return np.linalg.solve(np.eye(len(induced)) + matrices.sum(axis=0), induced)


def _mixed(passes: list[dict[str, Array]]) -> Array:
    """Return the mean of the δV of some passes, for which the mean of their changes of the density is least."""
    changes = np.array([each["induced"].ravel() for each in passes])
    products = changes @ changes.T
    shares = (
        np.linalg.lstsq(products, np.ones(len(passes)), rcond=1e-10)[0] if products[-1, -1] else np.eye(len(passes))[-1]
    )
    return np.tensordot(shares / shares.sum(), [each["potential"] for each in passes], 1)


def _remainder(changes: list[float]) -> float:
    """Return the rest of the geometric series through the last two changes. The first pass has no rate to go by."""
    rate = max(changes[-1] / changes[-2], _FASTEST) if len(changes) > 1 else 0.5
    return changes[-1] * min(rate / (1 - rate), 1) if rate < 1 else changes[-1]


def self_consistent_potential(start: Start, symmetry: Symmetry, kept: KeptSteps, ctx: Context) -> SelfConsistency:
    state = start.state
    channels = len(state.energies)
    gset = start.density.gset
    trials = TrialPotentials.of(gset, start.plan.cutoffs[0], state.crystal, symmetry)

    def iterate(potential: Array) -> Iterate:
        return Iterate(start, trials, potential, ctx)

    def as_potentials(coefficients: Array) -> Array:
        return np.array(list(map(trials.potential, coefficients)))

    current = iterate(np.zeros((channels, len(gset)), complex))
    first_density = current.density

    def hartree() -> Array:
        return hartree_change(state, start.density, current.density - first_density)

    # 1. Open the gap at Γ. The shifted grid gives the response, since its states are filled rightly.
    if current.lacks_gap:
        matrices = current.equation.matrices(current.shifted)
        current = iterate(as_potentials(current.opening(np.zeros(matrices.shape[:2]), matrices)))

    # 2. The passes.
    of_short_correlation = kept("short", lambda: {"b": _of_short_correlation(start, current)})["b"]

    def one_pass() -> dict[str, Array]:
        aim, matrices = current.equation.solution(current.on_grid, current.shifted, current.small, of_short_correlation)
        residuals = as_potentials(aim) + hartree() - current.potential
        steps = np.array(list(map(trials.coefficients, residuals)))
        answer = _screened(steps, matrices)
        opening = current.opening(steps + answer, matrices)
        return {
            "potential": current.potential + residuals + as_potentials(answer + opening),
            "induced": np.einsum("sab,sb->sa", matrices, steps + answer + opening),
            "opening": opening,
        }

    passes = []
    changes = []
    for number in range(1, MOST_PASSES + 1):
        before = current.energies
        passes.append(kept("pass", one_pass))
        current = iterate(_mixed(passes))
        changes.append(float(np.ptp(current.energies - before)))
        ctx.log.say(f"Self-consistency, pass {number}: the bands move by up to {RY_EV * changes[-1]:.3f} eV")
        if _remainder(changes) < SETTLED:
            break
    else:
        raise SimpleError(
            f"The self-consistent GW has not settled: after {MOST_PASSES} passes the bands still move by "
            f"{RY_EV * changes[-1]:.2f} eV.",
            "Give a finer gw_grid. Or set quasiparticles = 'gw0', which keeps the states of pw.x.",
        )
    of_density = hartree()
    added = AddedPotential(gset.miller, current.density - first_density, of_density, current.potential - of_density)
    return SelfConsistency(added, changes, _remainder(changes), bool(passes[-1]["opening"].any()))
