"""The numbers that move a result with phonons, with the crystals that they came from. None is fitted to a measurement.

Energies are in Ry and lengths in bohr, unless stated.
"""

import numpy as np

from simple.units import RY_EV, RY_MEV, RY_PER_CM

# The phonons and their potential

DIPOLE_WIDTH = 1.0  # the long-range parts fall as exp(-Q² r²) with this r
DIPOLE_REACH = 3.5  # 1/bohr, where that is 5e-6
LEAST_CHARGE = 0.01  # a crystal with smaller Born charges is not polar
POTENTIAL_CUTOFFS = (2.0, 3.0, 4.0)  # Q² over ecutwfc; g of silicon loses 0.002 % beyond the first
POTENTIAL_TAIL = 0.1  # the share of an ion's force that may lie beyond; with twice that, g of AlP is 5 % off
SHARE_RADIUS = 1.5  # of the Gaussians that tell which atom a point moves with
IMAGINARY = 30 / RY_PER_CM  # a smaller imaginary frequency is the noise of ph.x or of the interpolation
SLOWEST_SOUND = 5e-4  # Ry bohr, about 500 m/s; no mode is softer than this times |q|
SUM_RULE = 0.03  # the share by which Σ_κ ∂_κ V may miss -∇V

# Shifts and widths

TEMPERATURES = np.r_[0:500:10, 500:2001:50].astype(float)  # in K; all tables are linear between them
KNOWN_SPACING = 0.33  # 1/bohr, of the k-points that get a shift
FINAL_SPACING = 0.15  # of the states that they scatter into
SUB_STEPS = 3  # the energies of those have a grid that is finer by this
HIGH_SPACING = 0.28  # of the q for the high bands
DEPTH = 25 / RY_EV  # of the lowest state that gets a shift of its own
HEIGHT = 8 / RY_EV  # and of the highest, above the bottom of the empty bands or the Fermi level
LOW_MARGIN = 1 / RY_EV  # states within this of those are low ones; over the next FADING they become high ones
FADING = 3 / RY_EV
ONE_LEVEL = 15 / RY_MEV  # states that lie closer get the mean of their values
# η. The shift of a band edge grows as -√η, from final states that lie closer than their own width. Without it the
# top of AlAs would rise by 11 meV more at 300 K, and that of silicon by 1 meV.
FINAL_WIDTH = 10 / RY_MEV
BALL_STEPS = 1.5  # q₀ in steps of the grid of the final states
BALL_RADII = 12
BALL_LATITUDES = 4
SOLVER_TOLERANCE = 1e-3  # the share of a sum over the high bands that its last step may add
QUICK_COARSENESS = 1.5  # of all those grids but that of the high bands

# The errors of a shift, as shares of it. They come from silicon and AlAs on finer grids.
SHIFT_ERROR = 0.02
HIGH_ERROR = 0.05  # of the part of the high bands
# Of the grid of ph.x. It goes as the fourth power of the spacing, and in a metal as the square.
GRID_ERROR = 0.03
GRID_ERROR_SPACING = 1.8  # at which it has that size, over the distance between atoms; 3³ points for silicon

# Line widths

LINE_SPACING = 0.09  # 1/bohr, of the transitions whose widths are averaged
LINE_SMOOTHING = 0.25 / RY_EV  # σ of that mean, in the photon energy

# Sampling

SEED = 1
GROUPS = 8  # of independent draws, whose spread gives the error
PHONON_NODES = 40  # in the frequency

ASSISTED_SPACING = 0.07  # 1/bohr, of the states that are drawn; two finer levels follow at the band edges
ASSISTED_STATES = 24  # holes, and as many electrons, in each group
LEAST_INDIRECT = 0.2 / RY_EV  # from the gap to the direct one; with less, direct lines cover all
VIRTUAL_WIDTH = 0.1 / RY_EV  # of the intermediate state; it changes silicon by 1 % below 2.5 eV

SURFACE_SPACING = 0.045  # 1/bohr, of the grid that the Fermi surface is drawn from
SURFACE_WIDTH = 0.2 / RY_EV  # σ
SURFACE_STATES = 64  # in each group
