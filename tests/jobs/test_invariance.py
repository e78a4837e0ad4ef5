"""What must not matter: how the crystal and its k-points were written down."""

import numpy as np
import pytest
from qe_formats import relist
from support import COMPLETE, IP, MODEL, distance, expects, load, unpack

import simple
from simple.crystal.kgrid import grid_for_spacing
from simple.crystal.lattice import Crystal
from simple.states.bloch import Window

SEPARABLE = {"product_basis": "separable", "s_separable": 1e-7}
ENGINES = [pytest.param({"product_basis": "optimal"}, id="optimal"), pytest.param(SEPARABLE, id="separable")]


def relisted(name, folder, order, images=(0, 0, 0), **keys):
    prefix = unpack(name, folder)
    relist(folder / "out" / f"{prefix}.save", order, images)
    return simple.prepare(simple.read_run(prefix, folder / "out"), **keys)


@pytest.mark.parametrize("engine", ENGINES)
def test_gwl_screening_is_the_same_for_any_image_of_a_k_point(prepared, tmp_path, engine):
    for legacy, low, high in ((False, 0, 1e-5), (True, 0.003, 1)):
        keys = {"num_val": 3, "num_cond": 2, "legacy_coulomb": legacy, **COMPLETE, **engine}
        paths = prepared("si-gwl1", **keys), relisted("si-gwl1", tmp_path, [1, 0], [[0, 0, 0], [1, 0, 0]], **keys)
        expected, found = (simple.excitons(path, nvec=12).energies for path in paths)
        assert low <= abs(found - expected).max() < high


@pytest.mark.parametrize("engine", ENGINES)
def test_excitons_are_the_same_for_any_order_and_images_of_the_k_points(prepared, tmp_path, engine):
    rng, keys = np.random.default_rng(0), {"num_val": 2, "num_cond": 2, **MODEL, **COMPLETE}
    order, images = rng.permutation(6), rng.integers(-2, 3, (6, 3))
    expected = simple.excitons(prepared("skew", **keys), thr_evc=1e-8)
    found = simple.excitons(relisted("skew", tmp_path, order, images, **keys, **engine), thr_evc=1e-8)
    np.testing.assert_allclose(found.energies, expected.energies, atol=3e-4 if engine else 1e-6)
    np.testing.assert_allclose(found.k_weights, expected.k_weights[:, order], atol=1e-3)
    moved = (found.kpoints - expected.kpoints[order]) @ simple.read_run("skew", tmp_path / "out").cell.T / 7.2
    np.testing.assert_allclose(moved, images, atol=1e-8)


SILICON = {"num_val": 4, "num_cond": 4, "s_bands": 1e-4, "s_product": 0.03, "check_interpolation": False}
RPA = {"w_type": 2, "rpa_bands": 8, "rpa_qgrid": (2, 2, 2), "rpa_kgrid": (2, 2, 2), "rpa_cutoff": 3.0}


@pytest.mark.slow
@pytest.mark.parametrize("screening", [MODEL, RPA], ids=["model", "rpa"])
@expects("Too few empty bands for the RPA")
def test_silicon_has_the_same_threefold_excitons_for_any_lattice_vectors(prepared, screening):
    usual, skewed = (simple.excitons(prepared(name, **SILICON, **screening)) for name in ("si", "si-skewed"))
    assert np.ptp(usual.energies.reshape(2, 3), axis=1).max() < 1e-3 < np.ptp(usual.energies) / 100
    np.testing.assert_allclose(skewed.energies, usual.energies, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [MODEL, {**MODEL, **SEPARABLE}, {**RPA, "rpa_qgrid": (2, 2, 1), "rpa_kgrid": (2, 2, 1)}]
)
@expects(
    "Interpolated bands are up to",
    "The interaction of the sheet is not",
    "The periodic images interact",
    "There is too little vacuum for the",
    "Too few empty bands for the RPA",
)
def test_the_lowest_exciton_of_a_hexagonal_crystal_is_twofold(prepared, keys):
    for legacy, low, high in ((False, 0, 1e-3), (True, 0.01, 1)):
        path = prepared("sic-sheet", num_val=3, num_cond=1, legacy_coulomb=legacy, **{**COMPLETE, **keys})
        assert low <= np.ptp(simple.excitons(path, nvec=2, scissor=1.0).energies) < high


def test_default_grids_are_the_same_for_any_lattice_vectors_and_keep_the_symmetry():
    def grid(cell):
        return grid_for_spacing(Crystal(np.array(cell), np.zeros((1, 3)), np.zeros(1, int), 1.0), 0.28)

    assert grid([[-5, 0, 5], [0, 5, 5], [-5, 5, 0]]) == grid([[-5, 0, 5], [0, 5, 5], [-10, 15, 15]]) == (4, 4, 4)
    assert grid([[5, 0, 0], [0, 8, 0], [0, 0, 20]]) == (5, 3, 1)
    assert len(set(grid([[3, -3, 9], [3, 3, 9], [-3, -3, 9]]))) == 1  # body-centred tetragonal


