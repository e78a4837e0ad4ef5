"""χ₀ with bands of our own, up to a high energy, and with its head from a finer k-grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape, rows
from simple.crystal.stars import Stars
from simple.crystal.symmetry import Symmetry
from simple.device import Device
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.screening import fine_head
from simple.screening.irreducible import IrreduciblePolarisability, transfer_stars
from simple.states.band_shares import ALL_BANDS, BandShare
from simple.states.bloch import Window
from simple.states.occupations import Occupations
from simple.states.ritz_grid import RitzGrid
from simple.states.ritz_grids import ritz_grids
from simple.states.ritz_solver import RitzSolver

_FEW_WAVES = 300  # so few are solved as quickly as the optimal basis, which is poor at such a low ecutwfc


def plane_waves(volume: float, cutoff: float) -> float:
    """Return about how many plane waves have |k+G|² below a cutoff."""
    return volume * cutoff**1.5 / (6 * np.pi**2)


def _low_transitions(solver: RitzSolver, count: int) -> fine_head.LowTransitions:
    """Return what gives the transitions between the low bands, at about so many k-points in all."""
    filled = solver.filled
    ecutwfc = solver.hamiltonian.ecutwfc
    model = solver.model
    window = Window.around_gap(filled, filled, min(solver.low_bands, model.size) - filled)
    model = model.in_single_precision() if model.is_slow_for(count) else model

    def from_model(points: Array) -> tuple[Array, Array]:
        states = model.states(points, window, vectors=False)
        gaps = states.energies[:, filled:, None] - states.energies[:, None, :filled]
        return rows(gaps), states.velocities.reshape(len(points), 3, -1)

    def at_one_point(point: Array) -> tuple[Array, Array]:
        states = solver.states(point, ecutwfc)
        velocities = solver.velocities(states, slice(solver.low_bands), filled)[..., filled:]
        return (states.energies[filled : solver.low_bands] - states.energies[:filled, None]).ravel(), rows(velocities)

    def from_plane_waves(points: Array) -> tuple[Array, Array]:
        gaps, velocities = zip(*map(at_one_point, points), strict=True)
        return np.array(gaps), np.array(velocities)

    return from_plane_waves if plane_waves(solver.crystal.volume, ecutwfc) < _FEW_WAVES else from_model


@dataclass(frozen=True)
class RitzRpa:
    """The states of all spin channels, and what is known of the crystal."""

    solvers: Sequence[RitzSolver]
    symmetry: Symmetry
    basis_points: Array  # the k-points near which the optimal basis is best
    is_metal: bool = False

    def on(self, device: Device) -> "RitzRpa":
        return replace(self, solvers=[solver.on(device) for solver in self.solvers])

    def stars(self, shape: Shape, shift: Array, transfers: Stars) -> Stars:
        return Stars.of(shape, shift, transfers.symmetry, self.basis_points, self.solvers[0].crystal.reciprocal)

    def transfers(self, shape: Shape) -> Stars:
        return transfer_stars(shape, self.symmetry, self.solvers[0].crystal)

    def share(self, band_cutoff: float, comm: Comm) -> BandShare:
        solver = self.solvers[0]
        return BandShare.of(solver.model.basis.spins * plane_waves(solver.crystal.volume, band_cutoff), comm)

    def grids(self, stars: Stars, band_cutoff: float, ctx: Context, may_divide: bool = True) -> list[RitzGrid]:
        """Return the states of each spin channel. A metal gets the Fermi level with which this grid is neutral.

        With `may_divide`, a rank holds only its share of the high bands of a large cell.
        """
        share = self.share(band_cutoff, ctx.comm) if may_divide else ALL_BANDS
        grids = ritz_grids(self.solvers, stars, band_cutoff, share, ctx)
        if not self.is_metal:
            return grids
        energies = np.hstack([[each.energies[: grid.solver.filled] for each in grid.irreducible] for grid in grids])
        state = self.solvers[0].ground_state
        smearing = Occupations.of_metal(energies, stars.sizes, state.electrons / state.electrons_per_state)
        return [replace(grid, smearing=smearing) for grid in grids]

    def finer_head(self, chi: IrreduciblePolarisability, summed: Stars, shape: Shape, ctx: Context) -> Array:
        """Return the head of a χ₀ that was summed over some stars, as it would be on a finer grid with their shift."""
        gamma = chi.irreducible[0]
        finer = self.stars(shape, summed.shift, chi.stars)
        channels = [_low_transitions(solver, len(finer) + len(summed)) for solver in self.solvers]
        fine, coarse = (
            fine_head.head_of_low_bands(channels, stars, chi.crystal, gamma.frequencies, ctx.on(self.solvers[0].device))
            for stars in (finer, summed)
        )
        electrons_per_state = 2 / (self.solvers[0].model.basis.spins * len(self.solvers))
        return gamma.head + electrons_per_state * (fine - coarse)


def with_head_at_gamma(chi: IrreduciblePolarisability, head: Array) -> IrreduciblePolarisability:
    return replace(chi, irreducible=[fine_head.with_head(chi.irreducible[0], head), *chi.irreducible[1:]])
