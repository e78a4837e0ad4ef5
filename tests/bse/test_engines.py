"""Both engines against the literal plane-wave Hamiltonian."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import DENSE_JOBS, SKEW, dense, problem_of, skew_reference
from literal import LiteralBse, gwl_screening, model_screening
from quadrature import CellMean, wigner_seitz_corners
from support import COMPLETE, MODEL, distance, expects, load, prepare, slow, slow_except

import simple
from simple.bse.engines.cost import Cost
from simple.numerics import tiles
from simple.runtime.context import Context
from simple.runtime.memory import Footprint

SEPARABLE = {"product_basis": "separable", "s_separable": 1e-9}
LARGE_JOB = ("SINGLE_ABOVE", "COMPILED_ABOVE_BYTES")
ENGINES = [pytest.param({"product_basis": "optimal"}, id="optimal"), pytest.param(SEPARABLE, id="separable")]


def both_ways(q):
    """On two k-points the separable engine centres the G set on q and on -q in turn."""
    return [0, np.rint(-2 * q).astype(int)]


@pytest.mark.parametrize("h_level", range(4))
@pytest.mark.parametrize("spin_state", [0, 1])
@expects("The dipoles lack the non-local commutator")
def test_optimal_engine_equals_the_literal_kernel(prepared, skew, h_level, spin_state):
    keys = {"h_level": h_level, "spin_state": spin_state, "scissor": 0.7}
    np.testing.assert_allclose(dense(prepared("skew", **SKEW), **keys), skew.matrix(**keys), atol=1e-7)


@expects("The dipoles lack the non-local commutator")
def test_legacy_coulomb_averages_over_the_parallelepiped(prepared, skew):
    path = prepared("skew", legacy_coulomb=True, **SKEW)
    literal = skew_reference(path.parent, legacy=True)
    np.testing.assert_allclose(dense(path), literal.matrix(), atol=1e-7)
    assert abs(literal.matrix() - skew.matrix()).max() > 1e-4


@expects("The dipoles lack the non-local commutator")
def test_a_kernel_in_single_precision_equals_it_too(prepared, skew, monkeypatch):
    monkeypatch.setattr("simple.bse.engines.optimal.SINGLE_ABOVE", 0)
    np.testing.assert_allclose(dense(prepared("skew", **SKEW)), skew.matrix(), atol=1e-7)


@pytest.mark.parametrize("name", ["skew", "skew-us-soc"])
def test_products_in_single_precision_and_compiled_tiles_keep_the_coefficients(tmp_path, monkeypatch, name):
    def coefficients():
        path = prepare(name, tmp_path, num_val=2, num_cond=2, product_basis="optimal", **MODEL)
        return simple.bse_spectrum(path, lanczos_step=5).a

    plain = coefficients()
    for constant in ("jobs.prepare.engine_choice.SINGLE_ABOVE", *(f"bse.engines.optimal.{c}" for c in LARGE_JOB)):
        monkeypatch.setattr(f"simple.{constant}", 0)
    assert 0 < abs(coefficients() - plain).max() < 1e-6


@pytest.mark.parametrize("h_level", range(1, 4))
@expects("The dipoles lack the non-local commutator")
def test_separable_engine_equals_the_literal_kernel(prepared, h_level):
    """It centres the G set on the folded q, which at this low cutoff moves the direct term by some 1e-6 Ry."""
    path = prepared("skew", legacy_coulomb=True, **SKEW, **SEPARABLE)
    found, literal = dense(path, h_level=h_level), skew_reference(path.parent, legacy=True)
    np.testing.assert_allclose(found, literal.matrix(h_level), atol=2e-5 if h_level > 1 else 1e-6)
    np.testing.assert_allclose(found, found.conj().T, atol=1e-7)


@pytest.mark.slow
@expects("The dipoles lack the non-local commutator", "The separable fit may move the lowest")
def test_the_default_fit_keeps_the_spectrum_within_one_percent(prepared, skew):
    errors = []
    for keys in ({"s_separable": 0.05}, {}):
        found = simple.bse_spectrum(prepared("skew", **SKEW, product_basis="separable", **keys), scissor=0.7)
        errors.append(distance(found.eps.imag, skew.eps(found.energies, scissor=0.7).imag))
    assert errors[1] < 0.01 < errors[0]


@pytest.mark.parametrize("engine", ENGINES)
@expects("The box is too small for this")
def test_truncated_interaction_of_a_molecule(prepared, engine):
    path = prepared("silane", l_truncated_coulomb=True, truncation_radius=5.0, **MODEL, **COMPLETE, **engine)
    literal = LiteralBse(path.parent / "silane.save", (1, 1, 1), slice(0, 4), slice(4, 8), model_screening, radius=5.0)
    np.testing.assert_allclose(dense(path), literal.matrix(), atol=1e-6)


@expects("The box is too small for this")
def test_the_default_truncation_radius_is_half_the_box(prepared):
    keys = {"num_val": 2, "num_cond": 2, "l_truncated_coulomb": True, **MODEL}
    default, given = (dense(prepared("silane", **keys, **radius)) for radius in ({}, {"truncation_radius": 5.5}))
    np.testing.assert_allclose(default, given, atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_patch_of_a_finer_grid(prepared, engine):
    keys = {"num_val": 2, "num_cond": 2, "n_shrink": 3, **MODEL, **COMPLETE, **engine}
    path = prepared("si-patch", **keys)
    literal = LiteralBse(path.parent / "si.save", (2, 2, 1), slice(2, 4), slice(4, 6), model_screening, shrink=3)
    np.testing.assert_allclose(dense(path), literal.matrix(), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "engine", "legacy"),
    [
        ("si-gwl1", {}, {}),
        ("si-gwl2", SEPARABLE, {}),
        ("si-gwl2", SEPARABLE, {"legacy_coulomb": True}),
        ("si-gwl1", {}, {"legacy_coulomb": True, "legacy_gwl_scaling": True}),
    ],
)
def test_gwl_screening_from_one_rank_or_two(prepared, name, engine, legacy):
    path = prepared(name, num_val=3, num_cond=2, **COMPLETE, **engine, **legacy)
    screening = gwl_screening(path.parent, **legacy)
    literal = LiteralBse(
        path.parent / "si.save",
        (2, 1, 1),
        slice(13, 16),
        slice(16, 18),
        screening,
        legacy=bool(legacy),
        offsets=both_ways if engine and not legacy else None,
    )
    np.testing.assert_allclose(dense(path), literal.matrix(), atol=1e-6)


def test_a_kernel_that_does_not_fit_is_applied_block_by_block(shell):
    shell.use("si-sym").run("simple", s_bands=0.1, s_product=1.0, **MODEL)
    log = shell.run("simple-bse", lanczos_step=6)
    expected = shell.results().bse.a
    needed, kernel = (
        float(re.search(rf"{what}: ([\d.e-]+) GB", log)[1]) for what in ("optimal engine", "direct kernel")
    )
    assert "block by block" in shell.run("simple-bse", lanczos_step=6, max_memory=needed + kernel / 2)
    np.testing.assert_allclose(shell.results().bse.a, expected, atol=1e-12)
    assert "separable" in shell.error("simple-bse", max_memory=needed / 2)


@pytest.mark.parametrize("job", slow_except(DENSE_JOBS, "even and odd axes", "spinors", "padded", "molecule", "gwl"))
@expects("The box is too small for this")
def test_the_dense_engine_is_the_separable_one_as_a_matrix(prepared, job):
    name, keys = DENSE_JOBS[job]
    found, expected = (
        dense(prepared(name, product_basis=engine, s_separable=0.01, **keys)) for engine in ("dense", "separable")
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("engine", ["dense", "separable"])
@expects("LLVM failed to compile the convolution")
def test_numpy_takes_over_if_the_compiler_fails(prepared, monkeypatch, engine):
    name, keys = DENSE_JOBS["even and odd axes"]
    path = prepared(name, product_basis=engine, s_separable=0.01, **keys)
    expected, failures = simple.bse_spectrum(path, lanczos_step=5).a, []

    def fail(*_):
        failures.append(engine)
        raise RuntimeError("LLVM IR parsing error")

    monkeypatch.setattr("llvmlite.binding.parse_assembly", fail)
    monkeypatch.setattr(tiles, "_kernel_if_any", tiles._kernel_if_any.__wrapped__)
    for constant in ("separable.COMPILED_ABOVE", "dense.COMPILED_ABOVE_BYTES"):
        monkeypatch.setattr(f"simple.bse.engines.{constant}", 0)
    np.testing.assert_allclose(simple.bse_spectrum(path, lanczos_step=5).a, expected, atol=1e-6)
    assert failures


def engines_in(log):
    return set(re.findall(r"the (\w+) engine", log))


@pytest.mark.parametrize(
    ("keys", "engine"),
    [
        ({}, "dense"),
        ({"s_product": 1.0}, "optimal"),
        ({"s_product": 1.0, "product_basis": "separable"}, "separable"),
        ({"s_product": 1.0, "interp_grid": (4, 4, 4)}, "dense"),
        slow({"interp_grid": (12, 12, 12)}, "separable"),
    ],
)
def test_both_programs_name_the_cheapest_engine_unless_s_product_is_given(shell, keys, engine):
    small = {"num_val": 2, "num_cond": 2, "s_separable": 0.05, "s_bands": 0.05, "check_interpolation": False, **MODEL}
    assert engines_in(shell.use("si-sym").run("simple", **small, **keys)) == {engine}
    for second in ({"lanczos_step": 2}, {"task": 0, "nvec": 1, "h_level": 1}):
        assert engines_in(shell.run("simple-bse", **second)) == {engine}


@pytest.mark.slow
def test_the_separable_engine_stands_in_for_a_matrix_that_does_not_fit(shell, monkeypatch):
    keys = {"num_val": 2, "num_cond": 2, "s_separable": 0.05, "s_bands": 0.05, "check_interpolation": False, **MODEL}
    shell.use("si-sym").run("simple", **keys)
    shell.run("simple-bse", lanczos_step=10)
    expected = shell.results().bse.eps
    monkeypatch.setattr("simple.bse.engines.dense.direct_footprint", lambda *_: Footprint(1e15))
    assert "the separable one stands in" in shell.run("simple-bse", lanczos_step=10)
    assert distance(shell.results().bse.eps, expected) < 1e-3
    shell.run("simple", product_basis="dense", **keys)
    assert "product_basis = 'auto'" in shell.error("simple-bse")


def test_memory_counts_as_a_cost():
    """The figures are those of GaAs with spinors on 6³ points."""
    assert Cost(110, 0.4e9).price < Cost(79, 6e9).price
    assert Cost(3.5, 0.3e9).price < Cost(9.8, 0.1e9).price


@pytest.mark.parametrize("engine", ["dense", "separable"])
@pytest.mark.parametrize("name", ["skew", "skew-us-soc"])
def test_the_exact_near_field_mends_most_of_a_loose_fit(prepared, monkeypatch, name, engine):
    keys = {"num_val": 2, "num_cond": 2, "product_basis": engine, **MODEL}
    tight, loose = (prepared(name, s_separable=tolerance, **keys) for tolerance in (1e-7, 0.02))
    with_near_field = dense(loose)
    monkeypatch.setattr("simple.bse.engines.near_field.TERMS", 0)
    exact, fit_alone = dense(tight), dense(loose)
    assert np.linalg.norm(with_near_field - exact) < 0.5 * np.linalg.norm(fit_alone - exact)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "epsm"), [("skew", 3.0), ("skew", 12.0), ("skew-us-soc", 12.0)])
def test_the_looser_default_fit_of_a_dense_grid_does_too(prepared, name, epsm):
    keys = {"num_val": 2, "num_cond": 2, "interp_grid": (6, 5, 7), "s_bands": 0.02, "check_interpolation": False}
    paths = [prepared(name, w_type=1, epsm=epsm, **keys, **fit) for fit in ({}, {"s_separable": 1e-4})]
    found, tight = (simple.bse_spectrum(path, scissor=1.0, eta=0.00735, lanczos_step=150).eps.imag for path in paths)
    assert load(paths[0]).channels[0].products.conduction.residual > 1e-3
    assert distance(found, tight) < 0.01


@pytest.mark.parametrize("engine", ["dense", "separable"])
@pytest.mark.slow
def test_electrons_that_lie_a_momentum_away_from_their_holes_get_the_literal_direct_term(prepared, skew, engine):
    """The electron that goes with each hole is taken from the k-point one step further along the third axis."""
    data = load(prepared("skew", **{**SKEW, **SEPARABLE}))
    (channel,), grid = data.channels, data.grid
    ahead = [((grid.indices - at - (0, 0, 1)) % grid.shape == 0).all(axis=1).argmax() for at in grid.indices]
    fitted = channel.products.conduction
    moved = replace(fitted, grid=replace(grid, indices=grid.indices[ahead]), coefficients=fitted.coefficients[ahead])
    channel = replace(channel, products=replace(channel.products, conduction=moved))
    problem = problem_of(prepared("skew", **{**SKEW, **SEPARABLE}), spin_state=0)
    problem = replace(problem, data=replace(data, channels=(channel,)), terms=replace(problem.terms, engine=engine))
    direct = problem.hamiltonian(Footprint(), Context())(np.eye(54, dtype=complex)) - np.diag(problem.space.diagonal)

    expected, reciprocal, points = np.zeros((6, 3, 3, 6, 3, 3), complex), data.crystal.reciprocal, grid.points
    mean = CellMean(wigner_seitz_corners(grid.edges(reciprocal)))
    for k, other in np.ndindex(6, 6):
        fold = -np.rint(0.99 * (points[other] - points[k])).astype(int)  # the G set is centred on the shortest q
        q = points[other] - points[k] + fold
        image = np.rint(q - points[ahead[other]] + points[ahead[k]]).astype(int)
        g = skew.miller @ reciprocal
        w = 8 * np.pi / (6 * data.crystal.volume) * mean(q @ reciprocal + g) * model_screening(q @ reciprocal, g)
        holes = skew.pair(k, slice(1, 4), other, slice(1, 4), fold)
        electrons = skew.pair(ahead[k], slice(4, 7), ahead[other], slice(4, 7), image)
        expected[k, :, :, other] = -np.einsum("gvw,g,gcd->cvdw", holes.conj(), w, electrons)
    np.testing.assert_allclose(direct, expected.reshape(54, 54), atol=2e-5)
    assert abs(direct - skew.screened).max() > 1e-3
