"""The numbers that move a result of the BSE, with the crystals that they came from. None is fitted to a measurement.

They were chosen by comparing with finer grids and more bands for Si, SiC, InP, AlN, MgO, LiF, NiO and the BN sheet.
The tolerance of the separable fit stands with its formula, in `engines/fits.py`.
"""

from dataclasses import dataclass

from simple.units import RY_EV, RY_MEV


@dataclass(frozen=True)
class Effort:
    """What the key effort stands for."""

    reach: float  # Ry above the direct gap, of the spectrum
    coarseness: float  # factor on the spacing of the k-grid
    width: float  # Ry, the half width of the lines
    binding_share: float  # of the direct gap, to which binding energies must settle; 0 leaves the grid as it is


EFFORTS = {
    "quick": Effort(reach=4 / RY_EV, coarseness=1.4, width=0.3 / RY_EV, binding_share=0.0),
    "normal": Effort(reach=4 / RY_EV, coarseness=1.0, width=0.2 / RY_EV, binding_share=0.005),
    "accurate": Effort(reach=6 / RY_EV, coarseness=0.7, width=0.1 / RY_EV, binding_share=0.0015),
}

# With a temperature the lifetimes are to shape the lines, so the width that the k-grid needs falls to this share.
# That width goes as the square of the step: silicon ripples alike with 0.2 eV on 10³ points and with 0.1 eV on 14³.
WIDTH_BESIDE_LIFETIMES = 0.5

# The window of bands. Transitions above the spectrum lend it weight, and the more so the stronger the excitons of a
# wide gap are bound. LiF and MgO.
WINDOW_MARGIN = 0.3 / RY_EV
MARGIN_PER_GAP = 0.35

# The step of the k-grid, in 1/bohr. Across a wide gap the bands are flat. Si, AlN and LiF.
SPACING = 0.075
SPACING_PER_GAP = 0.012 * RY_EV  # for each Ry of the direct gap
WIDEST_SPACING = 0.2
SHEET_SHARE = 0.5  # of that step, for a sheet or a wire; the BN sheet
# In steps. On such a grid each k-point has energies of its own. Its phases exp(ik·R) nearly cancel over the shortest
# vectors of the supercell, and stay so when the grid is doubled.
OFF_SYMMETRY = (1 / 7, 2 / 7, 4 / 7)

# Many bands put their transitions close together on any grid. NiO.
ENOUGH_TRANSITIONS = 40_000
COST_OF_AUGMENTATION = 3.0  # of a transition with ultrasoft or PAW potentials
SPACING_OF_MANY_BANDS = 0.28  # 1/bohr
FIRST_BASE = 1.25  # times the step of so coarse a grid, for a refinement to start from
MANY_PAIRS = 64  # of a filled and an empty band, in all spin channels; AlN has 18, and NiO 104

# The nested grid of an absorption edge. Two parabolic bands, InP and GaAs.
EDGE_RISE = 3.5  # times the narrowest lines: the most that the transition may rise in one step from the gap
EDGE_RADII = (2.0, 1.6, 1.2)  # of a level, in steps of the level before it; the first that is affordable
EDGE_TRANSITIONS = 7000  # at the new points, for each component of a spinor
EDGE_NEIGHBOURS = 3000  # without spin, at the points of the base around them, whose fit costs their cube; diamond
EDGE_PATCH_TOLERANCE = 2 / RY_MEV

# The exciton of an indirect gap. Si, diamond and the BN sheet.
CLEARLY_INDIRECT = 20 / RY_MEV  # below the direct gap
INDIRECT_RISE = 1.6  # the most that the transition may rise in one step, over the attraction within a cell of the grid
INDIRECT_RADII = (1.25, 1.45, 1.7)  # of a level, at each stage
INDIRECT_ERROR = 0.25  # of the binding energy, the most that the later stages change that of the first
LARGE_BINDING = 0.15 / RY_EV  # from here on the base matters too, and one stage is not enough
INDIRECT_SHARE = 0.05  # of the binding energy, to which it must settle
INDIRECT_PATCH_TOLERANCE = 1 / RY_MEV
ERROR_OF_EDGES = 1 / RY_MEV  # by so much the model may differ between equivalent k-points

# From the indirect gap to the direct one. Beyond it the lowest vertical excitons are resonances, as in Si.
FAR_INDIRECT = 1 / RY_EV

# The errors of a binding energy. They bound what finer grids and more bands change in LiF, MgO, AlN and the BN sheet.
MEETS_IMAGES = 0.3  # up to this overlap halfway to an image, the binding energies of BN and LiF are right to 2 %
BINDING_ERROR = 0.02
OVERLAP_POWER = 4
WINDOW_SHARE = 0.03  # of a binding energy of SMALL_EXCITON or more, which the bands outside the window would add
SMALL_EXCITON = 2 / RY_EV
