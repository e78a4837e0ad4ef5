"""The built-in RPA against ph.x, a literal sum and its limits."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from fast_gw import ritz_rpa
from literal import LiteralBse
from quadrature import CellMean, wigner_seitz_corners
from support import MODEL, RY, distance, expects, load, number_after, unpack

import simple
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.kgrid import grid_points
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.screening.coulomb import CrystalCoulomb
from simple.screening.crystal_rpa import CrystalRpa

RPA = {"w_type": 2, "rpa_kgrid": (4, 4, 4), "rpa_qgrid": (2, 2, 2), "check_interpolation": False}
SMALL = {"num_val": 3, "num_cond": 3, "interp_grid": (2, 2, 2), "interp_shift": (0.1, 0.2, 0.3)}


@pytest.fixture(scope="module")
def screening_of(tmp_path_factory):
    """The states on a grid that is shifted by half a step, and the screening of their lowest bands."""

    @cache
    def solver_of(name):
        folder = tmp_path_factory.mktemp(name)
        return ritz_rpa(folder / "out" / f"{unpack(name, folder)}.save")[1]

    def get(name, shape, bands, operations=slice(None), nodes=None, frequencies=(0.0,)):
        rpa = replace(solver_of(name), symmetry=solver_of(name).symmetry.select(operations))
        transfers = rpa.transfers(nodes or shape)
        (grid,) = rpa.grids(rpa.stars(shape, np.full(3, 0.5), transfers), 4.0, Context())
        chi = grid_sum.polarisability([grid.lowest(bands)], transfers, 3.0, np.array(frequencies), Context())
        return grid, CrystalRpa(chi.static_grid(), trilinear=False) if len(frequencies) == 1 else chi

    return get


def inverse_epsilon(screening, q, edges=None):
    """The G around the origin, and the symmetric ε⁻¹ = W / √v √v on them."""
    reciprocal, coulomb = screening.grid.reciprocal, CrystalCoulomb(np.eye(3) if edges is None else edges)
    gset = GSet(sphere(reciprocal, 3.0), reciprocal)
    inverse_root = np.diag(coulomb.bare((q + gset.miller) @ reciprocal) ** -0.5 + 0j)
    return gset.miller, inverse_root @ screening.interaction(np.array(q, float), gset, coulomb)(inverse_root)


def elements(screening):
    """Every element of ε - 1, with the head and the wings."""
    grid = screening.grid
    parts = [grid.nodes[0].head]
    for q, node in zip(grid_points(grid.shape), grid.nodes, strict=True):
        lengths = np.maximum(np.linalg.norm((q + node.miller) @ grid.reciprocal, axis=1), 1e-3)
        parts += [node.body / np.outer(lengths, lengths)] + ([] if q.any() else 2 * [node.wings / lengths[:, None]])
    return np.concatenate([part.ravel() for part in parts])


def test_dielectric_constants_agree_with_ph_x(shell):
    """ph.x on the same shifted 4³ grid, from scripts/make_data.py."""
    log = shell.use("si").run("simple", **RPA, **SMALL)
    assert number_after("without local fields", log) == pytest.approx(14.750, rel=0.01)
    assert number_after("with local fields", log) == pytest.approx(13.300, rel=0.01)
    assert "Too few empty bands" not in log
    assert "Warning: Too few empty bands" in shell.run(
        "simple", rpa_bands=8, **{**RPA, "rpa_kgrid": (2, 2, 2)}, **SMALL
    )
    assert "does not divide" in shell.error("simple", **{**RPA, "rpa_qgrid": (3, 3, 3)})


def test_chi_at_each_frequency_and_w_equal_the_literal_sum(screening_of):
    shape = (3, 1, 2)
    grid, chi = screening_of("skew", shape, 8, slice(1), frequencies=(0.0, 0.7))
    crystal, gset = grid.solver.crystal, grid.solver.hamiltonian.gset
    points, place = grid.stars.points, {tuple(k.round(6)): n for n, k in enumerate(grid.stars.points)}
    energies = np.array([states.energies[:8] for states in grid.irreducible])
    waves = np.array(
        [states.within(grid.wave_cutoff, gset.reciprocal).on_set(gset, slice(8))[:, 0] for states in grid.irreducible]
    )

    def resonant(q, miller, u):
        total = 0
        for k in points:
            image = np.floor(k + q).astype(int)
            here, there = place[tuple(k.round(6))], place[tuple((k + q - image).round(6))]
            valence, conduction = waves[here, :, :4], np.vstack([waves[there, :, 4:], np.zeros(4)])
            rho = np.array([valence.conj().T @ conduction[gset.index(gset.miller + g + image)] for g in miller])
            gaps = energies[there, 4:] - energies[here, :4, None]
            total += np.einsum("gvc,hvc,vc->gh", rho, rho.conj(), 1 / (1j * u - gaps))
        return 2 * total / (crystal.volume * len(points))

    q = np.array([-1 / 3, 0, 0.5])
    node, screening = chi.at(np.array([-1, 0, 1])), CrystalRpa(chi.static_grid(), trilinear=False)
    miller = node.miller
    literal = np.array([resonant(q, miller, u) + resonant(-q, -miller, u).conj() for u in (0.0, 0.7)])
    assert distance(node.body[0], literal[0]) < 1e-5 < 0.3 < distance(*literal)
    assert distance(node.body[1], literal[1]) < 0.02  # the bins move the transitions a little
    waves, matrix = inverse_epsilon(screening, q)
    slots, lengths = GSet(waves, gset.reciprocal).index(miller), np.linalg.norm((q + miller) @ gset.reciprocal, axis=1)
    epsilon = np.eye(len(miller)) - 8 * np.pi * literal[0] / np.outer(lengths, lengths)
    np.testing.assert_allclose(matrix[np.ix_(slots, slots)], np.linalg.inv(epsilon), atol=1e-5)


def test_screening_is_smooth_sound_and_has_an_anisotropic_head(screening_of):
    grid, screening = screening_of("skew", (2, 2, 2), 8)
    edges, epsilon = grid.solver.crystal.reciprocal / 20, screening.epsilon
    assert np.ptp(np.linalg.eigvalsh(epsilon)) > 0.05 * epsilon[0, 0]

    def head(q):
        miller, matrix = inverse_epsilon(screening, q, edges)
        values = np.linalg.eigvalsh(matrix)
        assert 0 < values[0] < values[-1] < 1 + 1e-9
        return matrix[np.ix_(*[~miller.any(axis=1)] * 2)].real.item()

    for direction in np.linalg.eigh(epsilon)[1].T:
        assert 1 / head(1e-6 * direction @ np.linalg.inv(grid.solver.crystal.reciprocal)) == pytest.approx(
            direction @ epsilon @ direction, rel=1e-3
        )
    assert head([0.4999, 0.0001, 0.5]) == pytest.approx(head([0.5, 0, 0.5]), rel=5e-3)
    assert head([0.1, 0.2, -0.3]) == pytest.approx(head([-0.1, -0.2, 0.3]), rel=1e-6)
    # The mean of 1/(q·ε·q) over a cell is that of 1/q² over the cell stretched by √ε.
    corners = wigner_seitz_corners(edges)
    means = [CellMean(cell).at(np.zeros(3)) for cell in (corners @ np.linalg.cholesky(epsilon), corners)]
    assert head([0.0, 0, 0]) == pytest.approx(means[0] / means[1], rel=1e-3)


@pytest.mark.slow
def test_spinors_without_spin_orbit_screen_as_scalar_states_do(prepared):
    keys = {**RPA, "rpa_kgrid": (2, 2, 2), "s_bands": 0.0, "num_val": 2, "num_cond": 2, "s_product": 0.5}
    scalar, spinor = (elements(load(prepared(name, **keys)).screening) for name in ("skew", "skew-spinor"))
    assert distance(spinor, scalar) < 2e-3


def test_the_body_at_gamma_is_the_mean_of_its_limits(screening_of):
    """The wings give each direction of q → 0 its own body. Over a cubic cell, six directions are enough."""
    grid, screening = screening_of("si", (2, 2, 2), 8)

    def body(q):
        miller, matrix = inverse_epsilon(screening, q @ np.linalg.inv(grid.solver.crystal.reciprocal))
        kept = np.flatnonzero(
            (np.linalg.norm(miller @ grid.solver.crystal.reciprocal, axis=1) < 1.5) & miller.any(axis=1)
        )
        return matrix[np.ix_(kept, kept)]

    limits = [body(q) for q in 1e-6 * np.vstack([np.eye(3), -np.eye(3)])]
    assert abs(body(np.zeros(3)) - np.mean(limits, axis=0)).max() < 1e-4 < abs(limits[0] - limits[1]).max() / 20


@pytest.mark.slow
def test_screening_between_the_nodes_is_that_of_a_finer_q_grid(screening_of):
    """From a grid half as fine as the default, on which the head rises from 0.08 to 0.3 within one cell."""
    heads = []
    for nodes in (2, 4):
        _, screening = screening_of("si", (4, 4, 4), 12, nodes=(nodes,) * 3)
        found = [inverse_epsilon(screening, np.array(q) / 4) for q in ([1, 0, 0], [1, 1, 0], [2, 1, 0])]
        heads.append([matrix.diagonal()[~miller.any(axis=1)].real for miller, matrix in found])
    np.testing.assert_allclose(*heads, rtol=0.15)


def test_symmetry_carries_the_matrix_around_a_star(screening_of):
    """An odd grid shifted by half a step keeps only a part of the cubic group, so that part is used."""
    grid, plain = screening_of("si", (3, 3, 3), 8, slice(1))
    keeps = (((np.ones(3) @ grid.solver.symmetry.on_k) - 1) % 2 == 0).all(axis=1)
    assert abs(grid.solver.symmetry.translations[keeps]).max() > 0.1
    _, reduced = screening_of("si", (3, 3, 3), 8, keeps)
    assert distance(elements(reduced), elements(plain)) < 0.03
    assert distance(reduced.grid.nodes[0].wings, plain.grid.nodes[0].wings) < 0.03


@pytest.mark.slow
def test_the_default_model_follows_the_rpa(prepared):
    rpa = load(prepared("si", **SMALL, **RPA, rpa_bands=26)).screening
    model = load(prepared("si", **SMALL, w_type=1, epsm=rpa.epsilon[0, 0], check_interpolation=False)).screening
    assert model.wave_number / 0.529177 == pytest.approx(2.7, abs=0.1)
    miller, matrix = inverse_epsilon(rpa, [0, 0.5, 0.5])
    squares = (((miller + [0, 0.5, 0.5]) @ rpa.grid.reciprocal) ** 2).sum(axis=1)
    screened = 1 - (1 - 1 / model.epsilon) * np.exp(-np.pi * squares / (2 * model.wave_number**2))
    assert abs(screened - matrix.diagonal().real)[squares < 5].mean() < 0.05


@pytest.mark.slow
@expects("The lowest exciton has a negative energy")
def test_rpa_screens_somewhat_more_than_the_model(prepared):
    rpa, model = (prepared("si", **SMALL, **keys) for keys in (RPA, {**MODEL, "check_interpolation": False}))
    binding = [
        simple.excitons(path, nvec=1, h_level=level, thr_evc=1e-3).binding_energies[0]
        for path, level in ((rpa, 3), (model, 3), (rpa, 2))
    ]
    assert 0 < binding[1] / 2 < binding[0] < binding[1] < binding[2] / 3


def test_the_k_points_are_unfolded_once(shell):
    log = shell.use("si-sym").run("simple", **{**RPA, "rpa_kgrid": (2, 2, 2)}, num_val=1, num_cond=1, s_product=1.0)
    assert log.count("Unfolded") == log.count("Rebuilt Hamiltonian") == 1


def test_a_molecule_is_screened_by_the_literal_rpa_with_the_truncated_interaction(shell):
    keys = {"w_type": 2, "l_truncated_coulomb": True, "truncation_radius": 5.0, "rpa_cutoff": 3.0, "s_separable": 1e-8}
    log = shell.use("silane").run("simple", rpa_bands=8, **keys)
    assert "periodic images" not in log and "Polarisability of the molecule" in log
    bands = slice(0, 4), slice(4, 8)
    bare = LiteralBse(shell.save, (1, 1, 1), *bands, lambda q, g: np.ones(len(g)), radius=5.0)

    def inverse(q, g):
        lengths, volume = np.maximum(np.linalg.norm(g, axis=1), 1e-5), 11.0**3
        root = np.sqrt(8 * np.pi * (1 - np.cos(5.0 * lengths))) / lengths * (lengths**2 <= 3.0)
        x = (root[:, None, None] * bare.pair(0, bands[0], 0, bands[1]) / np.sqrt(bare.gaps[0].T)).reshape(len(g), -1)
        return np.linalg.inv(np.eye(len(g)) + 4 / volume * x @ x.conj().T)  # the states are real

    expected = RY * np.linalg.eigvalsh(LiteralBse(shell.save, (1, 1, 1), *bands, inverse, radius=5.0).matrix())
    shell.run("simple-bse", task=0, nvec=4)
    np.testing.assert_allclose(shell.results().excitons.energies, expected[:4], atol=2e-3)
    assert expected[0] > RY * np.linalg.eigvalsh(bare.matrix())[0] + 0.1
