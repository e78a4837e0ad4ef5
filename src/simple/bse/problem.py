"""The Bethe-Salpeter problem that is to be solved: its transitions, and the terms of its kernel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.bse import spectrum
from simple.bse.directions import directions_for_tensor
from simple.bse.engines.build import KernelTerms, build_hamiltonian
from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.prepared import BseChannel, BseInput
from simple.bse.transitions import AllTransitions, TransitionSpace
from simple.errors import SimpleError
from simple.numerics.line_shape import LineShape
from simple.optics.background import Background
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.screening.rpa import RpaScreening
from simple.states.correction import Corrected, GapCorrection, Levels, beside_gap, corrected, in_turn
from simple.units import RY_EV


@dataclass(frozen=True)
class Problem:
    data: BseInput
    space: AllTransitions
    terms: KernelTerms
    frequencies: Array
    line: LineShape
    record: dict[str, Any]  # the settings, for the results file
    origin: dict[str, str]
    correction: GapCorrection
    is_spin_forbidden: bool  # these are triplets, which light does not make since it turns no spin
    has_commutator: bool  # in its dipoles
    may_fit_again: bool  # no key has asked for the tolerance of the separable fit

    @property
    def momentum(self) -> Array:
        """Q in crystal coordinates."""
        return self.terms.interaction.momentum

    @cached_property
    def directions(self) -> Array:
        """The unit vectors (direction, 3) along which ε gives its whole tensor. The first are x, y and z.

        With a momentum there is only its own direction.
        """
        if (q := self.momentum @ self.data.crystal.reciprocal).any():
            return q[None] / np.linalg.norm(q)
        return directions_for_tensor(self.data.rotations)

    def hamiltonian(self, solver: Footprint, ctx: Context) -> BseHamiltonian:
        """Build the Hamiltonian, and leave room for the footprint of the solver."""
        of_spectrum = spectrum.footprint(self.space.diagonal, self.frequencies, self.line.width)
        return build_hamiltonian(self.data.channels, self.space, self.terms, solver + of_spectrum, ctx)


def _velocities(data: BseInput, channel: BseChannel, commutator: bool) -> Array:
    if commutator and data.unknown_terms:
        raise SimpleError(
            f"The pw.x run used {data.unknown_terms}, whose commutator is not known.", "Leave nonlocal_commutator out."
        )
    # The momentum of smooth ultrasoft states means nothing by itself.
    return channel.momentum + channel.commutator if commutator or channel.products.charges else channel.momentum


def known_edge_energies(data: BseInput) -> Array:
    """Return the energies (k, 2) on both sides of the gap, on the grid and at any band edges beside it."""
    on_grid = np.vstack([beside_gap(channel.shifted_energies, channel.window.shape[1]) for channel in data.channels])
    return np.vstack([on_grid, data.edge_energies])


def corrected_bands(data: BseInput, number: int, correction: GapCorrection) -> Corrected:
    """Return the energies (k, band of the window) of a spin channel, before and after all corrections."""
    channel = data.channels[number]
    levels = Levels(number, data.grid.points, channel.energies, channel.first_band - 1)
    return corrected(levels, in_turn(lambda _: (channel.shifted_energies, np.ones(1)), correction))


def _transitions(data: BseInput, number: int, correction: GapCorrection, commutator: bool) -> TransitionSpace:
    channel = data.channels[number]
    bands = corrected_bands(data, number, correction)
    filled = channel.window.shape[1]
    gaps, energies = (values[:, filled:, None] - values[:, None, :filled] for values in (bands.before, bands.energies))
    if energies.min() <= 0:
        raise SimpleError(
            f"scissor = {RY_EV * correction.scissor:g} eV closes the gap of {RY_EV * gaps.min():.3f} eV.", "Raise it."
        )
    velocities = _velocities(data, channel, commutator)
    return TransitionSpace.of(data.grid, gaps, energies, velocities, data.electrons_per_state, data.crystal.volume)


def all_transitions(data: BseInput, correction: GapCorrection, commutator: bool) -> AllTransitions:
    return AllTransitions(tuple(_transitions(data, n, correction, commutator) for n in range(len(data.channels))))


def backgrounds_of(problem: Problem) -> tuple[Background, Background] | None:
    """Return what the transitions beyond the window add to ε, for independent particles and with the kernel."""
    data = problem.data
    terms = problem.terms
    if not data.background or problem.is_spin_forbidden:
        return None
    kohn_sham_gap = min(float(np.diff(beside_gap(each.energies, each.window.shape[1])).min()) for each in data.channels)
    opening = float(problem.space.diagonal.min()) - kohn_sham_gap
    with_kernel = data.background.raised(opening, keeps_static=terms.direct)
    if terms.exchange_weight and isinstance(rpa := data.screening, RpaScreening):
        with_kernel = with_kernel.with_local_fields(
            rpa.epsilon_without_local_fields, rpa.macroscopic_tensor(data.coulomb)
        )
    return data.background.raised(opening), with_kernel
