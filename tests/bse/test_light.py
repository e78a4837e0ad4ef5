"""What each exciton absorbs and emits: polarisations, radii, masses and lifetimes."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad
from scipy.stats import unitary_group
from support import MODEL, RY, expects, load, number_after

import simple
from simple.bse.analysis import polarisation, radiative
from simple.cli import tools
from simple.units import KELVIN_RY, RY_PS

SHEET = {"num_val": 1, "num_cond": 1, "w_type": 1, "screening_length": 6.0, "s_bands": 0.001, "s_separable": 0.003}
SHEET |= {"interp_grid": (9, 9, 1), "check_interpolation": False}
BOHR = constants.physical_constants["Bohr radius"][0]


@pytest.mark.parametrize("seed", range(5))
def test_a_level_gives_the_same_dipoles_however_it_is_mixed(seed):
    level = np.vstack([0.3 * np.eye(3), np.zeros((1, 3))])
    mixed, circular = unitary_group.rvs(4, random_state=seed) @ level, polarisation.circular_polarisations(np.eye(3))
    dipoles = polarisation.polarised_mixture(mixed, circular).conj().T @ mixed
    np.testing.assert_allclose(dipoles @ circular.T, level, atol=1e-12)


def test_the_rate_of_a_molecule_gives_the_lifetime_of_hydrogen():
    """Its 2p state lives 1.596 ns."""
    (rate,) = radiative.molecule_rates(np.array([0.75]), np.array([[0, 0, 128 * np.sqrt(2) / 243]]))
    assert RY_PS / rate == pytest.approx(1596, rel=1e-3)


def test_the_thermal_rate_of_a_sheet_is_the_mean_over_its_light_cone():
    energy, dipole, area, mass, thermal = np.array([0.15]), np.array([[1.0, 1j, 0]]), 30.0, 1.1, 4 * KELVIN_RY
    at_rest, cone = radiative.sheet_rates(energy, dipole, area), energy[0] / 274.072

    def emitted(angle):
        """The mean of the two polarisations, 1 / cos and cos, times Q dQ."""
        q = cone * np.sin(angle)
        return (1 + np.cos(angle) ** 2) / 2 * cone * q * np.exp(-(q**2) / (mass * thermal))

    expected = at_rest * quad(emitted, 0, np.pi / 2)[0] / (mass * thermal / 2)
    rates = [
        radiative.molecule_rates(energy, dipole) * radiative.coherent_cells(energy, np.array([mass]), kt, area, 2)
        for kt in (thermal, 0.0)
    ]
    np.testing.assert_allclose(rates, [expected, at_rest], rtol=0.01)


@expects("The separable fit may move the lowest")
@pytest.mark.slow
def test_each_valley_of_a_sheet_absorbs_one_circular_polarisation_and_the_table_says_so(shell):
    shell.use("bn-fine").run("simple", **SHEET)
    log = shell.run("simple-bse", task=0, nvec=2, scissor=2.7, temperature=77.0)
    result, table, data = shell.results().excitons, np.loadtxt("bn.excitons.dat"), load(Path("out/bn.bse.h5"))
    np.testing.assert_allclose(result.circular_strengths / result.circular_strengths.sum(axis=1), np.eye(2), atol=0.01)
    valleys = data.kpoints[result.k_weights.argmax(axis=1)]
    assert abs((3 * valleys + 0.5) % 1 - 0.5).max() < 1e-9 and abs((valleys.sum(axis=0) + 0.5) % 1 - 0.5).max() < 1e-9
    columns = result.circular_strengths.T, result.radii, result.masses, result.lifetimes, result.thermal_lifetimes
    np.testing.assert_allclose(table[:, 11:].T, np.vstack(columns), rtol=1e-6)
    assert re.search(r"#2 .*i\n.* gas at 77 K", log)

    # A free sheet with a line of the strength S has the radiative width S L ω / c, in SI units too.
    strength, height = result.principal_strengths[0, :2].sum() * constants.e, data.geometry.sheet.height * BOHR
    rate = strength * height * result.energies[0] * constants.e / (constants.hbar**2 * constants.c)
    assert result.lifetimes[0] == pytest.approx(1e12 / rate, rel=1e-3)

    first = simple.excitons(Path("out/bn.bse.h5"), nvec=1, scissor=2.7)  # which cuts through the level
    np.testing.assert_allclose(first.dipoles[0], result.dipoles[0], atol=2e-3)
    _, picture = shell.call(tools.main, "exciton", "bn.results.h5")
    assert result.radii[0] == pytest.approx(number_after("Exciton radius", picture), rel=0.1)


@pytest.mark.slow
@expects("The separable fit may move the lowest")
def test_the_mass_is_near_that_of_the_band_of_the_exciton(prepared):
    """Triplets have no exchange, which would bend that band."""
    path, keys = (
        prepared("bn-fine", **{**SHEET, "interp_grid": (12, 12, 1)}),
        {"nvec": 2, "scissor": 2.7, "spin_state": 0},
    )
    at_rest, moving = (simple.excitons(path, momentum=(q, 0, 0), **keys) for q in (0, 1 / 12))
    rise = (moving.energies.mean() - at_rest.energies.mean()) / RY
    assert at_rest.masses[0] == pytest.approx(np.sum((load(path).crystal.reciprocal[0] / 12) ** 2) / rise, rel=0.25)
    assert moving.radii is None and np.isinf(at_rest.lifetimes).all()


@pytest.mark.slow
def test_the_radius_does_not_depend_on_the_origin_or_on_the_engine(prepared):
    keys = {"num_val": 2, "num_cond": 2, "s_bands": 0.001, **MODEL}
    jobs = ("skew", {"s_product": 0.001}), ("skew", {"s_separable": 1e-5}), ("skew-moved", {"s_separable": 1e-5})
    first, *others = (simple.excitons(prepared(name, **keys, **more), nvec=2, scissor=2.0) for name, more in jobs)
    for other in others:
        np.testing.assert_allclose(other.radii, first.radii, rtol=0.01)
    assert first.lifetimes is None


@expects("The box is too small for this")
def test_a_molecule_has_one_lifetime_and_no_mass(prepared):
    path = prepared("silane", num_val=3, num_cond=3, l_truncated_coulomb=True, s_product=0.5, w_type=1, epsm=1.0)
    result = simple.excitons(path, nvec=9, scissor=6.0)
    omega, dipoles = result.energies * constants.e / constants.hbar, constants.e * BOHR * result.dipoles
    rates = (
        omega**3 * (abs(dipoles) ** 2).sum(axis=1) / (3 * np.pi * constants.epsilon_0 * constants.hbar * constants.c**3)
    )
    np.testing.assert_allclose(1e12 / result.lifetimes, rates, rtol=1e-5)
    assert result.masses is None and (result.radii > 1).all() and (result.radii < 6).all()


@pytest.mark.parametrize(("name", "is_indirect"), [("lif", False), ("si", True)])
def test_the_kind_of_gap_does_not_depend_on_a_grid_that_misses_the_band_edges(shell, name, is_indirect):
    grid = {"interp_grid": (2, 2, 2), "interp_shift": (0.5, 0.5, 0.5), "check_interpolation": False}
    shell.use(name).run("simple", num_val=3, num_cond=1, s_bands=0.001, s_separable=0.05, **grid, **MODEL)
    assert ("The gap is indirect" in shell.run("simple-bse", task=0, nvec=1, scissor=6.0)) == is_indirect
