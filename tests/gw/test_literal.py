"""The fast self-energy against two literal ones."""

import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from fast_gw import lowest_states, ritz_rpa
from literal import LiteralBse
from literal_gw import FCC_MADELUNG, ContourGw, casida_self_energy, casida_terms
from literal_scgw import LiteralScgw
from qe_formats import PlainRun
from quadrature import CellMean, wigner_seitz_corners
from support import ROOT, RY, slow

import simple
from simple.crystal.symmetry import Symmetry
from simple.gw import columns, energies, spectrum
from simple.gw.constants import FREQUENCIES, METAL_FREQUENCIES
from simple.gw.exchange import long_wave_share, short_wave_exchange
from simple.gw.limits import Converged, GwGrids, KeptSteps
from simple.gw.self_consistency import Start, self_consistent_potential
from simple.gw.sham_schlueter import ShamSchlueter
from simple.gw.step import gw_step
from simple.kohn_sham.terms.local import Local
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.screening.coulomb import CrystalCoulomb, MoleculeCoulomb
from simple.states.constants import METAL_TEMPERATURE
from simple.states.correction import GapCorrection
from simple.states.occupations import Occupations
from simple.states.quasiparticles import Trend
from simple.system.adjusted_run import with_added_potential

sys.path.insert(0, str(ROOT / "scripts"))
from pw_runs import NOSYM, call, listed, pw_input  # noqa: E402

POTENTIAL = Path("/usr/share/espresso/pseudo/Si.pz-vbc.UPF")
needs_potential = pytest.mark.skipif(
    not (shutil.which("pw.x") and POTENTIAL.exists()), reason="needs pw.x and its data"
)
SMALL = "small", "nbnd=12", "automatic\n2 2 2 0 0 0"
LEVELS = [
    ((0, 0, 0), [1, 2, 3]),
    ((0, 0, 0), [4, 5, 6]),
    ((0.5, 0.5, 0), [2, 3]),
    ((0.5, 0.5, 0), [4, 5]),
    ((0, 0, 0.5), [2, 3]),
    ((0, 0, 0.5), [4]),
]
# E, Vxc, Σx, Σc and E_QP in eV, and Z, of the levels beside the gap at Γ, X and L. They are from an independent
# plane-wave program with 100 bands, the screening to 8 Ry and the exchange to 80 Ry, which averages v over each cell.
REFERENCE = np.array(
    [
        [6.070, 8.625, 3.199, 6.727, 4.863, 7.569],
        [-11.256, -10.049, -10.574, -9.112, -11.008, -10.123],
        [-12.939, -5.738, -13.360, -5.160, -13.159, -5.932],
        [0.833, -4.216, 1.925, -3.809, 1.278, -4.091],
        [5.420, 8.697, 2.567, 6.839, 4.204, 7.645],
        [0.765, 0.761, 0.734, 0.782, 0.754, 0.770],
    ]
)


def table(energies, potentials, exchange, correlation, slopes):
    weights = 1 / (1 - slopes)
    corrected = energies + weights * (exchange + correlation - potentials)
    return np.vstack([RY * np.array([energies, potentials, exchange, correlation, corrected]), weights])


def silicon(folder, ecutwfc=20):
    """Do the scf run, and return a function that gives the save folder of an nscf run."""

    def pw(calculation, system, kpoints):
        atoms, system = (
            [("Si", "0 0 0"), ("Si", "0.25 0.25 0.25")],
            f"ibrav=2, celldm(1)=10.26, ecutwfc={ecutwfc}, {system}",
        )
        electrons = "conv_thr=1d-10, diago_full_acc=.true."
        call(
            "pw.x", pw_input(calculation, "si", system, electrons, {"Si": POTENTIAL.name}, atoms, kpoints), folder, "pw"
        )

    def nscf(name, system, kpoints):
        pw("nscf", system, kpoints)
        return shutil.copytree(folder / "out/si.save", folder / f"{name}.save")

    shutil.copy(POTENTIAL, folder)
    pw("scf", "", "automatic\n6 6 6 0 0 0")
    return nscf


