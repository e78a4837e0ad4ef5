"""The BSE at a finite momentum: a literal kernel, the matching supercell, and the limit Q → 0."""

from dataclasses import replace

import numpy as np
import pytest
from cases import problem_of
from support import IP, MODEL, RY, distance, expects, launch, load

import simple
from simple.jobs.bse.momentum import at_momentum
from simple.runtime.context import Context
from simple.runtime.memory import Footprint

QUICK = {"check_interpolation": False, **MODEL}


def matrix(path, momentum, engine, **keys):
    problem = at_momentum(problem_of(path, **keys), np.array(momentum), True, Context())
    problem = replace(problem, terms=replace(problem.terms, engine=engine))
    return problem.hamiltonian(Footprint(), Context())(np.eye(problem.space.size, dtype=complex)), problem


@pytest.mark.parametrize("engine", ["dense", "separable"])
@pytest.mark.parametrize("momentum", [(0.5, 0, 1 / 3), (0, 1, -2 / 3)])
def test_the_exchange_term_and_the_dipoles_are_the_literal_ones(prepared, skew, engine, momentum):
    path = prepared("skew", num_val=3, num_cond=3, s_bands=0.0, s_separable=1e-6, **MODEL)
    found, problem = matrix(path, momentum, engine, h_level=1)
    data, q = load(path), np.array(momentum)
    points, densities = data.grid.points, []
    for k, point in enumerate(points):
        apart = (point + q - points + 0.5) % 1 - 0.5
        ahead = abs(apart).sum(axis=1).argmin()
        image = np.rint(q - np.rint(q) - points[ahead] + point).astype(int)
        densities.append(skew.pair(k, slice(1, 4), ahead, slice(4, 7), image).swapaxes(1, 2))
    rho, p = np.stack(densities, axis=1).reshape(len(skew.miller), -1), (q - np.rint(q) + skew.miller)
    squares = ((p @ data.crystal.reciprocal) ** 2).sum(axis=1)
    exchange = 16 * np.pi / (6 * data.crystal.volume) * rho.conj().T @ (rho / squares[:, None])
    np.testing.assert_allclose(found - np.diag(problem.space.diagonal), exchange, atol=2e-5)
    own = abs(p - q).sum(axis=1).argmin()
    expected = rho[own].conj() / np.sqrt(squares[own])
    np.testing.assert_allclose(problem.space.dipoles @ problem.directions[0], expected, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mgo-paw", "skew-us-soc", "h3-magnet"])
def test_the_engines_agree_off_the_grid_and_join_a_momentum_on_it(prepared, name):
    path = prepared(
        name,
        num_val=1 if name == "h3-magnet" else 2,
        num_cond=2,
        interp_grid=(2, 1, 2),
        interp_shift=(0.5,) * 3,
        s_separable=1e-4,
        **QUICK,
    )
    on_grid = (0.5, 0.0, 0.5)

    def kernel(momentum, engine):
        whole, problem = matrix(path, momentum, engine, scissor=5.0)
        return np.linalg.eigvalsh(whole - np.diag(problem.space.diagonal))

    dense = kernel(on_grid, "dense")
    np.testing.assert_allclose(kernel(on_grid, "separable"), dense, atol=2e-5)
    beside = [kernel((0.5, 0.0, 0.5 + step), "separable") for step in (-0.0012, 0.0012)]
    np.testing.assert_allclose(np.mean(beside, axis=0), dense, atol=0.005 * abs(dense).max())


@pytest.mark.slow
def test_the_excitons_of_a_supercell_are_those_of_both_momenta_that_it_folds(prepared):
    keys = {"s_separable": 1e-4, **MODEL}
    small, double = prepared("si", num_val=4, num_cond=4, **keys), prepared("si-double", num_val=8, num_cond=8, **keys)
    folded = [simple.excitons(small, nvec=16, momentum=q, scissor=1.0).energies for q in ((0, 0, 0), (0.5, 0, 0))]
    expected = simple.excitons(double, nvec=16, scissor=1.0).energies
    np.testing.assert_allclose(np.sort(np.concatenate(folded))[:16], expected, atol=0.004)
    without = simple.excitons(small, nvec=16, momentum=(0.5, 0, 0), scissor=1.0, long_range_exchange=False).energies
    assert (without <= folded[1] + 1e-4).all() and (folded[1] - without).max() > 0.004


@pytest.mark.slow
@expects("The bands that are left out would")
def test_a_short_momentum_joins_the_optical_spectrum_and_no_kernel_gives_that_of_simple_ip(prepared):
    grid = {"interp_grid": (2, 2, 2), "interp_shift": (0.3, 0.4, 0.5)}
    path, keys = (
        prepared("si", num_cond=4, s_bands=0.002, s_separable=0.01, **grid, **QUICK),
        {"scissor": 1.0, "eta": 0.04},
    )
    optical = simple.bse_spectrum(path, **keys).eps_total[:, 1]
    assert distance(simple.loss_spectrum(path, momentum=(0, 0.002, 0.002), **keys).eps[0], optical) < 0.02
    finite = simple.loss_spectrum(path, momentum=(0, 0.13, 0.13), **keys)
    ip_keys = {"scissor": 1.0, "inter_broadening": 0.04, "wmax": finite.energies[-1] / RY, "use_symmetry": False}
    ip = simple.loss_spectrum(prepared("si", num_cond=4, **IP), momentum=(0, 0.13, 0.13), **grid, **ip_keys)
    assert distance(finite.eps_independent, ip.eps) < 0.05 < distance(finite.eps, ip.eps)


@pytest.mark.slow
@expects("The bands that are left out would")
def test_the_command_writes_its_table_on_two_ranks(prepared):
    path = prepared("mgo-paw", num_val=2, num_cond=2, interp_grid=(2, 1, 2), s_separable=1e-4, **QUICK)
    keys = {"momentum": (0.2, 0.1, 0.0), "scissor": 5.0, "lanczos_step": 60}
    done = launch("simple-bse", path.parents[1], ranks=2, prefix="mgo", **keys)
    assert done.returncode == 0, done.stdout
    table = np.loadtxt(path.parents[1] / "mgo.eps_q_bse.dat")
    assert distance(table[:, 3], simple.loss_spectrum(path, **keys).loss[0]) < 0.01


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"s_product": 1.0}, {}, "dense or the separable"),
        ({"s_separable": 0.1}, {"coupling": True}, "no coupling"),
        ({"s_separable": 0.1}, {"momentum": (0.1, 0, 0)}, "no difference of two points"),
    ],
)
def test_what_cannot_be_computed_is_refused(prepared, first, second, message):
    path = prepared("skew", num_val=1, num_cond=1, s_bands=0.1, **first, **MODEL)
    with pytest.raises(simple.SimpleError, match=message):
        simple.excitons(path, nvec=1, **{"momentum": (0.5, 0, 0), **second})
