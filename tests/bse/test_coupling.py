"""The block B of every engine against the literal one."""

import numpy as np
import pytest
from cases import DENSE_JOBS, SKEW, dense_coupling, paw_reference, skew_reference
from literal import LiteralBse, gwl_screening, model_screening
from support import COMPLETE, MODEL, expects, slow_except

TIGHT_FIT = {"product_basis": "separable", "s_separable": 1e-9}


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(("h_level", "spin_state"), [(1, 1), (2, 0), (3, 0), (3, 1)])
@expects("The dipoles lack the non-local commutator")
def test_the_optimal_engine(prepared, skew, h_level, spin_state):
    keys = {"h_level": h_level, "spin_state": spin_state}
    np.testing.assert_allclose(dense_coupling(prepared("skew", **SKEW), **keys), skew.coupling(**keys), atol=1e-7)


@pytest.mark.slow
@expects("The dipoles lack the non-local commutator")
def test_the_separable_engine(prepared):
    path = prepared("skew", legacy_coulomb=True, **SKEW, **TIGHT_FIT)
    found = dense_coupling(path)
    np.testing.assert_allclose(found, skew_reference(path.parent, legacy=True).coupling(), atol=2e-5)
    np.testing.assert_allclose(found, found.T, atol=1e-7)


@pytest.mark.parametrize("job", slow_except(DENSE_JOBS, "even and odd axes", "spinors", "padded"))
@expects("The box is too small for this")
def test_the_dense_engine_is_the_separable_one_as_a_matrix(prepared, job):
    name, keys = DENSE_JOBS[job]
    paths = (prepared(name, product_basis=engine, s_separable=0.01, **keys) for engine in ("dense", "separable"))
    np.testing.assert_allclose(*map(dense_coupling, paths), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [{"product_basis": "optimal"}, TIGHT_FIT], ids=["optimal", "separable"])
def test_with_augmentation_charges(prepared, engine):
    path = prepared("mgo-paw", num_val=3, num_cond=3, pair_cutoff=100.0, **MODEL, **COMPLETE, **engine)
    literal = paw_reference(prepared("mgo-paw", num_val=3, num_cond=3, **MODEL).parent)
    for spin_state in (0, 1):
        assert error(dense_coupling(path, spin_state=spin_state), literal.coupling(spin_state=spin_state)) < 1e-4


def test_the_engines_agree_on_spinors_with_spin_orbit_coupling(prepared):
    keys = {"num_val": 2, "num_cond": 2, "pair_cutoff": 40.0, **COMPLETE, **MODEL}
    optimal, separable = (dense_coupling(prepared("skew-us-soc", **keys, **engine)) for engine in ({}, TIGHT_FIT))
    np.testing.assert_allclose(separable, optimal, atol=1e-6)


def test_a_patch_of_a_finer_grid(prepared):
    path = prepared("si-patch", num_val=2, num_cond=2, n_shrink=3, **MODEL, **COMPLETE, **TIGHT_FIT)
    literal = LiteralBse(path.parent / "si.save", (2, 2, 1), slice(2, 4), slice(4, 6), model_screening, shrink=3)
    assert error(dense_coupling(path, spin_state=0), literal.coupling(spin_state=0)) < 1e-3


def test_screening_that_is_not_diagonal(prepared):
    path = prepared("si-gwl1", num_val=3, num_cond=2, **COMPLETE)
    literal = LiteralBse(path.parent / "si.save", (2, 1, 1), slice(13, 16), slice(16, 18), gwl_screening(path.parent))
    assert error(dense_coupling(path, spin_state=0), literal.coupling(spin_state=0)) < 1e-4


@pytest.mark.slow
def test_compiled_loops_give_the_same(prepared, monkeypatch):
    keys = {"num_val": 3, "num_cond": 2, "s_separable": 0.01, **MODEL}
    paths = [prepared("skew", product_basis=engine, **keys) for engine in ("separable", "dense", "optimal")]
    plain = [dense_coupling(path, columns=4) for path in paths]
    for constant in ("separable.COMPILED_ABOVE", "optimal.SINGLE_ABOVE", "optimal.COMPILED_ABOVE_BYTES"):
        monkeypatch.setattr(f"simple.bse.engines.{constant}", 0)
    monkeypatch.setattr("simple.bse.engines.dense.COMPILED_ABOVE_BYTES", 0)
    for path, expected in zip(paths, plain, strict=True):
        assert 0 < error(dense_coupling(path, columns=4), expected) < 1e-5
