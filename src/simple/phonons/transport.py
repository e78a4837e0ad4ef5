"""The scattering of a metal's electrons by its phonons, from pairs of states that are drawn on the Fermi surface.

With the density of states N_F of one spin and the velocities v (Allen, PRB 3, 305 (1971)),

    α²_tr F(ω) = N_F ⟨Σ_ν |g|² δ(ω - ω_ν) |v - v'|²⟩ / 2⟨v²⟩,        ω_p² = (16π / 3Ω) N_F ⟨v²⟩.

Both are means over the directions, also in a crystal that is not cubic.

A correction E → f(E) of the bands makes the Hamiltonian f(H). Between states of one energy, that changes by f' times
the change of H. So g grows as the velocities do, and a mere stretch of the bands leaves the resistivity as it is.
"""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.wedge import Wedge
from simple.numerics.interpolation import node_shares
from simple.optics.thermal import DrudeScattering
from simple.phonons.bands import Bands
from simple.phonons.constants import GROUPS, SEED, SURFACE_STATES, SURFACE_WIDTH
from simple.phonons.coupling import Coupling
from simple.phonons.sampling import Drawn, Solved, error_of_mean, phonon_nodes
from simple.runtime.context import Context
from simple.states.levels import BY_SOLVER
from simple.units import CONDUCTIVITY_SI


@dataclass(frozen=True)
class Transport:
    frequencies: Array  # (node,)
    strengths: Array  # (group, node) of α²_tr F, from independent draws
    couplings: Array  # (group,) λ
    plasma: Array  # (group,) ω_p²

    @property
    def scattering(self) -> DrudeScattering:
        return DrudeScattering(self.frequencies, self.strengths.mean(axis=0))

    def resistivity(self, temperatures: Array) -> tuple[Array, Array]:
        """Return ρ = 4π / τ ω_p² in µΩ cm at each temperature, and its error from the draws."""
        rates = [
            [DrudeScattering(self.frequencies, strengths).rate(np.zeros(1), each)[0] for each in temperatures]
            for strengths in self.strengths
        ]
        by_group = 1e6 / CONDUCTIVITY_SI * 4 * np.pi * np.array(rates) / self.plasma[:, None]
        return by_group.mean(axis=0), error_of_mean(by_group)


def _of_group(coupling: Coupling, bands: Bands, drawn: Drawn, nodes: Array) -> tuple[Array, float]:
    """Return the means of |g|² / ω and of |g|² |v - v'|² / ω by node as (2, node), and ⟨v²⟩."""
    states = []
    velocities = []
    slopes = []
    spins = coupling.state.components
    for point, band in zip(drawn.points, drawn.bands, strict=True):
        first = band - band % spins  # both partners of a Kramers pair, if it is one
        solved = Solved.at(coupling, bands, point, slice(first, first + spins))
        is_level = abs(solved.states.energies - solved.states.energies[band - first]) < BY_SOLVER
        states.append(solved.states.select(is_level))
        velocities.append(solved.velocities[:, band - first, band - first].real)
        slopes.append(solved.slopes[band - first])

    sums = np.zeros((2, len(nodes)))
    for number, initial in enumerate(states[:-1]):
        transfers = drawn.points[number + 1 :] - initial.point
        modes = coupling.lattice(transfers)
        pairs = zip(states[number + 1 :], coupling.potential(transfers), modes.displacements, strict=True)
        squares = np.array(
            [
                abs2(np.tensordot(u, coupling.elements(final, initial, local), (0, 0))).mean(axis=(1, 2))
                for final, local, u in pairs
            ]
        )
        squares *= slopes[number] * np.array(slopes[number + 1 :])[:, None]
        turns = ((np.array(velocities[number + 1 :]) - velocities[number]) ** 2).sum(axis=1)
        terms = squares / np.maximum(modes.frequencies, 1e-12)
        sums += np.einsum("wq,qv,qvj->wj", [np.ones(len(turns)), turns], terms, node_shares(modes.frequencies, nodes))
    return sums * 2 / (len(states) * (len(states) - 1)), float(np.square(velocities).sum(axis=1).mean())


def transport(coupling: Coupling, bands: Bands, grid: Wedge, energies: Array, ctx: Context) -> Transport:
    """`energies` (star, band) are the corrected ones on the grid."""
    on_surface = (
        np.exp(-(((energies - bands.fermi_level) / SURFACE_WIDTH) ** 2) / 2) / np.sqrt(2 * np.pi) / SURFACE_WIDTH
    )
    density = grid.weights @ on_surface.sum(axis=1)  # with spinors that of both spins, and |g|² is the mean over them
    nodes = phonon_nodes(coupling.lattice.highest)
    rng = np.random.default_rng(SEED)
    groups = [Drawn.of(grid, energies, on_surface, SURFACE_STATES, rng) for _ in range(GROUPS)]
    found = ctx.shared_map(lambda drawn: _of_group(coupling, bands, drawn, nodes), groups)
    means, squares = (np.array(each) for each in zip(*found, strict=True))
    state = coupling.state
    return Transport(
        frequencies=nodes,
        strengths=density * nodes * means[:, 1] / (2 * squares[:, None]),
        couplings=2 * density * means[:, 0].sum(axis=1),
        plasma=8 * np.pi * state.electrons_per_state / (3 * state.crystal.volume) * density * squares,
    )
