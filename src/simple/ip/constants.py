"""The numbers that move an IP spectrum, with the crystals that they came from. None is fitted to a measurement.

Energies are in Ry and lengths in bohr, unless stated.
"""


# The k-grid

SPACING = 0.035  # 1/bohr; 40³ for silver, close to the paper's grid
SHEET_SPACING = 0.008  # 1/bohr; it keeps graphene within 0.3 % at the default broadening, and a plane can afford it
SMALL_GRID_ERROR = 0.03
WIDTH_BESIDE_LIFETIMES = 0.25  # of the width of the BSE's lines at rest; this grid is three times as fine
LARGEST_REFINEMENT = 1.6  # along each axis; four times the points

# The nested grid of an absorption edge. InP, GaAs and the BN sheet.

EDGE_RISE = 0.8  # times the narrowest lines: the most that the transition may rise in one step from the gap
EDGE_RADIUS = 3.0  # of a level, in steps of the level before it

# The k-grid at a finite momentum

# 1/bohr; a momentum leaves little symmetry, and a loss function is smooth.
LOSS_SPACING = 0.06
LOSS_SHEET_SPACING = 0.016
LOSS_METAL_SPACING = 0.035  # but a plasmon is sharp, and lies where the Fermi surface puts it
PATCH_ERROR = 0.003  # Ry bohr²; the tolerance of the patches is at most this times q², as the overlaps fall with q

# The gap and the Drude term

# Ry, 50 meV. The error of the basis splits touching bands by up to this, and a grid that misses the point does too.
SMALLEST_GAP = 3.7e-3
NARROWEST_DRUDE = 1e-4  # Ry; no grid resolves a smaller width
STEADY_GROWTH = 1.15  # of the Drude weight as its smearing is doubled; the Drude frequency is then 2 % too high
SURFACE_WIDTHS = 4  # beyond so many, a state has under a tenth of the weight of one on the Fermi surface
NEARLY_DEGENERATE = 8e-3  # Ry; in magnesium the error stops falling here
SAME_VELOCITY = 0.02  # Ry bohr, a few per cent of a Fermi velocity
