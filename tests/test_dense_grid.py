"""The BSE on interpolated states, and the built-in RPA screening."""

import numpy as np
import pytest
from quadrature import CellMean, wigner_seitz_corners
from support import IP, MODEL, distance, load, number_after

import simple
from simple.cli.plot import figure
from simple.crystal.kgrid import grid_points
from simple.crystal.polyhedron import wigner_seitz
from simple.runtime.context import Context
from simple.screening.rpa import RpaGrids, rpa_screening, rpa_states

RPA = {"w_type": 2, "rpa_kgrid": (4, 4, 4), "rpa_qgrid": (2, 2, 2), "check_interpolation": False}
SMALL = {"num_val": 3, "num_cond": 3, "interp_grid": (2, 2, 2), "interp_shift": (0.1, 0.2, 0.3)}


def test_interpolated_states_give_the_spectrum_of_an_nscf_run_on_their_grid(prepared):
    """None of the four k-points is one that the basis was made from."""
    keys = {"num_val": 3, "num_cond": 3, "s_bands": 1e-5, "check_interpolation": False, **MODEL}
    grid = {"interp_grid": (2, 2, 1), "interp_shift": (0.2, 0.3, 0.4)}
    paths = prepared("si", **grid, **keys), prepared("si-shifted", **keys)
    interpolated, own = (simple.bse_spectrum(path, scissor=1.0, nonlocal_commutator=True) for path in paths)
    assert distance(interpolated.eps, own.eps) < 0.015 and distance(own.eps_independent, own.eps) > 0.5
    np.testing.assert_allclose(*(simple.excitons(path).energies for path in paths), atol=0.005)


def test_interpolated_spinors_give_the_spectrum_of_interpolated_scalar_states(prepared):
    keys = {"interp_grid": (2, 1, 2), "interp_shift": (0.2, 0.2, 0.1), "s_bands": 0.0, "check_interpolation": False}
    paths = (prepared(name, num_val=n, num_cond=n, **keys, **MODEL) for name, n in (("skew-spinor", 4), ("skew", 2)))
    assert distance(*(simple.bse_spectrum(path, scissor=1.0, lanczos_step=60).eps for path in paths)) < 0.005


def test_dipoles_with_the_commutator_are_those_of_simple_ip(prepared):
    keys = {"num_cond": 22, "check_interpolation": False, "interp_grid": (2, 2, 2), "s_separable": 0.3}
    resonant = simple.bse_spectrum(
        prepared("si", **keys, **MODEL), h_level=0, nonlocal_commutator=True, eta=1e-4, lanczos_step=2
    )
    both = simple.ip_spectrum(
        prepared("si", **IP), interp_grid=(2, 2, 2), use_symmetry=False, inter_broadening=1e-4, elec_temp=0
    )
    np.testing.assert_allclose(
        2 * (resonant.eps_independent[0].real - 1), both.eps_interband[0].diagonal().real - 1, rtol=1e-4
    )


def test_the_commutator_of_projected_states_is_that_of_interpolated_ones(prepared):
    keys = {"num_cond": 6, "product_basis": "separable", "s_separable": 0.3, "check_interpolation": False, **MODEL}
    own, interpolated = (load(prepared("si", **keys, **more)) for more in ({}, {"interp_grid": (2, 2, 2)}))
    for data in (own, interpolated):
        assert not data.grid.points[0].any()
    at_gamma = [(abs(d.momentum[0, :, :3] + d.commutator[0, :, :3]) ** 2).sum() for d in (own, interpolated)]
    assert at_gamma[0] == pytest.approx(at_gamma[1], rel=0.01)
    assert at_gamma[0] < 0.95 * (abs(own.momentum[0, :, :3]) ** 2).sum()


def test_dielectric_constants_agree_with_ph_x(shell):
    """ph.x on the same shifted 4³ grid, from scripts/make_data.py."""
    log = shell.use("si").run("simple", **RPA, **SMALL)
    assert number_after("without local fields", log) == pytest.approx(14.750, rel=0.03)
    assert number_after("with local fields", log) == pytest.approx(13.300, rel=0.03)
    assert "Too few empty bands" not in log
    assert "Warning: Too few empty bands" in shell.run(
        "simple", rpa_bands=8, **{**RPA, "rpa_kgrid": (2, 2, 2)}, **SMALL
    )
    assert "does not divide" in shell.error("simple", **{**RPA, "rpa_qgrid": (3, 3, 3)})