@needs_potential
@pytest.mark.filterwarnings("error")
def test_default_keys_give_the_reference_gap_of_silicon(tmp_path):
    """In the independent program, the step from 8 Ry to an infinite cutoff adds 0.09 eV to the gap at Γ."""
    silicon(tmp_path)(*SMALL)
    found = simple.quasiparticles(simple.read_run("si", tmp_path / "out"))
    assert found.direct_gap == pytest.approx(REFERENCE[4, 1] - REFERENCE[4, 0] + 0.09, abs=0.05)


@pytest.mark.slow
@needs_potential
def test_silicon_has_the_reference_energies_and_the_fast_path_meets_them(tmp_path):
    nscf, points = silicon(tmp_path), np.indices((4, 4, 4)).reshape(3, -1).T / 4
    small = nscf(*SMALL)
    moved = nscf("moved", f"nbnd=4, {NOSYM}", listed(points + [1e-4, 0, 0]))
    whole = nscf("whole", f"nbnd=100, {NOSYM}", listed(points))
    literal = ContourGw(whole, moved, 8.0)

    def with_madelung(p):
        squares = (p**2).sum(axis=1)
        return np.where(
            squares > 1e-12, 1 / np.maximum(squares, 1e-12), 2 * FCC_MADELUNG / 41.04 * literal.cells / (8 * np.pi)
        )

    kohn_sham = np.transpose([literal.kohn_sham(*level) for level in LEVELS])
    sums = literal.self_energies(LEVELS, [CellMean(wigner_seitz_corners(literal.b / 4)), with_madelung], 80.0)
    averaged, expected = (table(*kohn_sham, *parts.T) for parts in sums)

    (system, rpa), shape, ctx = ritz_rpa(small), (4, 4, 4), Context()
    states, coulomb = lowest_states(rpa, shape, 100, slice(0, 8)), CrystalCoulomb(literal.b / 4)
    chi = grid_sum.polarisability(states.grids, rpa.transfers(shape), 8.0, FREQUENCIES, ctx)
    stage, (partners,) = gw_step(states, chi, coulomb, False, ctx), lowest_states(rpa, (2, 2, 2), 8, slice(0, 8)).grids
    exchange = stage.exchange + short_wave_exchange(*states.grids, *states.levels, partners, coulomb, (8.0, 80.0), ctx)
    potentials = system.gw_operators(states.grids).replaced(states, ctx)
    stars = states.grids[0].stars
    places = [(stars.star[stars.number(np.multiply(k, 4).astype(int))], bands[0]) for k, bands in LEVELS]
    parts = states.energies, potentials, exchange, *stage.correlation(states.energies, states.edges)
    fast = table(*(part[tuple(np.transpose(places))] for part in parts))
    # The top at X lies so deep that it can decay. Its Z depends on the width of the poles, which is 0.1 eV here.
    assert (abs(averaged - REFERENCE) < [0.01, 0.01, 0.02, 0.01, 0.01, 0.01]).all(), averaged - REFERENCE
    np.testing.assert_allclose(fast, expected, atol=0.02)


SMALL_RUNS = {  # the grid, its shift in steps, the filled bands and the bands beside the gap
    "skew": ((2, 1, 3), (0.2, 0.2, 0.1), 4, slice(3, 5)),
    "skew-spinor": ((2, 1, 3), (0.2, 0.2, 0.1), 8, slice(6, 10)),
    "silane": ((1, 1, 1), (0, 0, 0), 4, slice(2, 6)),
}


