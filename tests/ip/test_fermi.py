"""Smearing, the Fermi level and the tetrahedra."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad
from support import IP, RY, load

import simple
from simple.crystal import kgrid
from simple.crystal.symmetry import Symmetry
from simple.crystal.wedge import wedge as reduced_grid
from simple.ip.tetrahedra import Tetrahedra
from simple.runtime.parallel import Comm
from simple.states import fermi, smearing
from simple.states.bloch import Window


@pytest.mark.parametrize("kind", [-99, -1, 0, 1, 2, 5])
def test_smearing_step_is_the_integral_of_delta(kind):
    for x in (-1.3, 0.0, 0.4, 40.0):
        integral = quad(lambda t: smearing.delta(np.array(t), kind), -40, x, points=[-5, -2], limit=200)[0]
        assert smearing.step(np.array(x), kind) == pytest.approx(integral, abs=1e-9)
    assert smearing.step(np.array(40.0), kind) == pytest.approx(1)


@pytest.mark.parametrize("keys", [{"fermi_ngauss": kind} for kind in (-99, -1, 0, 1)] + [{"tetrahedron_method": True}])
def test_the_fermi_level_of_an_insulator_is_in_the_gap(prepared, keys):
    path = prepared("si", **IP)
    edges = simple.bands(path, [[0, 0, 0], [0, 0.5, 0.5]], points=2).energies[0]
    found = simple.ip_spectrum(path, interp_grid=(4, 4, 4), **keys)
    assert edges[:, 3].max() + 0.2 < found.fermi_energy < edges[:, 4].min() - 0.2
    assert found.colour_lab is None


@pytest.mark.slow
def test_the_default_fermi_level_holds_the_electrons_of_a_doped_crystal(prepared):
    path, keys = prepared("si-doped", **IP), {"interp_grid": (8, 8, 8), "use_symmetry": False, "patch_tolerance": 0.0}
    energies = load(path).channels[0].states(kgrid.grid_points((8, 8, 8)), Window.of_all(8), False).energies

    def electrons(found, kind, width):
        return 2 * smearing.step((found.fermi_energy / RY - energies) / width, kind).sum() / 512

    assert electrons(simple.ip_spectrum(path, **keys), -99, 0.0018375) == pytest.approx(8.004, abs=1e-8)
    for given, kind, width in (({"fermi_ngauss": 0}, 0, 0.02), ({"fermi_degauss": 0.03}, -1, 0.03)):
        with pytest.warns(simple.SimpleWarning, match="meV below the one at which the occupations"):
            assert electrons(simple.ip_spectrum(path, **given, **keys), kind, width) == pytest.approx(8.004, abs=1e-8)


def test_the_default_fermi_level_of_a_honeycomb_is_at_its_dirac_point(prepared):
    path = prepared("silicene", **IP)
    at_k = simple.bands(path, [[1 / 3, 1 / 3, 0]] * 2, points=1).energies[0, 0]
    level = simple.ip_spectrum(path, interp_grid=(24, 24, 1)).fermi_energy
    assert np.sort(abs(at_k - level))[1] < 0.01


def test_cold_smearing_has_no_false_root_in_a_narrow_gap():
    energies = np.column_stack([np.linspace(-0.3, 0, 50), np.linspace(0.01, 0.02, 50)])
    assert 0 < fermi.smeared_level(energies, np.full(50, 0.02), 1, -1, 0.02, Comm()) < 0.01


def test_tetrahedra_equal_sampling_of_the_linear_interpolant():
    rng, shape = np.random.default_rng(0), (3, 2, 4)
    identity = Symmetry(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.zeros(1, bool))
    wedge = reduced_grid(shape, identity, np.zeros((1, 3)), np.eye(3))
    grid = np.sort(rng.random((*shape, 3)).round(1))  # rounded, so that corners often coincide
    samples = []
    for cell, order in itertools.product(np.ndindex(shape), itertools.permutations(range(3))):
        corner, corners = np.add(cell, (0, 1, 0)), []
        for axis in (*order, 0):
            corners.append(grid[tuple(corner % shape)])
            corner[axis] += -1 if axis == 1 else 1
        samples.append(rng.dirichlet(np.ones(4), 4000) @ np.array(corners))
    samples = np.ravel(samples)
    tetrahedra = Tetrahedra.of(wedge, grid[tuple(wedge.indices.T)], Comm())
    for filled in (0.4, 1.0, 2.3):
        assert tetrahedra.level(filled) == pytest.approx(np.quantile(samples, filled / 3), abs=1e-3)
    dos = tetrahedra.density_of_states(0.0005, 0.001, 1000)
    counts = 3 * np.histogram(samples, 20, (0, 1), density=True)[0]
    np.testing.assert_allclose(dos.reshape(20, -1).mean(axis=1), counts, atol=0.06)


@pytest.mark.parametrize("tetrahedra", [False, True])
def test_the_dos_below_the_gap_holds_the_electrons(prepared, tetrahedra):
    keys = {"interp_grid": (5, 5, 5), "inter_broadening": 0.001, "delta_energy_dos": 0.0002}
    found = simple.ip_spectrum(prepared("si", **IP), tetrahedron_method=tetrahedra, **keys)
    assert found.dos[found.dos_energies < found.fermi_energy].sum() * 0.0002 * RY == pytest.approx(8, rel=0.01)
