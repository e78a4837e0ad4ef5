"""The building blocks, each against a literal or dense calculation."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quadrature import CellMean, parallelepiped_corners, wigner_seitz_corners
from scipy.integrate import quad
from support import random_complex, random_hermitian

from simple.bse.engines.convolution import Convolution
from simple.bse.solvers.haydock import Chain
from simple.bse.spectrum import pole_sum
from simple.crystal.gvectors import Fourier, sphere
from simple.crystal.kgrid import KGrid, grid_points, recognise_grid
from simple.crystal.polyhedron import parallelepiped, wigner_seitz
from simple.crystal.reduction import obtuse_superbases, shortest_images, tetrahedral_weights
from simple.ip import smearing
from simple.kohn_sham import harmonics
from simple.numerics import eigensolver
from simple.numerics.lapack import lowest_eigenpairs
from simple.numerics.lines import Lines
from simple.ob import threshold_gram_schmidt
from simple.runtime.parallel import Comm
from simple.screening.cell_average import cell_average

seeds = st.integers(0, 2**31)
shapes = st.tuples(*[st.integers(1, 4)] * 3)


@given(seeds, st.floats(1e-4, 0.5))
def test_gram_schmidt_equals_the_one_vector_at_a_time_rule(seed, threshold):
    rng = np.random.default_rng(seed)
    columns = random_complex(rng, 40, 30) * np.geomspace(1, 1e-3, 40)[:, None]
    columns /= np.linalg.norm(columns, axis=0)
    literal = np.empty((40, 0))
    for column in columns.T:
        for _ in range(2):
            column = column - literal @ (literal.conj().T @ column)
        if np.linalg.norm(column) ** 2 >= threshold:
            literal = np.column_stack([literal, column / np.linalg.norm(column)])
    np.testing.assert_allclose(
        threshold_gram_schmidt(np.split(columns, 5, axis=1), threshold, Comm()), literal, atol=1e-9
    )


def test_a_zero_threshold_gives_the_rank_and_stays_orthonormal():
    rng = np.random.default_rng(0)
    columns = random_complex(rng, 50, 12) @ random_complex(rng, 12, 60)
    basis = threshold_gram_schmidt(np.split(columns / np.linalg.norm(columns, axis=0), 6, axis=1), 0.0, Comm())
    np.testing.assert_allclose(basis.conj().T @ basis, np.eye(12), atol=1e-13)


@given(seeds, st.integers(2, 60), st.booleans())
def test_lowest_eigenpairs(seed, size, degenerate):
    rng = np.random.default_rng(seed)
    values, vectors = np.linalg.eigh(random_hermitian(rng, size))
    values = np.round(values / 8) if degenerate else values
    matrix, count = (vectors * values) @ vectors.conj().T, 1 + size // 5
    found, states = lowest_eigenpairs(matrix, count)
    np.testing.assert_allclose(found, values[:count], atol=1e-11)
    np.testing.assert_allclose(matrix @ states, states * found, atol=1e-10)
    np.testing.assert_allclose(states.conj().T @ states, np.eye(count), atol=1e-10)


@pytest.mark.parametrize("conjugate", [True, False])
@pytest.mark.parametrize("size", [5, 9, 80])
def test_block_iterations_find_the_lowest_values(conjugate, size):
    rng = np.random.default_rng(size)
    matrix = np.diag(np.arange(size)) + 0.05 * random_hermitian(rng, size)
    start = eigensolver.first_iterate(matrix.__matmul__, random_complex(rng, size, 4), Comm())
    steps = eigensolver.iterations(
        matrix.__matmul__, lambda r, _: r / (1 + np.arange(size))[:, None], start, 1e-9, Comm(), conjugate
    )
    *_, (_, values, _) = islice(steps, 60 if conjugate else 200)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:4], atol=1e-10)


@given(seeds, st.floats(0.002, 0.2), st.sampled_from([-99, -1, 0, 1, 10, None]), st.sampled_from([-1, 0, 1]))
def test_binned_lines_equal_the_literal_sum(seed, width, kind, mirror):
    rng = np.random.default_rng(seed)
    positions, weights, at = 3 * rng.random(200), rng.normal(size=(2, 200)), np.sort(2 * rng.random(300))

    def shape(x):
        return 1 / (x + 1j * width) if kind is None else smearing.delta(x / width, kind)

    lines = Lines(width, 2)
    lines.add(positions, weights)
    literal = (shape(at[:, None] - positions) + mirror * shape(at[:, None] + positions)) @ weights.T
    assert abs(lines.evaluate(shape, at, slice(2), mirror) - literal).max() < 1e-5 * abs(literal).max()


def test_many_poles_are_summed_through_bins():
    rng = np.random.default_rng(0)
    energies, strengths, at = 0.2 + rng.random(5000), rng.random((5000, 3)), np.linspace(0, 1, 1000)
    np.testing.assert_allclose(
        pole_sum(energies, strengths, at, 0.01), 1 - 1 / (at[:, None] + 0.01j - energies) @ strengths, rtol=1e-6
    )


@pytest.mark.parametrize("kind", [-99, -1, 0, 1, 2, 5])
def test_smearing_step_is_the_integral_of_delta(kind):
    for x in (-1.3, 0.0, 0.4, 40.0):
        integral = quad(lambda t: smearing.delta(np.array(t), kind), -40, x, points=[-5, -2], limit=200)[0]
        assert smearing.step(np.array(x), kind) == pytest.approx(integral, abs=1e-9)
    assert smearing.step(np.array(40.0), kind) == pytest.approx(1)


@given(seeds)
def test_pruned_transforms_equal_the_fft(seed):
    rng = np.random.default_rng(seed)
    miller = sphere(np.eye(3) + 0.1 * rng.normal(size=(3, 3)), 2.5, rng.random(3))
    shape = tuple(np.ptp(miller, axis=0) + rng.integers(1, 5, 3))
    values, box, fourier = random_complex(rng, len(miller), 3), np.zeros((*shape, 3), complex), Fourier(miller, shape)
    box[tuple(miller.T)] = values
    expected = np.fft.ifftn(box, axes=(0, 1, 2), norm="forward").reshape(-1, 3)
    np.testing.assert_allclose(fourier.to_grid(values), expected, atol=1e-11)
    np.testing.assert_allclose(fourier.from_grid(expected), values, atol=1e-12)


@pytest.mark.parametrize("l", range(harmonics.MAX_L + 1))
def test_harmonics_obey_the_addition_theorem_and_carry_angular_momentum(l):
    points = np.random.default_rng(l).normal(size=(3, 9))
    points /= np.linalg.norm(points, axis=0)
    values = harmonics.polynomials(l)[0] @ harmonics.monomials(points, l)
    legendre = np.polynomial.Legendre.basis(l)(points.T @ points)
    np.testing.assert_allclose(values.T @ values, (2 * l + 1) / (4 * np.pi) * legendre, atol=1e-12)
    x, y, z = harmonics.angular_momentum(l)
    np.testing.assert_allclose(x @ y - y @ x, 1j * z, atol=1e-9)
    np.testing.assert_allclose(x @ x + y @ y + z @ z, l * (l + 1) * np.eye(2 * l + 1), atol=1e-9)


LATTICES = {
    "cubic": np.eye(3),
    "bcc": np.array([[-1, -1, 1], [1, 1, 1], [-1, 1, -1.0]]),
    "fcc": np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0.0]]),
    "hexagonal": np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 2.2]]),
    "flat": np.array([[1, 0.2, 0], [0, 0.7, 0.1], [0, 0, -0.2]]),
}


def other_vectors(rng):
    """A random integer matrix of determinant ±1."""
    upper, lower = (np.triu(rng.integers(-3, 4, (3, 3)), 1) + np.eye(3, dtype=int) for _ in range(2))
    return rng.permutation(upper @ lower.T)


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize(
    ("cell", "corners"), [(wigner_seitz, wigner_seitz_corners), (parallelepiped, parallelepiped_corners)]
)
def test_cell_average_of_the_coulomb_interaction(name, cell, corners):
    edges, neighbours = LATTICES[name], np.indices((3, 3, 3)).reshape(3, -1).T[13:] - 1
    centres = np.vstack([neighbours, [[3, -2, 1], [5, 0, 0], [7, 0, 0], [9, 0, 0], [0, 0, 13], [11, 7, -20]]]) @ edges
    literal = CellMean(corners(edges), order=70 if name == "flat" else 30)
    np.testing.assert_allclose(cell_average(centres, cell(edges)), literal(centres), rtol=3e-6)


@given(seeds, st.sampled_from([*LATTICES, "random"]))
def test_the_wigner_seitz_average_is_the_same_for_any_lattice_vectors(seed, name):
    rng = np.random.default_rng(seed)
    edges = LATTICES.get(name, np.eye(3) + 0.3 * rng.normal(size=(3, 3)))
    centres = np.vstack([np.zeros(3), rng.integers(-2, 3, (5, 3))]) @ edges
    cell, other = wigner_seitz(edges), wigner_seitz(other_vectors(rng) @ edges)
    assert other.volume == pytest.approx(abs(np.linalg.det(edges)), rel=1e-7)
    np.testing.assert_allclose(cell_average(centres, other), cell_average(centres, cell), rtol=1e-6)


@given(seeds, st.sampled_from(list(LATTICES)))
def test_shortest_images_equal_a_search_whatever_the_vectors_and_the_image(seed, name):
    rng = np.random.default_rng(seed)
    edges, point = LATTICES[name], rng.integers(0, 12, 3) / rng.choice([2, 4, 12])
    skewed = other_vectors(rng) @ edges
    everywhere = (point % 1 + np.indices((9, 9, 9)).reshape(3, -1).T - 4) @ edges
    lengths = np.linalg.norm(everywhere, axis=1)
    expected = sorted(map(tuple, everywhere[lengths < lengths.min() + 1e-9].round(9)))
    np.testing.assert_allclose(
        shortest_images(point @ edges @ np.linalg.inv(skewed), skewed) @ skewed, expected, atol=1e-8
    )


@given(seeds, st.sampled_from(list(LATTICES)))
def test_tetrahedral_weights_are_linear_and_the_same_for_any_lattice_vectors(seed, name):
    rng = np.random.default_rng(seed)
    position, found = 3 * rng.normal(size=3), []
    for basis in (LATTICES[name], other_vectors(rng) @ LATTICES[name]):
        nodes, weights = tetrahedral_weights(position @ np.linalg.inv(basis), obtuse_superbases(basis))
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        np.testing.assert_allclose(weights @ nodes @ basis, position, atol=1e-9)
        found.append(weights @ np.sin(nodes @ basis))
    np.testing.assert_allclose(*found, atol=1e-9)


@given(seeds, shapes, st.booleans())
def test_convolution_equals_the_double_sum(seed, shape, periodic):
    rng = np.random.default_rng(seed)
    indices = np.indices(shape).reshape(3, -1).T
    convolution, cells = Convolution.over(KGrid(shape, indices, np.zeros(3)), periodic), rng.integers(-3, 4, (6, 3))
    amounts = rng.normal(size=(6, 5))

    def kernel(steps):
        return np.exp(2j * np.pi * steps @ (cells / convolution.period).T) @ amounts

    x = random_complex(rng, len(indices), 2, 5)
    data = np.stack([x.real, x.imag], axis=1).astype(np.float32)
    spare = np.empty((2, 20 * convolution.cells), np.float32)
    convolution.apply(data, convolution.to_cells(kernel(convolution.steps)).astype(np.float32), spare)
    literal = np.einsum("abp,bcp->acp", kernel(indices - indices[:, None]), x)
    assert abs(data[:, 0] + 1j * data[:, 1] - literal).max() < 1e-5 * abs(literal).max()


@given(seeds, shapes)
def test_any_uniform_grid_is_recognised_in_any_order_and_zone(seed, shape):
    rng = np.random.default_rng(seed)
    points = rng.permutation(grid_points(shape, rng.random(3)))
    points += rng.integers(-1, 2, points.shape)
    grid = recognise_grid(points.round(8))
    assert grid.shape == shape
    np.testing.assert_allclose(grid.points, points, atol=1e-7)


def test_the_terminator_gives_the_semicircle_of_a_constant_chain():
    energies = np.linspace(-1, 3, 81) + 1e-3
    found = Chain(np.ones(1), np.full((1, 3), 1.0), np.full((1, 3), 0.5)).resolvent(energies + 1e-12j)[:, 0]
    np.testing.assert_allclose(-found.imag, 2 * np.sqrt(np.maximum(0, 1 - (energies - 1) ** 2)), atol=1e-8)
    assert found[0].real < 0 < found[-1].real < 1