def small_run(shell, name, level=None):
    """Return the literal terms of a small run, its energies, and for our step the states, χ₀ and v.

    The last is the order that takes our stars to the k-points of the run. A Fermi `level` makes a metal of it.
    """
    shape, shift, filled, wanted = SMALL_RUNS[name]
    run, radius, cutoff = PlainRun(shell.use(name).save), 5.0 * (name == "silane"), 3.0
    count = run.energies.shape[1]
    literal = LiteralBse(
        shell.save, shape, slice(filled - 1, filled), slice(count - 1, count), lambda q, g: g[:, 0], radius
    )

    def bare(p):
        lengths = np.maximum(np.linalg.norm(p, axis=1), 1e-5)
        v = (1 - np.cos(radius * lengths) if radius else lengths > 1e-4) / lengths**2
        return v, v * long_wave_share(p, cutoff)

    f = filled if level is None else 1 / (1 + np.exp(np.minimum((run.energies - level) / METAL_TEMPERATURE, 99)))
    terms = list(casida_terms(literal, run, f, wanted, cutoff, bare))

    _, rpa = ritz_rpa(shell.save, l_truncated_coulomb=bool(radius))
    rpa, ctx = replace(rpa, symmetry=Symmetry.identity()), Context()
    states = lowest_states(rpa, shape, count, wanted, shift)
    frequencies = FREQUENCIES
    if level is not None:
        states = replace(states, grids=[replace(states.grids[0], smearing=Occupations(level, METAL_TEMPERATURE))])
        frequencies = METAL_FREQUENCIES
    coulomb = MoleculeCoulomb(radius) if radius else CrystalCoulomb(run.reciprocal / np.array(shape)[:, None])
    # A shifted grid lacks time reversal, so the literal sum has only the resonant half of χ₀, twice.
    transfers = rpa.transfers(shape)
    chi = grid_sum.polarisability(states.grids, transfers, cutoff, frequencies, ctx)
    summed = states.grids, [grid.occupations for grid in states.grids]
    halves = [grid_sum.resonant_sum(*summed, q, cutoff, frequencies, ctx) for q in transfers.points]
    chi = replace(chi, irreducible=[half * -2 for half in halves])
    stars = states.grids[0].stars
    order = [stars.star[stars.number(np.rint(k * shape - shift).astype(int))] for k in run.kpoints]
    assert states.grids[0].is_real == bool(radius)
    return terms, run.energies, states, chi, coulomb, order


@pytest.fixture
def as_literal(monkeypatch):
    """The literal sums have no width, and nothing for q = 0."""

    def nothing(states, *_):
        return np.zeros((3, *states.energies.shape))

    monkeypatch.setattr(spectrum, "LEAST_WIDTH", 0.0)
    monkeypatch.setattr("simple.gw.step.around_gamma", nothing)


def near_gap(states, order, slopes):
    chosen = (slopes > -0.5) & (abs(states.energies[order] - np.mean([states.edges.top, states.edges.bottom])) < 0.25)
    assert chosen.sum() >= 2
    return chosen


@pytest.mark.parametrize("name", ["skew", "silane", slow("skew-spinor")])
def test_the_self_energy_is_that_of_all_rpa_excitations(shell, as_literal, name):
    terms, kohn_sham, states, chi, coulomb, order = small_run(shell, name)
    _, _, filled, wanted = SMALL_RUNS[name]
    expected = casida_self_energy(terms, filled, kohn_sham[:, wanted], kohn_sham).diagonal(axis1=2, axis2=3).real
    sigma = gw_step(states, chi, coulomb, False, Context())
    fast = np.array([sigma.exchange, *sigma.correlation(states.energies, states.edges)])[:, order]
    chosen = near_gap(states, order, expected[2])
    np.testing.assert_allclose(RY * fast[0], RY * expected[0], atol=2e-3)
    np.testing.assert_allclose(RY * fast[1][chosen], RY * expected[1][chosen], atol=0.01)
    np.testing.assert_allclose(fast[2][chosen], expected[2][chosen], atol=0.005)


