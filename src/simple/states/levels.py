"""When bands count as one degenerate level. That depends only on what has split it. All widths are in Ry."""

from simple.units import RY_EV, RY_MEV

SPARE_BANDS = 7  # complete any level that a window cuts, as it has at most eight states

# By rounding, in double precision. A ratio of two smaller differences of energies would show it.
BY_ROUNDING = 1e-6

# By a solver: pw.x, or ours in single precision.
BY_SOLVER = 1e-4

# By the digits of another code's table, and by its own solver.
BY_TABLE = 2e-4

# By the optimal basis at its default threshold, in a primitive cell such as silicon's.
BY_BASIS = 1 / RY_MEV

# By that basis and the separable fit together, for the excitons of silicon, LiF and MgO.
BY_FIT = 5 / RY_MEV

# By the basis of a supercell, for the levels that folding has made. This is from eight atoms of aluminium.
BY_FOLDING = 10 / RY_MEV

# The convention of simple_ip.x.
AS_IN_FORTRAN = 1e-6 / RY_EV
