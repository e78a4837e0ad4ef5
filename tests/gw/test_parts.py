"""The poles of W, the Madelung term and the cutoffs between shells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal_gw import FCC_MADELUNG
from support import distance, random_complex

from simple.crystal.gvectors import sphere
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.gw.constants import FREQUENCIES
from simple.gw.limits import KeptSteps
from simple.gw.long_range import madelung
from simple.gw.poles import poles_of
from simple.gw.shells import cutoffs_at_shells
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.screening.irreducible import transfer_stars
from simple.screening.polarisability import Polarisability

FCC = (1 - np.eye(3)) / 2


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 400), st.booleans())
def test_the_poles_give_the_screened_interaction_at_other_frequencies_too(seed, transitions, is_real):
    rng, size = np.random.default_rng(seed), 12
    x = (rng.normal(size=(size, transitions)) if is_real else random_complex(rng, size, transitions)) / (
        20 * transitions
    ) ** 0.5
    gaps, v = rng.uniform(0.4, 5, transitions), rng.uniform(0.1, 1, size)

    def chi(squares, power=1):
        sums = (-1) ** power * (x * (gaps / (gaps**2 + squares[:, None, None]) ** power)) @ x.conj().T
        return sums.astype(np.float32 if is_real else np.complex64)

    poles = poles_of(
        Polarisability(np.zeros((size, 3)), FREQUENCIES, chi(FREQUENCIES**2), slopes=chi(FREQUENCIES**2, 2)), v
    )
    for square in (-0.03, 0.0, 0.4, 5.0, 30.0):  # the first is a real frequency below the gap
        exact = np.diag(v) - np.linalg.inv(np.diag(1 / v) - 8 * np.pi * chi(np.array([square]))[0])
        fitted = (poles.weights * poles.energies**2 / (poles.energies**2 + square)) @ poles.weights.conj().T
        assert distance(fitted, exact) < 0.01


@pytest.mark.parametrize(("cell", "constant"), [(np.eye(3), 2.837297), (FCC, FCC_MADELUNG)])
def test_the_madelung_term_has_its_published_value_in_any_basis_and_scales_with_the_medium(cell, constant):
    edges = 2 * np.pi * np.linalg.inv(np.array([[1, 2, 0], [0, 1, 0], [1, -1, 1]]) @ cell).T
    assert 4 * np.pi * madelung(edges, 3 * np.eye(3)) / abs(np.linalg.det(cell)) == pytest.approx(
        constant / 3, rel=1e-6
    )


@settings(max_examples=25)
@given(st.floats(4, 12), st.floats(0.5, 12), st.sampled_from([(1, 1, 1), (2, 2, 1), (2, 2, 2)]))
def test_each_rung_holds_clearly_more_plane_waves_than_the_one_before(edge, lowest, shape):
    crystal = Crystal(cell=edge * FCC, alat=edge, positions=np.zeros((1, 3)), species=np.zeros(1, int))
    stars = transfer_stars(shape, Symmetry.identity(), crystal)
    cutoffs = cutoffs_at_shells(lowest * 1.3 ** np.arange(4), stars, crystal)
    counts = [np.mean([len(sphere(crystal.reciprocal, each.cutoff**0.5, q)) for q in stars.points]) for each in cutoffs]
    assert counts == pytest.approx([each.waves for each in cutoffs]) and np.diff(np.log(counts)).min() > 0.2


def test_a_step_that_is_taken_again_is_computed_again():
    kept = KeptSteps(Checkpoint(), Context())
    assert [kept("grid", lambda n=n: {"value": np.array([n])})["value"] for n in range(2)] == [0, 1]