def test_the_self_energy_of_a_metal_is_that_of_all_rpa_excitations(shell, as_literal):
    """The Fermi level is put into the upper valence bands. At that energy nothing can decay."""
    level = PlainRun(shell.use("skew").save).energies[:, 2:4].mean()
    terms, kohn_sham, states, chi, coulomb, order = small_run(shell, "skew", level)
    f = 1 / (1 + np.exp(np.minimum((kohn_sham - level) / METAL_TEMPERATURE, 99)))
    assert ((f > 0.1) & (f < 0.9)).any()
    at_level = np.full((len(f), 2), level)
    expected = RY * casida_self_energy(terms, f, at_level, kohn_sham, level)[:2].diagonal(axis1=2, axis2=3).real
    sigma = gw_step(states, chi, coulomb, False, Context())
    np.testing.assert_allclose(RY * sigma.exchange[order], expected[0], atol=2e-3)
    np.testing.assert_allclose(RY * sigma.correlation(at_level, states.edges)[0][order], expected[1], atol=0.02)

    # The diagonal of the columns is Σ at the own energy.
    own = RY * (sigma.exchange + sigma.correlation(states.energies, states.edges)[0])[:, 0]
    (found,) = columns.screened_columns(states.grids, chi, coulomb, 0.0, True, Context())
    np.testing.assert_allclose([RY * of_star[3, 3].real for of_star in found], own, atol=0.02)


@pytest.mark.slow
def test_a_second_step_with_other_energies_is_the_literal_one(shell, as_literal):
    terms, kohn_sham, states, chi, coulomb, order = small_run(shell, "skew")
    opened = kohn_sham + 0.3 * (np.arange(kohn_sham.shape[1]) >= 4)
    expected = RY * casida_self_energy(terms, 4, opened[:, 3:5], opened)[:2]
    first = gw_step(states, chi, coulomb, False, Context())
    moved = states.corrected(GapCorrection((4,), 0, 0, 0.3, 1, 1))
    second = gw_step(moved, chi, coulomb, False, Context()).correlation(moved.energies, moved.edges)[0]
    np.testing.assert_allclose(RY * second[order], expected[1].diagonal(axis1=1, axis2=2).real, atol=0.01)
    np.testing.assert_array_equal(gw_step(states, chi, coulomb, False, Context()).table, first.table)


@pytest.mark.parametrize("name", ["skew", "silane", slow("skew-spinor")])
def test_the_columns_of_the_self_energy_are_the_literal_ones(shell, as_literal, name):
    terms, kohn_sham, states, chi, coulomb, order = small_run(shell, name)
    _, _, filled, wanted = SMALL_RUNS[name]
    top = filled - 1 - wanted.start
    at_top = np.repeat(kohn_sham[:, [filled - 1]], wanted.stop - wanted.start, axis=1)
    expected = RY * casida_self_energy(terms, filled, at_top, kohn_sham)[:2].sum(axis=0)[..., top]
    gap = states.edges.bottom - states.edges.top
    (found,) = columns.screened_columns(states.grids, chi, coulomb, gap, True, Context())
    found = RY * np.array([found[star][wanted, filled - 1] for star in order])
    is_near = kohn_sham[:, filled - 1] > states.edges.top - gap  # a deeper state can decay
    # The states have other phases, and within a level they are mixed otherwise.
    sizes = (np.linalg.norm(np.split(each[is_near], 2, axis=1), axis=2) for each in (found, expected))
    np.testing.assert_allclose(*sizes, atol=0.01)
    assert name == "silane" or abs(expected[is_near, top + 1 :]).max() > 0.05


