"""Our own bands against those of pw.x, and their pair densities."""

import numpy as np
import pytest
from fast_gw import lowest_states, ritz_rpa
from support import RY, distance, random_complex, slow_except

from simple.crystal.gvectors import GSet, sphere
from simple.crystal.real_waves import RealWaves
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


@pytest.mark.parametrize("point", [(0.5, 0, 0), (0.3, 0.1, 0.2)], ids=["real", "complex"])
def test_pair_densities_of_hard_states_are_literal_sums_and_scattering_is_their_adjoint(shell, point):
    """With far fewer inner waves than any default, half of the high bands of LiF are tails, which are projected."""
    _, rpa = ritz_rpa(shell.use("lif").save)
    (grid,) = lowest_states(rpa, (1, 1, 1), None, slice(0, 1), point, 5.0).grids
    left, right, low = grid.solver.states(np.zeros(3), 5.0), grid.irreducible[0], grid.solver.low_bands
    assert len(right.outer) > 10 * len(right.inner)
    miller = sphere(grid.solver.crystal.reciprocal, 2.5, right.point)
    places = GSet(left.miller, np.eye(3)).index(right.miller[:, None] - miller)
    shifted = left.functions(slice(None))[0, places].conj() * (places >= 0)[..., None]
    literal = np.einsum("pgn,pm->nmg", shifted, right.functions(slice(None))[0], optimize=True)

    pairs = grid.pairs(left, right, miller)
    found = np.array(list(pairs.densities(slice(None))))
    assert abs(found - literal)[:low, :low].max() < 1e-3 < abs(found - literal)[:low].max()
    gaps = right.energies[5:] - left.energies[:5, None]
    static_chi = [(abs(each[:5, 5:]) ** 2 / gaps[..., None]).sum() for each in (found, literal)]
    np.testing.assert_allclose(*static_chi, rtol=0.02)
    amplitudes = random_complex(np.random.default_rng(0), *found.shape[1:], 2).astype(np.complex64)
    assert distance(pairs.scattered(amplitudes), np.tensordot(found, amplitudes, 2)) < 1e-4
    if right.is_real:
        in_real_waves = np.array(list(pairs.densities(slice(low), real=True)))
        on_plane_waves = RealWaves.of(miller, right.point).on_plane_waves(in_real_waves.T).T
        assert distance(on_plane_waves, found[:low]) < 1e-4
        pair_sums = np.tensordot(in_real_waves, amplitudes.real, 2)
        assert distance(pairs.scattered(amplitudes.real.copy(), real=True)[:low], pair_sums) < 1e-4
