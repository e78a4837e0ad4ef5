"""WannierBerri's optical conductivity of a tight-binding model with given levels and random hoppings. Energies in eV.

The time to make Wannier functions of a real crystal is left out.
"""

import json
import sys

import numpy as np
import wannierberri

CELLS = 512  # as from an 8³ grid
HOPPING = 0.05  # makes bands a few eV wide


def conductivity(levels, fermi_level, frequencies, width, size):
    np.random.seed(0)
    lattice = 2.08 * (1 - np.eye(3))
    system = wannierberri.System_R.from_random(len(levels), nRvec=CELLS, max_R=4, real_lattice=lattice, berry=True)
    hoppings = system.get_R_mat("Ham")
    hoppings[...] = HOPPING * (hoppings - (1 + 1j) / 2)
    hoppings[system.rvec.iR0] = np.diag(levels)
    calculator = wannierberri.calculators.dynamic.OpticalConductivity(
        Efermi=[fermi_level], omega=np.linspace(*frequencies), smr_fixed_width=width, kBT=0.025
    )
    grid = wannierberri.Grid(system, NK=size, NKFFT=8, use_symmetry=False)
    wannierberri.run(system, grid, {"sigma": calculator}, use_irred_kpt=False, symmetrize=False, parallel=False)


if __name__ == "__main__":
    conductivity(**json.loads(sys.argv[1]))