def test_gw0_solves_the_literal_equation(shell, as_literal):
    """With a potential that leaves one step to open the gap by about 3 eV."""
    terms, kohn_sham, states, chi, coulomb, order = small_run(shell, "skew")
    sigma = gw_step(states, chi, coulomb, False, Context())
    replaced = sigma.exchange + sigma.correlation(states.energies, states.edges)[0] + [0.12, -0.12]
    converged = Converged(states, sigma, replaced, sigma.exchange, np.zeros((2, 1, 1)), {})
    found, once = (solve(converged).energies[order] for solve in (energies.iterated, energies.one_shot))

    shifts, in_g = found - kohn_sham[:, 3:5], kohn_sham.copy()
    for side, bands in enumerate((slice(4), slice(4, None))):
        in_g[:, bands] += Trend.fitted(kohn_sham[:, [3 + side]], shifts[:, [side]])(kohn_sham[:, bands])
    exchange, correlation, _ = casida_self_energy(terms, 4, found, in_g).diagonal(axis1=2, axis2=3).real
    np.testing.assert_allclose(RY * shifts, RY * (exchange + correlation - replaced[order]), atol=0.01)
    assert RY * np.diff(found - once).min() > 0.1


@pytest.mark.slow
@needs_potential
def test_self_consistent_gw_is_the_literal_one(tmp_path, as_literal, monkeypatch):
    """On 2³ points and at one cutoff. The cores and the limits are tested on their own.

    The LDA is so good for silicon that its states hardly change. So here Σ replaces only 0.4 of it. That also
    widens the gap, so that the empty state at Γ cannot decay into the few poles of so coarse a grid.
    """
    ecutwfc, cutoff, shape, ctx = 5.5, 3.0, (2, 2, 2), Context()
    save = silicon(tmp_path, ecutwfc)(*SMALL)
    system, rpa = ritz_rpa(save)
    literal = LiteralScgw(save, POTENTIAL, ecutwfc, cutoff, system.run.state.dense_grid[0])
    literal.iterate(passes=0)
    before = np.array([each[:8] for each in literal.energies])
    np.testing.assert_allclose(RY * np.diff(before[0]), RY * np.diff(literal.run.energies[0, :8]), atol=2e-3)
    literal.v_xc *= 0.4
    literal.iterate(passes=3)

    plan = GwGrids(shape, shape, shape, shape, np.zeros(3), shape, (cutoff,), ecutwfc / cutoff, [slice(0, 5)])
    coulomb = CrystalCoulomb(literal.b / 2)
    monkeypatch.setattr(ShamSchlueter, "of_short_correlation", lambda self, _: np.zeros((1, len(self.trials))))
    operators = system.gw_operators(lowest_states(rpa, shape, 8, slice(0, 5)).grids)
    weaker = replace(operators, v_xc=[Local(0.4 * operators.v_xc[0].potential)])
    start = Start(partial(system.ritz_rpa, [4]), system.run.state, weaker, system.density, plan, coulomb)
    added = self_consistent_potential(start, rpa.symmetry, KeptSteps(Checkpoint(), ctx), ctx).added
    system = replace(system, run=with_added_potential(system, added, [4], ctx))
    states = lowest_states(system.ritz_rpa([4]), shape, 1000, slice(0, 5))
    (grid,) = states.grids
    chi = grid_sum.polarisability(states.grids, rpa.transfers(shape), cutoff, FREQUENCIES, ctx)
    sigma = gw_step(states, operators.kernel(chi), coulomb, False, ctx)
    exchange = sigma.exchange + short_wave_exchange(grid, *states.levels, grid, coulomb, (cutoff, 3 * ecutwfc), ctx)
    replaced = system.gw_operators(states.grids).replaced(states, ctx) - 0.6 * operators.replaced(states, ctx)
    solution = energies.iterated(Converged(states, sigma, replaced, exchange, np.zeros((2, 1, 1)), {}))

    def from_top(values):
        return RY * (values[:, 3:5] - values[0, 3])

    assert abs(from_top(states.energies[grid.stars.star]) - from_top(before)).max() > 0.2
    found, expected = from_top(solution.energies[grid.stars.star]), from_top(literal.quasiparticles())
    np.testing.assert_allclose(found[:, 1], expected[:, 1], atol=0.02)
    np.testing.assert_allclose(found[1, 0], expected[1, 0], atol=0.02)  # at X the top lies so deep that it can decay
