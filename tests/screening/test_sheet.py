"""The interaction in a sheet, against real space and against the RPA at q itself."""

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from support import expects, load

from simple.arrays import grid_indices
from simple.bse.interaction import Interaction
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.kgrid import KGrid
from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Sheet
from simple.screening.base import UNSCREENED
from simple.screening.sheet import KeldyshScreening, SheetCoulomb


def interaction_in(cell, size, screening, radius, height=0.3):
    crystal = Crystal(np.array(cell, float), np.array([[0, 0, height]]), np.zeros(1, int), 1.0)
    grid = KGrid((size, size, 1), grid_indices((size, size, 1)), np.zeros(3))
    coulomb = SheetCoulomb(Sheet.of(crystal), grid.edges(crystal.reciprocal))
    return Interaction(
        GSet(sphere(crystal.reciprocal, radius), crystal.reciprocal), grid, crystal.volume, coulomb, screening
    )


def wannier_levels(mass, r0, kappa):
    """Of s states in the Rytova-Keldysh potential, by finite volumes in the radius."""
    step = 0.05
    r, faces = step * (np.arange(4000) + 0.5), step * np.arange(4001)
    potential = -np.pi / r0 * (scipy.special.struve(0, kappa * r / r0) - scipy.special.y0(kappa * r / r0))
    diagonal = (faces[:-1] + faces[1:]) / r / step**2 / mass + potential
    off_diagonal = -faces[1:-1] / np.sqrt(r[1:] * r[:-1]) / step**2 / mass
    return scipy.linalg.eigvalsh_tridiagonal(diagonal, off_diagonal, select="i", select_range=(0, 0))


@pytest.mark.parametrize(
    ("cell", "kappa"), [([[6, 0, 0], [-3, 5.196152, 0], [0, 0, 20]], 1.0), ([[5, 0, 0], [0, 7, 0], [2, 1, 31]], 2.5)]
)
def test_parabolic_bands_give_the_exciton_of_the_keldysh_potential(cell, kappa):
    size, mass, r0 = 36, 0.4, 30.0
    own = interaction_in(cell, size, KeldyshScreening(r0, kappa), 1.0, height=0)
    steps = (own.grid.indices + size // 2) % size - size // 2
    sheet, gset = own.coulomb.sheet, own.gset
    charge = (~gset.miller[:, :2].any(axis=1)).astype(complex)[:, None]
    w = np.array([np.vdot(charge, own.direct(step)(charge)).real for step in steps]).reshape(size, size)
    k = sheet.in_plane(steps / size @ gset.reciprocal)
    a, b = (index[:, None] - index for index in steps.T[:2])
    levels = np.linalg.eigvalsh(np.diag((k**2).sum(axis=1) / mass) - w[a % size, b % size])
    assert levels[0] == pytest.approx(wannier_levels(mass, r0, kappa)[0], rel=0.007)


@pytest.mark.parametrize("third", [(0, 0, 20), (0, 0, 33), (2, -1, 24)])
@pytest.mark.parametrize("step", [(0, 0, 0), (1, 0, 0), (-2, 3, 0)])
def test_two_gaussian_layers_feel_the_mean_of_their_coulomb_interaction(third, step):
    own = interaction_in([[5, 0, 0], [0, 6, 0], third], 12, UNSCREENED, 5.0)
    p = np.array(step) / 12 @ own.gset.reciprocal + own.gset.cartesian
    charge = (~own.gset.miller[:, :2].any(axis=1) * np.exp(-(p[:, 2] ** 2) * 0.32 - 0.3j * p[:, 2] * third[2]))[:, None]
    found = np.vdot(charge, own.direct(np.array(step))(charge)).real
    offsets = (np.indices((1000, 1000)).reshape(2, -1).T + 0.5) / 1000 - 0.5
    q = np.linalg.norm((step[:2] + offsets) / 12 * [2 * np.pi / 5, 2 * np.pi / 6], axis=1)
    assert found == pytest.approx((4 * np.pi / q * scipy.special.erfcx(0.8 * q)).mean() / (30 * 144), rel=0.004)


@pytest.mark.slow
@expects("The band window cuts through a degenerate")
def test_the_screening_between_the_nodes_is_that_of_the_rpa_there(prepared):
    keys = {"num_val": 1, "num_cond": 1, "w_type": 2, "rpa_cutoff": 3.0, "rpa_kgrid": (12, 12, 1), "s_bands": 0.01}
    coarse, fine = (
        load(prepared("bn", rpa_qgrid=(n, n, 1), s_product=1.0, check_interpolation=False, **keys)) for n in (6, 12)
    )
    gset = fine.gset
    charge = (~gset.miller[:, :2].any(axis=1) * np.exp(-(gset.cartesian[:, 2] ** 2)))[:, None].astype(complex)
    for step in ((1, 0, 0), (1, 1, 0), (-3, 1, 0), (5, 0, 0)):
        found, exact = (
            np.vdot(charge, data.screening.interaction(np.array(step) / 12, gset, data.coulomb)(charge))
            for data in (coarse, fine)
        )
        assert found == pytest.approx(exact, rel=0.015)
