"""The fast self-energy against two literal ones."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fast_gw import lowest_states, ritz_rpa
from literal import LiteralBse
from literal_gw import FCC_MADELUNG, ContourGw, casida_self_energy
from qe_formats import PlainRun
from quadrature import CellMean, wigner_seitz_corners
from support import ROOT, RY, slow

import simple
from simple.crystal.symmetry import Symmetry
from simple.gw import convergence, spectrum
from simple.gw.carry import expectation_values
from simple.gw.exchange import long_wave_share, short_wave_exchange
from simple.gw.self_energy import self_energy
from simple.gw.stage import Stage
from simple.runtime.context import Context
from simple.screening import grid_sum
from simple.screening.coulomb import CrystalCoulomb, MoleculeCoulomb

sys.path.insert(0, str(ROOT / "scripts"))
from pw_runs import NOSYM, call, listed, pw_input  # noqa: E402

POTENTIAL = Path("/usr/share/espresso/pseudo/Si.pz-vbc.UPF")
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


def run_silicon(folder):
    """Return the save folders of three nscf runs: the whole 4³ grid, that grid moved a little, and a small one."""

    def pw(calculation, system, kpoints):
        atoms, system = [("Si", "0 0 0"), ("Si", "0.25 0.25 0.25")], f"ibrav=2, celldm(1)=10.26, ecutwfc=20, {system}"
        electrons = "conv_thr=1d-10, diago_full_acc=.true."
        call(
            "pw.x", pw_input(calculation, "si", system, electrons, {"Si": POTENTIAL.name}, atoms, kpoints), folder, "pw"
        )

    def nscf(name, system, kpoints):
        pw("nscf", system, kpoints)
        return shutil.copytree(folder / "out/si.save", folder / f"{name}.save")

    shutil.copy(POTENTIAL, folder)
    pw("scf", "", "automatic\n6 6 6 0 0 0")
    points = np.indices((4, 4, 4)).reshape(3, -1).T / 4
    small = nscf("small", "nbnd=12", "automatic\n2 2 2 0 0 0")
    moved = nscf("moved", f"nbnd=4, {NOSYM}", listed(points + [1e-4, 0, 0]))
    return nscf("whole", f"nbnd=100, {NOSYM}", listed(points)), moved, small


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pw.x") and POTENTIAL.exists()), reason="needs pw.x and its Si.pz-vbc.UPF")
def test_silicon_has_the_reference_energies_and_the_fast_path_meets_them(tmp_path):
    whole, moved, small = run_silicon(tmp_path)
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
    chi = grid_sum.polarisability(states.grids, rpa.transfers(shape), 8.0, convergence.FREQUENCIES, ctx)
    stage, (partners,) = Stage.of(states, chi, coulomb, False, ctx), lowest_states(rpa, (2, 2, 2), 8, slice(0, 8)).grids
    exchange = stage.exchange + short_wave_exchange(*states.grids, *states.levels, partners, coulomb, (8.0, 80.0), ctx)
    potentials = expectation_values(states, system.gw_operators().replaced, ctx)
    stars = states.grids[0].stars
    places = [(stars.star[stars.number(np.multiply(k, 4).astype(int))], bands[0]) for k, bands in LEVELS]
    parts = states.energies, potentials, exchange, *stage.correlation(states.energies, states.edges)
    fast = table(*(part[tuple(np.transpose(places))] for part in parts))
    # The top at X lies so deep that it can decay. Its Z depends on the width of the poles, which is 0.1 eV here.
    assert (abs(averaged - REFERENCE) < [0.01, 0.01, 0.02, 0.01, 0.01, 0.01]).all(), averaged - REFERENCE
    np.testing.assert_allclose(fast, expected, atol=0.02)

    # In the independent program, the step from 8 Ry to an infinite cutoff adds 0.09 eV to the gap at Γ.
    small.rename(tmp_path / "out/small.save")
    assert simple.quasiparticles(simple.read_run("small", tmp_path / "out")).direct_gap == pytest.approx(
        REFERENCE[4, 1] - REFERENCE[4, 0] + 0.09, abs=0.05
    )


SMALL_RUNS = {  # the grid, its shift in steps, the filled bands and the bands beside the gap
    "skew": ((2, 1, 3), (0.2, 0.2, 0.1), 4, slice(3, 5)),
    "mgo-paw": ((1, 1, 3), (0.1, 0.2, 0.1), 4, slice(3, 5)),
    "skew-spinor": ((2, 1, 3), (0.2, 0.2, 0.1), 8, slice(6, 10)),
    "silane": ((1, 1, 1), (0, 0, 0), 4, slice(2, 6)),
}


@pytest.mark.parametrize("name", ["skew", "silane", "mgo-paw", slow("skew-spinor")])
def test_the_self_energy_is_that_of_all_rpa_excitations(shell, monkeypatch, name):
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

    expected = casida_self_energy(literal, run, filled, wanted, cutoff, bare)

    _, rpa = ritz_rpa(shell.save, l_truncated_coulomb=bool(radius))
    rpa, ctx = replace(rpa, symmetry=Symmetry.identity()), Context()
    states = lowest_states(rpa, shape, count, wanted, shift)
    coulomb = MoleculeCoulomb(radius) if radius else CrystalCoulomb(run.reciprocal / np.array(shape)[:, None])
    # A shifted grid lacks time reversal, so the literal sum has only the resonant half of χ₀, twice.
    transfers = rpa.transfers(shape)
    chi = grid_sum.polarisability(states.grids, transfers, cutoff, convergence.FREQUENCIES, ctx)
    summed = states.grids, [grid.insulating_occupations for grid in states.grids]
    halves = [grid_sum.resonant_sum(*summed, q, cutoff, convergence.FREQUENCIES, ctx) for q in transfers.points]
    chi = replace(chi, leaders=[half * -2 for half in halves])
    (sigma,) = self_energy(states.grids, states.levels, chi, coulomb, states.edges, ctx)

    monkeypatch.setattr(spectrum, "_LEAST_WIDTH", 0.0)
    stage = Stage(np.ones(1), sigma.exchange, sigma.table, np.zeros(1), np.zeros(1))
    fast = np.array([sigma.exchange, *stage.correlation(states.energies, states.edges)])
    stars = states.grids[0].stars
    order = [stars.star[stars.number(np.rint(k * shape - shift).astype(int))] for k in run.kpoints]
    at_edges = (expected[2] > -0.5) & (
        abs(states.energies[order] - np.mean([states.edges.top, states.edges.bottom])) < 0.25
    )
    assert states.grids[0].is_real == bool(radius) and at_edges.sum() >= 2
    np.testing.assert_allclose(RY * fast[0, order], RY * expected[0], atol=2e-3)
    np.testing.assert_allclose(RY * fast[1, order][at_edges], RY * expected[1][at_edges], atol=0.01)
    np.testing.assert_allclose(fast[2, order][at_edges], expected[2][at_edges], atol=0.005)
