"""The absorption edge: Elliott's spectrum, the lines, and what must not matter."""

import numpy as np
import pytest
import scipy
from support import RY, distance, expects, launch, slow
from two_bands import CUBIC, FCC, TwoBands

import simple
from simple.bse import constants
from simple.bse.solvers.haydock import haydock
from simple.crystal.nested_grid import NestedGrid
from simple.optics.edge_lines import EdgeLines
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.states.direct_valleys import levels_to_resolve

LINES = EdgeLines(0.2 / RY, 0.1, 0.04 / RY)
SHEET = {"num_val": 1, "num_cond": 1, "w_type": 1, "screening_length": 40.0, "s_bands": 0.001, "s_separable": 0.003}
SHEET |= {"interp_grid": (15, 15, 1), "interp_shift": constants.OFF_SYMMETRY, "check_interpolation": False}


def test_narrowing_lines_keep_their_weights_and_obey_kramers_and_kronig():
    rng = np.random.default_rng(0)
    energies, strengths = 0.095 + 0.2 * rng.random(3000), rng.random((3000, 1))
    at = np.linspace(-2, 2.4, 16000)
    summed = LINES.summed(energies, strengths, at)[:, 0]
    assert -np.trapezoid(summed.imag, at) / np.pi == pytest.approx(strengths.sum(), rel=1e-4)
    inside = (at > 0) & (at < 0.4)
    transform = -scipy.signal.hilbert(summed.imag, 32 * len(at))[: len(at)].imag
    assert distance(transform[inside], summed.real[inside]) < 0.002
    sigmas = LINES.widths(energies) / np.sqrt(2 * np.log(2))
    literal = scipy.stats.norm.pdf(at[inside, None], energies, sigmas) @ strengths[:, 0]
    assert distance(-summed.imag[inside] / np.pi, literal) < 1e-3


@pytest.mark.parametrize(
    ("lattice", "mass", "epsilon"), [slow(FCC, 0.07, 10.0), slow(FCC, 0.25, 6.0), (CUBIC, 0.15, 5.0)]
)
def test_two_parabolic_bands_give_elliotts_spectrum(lattice, mass, epsilon):
    """R. J. Elliott, Phys. Rev. 108, 1384 (1957), with the same lines. The rydbergs are 10, 94 and 82 meV."""
    model = TwoBands(lattice, 12, mass, epsilon, np.full(3, 0.5), np.array(constants.OFF_SYMMETRY), gap=LINES.gap)
    rise = constants.EDGE_RISE * LINES.least
    levels = levels_to_resolve(model.zone, model.shape, model.valley[None], model.energies, rise)
    grid = NestedGrid.around(model.zone, model.shape, model.valley[None] - model.base.origin, levels, 1.6)
    hamiltonian = model.hamiltonian(grid)
    chain = haydock(hamiltonian, hamiltonian.roots[:, None] + 0j, 220, None, Checkpoint(), Context())
    at = LINES.gap + np.linspace(-0.2, 0.9, 111) / RY
    found = -LINES.summed(*chain.poles(), at)[:, 0].imag * model.prefactor / (8 * np.pi)

    # |F(0)|² of the bound states, and of the continuum in each step of k.
    rydberg, radius, n = mass / epsilon**2, epsilon / mass, np.arange(1, 200)
    k = (np.arange(6000) + 0.5) * 1e-4
    sommerfeld = 2 * np.pi / (k * radius) / -np.expm1(-2 * np.pi / (k * radius))
    energies = LINES.gap + np.concatenate([-rydberg / n**2, k**2 / mass])
    weights = np.concatenate([1 / (np.pi * radius**3 * n**3), sommerfeld * k**2 * 1e-4 / (2 * np.pi**2)])
    wanted = -LINES.summed(energies, weights[:, None], at)[:, 0].imag
    # The zone ends, and so F(0) lacks the tail 8π F(0) / a k⁴ beyond it.
    zone_radius = (3 * abs(np.linalg.det(lattice)) / (4 * np.pi)) ** (1 / 3)
    wanted *= (1 - 4 / (np.pi * radius * zone_radius)) ** 2
    assert distance(found, wanted) < 0.03


