"""The sums that take high states and flat bands from a part of the grid, against those over all of it."""

import numpy as np
import pytest
from fast_gw import lowest_states, ritz_rpa
from support import RY, distance, slow_except

from simple.crystal.gvectors import sphere
from simple.crystal.kgrid import grid_for_width
from simple.crystal.lattice import Crystal
from simple.gw.columns import screened_columns
from simple.gw.constants import FEW_FREQUENCIES
from simple.gw.step import gw_step
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.screening.interactions import bare_interaction
from simple.states import sparse_grid, windows
from simple.states.constants import SPARSE_WIDTH
from simple.states.sparse_grid import sparse_weights

# The grid, and the cutoff of the screening. LiF has a flat band, and the others a sparse grid.
JOBS = {"lif": ((2, 2, 2), 8.0), "sias-soc": ((4, 4, 4), 6.0), "sic-sheet": ((6, 6, 1), 6.0)}


@pytest.mark.parametrize("name", slow_except(JOBS, "lif"))
def test_the_self_energy_is_that_of_the_whole_sums(shell, monkeypatch, name):
    shape, cutoff = JOBS[name]
    system, rpa = ritz_rpa(shell.use(name).save)
    crystal, filled, ctx = system.run.state.crystal, rpa.solvers[0].filled, Context()
    coulomb = bare_interaction(crystal, system.geometry.sheet).on_grid(crystal.reciprocal / np.array(shape)[:, None])

    def results():
        states, shifted = (
            lowest_states(rpa, shape, None, slice(filled - 2, filled + 2), shift, 1.5 * cutoff)
            for shift in (np.zeros(3), (np.array(shape) > 1) / 2)
        )
        chi = grid_sum.polarisability(shifted.grids, rpa.transfers(shape), cutoff, FEW_FREQUENCIES, ctx)
        sigma = gw_step(states, chi, coulomb, False, ctx)
        (columns,) = screened_columns(states.grids, chi, coulomb, 0.1, True, ctx)
        traces = [of_star.trace().real / filled for of_star in columns]
        return chi.irreducible[1].body, np.append(sigma.correlation(states.energies, states.edges)[0], traces)

    chi, energies = results()
    monkeypatch.setattr(sparse_grid, "SPARSE_WIDTH", 1000.0)
    monkeypatch.setattr(windows, "FLAT_WIDTH", 0.0)
    whole_chi, whole_energies = results()
    assert 1e-5 < distance(chi, whole_chi) < 0.02
    assert RY * abs(energies - whole_energies).max() < 0.02


@pytest.mark.parametrize("shape", [(4, 4, 4), (6, 6, 6), (8, 4, 6), (5, 5, 5), (1, 2, 3)])
def test_a_sparse_grid_stands_for_all_points_and_resolves_the_nearest_cells(shell, shape):
    system, rpa = ritz_rpa(shell.use("si-sym").save)
    stars = rpa.stars(shape, np.full(3, 0.5), rpa.transfers((1, 1, 1)))
    weights = sparse_weights(stars, system.run.state.crystal)
    assert weights.sum() == len(weights)
    assert np.count_nonzero(weights) == np.prod([2 if count % 2 == 0 else count for count in shape])
    phases = np.exp(2j * np.pi * (stars.steps + stars.shift) / shape)
    np.testing.assert_allclose(weights @ phases, phases.sum(axis=0), atol=1e-9)


@pytest.mark.parametrize("vectors", [np.eye(3), [[1, 0, 0], [1, 1, 0], [2, -1, 1]]], ids=["rutile", "skewed"])
def test_the_supercell_of_a_sparse_grid_has_no_short_vector(vectors):
    """Two points along the c of rutile would pass for fine enough by their spacing."""
    crystal = Crystal(np.array(vectors) @ np.diag([9.0, 9.0, 6.06]), np.zeros((1, 3)), np.zeros(1, int), 9.0)
    supercell = np.array(grid_for_width(crystal, SPARSE_WIDTH))[:, None] * crystal.cell
    assert len(sphere(supercell, SPARSE_WIDTH)) == 1 < len(sphere(supercell, 1.5 * SPARSE_WIDTH))
