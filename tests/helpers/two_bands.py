"""Two parabolic bands with a constant dipole and a constant ε, whose excitons are those of hydrogen."""

import numpy as np

from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.nested.hamiltonian import NestedHamiltonian, RefinedBands
from simple.bse.nested.long_range import DielectricRays, LongRange, PointScreening
from simple.bse.transitions import AllTransitions, TransitionSpace
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.crystal.nested_grid import Zone
from simple.kohn_sham.augmentation import Charges
from simple.kohn_sham.basis import Basis
from simple.runtime.context import Context
from simple.screening.coulomb import CrystalCoulomb
from simple.screening.model import ModelScreening
from simple.states.bloch import Bands

CUBIC, FCC = 1.2 * np.eye(3), 0.7 * (1 - 2 * np.eye(3))


class TwoBands:
    def __init__(self, lattice, size, mass, epsilon, valley, shift=(0, 0, 0), gap=1.0):
        self.mass, self.epsilon, self.valley, self.gap, self.shape = mass, epsilon, np.array(valley), gap, (size,) * 3
        self.gset, self.zone = GSet(np.zeros((1, 3), int), lattice), Zone(lattice, np.zeros(3, bool))
        self.base = KGrid.in_unit_cube(self.shape, np.array(shift, float))
        self.screening, self.coulomb = ModelScreening(epsilon, 1e9), CrystalCoulomb(self.base.edges(lattice))
        rays = DielectricRays.of(self.screening, self.coulomb, self.gset, self.zone, np.eye(3)[None])
        self.long_range = LongRange(rays, self.zone, self.shape)
        self.prefactor = 8 * np.pi * abs(np.linalg.det(lattice)) / (2 * np.pi * size) ** 3

    def energies(self, points):
        return self.gap + self.zone.distances(points, self.valley[None], 3.0) ** 2 / self.mass

    def hamiltonian(self, grid):
        base, ctx = self.base, Context()
        squares = (((base.points[:, None] - base.points) @ self.zone.lattice) ** 2).sum(axis=2)
        kernel = 1 / (self.epsilon * np.where(squares > 0, squares, np.inf))
        at_origin = PointScreening(self.screening, self.long_range).mean_interaction(
            np.zeros(3), self.gset, self.coulomb
        )
        kernel = -self.prefactor * (kernel + at_origin(np.ones((1, 1))) * np.eye(len(base)))
        on_base = self.energies(base.points)[:, None, None]
        space = AllTransitions((TransitionSpace(base, on_base, np.zeros((len(base), 3)), 1.0, np.zeros(3)),))
        coarse = BseHamiltonian(space, np.zeros(1), [], [lambda x: np.tensordot(kernel, x, 1)], [], ctx.comm)
        points, ones = (grid.points + base.origin) % 1, np.ones((len(grid), 1, 1), complex)
        bands = Bands(Basis(self.gset, ones[:1]), points, ones[:, 0].real, ones, Charges(), ones[:, :0])
        refined = RefinedBands(bands, bands, self.energies(points)[:, None, None])
        return NestedHamiltonian(coarse, grid, [refined], self.long_range, self.prefactor, ctx)