def test_the_edge_of_independent_particles_is_dark_below_the_gap_and_is_that_of_a_dense_grid(prepared):
    path = prepared("lif", calc_mode=1, s_bands=0.002, check_interpolation=False)
    spectrum = simple.ip_spectrum(path, interp_grid=(12, 12, 12), line_shape="adaptive", gap=10.0, wmax=12 / RY, nw=601)
    energies, eps2 = spectrum.energies, spectrum.principal.eps.imag
    assert (
        spectrum.diagnostics["edge_width"] < 0.1
        and abs(eps2[energies < 9.75]).max() < 1e-3 * eps2[energies < 10.5].max()
    )
    first_ev = eps2[(energies > 10) & (energies < 10.9), 0]
    assert (first_ev / np.maximum.accumulate(first_ev)).min() > 0.95
    plain = {"line_shape": "gaussian", "inter_broadening": 0.1 / RY, "gap": 10.0, "wmax": 12 / RY, "nw": 601}
    dense = simple.ip_spectrum(path, interp_grid=(48, 48, 48), **plain)
    above = (energies > 10.25) & (energies < 11)
    assert distance(eps2[above], dense.principal.eps.imag[above]) < 0.03
    np.testing.assert_allclose(spectrum.principal.static, dense.principal.static, rtol=1e-3)


@pytest.mark.slow
def test_the_edge_of_a_sheet_has_its_exciton_and_its_symmetry_on_two_grids_and_on_two_ranks(prepared):
    path, keys = prepared("bn-fine", **SHEET), {"scissor": 2.0, "line_shape": "adaptive", "omega_max": 8.0}
    coarse, fine = (simple.bse_spectrum(path, interp_grid=(n, n, 1), **keys) for n in (18, 27))
    assert coarse.diagnostics["edge_grid"][0] > 18
    assert distance(coarse.eps_total.imag, fine.eps_total.imag) < coarse.diagnostics["grid_error_spectrum"]
    np.testing.assert_allclose(coarse.eps_total[:, 0], coarse.eps_total[:, 1], rtol=1e-9)
    exciton = simple.excitons(path, nvec=2, scissor=2.0, binding_tolerance=10.0).energies.mean()
    eps2 = coarse.eps_total.imag[:, 0]
    assert coarse.energies[eps2.argmax()] == pytest.approx(exciton, abs=0.02)
    assert eps2[coarse.energies < exciton - 0.25].max() < 1e-3 * eps2.max()
    done = launch("simple-bse", path.parents[1], ranks=2, prefix="bn", interp_grid=(18, 18, 1), **keys)
    assert done.returncode == 0, done.stdout
    assert distance(simple.load_results(path.parents[1] / "bn.results.h5").bse.eps_total, coarse.eps_total) < 0.003


@expects("The band window cuts")
@pytest.mark.slow
def test_a_given_width_stays_a_lorentzian_with_effort(prepared):
    path = prepared(
        "si",
        effort="quick",
        w_type=1,
        epsm=12.0,
        interp_grid=(3, 3, 3),
        s_bands=0.01,
        num_val=2,
        num_cond=1,
        s_separable=0.03,
        check_interpolation=False,
    )
    given, chosen = (simple.bse_spectrum(path, scissor=0.8, **keys) for keys in ({"eta": 0.02}, {}))
    assert (given.settings["line_shape"], chosen.settings["line_shape"]) == ("lorentzian", "adaptive")
    in_gap = given.energies < 1.5
    assert chosen.eps_total.imag[in_gap].max() < 1e-6 < 0.1 < given.eps_total.imag[in_gap].max()
    assert np.ptp(chosen.principal.eps.imag, axis=1).max() < 1e-9 < np.ptp(given.principal.eps.imag, axis=1).max()
    drawing = simple.plot(chosen, show=["edge", "tauc"])
    assert drawing.axes[0].get_yscale() == "log"
    energies, tauc = drawing.axes[1].lines[0].get_data()
    alpha = np.interp(energies, chosen.energies, chosen.optics.absorption[:, 0])
    np.testing.assert_allclose(tauc, (alpha * energies) ** 2 / 1e8, rtol=1e-6)


@pytest.mark.slow
@expects("The band window cuts", "The separable fit may")
def test_the_indirect_exciton_is_the_limit_of_uniform_grids_at_its_momentum(prepared):
    """Silicon with so little screening that a uniform grid holds its exciton."""
    keys = {"w_type": 1, "epsm": 1.6, "lambdam": 2.7, "num_val": 3, "num_cond": 2, "interp_grid": (3, 3, 3)}
    path = prepared("si", effort="normal", s_bands=0.001, check_interpolation=False, **keys)
    result = simple.excitons(path, nvec=1, scissor=4.0)
    at_q = {"momentum": tuple(result.indirect_momentum), "long_range_exchange": False, "interp_shift": (0, 0, 0)}
    (uniform,) = simple.excitons(path, nvec=1, scissor=4.0, interp_grid=(12, 12, 12), **at_q).binding_energies
    assert abs(result.indirect_binding - uniform) < result.indirect_binding_error < 0.25 * uniform
