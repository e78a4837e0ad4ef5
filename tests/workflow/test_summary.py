"""The page that ends a run."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import simple
from simple.crystal.elements import atomic_number, formula
from simple.results import Results, levels_of
from simple.workflow.comparison import distances
from simple.workflow.summary import exciton_table


def test_excitons_that_all_have_next_to_no_strength_are_called_and_drawn_dark(prepared):
    bright = simple.excitons(prepared("skew", num_val=1, num_cond=1, w_type=1, epsm=12.0), nvec=1, scissor=4.0)
    faint = replace(bright, principal_strengths=1e-5 * bright.principal_strengths / bright.principal_strengths.max())
    assert ["dark" in "".join(exciton_table(excitons, 0.0)) for excitons in (bright, faint)] == [False, True]
    faint = replace(faint, strengths=1e-7 * bright.strengths, strength_tensors=1e-7 * bright.strength_tensors)
    sticks = simple.plot(Results(excitons=faint), show="eps2").axes[-1]
    assert max(line.get_ydata().max() for line in sticks.lines) < 0.05 * sticks.get_ylim()[1]


def test_a_stick_has_the_height_that_the_summary_gives_to_its_level(prepared):
    excitons = simple.excitons(prepared("lif", w_type=1, epsm=2.0, num_cond=1), nvec=3, scissor=6.0)
    _, row = exciton_table(excitons, 0.0)
    (height,) = simple.plot(excitons, show="eps2").axes[-1].lines[0].get_ydata()
    assert row.split()[0] == "1-3" and float(row.split("  x")[0].split()[-1]) == pytest.approx(height, rel=0.01)


def test_a_binding_energy_that_has_not_settled_is_not_printed(prepared):
    excitons = simple.excitons(prepared("skew", num_val=1, num_cond=1, w_type=1, epsm=12.0), nvec=1, scissor=4.0)
    unsettled = replace(excitons, binding_energies=np.array([0.089]), whole_binding_errors=np.array([0.085]))
    assert "0.089" not in "".join(exciton_table(unsettled, 0.0))


@pytest.mark.parametrize(
    ("atoms", "is_reduced", "name"),
    [
        ("P In", True, "InP"),
        ("C Si C Si", True, "SiC"),
        ("O H H", False, "H2O"),
        ("H H H H C C", False, "C2H4"),
        ("H H H N", False, "NH3"),
        ("O O O Ti Sr", True, "SrTiO3"),
        ("S W S", True, "WS2"),
    ],
)
def test_the_formula_has_the_usual_order(atoms, is_reduced, name):
    assert formula(np.array(list(map(atomic_number, atoms.split()))), is_reduced) == name


def test_the_distance_from_a_measurement_that_is_a_shifted_or_a_scaled_copy(prepared):
    ours = simple.ip_spectrum(
        prepared("si", calc_mode=1, s_bands=0.01, check_interpolation=False), interp_grid=(6, 6, 6)
    )
    eps = ours.principal.eps.mean(axis=1)
    scaled = simple.Measured(ours.energies, {"eps1": eps.real, "eps2": 1.25 * eps.imag}, "", "")
    found = distances(ours, scaled, None)
    assert (found["distance_eps1"].value, found["distance_eps2"].value) == pytest.approx((0, 20), abs=1e-6)
    shifted = distances(ours, replace(scaled, energies=ours.energies + 0.3), None)
    assert shifted["distance_peak"].value == pytest.approx(-0.3, abs=0.02)


def test_a_weakly_bound_level_is_kept_apart_from_the_next_of_its_series():
    """The binding energies of InP in meV, which the fit splits a little. A strong one is split more."""
    for bindings, sizes in (([6.75, 6.7, 6.5, 6.48, 1.7, 1.5], [4, 2]), ([80, 77, 75, 20], [3, 1])):
        found = SimpleNamespace(binding_energies=np.array(bindings) / 1000, energies=2 - np.array(bindings) / 1000)
        assert [len(level) for level in levels_of(found)] == sizes
