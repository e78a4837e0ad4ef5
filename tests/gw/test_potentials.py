"""GW with ultrasoft and PAW potentials, and with split shells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fast_gw import ritz_rpa
from literal import LiteralBse
from pw_inputs import OXIDE, needs_pw_x, pw_x
from qe_formats import PlainRun
from support import ROOT, expects

import simple
from simple.crystal.gvectors import sphere
from simple.gw.potentials import split_shell_error
from simple.qe_reader.upf import read_upf
from simple.runtime.context import Context

QUICK = {"gw_cutoff": 3.0, "gw_grid": (1, 1, 1)}


def at_gamma(save, cutoff):
    _, rpa = ritz_rpa(save)
    (grid,) = rpa.grids(rpa.stars((1, 1, 1), np.zeros(3), rpa.transfers((1, 1, 1))), cutoff, Context())
    return grid


@pytest.mark.parametrize("name", ["mgo-us", "mgo-paw"])
def test_the_norm_conserving_states_are_orthonormal_and_scatter_into_the_high_bands(shell, name):
    """Over all bands m, Σ |ρ_nm(G)|² = 1. The smooth states alone lack more than a tenth of that."""
    grid = at_gamma(shell.use(name).save, 40.0)
    smooth, whole = (states[0].functions(slice(12))[0] for states in (grid.irreducible, grid.norm_conserving))
    assert np.vecdot(smooth[:, 3], smooth[:, 3]).real < 0.9
    np.testing.assert_allclose(whole.conj().T @ whole, np.eye(12), atol=1e-5)
    states, miller = grid.at(np.zeros(3, int)), sphere(grid.solver.crystal.reciprocal, 2.0)
    sums = [(abs(rho) ** 2).sum(axis=0) for rho in grid.pairs(states, states, miller).densities(slice(0, 4))]
    assert len(miller) > 8 and 0.95 < np.min(sums) <= np.max(sums) < 1.001


@pytest.mark.slow
def test_their_long_waves_are_those_of_the_literal_augmentation(shell):
    save = shell.use("mgo-paw").save
    run, (_, rpa) = PlainRun(save), ritz_rpa(save)
    literal = LiteralBse(save, (1, 1, 3), slice(3, 4), slice(4, 5), lambda q, g: g[:, 0])
    is_long = ((literal.miller @ run.reciprocal) ** 2).sum(axis=1) < 4
    expected = literal.pair(0, slice(0, 4), 0, slice(0, 4), np.zeros(3, int))[is_long]
    solver = rpa.solvers[0]
    smooth = solver.states(run.kpoints[0] % 1, solver.hamiltonian.ecutwfc)

    def misfit(states):
        values = dict(zip(map(tuple, states.miller), states.functions(slice(4))[0], strict=True))
        kets, zero = np.array(list(values.values())), np.zeros(4)
        moved = [[values.get(tuple(m), zero) for m in states.miller + g] for g in literal.miller[is_long]]
        return abs(abs(np.einsum("gwn,wn->gn", np.conj(moved), kets)) - abs(expected.diagonal(0, 1, 2))).max()

    assert misfit(solver.norm_conserving(smooth)) < 0.02 < 0.1 < misfit(smooth)


@needs_pw_x
@pytest.mark.slow
def test_ultrasoft_and_paw_oxygen_open_the_gap_of_mgo_as_a_norm_conserving_one_does(shell):
    def opening(potential, cutoffs):
        text = OXIDE.replace("O.pz-us", potential).replace("ecutwfc = 24", f"{cutoffs}, nbnd = 10")
        pw_x(text.replace("2 2 2 1 1 1", "2 2 2 0 0 0"))
        found = simple.quasiparticles(simple.read_run("si", "."), gw_grid=(2, 2, 2), effort="quick", gw_cutoff=24.0)
        return found.direct_gap - found.diagnostics["kohn_sham_gap"], found.errors.get("potentials")

    expected, none = opening("O.pz", "ecutwfc = 70")
    assert none is None
    for potential in ("O.pz-us", "O.pz-paw"):
        found, error = opening(potential, "ecutwfc = 40, ecutrho = 240")
        assert abs(found - expected) < min(error, 0.2)


@pytest.mark.parametrize(
    ("file", "change", "error"),
    [
        ("Ni.pbe-us", {}, 2),
        ("Ag.pbe", {}, 2),
        ("Ag.pbe", {"valence": 19.0}, 0),
        ("Ga.pbe", {}, 0),
        ("Ga.pbe", {"valence": 13.0}, 0.5),
        ("As.rel", {}, 0),
        ("Si.pz", {"element": ""}, 0),
    ],
)
def test_a_d_shell_without_its_s_and_p_states_is_found(file, change, error):
    assert split_shell_error([replace(read_upf(ROOT / f"examples/pseudo/{file}.upf"), **change)]) == error


@pytest.mark.slow
def test_a_split_shell_at_the_gap_stops_gw_before_it_starts(shell):
    log = " ".join(shell.use("nio-u").error("simple", calc_mode=2).split())
    assert "of Ni has a d shell" in log and "allow_poor_potentials" in log and "GW for bands" not in log
    assert not list(Path().glob("*.eqp.dat"))


@expects("gw_cutoff", "The quasiparticle gaps are uncertain by")
@pytest.mark.slow
def test_too_much_augmentation_stops_gw_unless_a_key_says_to_go_on(shell, monkeypatch):
    monkeypatch.setattr("simple.gw.potentials.AUGMENTATION_ERROR", (5.0, 0.0))
    assert "allow_poor_potentials" in shell.use("mgo-us").error("simple", calc_mode=2, **QUICK)
    log = shell.run("simple", calc_mode=2, allow_poor_potentials=True, **QUICK)
    assert "Warning: The states near the gap leave" in log and shell.results().quasiparticles.errors["potentials"] > 0.5
