"""The sum for χ₀ at imaginary frequencies: its bins, and its occupations."""

from dataclasses import replace

import numpy as np
import pytest
from fast_gw import ritz_rpa
from support import distance

from simple.crystal.symmetry import Symmetry
from simple.numerics.lapack import unpacked
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.screening.imaginary_axis import ImaginaryAxis
from simple.states.occupations import Occupations


def test_the_weight_of_a_transition_has_no_jumps_and_is_exact_in_the_static_sum():
    gaps = np.geomspace(1.0, 1.15, 400)  # across two borders of bins
    total = ImaginaryAxis(len(gaps), np.array([0.0, 1.2]), np.float32, grid_sum.WAITING_BYTES)
    total.add(gaps, gaps, np.eye(len(gaps), dtype=np.float32))
    static, dynamic = (unpacked(packed).diagonal() for packed in total.packed()[:2])
    np.testing.assert_allclose(static, 1, atol=1e-6)
    np.testing.assert_allclose(dynamic, gaps**2 / (gaps**2 + 1.2**2), atol=0.016)
    assert np.diff(dynamic).max() < 0.005  # a whole bin is 0.03


@pytest.mark.parametrize(("shape", "drude_width"), [((4, 2, 2), 0.0), ((4, 2, 2), 0.02), ((2, 2, 2), 0.02)])
def test_a_metal_has_the_literal_sum_with_and_without_its_drude_pole(shell, shape, drude_width):
    """Silicon with its Fermi level in the valence bands. The smallest grid has real states."""
    _, rpa = ritz_rpa(shell.use("si").save)
    rpa = replace(rpa, symmetry=Symmetry.identity())
    transfers, frequencies = rpa.transfers(shape), np.array([0.0, 0.5])
    (grid,) = rpa.grids(rpa.stars(shape, np.zeros(3), transfers), 3.0, Context())
    grid, level = grid.lowest(14), grid.irreducible[0].energies[3] - 0.1
    occupations = Occupations(level, 0.02, drude_width)
    chi = grid_sum.polarisability([grid], transfers, 2.0, frequencies, Context(), [occupations])

    q, gset = np.array([1, 0, 0]), grid.solver.hamiltonian.gset
    found, literal = chi.at(q), 0
    for k in grid.stars.steps:
        left, right = grid.at(k), grid.at(k + q)
        bras = dict(zip(map(tuple, left.miller), left.functions(slice(None))[0].conj(), strict=True))
        moved = [[bras.get(tuple(g - wave), np.zeros(14)) for g in right.miller] for wave in found.miller]
        rho = np.einsum("gwn,wm->gnm", moved, right.functions(slice(None))[0])
        gaps = right.energies - left.energies[:, None] + 1e-7
        f, g = (
            1 / (1 + np.exp((energies - level) / 0.02)) for energies in (left.energies, left.energies[:, None] + gaps)
        )
        lines = (f[:, None] - g) * gaps / (gaps**2 + frequencies[:, None, None] ** 2)
        literal -= np.einsum("gnm,hnm,unm->ugh", rho, rho.conj(), lines)
    literal *= 2 / (abs(np.linalg.det(2 * np.pi * np.linalg.inv(gset.reciprocal))) * len(grid.stars.steps))
    assert distance(found.body[1], literal[1]) < 0.01
    assert distance(found.body[0], literal[0]) < 0.01 or not drude_width
    assert distance(grid_sum.polarisability([grid], transfers, 2.0, frequencies, Context()).at(q).body, literal) > 0.1
