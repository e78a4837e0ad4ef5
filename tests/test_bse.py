"""Both engines and both solvers against the literal plane-wave Hamiltonian."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from literal import LiteralBse, gwl_screening, model_screening
from support import COMPLETE, MODEL, RY, distance

import simple
from simple.jobs.settings import BseSettings
from simple.jobs.solve_bse import build_hamiltonian, load_problem
from simple.runtime.context import Context

SKEW = {"num_val": 3, "num_cond": 3, **MODEL, **COMPLETE}
SEPARABLE = {"product_basis": "separable", "s_separable": 1e-9}
ENGINES = [pytest.param({}, id="optimal"), pytest.param(SEPARABLE, id="separable")]


@cache
def skew_reference(outdir, legacy=False):
    return LiteralBse(outdir / "skew.save", (2, 1, 3), slice(1, 4), slice(4, 7), model_screening, legacy=legacy)


@pytest.fixture
def skew(prepared):
    return skew_reference(prepared("skew", **SKEW).parent)


def dense(path, **keys):
    settings = BseSettings(**keys)
    hamiltonian = build_hamiltonian(load_problem(path, settings, Context()), settings.h_level, 0, Context())
    return hamiltonian(np.eye(hamiltonian.diagonal.size, dtype=complex))


@pytest.mark.parametrize("h_level", range(4))
@pytest.mark.parametrize("spin_state", [0, 1])
def test_optimal_engine_equals_the_literal_kernel(prepared, skew, h_level, spin_state):
    keys = {"h_level": h_level, "spin_state": spin_state, "scissor": 0.7}
    np.testing.assert_allclose(dense(prepared("skew", **SKEW), **keys), skew.matrix(**keys), atol=1e-7)


def test_legacy_coulomb_averages_over_the_parallelepiped(prepared, skew):
    path = prepared("skew", legacy_coulomb=True, **SKEW)
    literal = skew_reference(path.parent, legacy=True)
    np.testing.assert_allclose(dense(path), literal.matrix(), atol=1e-7)
    assert abs(literal.matrix() - skew.matrix()).max() > 1e-4


def test_a_kernel_in_single_precision_equals_it_too(prepared, skew, monkeypatch):
    monkeypatch.setattr("simple.bse.engines.optimal.SINGLE_ABOVE", 0)
    np.testing.assert_allclose(dense(prepared("skew", **SKEW)), skew.matrix(), atol=1e-7)


@pytest.mark.parametrize("h_level", range(1, 4))
def test_separable_engine_equals_the_literal_kernel(prepared, h_level):
    """It centres the G set on the folded q, which at this low cutoff moves the direct term by some 1e-6 Ry."""
    path = prepared("skew", legacy_coulomb=True, **SKEW, **SEPARABLE)
    found, literal = dense(path, h_level=h_level), skew_reference(path.parent, legacy=True)
    np.testing.assert_allclose(found, literal.matrix(h_level), atol=2e-5 if h_level > 1 else 1e-6)
    np.testing.assert_allclose(found, found.conj().T, atol=1e-7)


def test_the_default_fit_keeps_the_spectrum_within_one_percent(prepared, skew):
    errors = []
    for keys in ({"s_separable": 0.05}, {}):
        found = simple.bse_spectrum(prepared("skew", **SKEW, product_basis="separable", **keys), scissor=0.7)
        errors.append(distance(found.eps.imag, skew.eps(found.energies, scissor=0.7).imag))
    assert errors[1] < 0.01 < errors[0]


def test_haydock_equals_dense_diagonalisation_in_each_direction(prepared, skew):
    found = simple.bse_spectrum(prepared("skew", **SKEW), scissor=0.7)
    assert distance(found.eps, skew.eps(found.energies, scissor=0.7)) < 1e-4
    assert distance(found.eps_total, skew.eps(found.energies, whole=True, scissor=0.7)) < 1e-4
    assert distance(found.eps_independent_total, skew.eps(found.energies, whole=True, h_level=0, scissor=0.7)) < 1e-6
    every = simple.excitons(prepared("skew", **SKEW), scissor=0.7, nvec=54)
    assert distance(every.eps_total, found.eps_total) < 1e-4
    assert distance(found.eps[:, 0], found.eps[:, 2]) > 0.05


def test_level_zero_is_the_resonant_independent_particle_sum(prepared, skew):
    found = simple.bse_spectrum(prepared("skew", **SKEW), h_level=0)
    expected = (
        1 - skew.scale * (1 / (found.energies[:, None] / RY + 0.0147j - skew.gaps.ravel())) @ abs(skew.dipoles) ** 2
    )
    assert distance(found.eps, expected) < 1e-4 and distance(found.eps_independent, expected) < 1e-4


@pytest.mark.parametrize("diago", [0, 1])
def test_excitons_equal_dense_diagonalisation(prepared, skew, diago):
    found = simple.excitons(prepared("skew", **SKEW), diago=diago, nvec=5, thr_evc=1e-8, scissor=0.7)
    values, vectors = np.linalg.eigh(skew.matrix(scissor=0.7))
    vectors = vectors[:, :5]
    terms = (skew.matrix(0, scissor=0.7), 2 * skew.exchange, skew.screened)
    parts = [np.einsum("in,ij,jn->n", vectors.conj(), term, vectors).real for term in terms]
    weights = abs(vectors.T.reshape(found.amplitudes.shape)) ** 2
    assert found.converged
    np.testing.assert_allclose(found.energies, RY * values[:5], atol=1e-5)
    np.testing.assert_allclose(found.parts, RY * np.transpose(parts), atol=1e-4)
    np.testing.assert_allclose(found.binding_energies, RY * (skew.gaps.min() - values[:5]) + 0.7, atol=1e-5)
    assert distance(found.strengths, RY * skew.scale * abs(vectors.conj().T @ skew.dipoles) ** 2) < 1e-3
    np.testing.assert_allclose(found.k_weights, weights.sum(axis=(2, 3)), atol=1e-4)
    np.testing.assert_allclose(found.band_weights, weights.sum(axis=1), atol=1e-4)


@pytest.mark.parametrize("diago", [0, 1])
def test_degenerate_excitons_are_all_found(prepared, diago):
    path = prepared("si-sym", num_val=3, num_cond=1, s_bands=0.05, s_product=0.5, **MODEL)
    expected = RY * np.linalg.eigvalsh(dense(path, h_level=1, spin_state=0))[:7]
    assert np.ptp(expected[:3]) < 1e-5
    np.testing.assert_allclose(
        simple.excitons(path, h_level=1, spin_state=0, nvec=7, diago=diago).energies, expected, atol=1e-5
    )


def test_a_solver_that_has_not_converged_says_so(prepared):
    with pytest.warns(simple.SimpleWarning, match="has not converged"):
        assert not simple.excitons(prepared("skew", **SKEW), max_nstep=1).converged


@pytest.mark.parametrize("engine", ENGINES)
def test_truncated_interaction_of_a_molecule(prepared, engine):
    path = prepared("silane", l_truncated_coulomb=True, truncation_radius=5.0, **MODEL, **COMPLETE, **engine)
    literal = LiteralBse(path.parent / "silane.save", (1, 1, 1), slice(0, 4), slice(4, 8), model_screening, radius=5.0)
    np.testing.assert_allclose(dense(path), literal.matrix(), atol=1e-6)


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


def both_ways(q):
    """On two k-points the separable engine centres the G set on q and on -q in turn."""
    return [0, np.rint(-2 * q).astype(int)]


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


def test_missing_or_mismatched_gwl_files(shell):
    keys, out = {"num_val": 1, "num_cond": 1}, shell.folder / "out"
    assert "w_type = 1" in shell.use("si-sym").error("simple")
    shell.use("si-gwl2")
    assert "numw_prod = 12" in shell.error("simple", numpw=100, **keys)
    (out / "si.basis2simple2").rename(out / "aside")
    assert "basis2simple" in shell.error("simple", **keys)
    (out / "aside").rename(out / "si.basis2simple2")
    shell.use("si-gwl1")  # leaves the second file behind, as a rerun on one rank does
    assert "Warning: The GWL" not in shell.run("simple", **keys)
    (3 * np.fromfile(out / "si-polawd.00000")).tofile(out / "si-polawd.00000")
    assert "Warning: The GWL screening is unphysical" in shell.run("simple", **keys)
    assert "do not match" in shell.use("si-sym").error("simple")
    shell.use("si-gwl2")
    (out / "si-polawd.00000").write_bytes(bytes(80))
    assert "13 x 13" in shell.error("simple", **keys)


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


def test_bad_grids_metals_and_split_levels(shell):
    assert "not a uniform grid" in shell.use("si-cube").error("simple", **MODEL)
    assert "(3, 3, 3)" in shell.use("si-sym").error("simple", nkpoints=(2, 2, 2), **MODEL)
    assert "fill 4 bands" in shell.error("simple", num_nbndv=3, **MODEL)
    assert "molecule" in shell.error("simple", l_truncated_coulomb=True, **MODEL)
    log = shell.run("simple", num_val=1, num_cond=1, s_bands=0.1, s_product=1.0, **MODEL)
    assert "Warning: The band window cuts through a degenerate level" in log and "the optimal engine" in log
    assert "only 27 transitions" in shell.error("simple-bse", task=0, nvec=28)
    assert "closes the gap" in shell.error("simple-bse", scissor=-9.0)
    Path("out/si.bse.h5").rename("out/si.ip.h5")
    assert "another program" in shell.error("simple-ip")
    assert "calc_mode = 0" in shell.error("simple-bse")
    assert "metal" in shell.use("ag").error("simple", **MODEL)


def test_output_files(shell):
    shell.use("silane").run("simple", num_val=3, num_cond=2, **MODEL)
    shell.run("simple-bse", lanczos_step=40)
    shell.run("simple-bse", task=0, nvec=2)
    results = shell.results()
    head, *lines = Path("ab_coeff.dat").read_text().splitlines()
    table = np.loadtxt(lines).reshape(2, 3, 39, 3)
    np.testing.assert_allclose(np.array(head.split(), float), results.bse.norms)
    np.testing.assert_allclose(table[..., 2], [results.bse.a, results.bse.b])
    assert table[1, 2, -1].tolist() == [3, 39, 0] and not table[1, :, 6:, 2].any()  # six transitions end the chain
    np.testing.assert_allclose(np.loadtxt("silane.eps_bse_im.dat")[:, 1:], results.bse.eps.imag, atol=1e-6)
    counts, energies, _, *amplitudes = Path("out/silane.exciton.0002").read_text().splitlines()
    assert counts.split() == ["3", "2", "1"]
    np.testing.assert_allclose(
        np.array(energies.split(), float), [results.excitons.energies[1], *results.excitons.parts[1]]
    )
    read = [complex(*map(float, line.strip(" ()").split(","))) for line in amplitudes]
    np.testing.assert_allclose(read, results.excitons.amplitudes[1].ravel())
    np.testing.assert_allclose(np.loadtxt("spectrum.txt")[:, 1], results.excitons.eps.imag.mean(axis=1), atol=1e-9)
    shell.run("simple-bse", task=0, nvec=2, scissor=1.0)
    assert shell.results().bse is None  # it belongs to another Hamiltonian
