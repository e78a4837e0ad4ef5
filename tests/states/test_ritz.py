"""Our own bands against those of pw.x, and their pair densities."""

import numpy as np
import pytest
from fast_gw import lowest_states, ritz_rpa
from support import RY, distance, slow_except

from simple.crystal.gvectors import sphere
from simple.kohn_sham import ritz
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.states.constants import LOW_BAND_CUTOFF

RUNS = ["lif", "mgo-paw-ortho", "skew-us-soc", "h3-noncollinear", "nio-u", "mgo-us", "sias-soc", "bn"]


@pytest.mark.parametrize("name", slow_except(RUNS, "lif", "mgo-paw-ortho"))
def test_few_plane_waves_and_their_tails_give_the_bands_of_pw_x_and_orthonormal_states(shell, name):
    system, rpa = ritz_rpa(shell.use(name).save)
    state = system.run.state
    for solver, energies in zip(rpa.solvers, state.energies, strict=True):
        states, count = solver.states(state.kpoints[-1] % 1, LOW_BAND_CUTOFF), solver.filled + 2
        assert RY * abs(states.energies[:count] - energies[-1, :count]).max() < 0.005
    (grid, *_), zero = (
        lowest_states(rpa, (1, 1, 1), count, slice(0, 1), (0.3, 0.1, 0.2), 4.0).grids,
        np.zeros((1, 3), int),
    )
    states = grid.norm_conserving[0]
    overlaps = np.array(list(grid.pairs(states, states, zero).densities(slice(0, count))))[..., 0]
    np.testing.assert_allclose(overlaps, np.eye(count), atol=2e-4)


def test_high_bands_approach_those_of_pw_x_from_above_and_free_waves_leave_them_alone(shell):
    system, rpa = ritz_rpa(shell.use("si").save)
    point, exact = system.run.state.kpoints[1] % 1, system.run.state.energies[0, 1]
    few, more, whole, beyond = (rpa.solvers[0].states(point, cutoff) for cutoff in (4.0, 8.0, 24.0, 28.0))
    errors = [RY * (states.energies[:26] - exact) for states in (few, more, whole, beyond)]
    assert (
        errors[0].max() > 2 * errors[1].max() > 0 and errors[1].min() > -1e-3 and abs(np.array(errors[2:])).max() < 1e-3
    )
    assert len(beyond.energies) == len(sphere(system.run.state.crystal.reciprocal, 28**0.5, point))
    np.testing.assert_allclose(beyond.vectors.conj().T @ beyond.vectors, np.eye(len(beyond.energies)), atol=1e-4)


@pytest.mark.parametrize("name", slow_except(["si-sym", "mgo-paw"], "si-sym"))
def test_real_arithmetic_gives_the_polarisability_of_complex_arithmetic(shell, monkeypatch, name):
    """Silicon's operations have fractional translations, whose phases must keep a state real."""
    _, rpa = ritz_rpa(shell.use(name).save)

    def parts(is_real):
        grids = rpa.grids(rpa.stars((2, 2, 2), np.zeros(3), rpa.transfers((2, 2, 2))), 17.0, Context())
        assert grids[0].is_real == is_real
        chi = grid_sum.polarisability(grids, rpa.transfers((2, 2, 2)), 3.0, np.array([0, 1.0]), Context())
        return chi.irreducible[0].head, chi.irreducible[0].wings, chi.irreducible[1].body, chi.irreducible[-1].slopes

    real = parts(True)
    monkeypatch.setattr(ritz, "is_own_opposite", lambda point: False)
    assert max(map(distance, real, parts(False))) < 2e-3
