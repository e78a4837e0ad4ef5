"""The numbers that move bands and their edges, with the crystals that they came from. None is fitted to a measurement.

Energies are in Ry and lengths in bohr, unless stated. What counts as a degenerate level is in `levels`.
"""

from simple.units import RY_EV, RY_MEV

# The band edges

CLOSED = 10 / RY_MEV  # a gap below this counts as none; the optimal basis splits touching bands by a few meV
SLIGHT_OVERLAP = 0.3 / RY_EV  # the valley at L of germanium dips about 0.1 eV below the point where its bands touch
SEARCH_SPACING = 0.14  # 1/bohr, of the coarse grid
NEAR_GAMMA = 0.02  # crystal coordinates; the errors of flat bands move their edge by less

# The Fermi level

TOUCHING = 1e-4  # Ry; bands that cross are split by up to this through the error of the basis
STRAY_STATES = 1e-8  # per cell; under 1e15 carriers per cm³
# In units of kT. At room temperature a gap of 10 leaves a plasma frequency near 0.02 eV, where a smearing of 0.1 eV
# would claim 0.5 eV. A level within 2 of a band edge has been put there to fill it.
WIDE_GAP = 10
DEEP_IN_GAP = 2

# Windows of bands

HARMLESS_CUT = 3 / RY_EV  # above the direct gap; a level that is cut there leaves the excitons and the edge as they are
SEMICORE_DEPTH = 25 / RY_EV  # below the highest filled state; the 2s bands of F and O, and all of diamond, lie above
SEMICORE_GAP = 1 / RY_EV

# Patches

# Silver would do with three times as much. Magnesium, whose spectrum is made of small gaps, needs this for 0.2 %.
DEFAULT_TOLERANCE = 0.5 / RY_MEV
# Edges in 1/bohr. Below the shortest the patch's basis hardly shrinks. The error of cubic projectors grows as the
# fourth power of the edge: for silver and copper it is about 0.7 meV at the longest.
SHORTEST_EDGE = 0.2
LONGEST_EDGE = 0.36
ERROR_AT_LONGEST = 5e-5

# Bands of our own

LOW_BAND_CUTOFF = 5.0  # Ry; with their tails, so few plane waves are enough for the low bands
KP_REACH = 2.0  # above the gap, of the bands in the k·p model of GW around q = 0
MISSED_NORM = 1e-4  # of a low state, by the plane waves that its pair densities are made from

# Sums over a sparse part of the grid. Si, GaAs, MgO and the BN sheet.

FAR_BETWEEN = (0.8, 2.8)  # Ry above the Fermi level, where a state passes from the whole grid to that part
SPARSE_WIDTH = 13.0  # of its supercell; with 12 along one axis, the gap of SnO₂ is 0.01 eV from that of the whole sums
FLAT_DEPTH = 12 / RY_EV  # below the highest filled state, of a band that counts as atomic; the d shells of Ga and In
FLAT_WIDTH = 0.3 / RY_EV

# Corrections between known states

CORRECTION_REACH = 1.7  # R over the largest distance of any k-point from the known ones
TREND_WEIGHT = 0.1  # the weight of the trend, for a state that has no overlap with the known ones

# GW for metals

METAL_TEMPERATURE = 0.02  # kT in Ry, with which a grid as coarse as that of GW samples the Fermi surface
METAL_OVERLAP = 0.5 / RY_EV  # of the bands; a semimetal has less, and that temperature would multiply its carriers
NEARBY_GAP = (0.2 / RY_EV, 1 / RY_EV)  # so would a gap of this width, at this distance from the Fermi level
LEAST_FILLING = 8  # kT above the Fermi level, from where on a band counts as empty
FERMI_SPACING = 0.1  # 1/bohr, of the grid for the Fermi level of the corrected bands
FERMI_TEMPERATURE = 0.007
