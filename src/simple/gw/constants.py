"""The numbers that move a result of GW, with the crystals that they came from. None is fitted to a measurement.

Energies are in Ry and lengths in bohr, unless stated.
"""

from typing import NamedTuple

import numpy as np

from simple.units import RY_EV


class Clipped(NamedTuple):
    """A multiple of some quantity, within limits."""

    factor: float
    least: float
    most: float

    def of(self, quantity: float) -> float:
        return float(np.clip(self.factor * quantity, self.least, self.most))


# The k-grid

SPACING = 0.30  # 1/bohr; 4³ points for silicon
SPACING_PER_GAP = 0.01 * RY_EV  # a wide gap makes Σ short-ranged
WIDEST_SPACING = 0.42
METAL_SPACING = 0.27  # 6³ points for copper and gold
SHEET_SPACING = 0.17
WIRE_SPACING = 0.08
SMALL_GRID_SPACING = 0.75  # for the limit in the cutoff; it makes a supercell of 8 bohr or more
SMALL_CELL = 400.0  # bohr³; a larger one would pay dearly for a few more k-points

# The error falls as the number of k-points to this power. Silicon has 0.7, and LiF 1.
GRID_EXPONENT = 0.85
WIRE_EXPONENT = 3.0  # a wire's sum misses q² ln q

# The cutoffs of the screening

# As multiples of the kinetic energy of the hardest state. Below the needed one, the error is not yet 1 / plane waves.
NEEDED_CUTOFF = Clipped(5.5, 10.0, 24.0)
WELCOME_CUTOFF = Clipped(9.0, 13.0, 31.0)  # it is taken as far as it costs a few seconds

# As multiples of the needed cutoff. The static one leaves ε∞ and binding energies within about 0.5 %.
STATIC_CUTOFF = Clipped(0.6, 6.0, 12.0)
STATIC_CUTOFF_IN_VACUUM = Clipped(0.25, 6.0, 12.0)
GRID_CUTOFF = Clipped(0.4, 5.5, np.inf)
GRID_CUTOFF_IN_VACUUM = Clipped(0.25, 5.5, np.inf)

CUTOFF_STEP = 1.3  # from one cutoff of the extrapolation to the next
BAND_RATIO = 1.5  # the plane waves of the bands reach this many times as far as those of the screening
EXCHANGE_REACH = 2.0  # times the cutoff of the states; LiF's gap is then within 2 meV
LONG_WAVES_FADE_FROM = 0.4  # of the cutoff of the screening

# What a default may cost.
CHEAP_GRID_WAVES = 100  # up to so many, the grid takes the cutoff of the static RPA
CHEAP_WORK = 3e10  # pairs of k-points × bands × plane waves³
MOST_WAVES = 2600  # a molecule in its box would else ask for hours

# With effort = 'quick'. Against the defaults for Si, InP, LiF, the BN sheet and ethylene.

QUICK_COARSENESS = 1.4  # on the step of the k-grid
QUICK_CUTOFF = 0.6  # of the needed cutoff

# The frequencies

FREQUENCIES = np.array([0.0, 1.2, 3.5])  # u; they leave gaps within 0.01 eV of the full frequency dependence
FEW_FREQUENCIES = np.array([0.0, 2.5])  # for differences
# χ₀ of a metal has a cusp at u = 0, and a grid samples it poorly there.
METAL_FREQUENCIES = np.array([0.15, 1.0, 3.3])
FEW_METAL_FREQUENCIES = np.array([0.3, 2.5])
WIDTH_PER_EXCESS = 0.2  # of a pole of Σc, for the energy that is left over in a decay
LEAST_WIDTH = 0.007
LEAST_Z = 0.3  # below this a state has no quasiparticle peak to speak of, and the slope is that of a spike

# The model around q = 0, which is for silicon's small direct gap

KP_WINDOW = 0.8  # steps of the grid; the window is (1 + x) exp(-x) with x = (q / this)²

# Metals

FOLLOWING_WIDTH = 0.05  # of the range of energies whose mean correction the energies in G follow
FERMI_WINDOW = 0.15  # the states within it stand for those at the Fermi level
VISIBLE_RANGE = 4 / RY_EV  # the states within it of the Fermi level give the error bars

# Self-consistency

GAUSSIAN_RADII = np.array([0.4, 0.6, 0.9])  # of the potentials on an atom; the long waves make wider ones
SMOOTHING = 1e-4  # the ε - 1 of a potential below which the states do not determine it
TIGHT_SMOOTHING = 1e-3  # for the short waves in a tight cell; with less, their potential ripples around the BN sheet
LEAST_GAP_AT_GAMMA = 0.5 / RY_EV  # the spin-orbit coupling of InSb takes 0.3 eV of it
SETTLED = 0.02 / RY_EV
MOST_PASSES = 12

# The exchange with the cores

CORE_RADIUS = 1.6  # of the window under which a state is compared with the orbitals of an atom
TAIL_RADIUS = 2.8  # beyond it a pseudopotential leaves the orbitals as they are
UNLIKE_ATOMS = 0.02  # if their tails differ by more in norm, the potential is not that of a plain atom

# The error bars

BANDS_ERROR = 1.2  # times what the bands of the next higher cutoff change
SMALL_GRID_ERROR = 0.05  # of what the short waves add; so much changes if they are summed on the whole grid
GRID_ERROR = 0.5  # of the step to the limit in the grid; finer grids have changed that limit by up to a third of it
LEAST_ERROR_BETWEEN_POINTS = 1.1e-3  # from 4³ to 6³ points, silicon's valley moves by so much more than Γ

# In eV. A sphere of plane waves holds whole shells, which moves the gaps this much from one setting to the next.
LEAST_ERRORS = {"cutoff": 0.015, "bands": 0.005, "grid": 0.015}
ONE_POINT_ERROR = 1400.0  # eV bohr³; with Γ alone there is no second grid, and this is the law of silicon

# Of the potentials, against the norm-conserving ones of the library.
AUGMENTATION_ERROR = (0.42, 0.13)  # eV; a line in the augmented share, above C, SiC, BN, MgO, LiF, ZnS, ZnO and NiO
NEAR_EDGES = 2 / RY_EV  # the states whose share counts; the edges of NiO are not its d states
DEEP_SHELL_ERROR = 0.5  # eV; GaAs with 13 electrons of gallium
SHALLOW_SHELL_ERROR = 2.0  # eV; NiO with 10 of nickel
TOLERABLE_ERROR = 0.3  # eV