@pytest.mark.slow
def test_the_bse_spectrum_of_a_supercell_is_that_of_the_primitive_cell(prepared):
    keys = {**SILICON, **MODEL, "s_bands": 1e-3}
    paths = prepared("si", **keys), prepared("si-double", **{**keys, "num_val": 8, "num_cond": 8, "s_product": 0.1})
    primitive, double = (simple.bse_spectrum(path, scissor=1.0, lanczos_step=100, omega_max=10.0).eps for path in paths)
    assert distance(double, primitive) < 0.005


def test_excitons_are_the_same_for_any_origin_and_order_of_the_atoms(prepared):
    keys = {"num_val": 2, "num_cond": 2, **MODEL, **COMPLETE}
    usual, moved = (
        simple.excitons(prepared(name, **keys), nonlocal_commutator=True) for name in ("skew", "skew-moved")
    )
    np.testing.assert_allclose(moved.energies, usual.energies, atol=1e-3)
    assert distance(moved.strengths, usual.strengths) < 2e-3


def interband(path, grid):
    return simple.ip_spectrum(path, interp_grid=grid, inter_broadening=0.015, wmax=0.45).eps_interband


@pytest.mark.slow
def test_the_ip_spectrum_is_the_same_for_any_lattice_vectors_and_for_a_supercell(prepared):
    """The supercell has fewer bands for each atom, which the real part would show."""
    keys = {"s_bands": 1e-5, **IP}
    usual = interband(prepared("si", num_cond=10, **keys), (4, 4, 4))
    assert distance(interband(prepared("si-skewed", **keys), (4, 4, 4)), usual) < 0.005
    assert distance(interband(prepared("si-double", **keys), (2, 4, 4)).imag, usual.imag) < 0.01


@pytest.mark.slow
def test_the_ip_spectrum_is_the_same_for_any_origin_atom_order_and_listing_of_the_k_points(prepared, tmp_path):
    rng, keys = np.random.default_rng(0), {"s_bands": 0.0, **IP}
    usual = interband(prepared("skew", **keys), (3, 3, 3))
    assert distance(interband(prepared("skew-moved", **keys), (3, 3, 3)), usual) < 1e-3
    shuffled = relisted("skew", tmp_path, rng.permutation(6), rng.integers(-2, 3, (6, 3)), **keys)
    assert distance(interband(shuffled, (3, 3, 3)), usual) < 1e-6


@pytest.mark.slow
def test_the_patches_of_a_grid_add_up_to_its_spectrum(prepared, tmp_path):
    """Each of the 27 points of a 3³ grid is a patch of its own."""
    keys = {"num_val": 4, "num_cond": 4, "s_bands": 0.0, "s_product": 0.5, **MODEL}
    paths = [relisted("si-nosym", tmp_path / str(k), [k], n_shrink=3, **keys) for k in range(27)]
    patches = [simple.bse_spectrum(path, h_level=0, lanczos_step=2).eps_independent - 1 for path in paths]
    of_grid = prepared("si-nosym", **{**keys, "product_basis": "separable", "s_separable": 0.5})
    whole = simple.bse_spectrum(of_grid, h_level=0, lanczos_step=2, omega_max=10.0).eps_independent - 1
    assert distance(sum(patches), whole) < 1e-7
    strengths = simple.excitons(paths[0], h_level=0, nvec=16).strengths.sum(axis=0)
    tail = simple.bse_spectrum(paths[0], h_level=0, omega_min=9e3, omega_max=1e4).eps[-1].real
    np.testing.assert_allclose(1e4 * (1 - tail), strengths, rtol=1e-3)


@pytest.mark.parametrize("shifts", [((0.5, 0.5, 0.5), (-0.5, 0.5, -0.5)), ((0, 0.3, 0), (1, -0.7, -1))])
@pytest.mark.slow
def test_shifts_that_differ_by_whole_steps_give_the_same_excitons(prepared, shifts):
    keys = {"num_val": 2, "num_cond": 2, "interp_grid": (2, 3, 2), "s_bands": 0.02, "check_interpolation": False}
    paths = [prepared("skew", interp_shift=shift, **keys, **MODEL) for shift in shifts]
    inside, other = (simple.excitons(path, thr_evc=1e-8) for path in paths)
    np.testing.assert_allclose(other.energies, inside.energies, atol=1e-5)
    np.testing.assert_allclose(load(paths[1]).kpoints[0], np.divide(shifts[1], (2, 3, 2)))  # listed as asked for


def test_no_band_is_extrapolated_beyond_the_unit_cube(prepared):
    with pytest.raises(ValueError, match="outside the unit cube"):
        load(prepared("skew", **IP)).channels[0].states(np.array([[0.5, -0.1, 0.5]]), Window.of_all(1))


@expects("The band window cuts through a degenerate")
def test_gwl_screening_does_not_change_with_n_shrink(tmp_path):
    keys = {"num_val": 1, "num_cond": 1}
    for legacy in (False, True):
        one, two = (
            load(relisted("si-gwl1", tmp_path, [0], n_shrink=p, legacy_gwl_scaling=legacy, **keys)).screening.head()
            for p in (1, 2)
        )
        assert (one == two) != legacy
