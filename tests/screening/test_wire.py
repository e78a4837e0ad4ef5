"""The interaction in an isolated wire."""

import numpy as np
import pytest
from pw_inputs import HYDROGEN, needs_pw_x, pw_x
from scipy.special import erf
from support import expects

import simple
from simple.crystal.gvectors import sphere
from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Geometry
from simple.screening.wire import WireCoulomb

CELLS = {
    "square": [[14, 0, 0], [0, 14, 0], [0, 0, 4.5]],
    "hexagonal": [[15, 0, 0], [7.5, 13, 0], [0, 0, 4.5]],
    "leaning": [[14, 0, 1.3], [0, 17, -0.7], [0, 0, 4.5]],
}


@pytest.mark.parametrize("name", CELLS)
def test_the_sum_over_a_grid_gives_the_potential_of_one_gaussian_charge(name):
    crystal, count, width = Crystal(np.array(CELLS[name], float), np.zeros((1, 3)), np.zeros(1, int), 1.0), 24, 1.0
    edges = crystal.reciprocal / np.array([1, 1, count])[:, None]
    p = sphere(edges, 6.0) @ edges
    weights = WireCoulomb(Geometry.of(crystal, np.ones(1, int)).wire, edges).bare(p) * np.exp(-np.vecdot(p, p) / 2)
    points = np.array([[0, 0, 0.01], [2, 1, 0], [0, -2.5, 5], [1, 1, 12]])
    potential = 4 * np.pi / (crystal.volume * count) * np.cos(points @ p.T) @ weights
    r = np.linalg.norm(points, axis=1)
    np.testing.assert_allclose(potential, erf(r / (width * 2**0.5)) / r, atol=4e-4)


def chain(name, side):
    text = HYDROGEN.replace("'h2'", repr(name)).replace("0 0 1.4", "0 0 1.7").replace("1 1 1 0", "1 1 4 0")
    pw_x(
        text.replace("ibrav = 1, celldm(1) = 10", f"ibrav = 6, celldm(1) = {side}, celldm(3) = {4.5 / side}, nbnd = 6")
    )
    return simple.read_run(name, ".")


@needs_pw_x
@pytest.mark.slow
@expects("Interpolated bands are up to", "The quasiparticle gaps are uncertain by", "gw_cutoff")
def test_the_gap_and_the_exciton_of_a_chain_do_not_depend_on_the_vacuum(shell):
    gaps, bindings = [], []
    for run in (chain("narrow", 12), chain("wide", 15)):
        gaps.append(simple.quasiparticles(run, gw_cutoff=6, gw_grid=(1, 1, 12)).direct_gap)
        prepared = simple.prepare(run, w_type=2, interp_grid=(1, 1, 12), num_cond=1)
        lowest = simple.excitons(prepared, nvec=1, scissor=4.0, binding_tolerance=50.0)
        bindings.append(lowest.binding_energies[0])
    assert np.ptp(gaps) < 0.08 and np.ptp(bindings) < 0.04
    finest = simple.excitons(prepared, nvec=1, scissor=4.0, interp_grid=(1, 1, 80))
    assert abs(finest.binding_energies[0] - bindings[1]) < lowest.binding_errors[0] < 0.05
