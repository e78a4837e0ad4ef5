"""Augmented pair densities against a literal sum, their norm and their slope."""

from dataclasses import replace

import numpy as np
import pytest
from literal import LiteralBse, model_screening
from support import MODEL, load, unpack

import simple
from simple.crystal.gvectors import GSet
from simple.jobs.vacuum import geometry_of
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.saved_states import SavedStates
from simple.kohn_sham.waves import Waves
from simple.ob import optimal_basis
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.runtime.parallel import Comm
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.states.pairs import PairGrid
from simple.states.projected import projected_states
from simple.system.system import System, SystemPlan

ORIGIN = np.zeros((1, 3), int)


def system_of(name, folder):
    run = SaveFolder.open(folder / f"out/{unpack(name, folder)}.save")
    bands = run.state.energies.shape[2]
    return System(run, geometry_of(run.schema), SystemPlan(bands, bands, 0.01, (), False, False), Context())


@pytest.mark.parametrize("name", ["cu-paw", "skew-us-soc", "as-us-magnet", "nio-u", "mgo-paw-ortho"])
def test_at_zero_they_are_the_unit_matrix_and_their_slope_is_the_velocity(tmp_path, name):
    model = system_of(name, tmp_path).models[0]
    point, gset = np.array([0.31, 0.72, 0.17]), model.basis.gset
    here, grid = model.states(point[None], Window.of_all(6)), PairGrid(gset, ORIGIN)
    np.testing.assert_allclose(
        grid.between(here.valence, here.valence, np.zeros(3), 2**20)(0, 0)[..., 0], np.eye(6), atol=1e-10
    )

    energies, step = here.energies[0], 1e-6
    apart = abs(energies - energies[:, None]) > 0.02
    for velocity, q in zip(here.velocities[0], step * np.linalg.inv(gset.reciprocal), strict=True):
        there = model.states((point + q)[None], Window.of_all(6))
        densities = grid.between(here.valence, there.valence, q, 2**20)(0, 0)[..., 0]
        slope = densities * np.exp(-1j * np.angle(densities.diagonal())) / step
        np.testing.assert_allclose((slope * (energies - energies[:, None]))[apart], velocity[apart], atol=5e-4)


@pytest.mark.slow
def test_they_equal_the_literal_ones_also_across_the_boundary_of_the_zone(tmp_path):
    system, window = system_of("mgo-paw", tmp_path), Window.around_gap(4, 4, 3)
    run, klist = system.run, replace(system.klist, points=system.klist.points % 1)
    gset = GSet.covering(run.state.crystal.reciprocal, run.state.ecutwfc, klist.points)
    saved = SavedStates(run.state, run.waves, klist, gset, 0, window.bands, Comm())
    found, _ = system.terms_for_velocities()
    terms, overlap = found.by_channel[0], found.overlap
    basis = optimal_basis(saved, 0.0, Context())
    states = projected_states(saved, saved.all_energies, basis, window, terms, overlap, Context())

    literal = LiteralBse(run.path, (1, 1, 3), slice(0, 4), slice(4, 7), model_screening, cutoff=30)
    q = run.state.kpoints[0] - run.state.kpoints[1]
    assert abs(states.points[0] - states.points[1] - q).max() > 0.5
    found = PairGrid(gset, literal.miller, shifted=True).between(states.valence, states.conduction, q, 2**20)(1, 0)
    np.testing.assert_allclose(found.transpose(2, 0, 1), literal.pair(1, slice(0, 4), 0, slice(4, 7)), atol=1e-6)


@pytest.mark.parametrize("name", ["mgo-paw", "mgo-paw-ortho", "mgo-norm", "skew-us-soc"])
def test_the_velocities_of_saved_states_are_those_of_the_model_on_their_plane_waves(tmp_path, monkeypatch, name):
    monkeypatch.setattr("simple.states.band_model._OUTSIDE", 1)  # a basis of plane waves holds at any k
    system = system_of(name, tmp_path)
    state = system.run.state
    data = load(
        simple.prepare(simple.read_run(name.split("-")[0], tmp_path / "out"), s_bands=0.0, s_product=1.0, **MODEL)
    )
    gset, spins = system.models[0].basis.gset, state.components
    # Projectors are cut a little beyond the sphere of pw.x, so take a k-point with no wave in between.
    lengths = np.linalg.norm((data.grid.points[:, None] + gset.miller) @ gset.reciprocal, axis=2)
    k = (abs(lengths - state.ecutwfc**0.5 - 0.005) < 0.005).sum(axis=1).argmin()
    point = data.grid.points[k]
    inside = np.repeat(Waves(gset, point, state.ecutwfc, Comm()).mine, spins)
    basis = Basis(gset, np.eye(len(inside), dtype=complex)[:, inside].reshape(len(gset), spins, -1))
    ((hamiltonian, _),) = system.channels(system.klist, gset, slice(1))
    window = Window.around_gap(4 * spins, 4 * spins, data.channels[0].momentum.shape[2])
    exact = BandModel.of(hamiltonian, basis).states(point[None], window).velocities[0]
    np.testing.assert_allclose(
        abs(data.channels[0].momentum[k] + data.channels[0].commutator[k]), abs(exact), atol=2e-4
    )