def test_the_whole_static_epsilon_is_that_of_ph_x(shell):
    """ph.x without local fields on the same shifted 4³ grid, as above."""
    grid = {"interp_grid": (4, 4, 4), "interp_shift": (0.5, 0.5, 0.5), "check_interpolation": False}
    shell.use("si").run("simple", num_cond=12, s_separable=0.5, **grid, **MODEL)
    shell.run("simple-bse", h_level=0, nonlocal_commutator=True, lanczos_step=60)
    found, (_, real, imaginary, n, k, r) = shell.results().bse, np.loadtxt("si.optical_constants_bse.dat").T
    assert real[0] == pytest.approx(14.750, rel=0.03) and imaginary[0] == k[0] == 0
    assert found.eps[0].real.mean() == pytest.approx((1 + real[0]) / 2)
    np.testing.assert_allclose((n + 1j * k) ** 2, found.eps_total.mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(r, abs((n + 1j * k - 1) / (n + 1j * k + 1)) ** 2, atol=1e-5)
    assert "resonant term only" in (shell.folder / "si.eps_bse_re.dat").read_text().splitlines()[1]
    assert figure({"si": shell.results()}).axes[0].lines[0].get_ydata()[0] == pytest.approx(real[0])


def screening_of(path, grid, bands, symmetric):
    data = load(path)
    model, symmetry = data.channels[0], data.symmetry if symmetric else data.symmetry.select(slice(1))
    states = rpa_states(model, grid, 4, bands, Context())
    return data, rpa_screening(model, states, data.crystal, symmetry, RpaGrids(grid, grid, 3.0), Context())


def test_the_dielectric_matrix_equals_the_literal_sum(prepared):
    grid = (3, 1, 2)
    data, screening = screening_of(prepared("skew", **IP), grid, 8, False)
    model, gset = data.channels[0], data.channels[0].gset
    points = grid_points(grid, (0.5, 0.5, 0.5))
    found = {tuple(k.round(6)): bands for k, bands in zip(points, model.solve(points, 8, False), strict=True)}

    def resonant(q, miller):
        total = 0
        for k in points:
            image = np.floor(k + q).astype(int)
            here, there = found[tuple(k.round(6))], found[tuple((k + q - image).round(6))]
            valence = model.basis[:, 0] @ here.vectors[:, :4]
            conduction = np.vstack([model.basis[:, 0] @ there.vectors[:, 4:], np.zeros(4)])
            rho = np.array([valence.conj().T @ conduction[gset.index(gset.miller + g + image)] for g in miller])
            total += np.einsum("gvc,hvc,vc->gh", rho, rho.conj(), 1 / (there.energies[4:] - here.energies[:4, None]))
        lengths = np.linalg.norm((q + miller) @ gset.reciprocal, axis=1)
        return 16 * np.pi / (data.crystal.volume * len(points)) * total / np.outer(lengths, lengths)

    q = np.array([-1 / 3, 0, 0.5])
    miller, matrix = screening.matrix(q, wigner_seitz(np.eye(3)))
    epsilon = np.eye(len(miller)) + resonant(q, miller) + resonant(-q, -miller).conj()
    np.testing.assert_allclose(matrix, np.linalg.inv(epsilon), atol=1e-5)


def test_screening_is_smooth_sound_and_has_an_anisotropic_head(prepared):
    data, screening = screening_of(prepared("skew", **IP), (2, 2, 2), 8, True)
    edges, epsilon = data.crystal.reciprocal / 20, screening.epsilon
    assert np.ptp(np.linalg.eigvalsh(epsilon)) > 0.05 * epsilon[0, 0]

    def head(q):
        miller, matrix = screening.matrix(np.array(q), wigner_seitz(edges))
        values = np.linalg.eigvalsh(matrix)
        assert 0 < values[0] < values[-1] < 1 + 1e-9
        return matrix[np.ix_(*[~miller.any(axis=1)] * 2)].real.item()

    for direction in np.linalg.eigh(epsilon)[1].T:
        assert 1 / head(1e-6 * direction @ np.linalg.inv(data.crystal.reciprocal)) == pytest.approx(
            direction @ epsilon @ direction, rel=1e-3
        )
    assert head([0.4999, 0.0001, 0.5]) == pytest.approx(head([0.5, 0, 0.5]), rel=5e-3)
    assert head([0.1, 0.2, -0.3]) == pytest.approx(head([-0.1, -0.2, 0.3]), rel=1e-6)
    # The mean of 1/(q·ε·q) over a cell is that of 1/q² over the cell stretched by √ε.
    corners = wigner_seitz_corners(edges)
    means = [CellMean(cell).at(np.zeros(3)) for cell in (corners @ np.linalg.cholesky(epsilon), corners)]
    assert head([0.0, 0, 0]) == pytest.approx(means[0] / means[1], rel=1e-3)


def test_spinors_without_spin_orbit_screen_as_scalar_states_do(prepared):
    keys = {**RPA, "rpa_kgrid": (2, 2, 2), "s_bands": 0.0, "num_val": 2, "num_cond": 2, "s_product": 0.5}
    scalar, spinor = (load(prepared(name, **keys)).screening.matrices for name in ("skew", "skew-spinor"))
    assert distance(spinor, scalar) < 2e-3


def test_the_body_at_gamma_is_the_mean_of_its_limits(prepared):
    """The wings give each direction of q → 0 its own body. Over a cubic cell, six directions are enough."""
    data, screening = screening_of(prepared("si", **IP), (2, 2, 2), 8, True)

    def body(q):
        miller, matrix = screening.matrix(q @ np.linalg.inv(data.crystal.reciprocal), wigner_seitz(np.eye(3)))
        kept = np.flatnonzero((np.linalg.norm(miller @ data.crystal.reciprocal, axis=1) < 1.5) & miller.any(axis=1))
        return matrix[np.ix_(kept, kept)]

    limits = [body(q) for q in 1e-6 * np.vstack([np.eye(3), -np.eye(3)])]
    assert abs(body(np.zeros(3)) - np.mean(limits, axis=0)).max() < 1e-4 < abs(limits[0] - limits[1]).max() / 20


def test_screening_between_the_nodes_is_that_of_a_finer_q_grid(prepared):
    """From a grid half as fine as the default, on which the head rises from 0.08 to 0.3 within one cell."""
    data = load(prepared("si", **IP))
    model, states = data.channels[0], rpa_states(data.channels[0], (4, 4, 4), 4, 12, Context())
    heads = []
    for nodes in (2, 4):
        grids = RpaGrids((4, 4, 4), (nodes,) * 3, 3.0)
        screening = rpa_screening(model, states, data.crystal, data.symmetry, grids, Context())
        found = [screening.matrix(np.array(q) / 4, None) for q in ([1, 0, 0], [1, 1, 0], [2, 1, 0])]
        heads.append([matrix.diagonal()[~miller.any(axis=1)].real for miller, matrix in found])
    np.testing.assert_allclose(*heads, rtol=0.15)


def test_symmetry_carries_the_matrix_around_a_star(prepared):
    """An odd grid shifted by half a step keeps only a part of the cubic group, so that part is used."""
    path = prepared("si", **IP)
    data, plain = screening_of(path, (3, 3, 3), 8, False)
    keeps = (((np.ones(3) @ data.symmetry.on_k) - 1) % 2 == 0).all(axis=1)
    symmetry, model = data.symmetry.select(keeps), data.channels[0]
    assert abs(symmetry.translations).max() > 0.1
    states = rpa_states(model, (3, 3, 3), 4, 8, Context())
    reduced = rpa_screening(model, states, data.crystal, symmetry, RpaGrids((3, 3, 3), (3, 3, 3), 3.0), Context())
    assert distance(reduced.matrices, plain.matrices) < 0.03


def test_the_default_model_follows_the_rpa(prepared):
    rpa = load(prepared("si", **SMALL, **RPA)).screening
    model = load(prepared("si", **SMALL, w_type=1, epsm=rpa.epsilon[0, 0], check_interpolation=False)).screening
    assert model.wave_number / 0.529177 == pytest.approx(2.7, abs=0.1)
    miller, matrix = rpa.matrix(np.array([0, 0.5, 0.5]), None)
    squares = (((miller + [0, 0.5, 0.5]) @ rpa.reciprocal) ** 2).sum(axis=1)
    screened = 1 - (1 - 1 / model.epsilon) * np.exp(-np.pi * squares / (2 * model.wave_number**2))
    assert abs(screened - matrix.diagonal().real).mean() < 0.05


def test_rpa_screens_somewhat_more_than_the_model(prepared):
    rpa, model = (prepared("si", **SMALL, **keys) for keys in (RPA, {**MODEL, "check_interpolation": False}))
    binding = [
        simple.excitons(path, nvec=1, h_level=level, thr_evc=1e-3).binding_energies[0]
        for path, level in ((rpa, 3), (model, 3), (rpa, 2))
    ]
    assert 0 < binding[1] / 2 < binding[0] < binding[1] < binding[2] / 3
