"""What the key effort chooses."""

from dataclasses import replace

import numpy as np
import pytest
from support import RY

import simple
from simple.bse import constants
from simple.bse.constants import EFFORTS
from simple.bse.defaults import GridChoice, bands_with_transitions
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import geometry_of
from simple.qe_reader.run import SaveFolder


def test_the_window_has_every_band_with_a_transition_below_the_top():
    energies = np.array([[-9, -2, 0, 1, 4, 8], [-9, -1, -0.5, 2, 3, 8]], float)
    assert [bands_with_transitions(energies, 3, top) for top in (0.5, 3.2, 3.6, 20)] == [(1, 1), (2, 1), (2, 2), (3, 3)]


def test_many_bands_get_a_coarser_grid_and_a_uniform_one_first(shell):
    schema = SaveFolder.open(shell.use("si").save).schema
    few, many = (
        GridChoice(schema.crystal, geometry_of(schema), 2.5 / RY, pairs, 1, False, EFFORTS["normal"])
        for pairs in (12, 100)
    )
    assert few.shape[0] > many.shape[0] > 3 and many.is_dear_to_refine and not few.is_dear_to_refine


def test_lifetimes_get_a_finer_grid_and_narrower_lines_unless_the_bands_are_many(shell):
    schema = SaveFolder.open(shell.use("si").save).schema

    def width_with(pairs):
        at_rest = GridChoice(schema.crystal, geometry_of(schema), 2.5 / RY, pairs, 1, False, EFFORTS["normal"])
        return RY * at_rest.width_on(replace(at_rest, has_lifetimes=True).shape)

    assert width_with(6) == pytest.approx(0.1, abs=0.01) and width_with(100) == pytest.approx(0.2, abs=0.03)


def test_our_own_gw_brings_the_effort_unless_a_key_gives_bands_or_k_points():
    assert PrepareSettings(quasiparticles="g0w0").effort == "normal"
    for keys in ({"num_cond": 2}, {"nkpoints": (2, 2, 2)}, {"interp_grid": (2, 2, 2)}, {"quasiparticles": "eqp.dat"}):
        assert PrepareSettings(**{"quasiparticles": "g0w0", **keys}).effort is None


@pytest.mark.slow
def test_with_many_bands_the_grid_is_refined_only_after_it_has_proved_too_coarse(shell, monkeypatch):
    monkeypatch.setattr(constants, "ENOUGH_TRANSITIONS", 10)
    monkeypatch.setattr(constants, "SPACING_OF_MANY_BANDS", 0.4)
    shell.use("lif").run("simple", effort="normal", w_type=1, epsm=3.0)
    log = shell.run("simple-bse", task=0, scissor=5.0)
    assert "k-grid is refined" in log and "Warning: The k-grid" not in log
    excitons = shell.results().excitons
    assert len(excitons.energies) == 3 and (excitons.whole_binding_errors > excitons.binding_errors).all()
    assert simple.excitons("out/lif.bse.h5", nvec=1, h_level=1).binding_errors is None
