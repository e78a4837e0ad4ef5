"""Each way to the pair densities of Ritz states, against their literal sum."""

import numpy as np
import pytest
from fast_gw import ritz_rpa
from support import distance, random_complex

from simple.crystal.gvectors import GSet, sphere
from simple.crystal.real_waves import RealWaves
from simple.runtime.context import Context
from simple.states.ritz_pairs import RitzPairs

WAYS = {"gathered": (True, True), "tails_in_real_space": (True, False), "all_in_real_space": (False, False)}
PAIRS = {
    "real": ("lif", (0, 0.5, 1.5), (0.5, 0, -1)),
    "complex": ("lif", (0.1, 0.9, 0), (0.3, 1.1, -0.2)),
    "skewed_spinors": ("skew-us-soc", (0, 0, 0), (0.3, 0.1, 0.2)),
}


@pytest.mark.parametrize("case", PAIRS)
def test_each_way_gives_the_literal_sums_and_scattering_is_their_adjoint(shell, monkeypatch, case):
    name, *points = PAIRS[case]
    _, rpa = ritz_rpa(shell.use(name).save)
    (grid,) = rpa.grids(rpa.stars((1, 1, 1), np.zeros(3), rpa.transfers((1, 1, 1))), 2.0, Context())
    cell = grid.solver.crystal.cell
    left, right = (
        grid.solver.states(np.mod(point, 1), 4.0).moved(rpa.symmetry, 0, np.array(point, float), cell)
        for point in points
    )
    left = left.lowest(7)
    q = right.point - left.point
    miller = sphere(grid.solver.crystal.reciprocal, 2.0, q)
    places = GSet(left.miller, np.eye(3)).index(right.miller[:, None] - miller)
    shifted = left.functions(slice(None))[:, places].conj() * (places >= 0)[..., None]
    literal = np.einsum("spgn,spm->nmg", shifted, right.functions(slice(None)), optimize=True)
    amplitudes = random_complex(np.random.default_rng(0), *literal.shape[1:], 3).astype(np.complex64)
    if case == "real":
        literal = RealWaves.of(miller, q).coefficients(literal.T).T
        amplitudes = amplitudes.real.copy()

    for gathers, gathers_tails in WAYS.values():
        monkeypatch.setattr(RitzPairs, "_gathers", gathers)
        monkeypatch.setattr(RitzPairs, "_gathers_tails", gathers_tails)
        pairs = grid.pairs(left, right, miller, case == "real")
        assert distance(np.array(list(pairs.densities(slice(2, 7)))), literal[2:]) < 1e-5
        assert distance(left.overlaps(pairs.scattered(amplitudes)), np.tensordot(literal, amplitudes, 2)) < 1e-5
