"""Conductivity, absorption, the sum rule and the Kerr effect, from the written files."""

import numpy as np
import pytest
from cases import SKEW
from hypothesis import given
from lattices import seeds
from literal import LiteralBse, model_screening
from scipy import constants
from support import COMPLETE, IP, MODEL, RY, distance, expects, load, number_after, slow

import simple
from simple.arrays import antisymmetric_part
from simple.optics.media import polar_kerr

WIDE_IP = {"interp_grid": (3, 3, 3), "wmax": 8.0, "nw": 8001, "inter_broadening": 0.02, "intra_broadening": 0.02}
WIDE_BSE = {"omega_max": 8 * RY, "spectrum_points": 8001, "eta": 0.02, "scissor": 0.7}
JOBS = {
    "insulator": ("skew", IP, "simple-ip", {**WIDE_IP, "fermi_ngauss": -99, "scissor": 2.0}),
    "metal": ("ag", {"s_bands": 0.01, **IP}, "simple-ip", WIDE_IP),
    "bse": ("skew", SKEW, "simple-bse", WIDE_BSE),
    "coupled": ("skew", SKEW, "simple-bse", {**WIDE_BSE, "coupling": True}),
}


def table(path):
    """By the names in the header, each as (energy, axis)."""
    values, names = np.loadtxt(path), path.read_text().splitlines()[0].split("]", 1)[1].split()
    return values[:, 0], {names[n].replace("_x", ""): values[:, n + 1 : n + 4] for n in range(0, len(names), 3)}


def run(shell, job):
    name, first, program, second = JOBS[job]
    shell.use(name).run("simple", **first | {"background": False})  # it has no absorption to go with it
    log = shell.run(program, **second)
    return log, *table(shell.folder / f"{name}.optical_properties{'_bse' * (program == 'simple-bse')}.dat")


@pytest.mark.parametrize("job", JOBS)
def test_the_written_properties_are_those_of_epsilon_in_si_units_and_obey_kramers_kronig(shell, job):
    log, energies, found = run(shell, job)
    spectrum = shell.results().bse or shell.results().ip
    eps = (spectrum.eps_total if spectrum.eps_total.ndim == 2 else spectrum.eps_total.diagonal(axis1=1, axis2=2))[1:]
    omega, index = energies[1:, None] * constants.e / constants.hbar, np.sqrt(eps)
    sigma = found["Re(sigma)[S/cm]"] + 1j * found["Im(sigma)[S/cm]"]
    assert distance(sigma[1:], -1j * constants.epsilon_0 * omega * (eps - 1) / 100) < 1e-5
    assert distance(found["absorption[1/cm]"][1:], 2 * omega * index.imag / constants.c / 100) < 1e-5
    for name, value in {"loss": -(1 / eps).imag, "n": index.real, "k": index.imag}.items():
        np.testing.assert_allclose(found[name][1:], value, atol=1e-6)
    np.testing.assert_allclose(found["R"][1:], abs((index - 1) / (index + 1)) ** 2, atol=1e-6)

    # The principal value, by Maclaurin's rule: the even points from the odd ones. σ stays finite in a metal.
    at, others = energies[0:1500:2, None], energies[1::2]
    imaginary = -2 / np.pi * at * (2 * energies[1] / (others**2 - at**2)) @ sigma.real[1::2]
    assert distance(sigma.imag[0:1500:2], imaginary) < 0.005
    if job == "metal":
        drude = spectrum.drude_tensor[0, 0] / (0.02 * RY) * constants.epsilon_0 * constants.e / constants.hbar / 100
        assert sigma[0, 0] == pytest.approx(drude, rel=1e-5) and "eps(0) =" not in log
    else:
        static = 1 + 2 / np.pi * (eps.imag[::2].mean(axis=1) / others).sum() * 2 * energies[1]
        assert number_after("Static dielectric constant", log) == pytest.approx(static, rel=1e-3)


def test_the_f_sum_is_the_weight_of_the_spectrum(shell):
    log, energies, found = run(shell, "metal")
    density = 11 / abs(np.linalg.det(simple.read_run("ag", "out").cell)) / constants.value("Bohr radius") ** 3
    whole = np.pi * density * constants.e**2 / (2 * constants.m_e)  # ∫ Re σ dω
    weight = 100 * found["Re(sigma)[S/cm]"].mean(axis=1)[1::2].sum() * 2 * energies[1] * constants.e / constants.hbar
    assert number_after("f-sum rule", log) == pytest.approx(100 * weight / whole, rel=0.01)


@pytest.mark.slow
def test_both_programs_find_the_f_sum_nearly_exhausted_whatever_the_correction(prepared):
    grid = {"interp_grid": (6, 6, 6)}
    ip = simple.ip_spectrum(prepared("si", num_cond=12, **IP), use_symmetry=False, scissor=1.0, **grid)
    path = prepared("si", num_cond=12, s_separable=0.5, check_interpolation=False, **grid, **MODEL)
    bse = simple.bse_spectrum(path, h_level=0, nonlocal_commutator=True, lanczos_step=2, conduction_stretch=1.2)
    np.testing.assert_allclose(ip.optics.f_sum, bse.optics.f_sum, rtol=0.01)
    assert 0.85 < ip.optics.f_sum.mean() < 1.1


@given(seeds)
def test_the_kerr_angles_are_those_of_the_ellipse_that_the_reflected_field_draws(seed):
    rng = np.random.default_rng(seed)
    diagonal, xy = complex(rng.uniform(-8, 8), rng.uniform(3, 9)), complex(*rng.uniform(-1, 1, 2))
    values, vectors = np.linalg.eig([[diagonal, xy], [-xy, diagonal]])
    index = vectors * np.sqrt(values) @ np.linalg.inv(vectors)
    reflected = np.linalg.solve(np.eye(2) + index, np.eye(2) - index)[:, 0]
    # x, -y and the direction of the reflected beam are right-handed.
    track = (reflected * [1, -1] * np.exp(-2j * np.pi * np.arange(8) / 8)[:, None]).real
    _, (major, minor), axes = np.linalg.svd(track)
    expected = np.arctan(axes[0, 1] / axes[0, 0]), np.sign(np.linalg.det(track[:2])) * np.arctan(minor / major)
    found = polar_kerr(np.array([[diagonal, diagonal, 5]]), np.array([[0, 0, xy]]))
    np.testing.assert_allclose(found[:, 0, 2], expected, atol=1e-9)


def test_the_kerr_effect_of_iron_has_the_published_sign(shell):
    """Far from converged. Measured, the rotation is near -0.5° at 1.5 eV."""
    shell.use("fe-soc").run("simple", s_bands=0.002, **IP)
    log = shell.run("simple-ip", interp_grid=(12, 12, 12), inter_broadening=0.03, intra_broadening=0.03, wmax=0.3)
    energies, found = table(shell.folder / "fe.optical_properties.dat")
    rotation = found["Kerr_rotation[deg]"]
    assert -1.5 < rotation[(energies > 1) & (energies < 2), 2].mean() < -0.2
    assert not rotation[:, :2].any() and "with light along z" in log


@pytest.mark.slow
def test_only_a_magnet_with_spinors_has_a_kerr_effect(prepared):
    for name in ("sias-soc", "fe-collinear"):
        assert simple.ip_spectrum(prepared(name, **IP), interp_grid=(2, 2, 2)).optics.kerr_rotation is None
    keys = {"num_val": 2, "num_cond": 2, "s_bands": 0.1, "s_product": 1.0, **MODEL}
    for name in ("skew-spinor", "skew-us-soc"):
        assert simple.bse_spectrum(prepared(name, **keys), h_level=0).optics.kerr_rotation is None


@pytest.mark.parametrize("coupling", [False, slow(True)])
def test_the_antisymmetric_part_of_the_bse_is_the_literal_one(prepared, coupling):
    """The k-points lack their opposites, which makes it large."""
    path = prepared("h3-noncollinear", num_val=3, num_cond=4, **MODEL, **COMPLETE)
    literal = LiteralBse(path.parent / "h3.save", (1, 1, 3), slice(0, 3), slice(3, 7), model_screening)
    if not coupling:
        literal.coupling = lambda **_: np.zeros((36, 36))
    with pytest.warns(simple.SimpleWarning, match="lacks the opposite"):
        found = simple.bse_spectrum(path, coupling=coupling, scissor=3.0, omega_max=20.0)
    expected = antisymmetric_part(literal.coupled_tensor(found.energies, scissor=3.0))
    assert distance(found.optics.gyration, expected) < 1e-3 and abs(found.optics.kerr_rotation).max() > 0.01


@pytest.mark.parametrize("coupling", [False, True])
@expects("The k-grid lacks the opposite of each")
@pytest.mark.slow
def test_the_complex_dipoles_of_all_excitons_give_the_whole_tensor_of_a_magnet(prepared, coupling):
    """Its antisymmetric part comes from their phases, and so from the two circular polarisations."""
    path, keys = prepared("h3-noncollinear", num_cond=2, **MODEL), {"scissor": 3.0, "coupling": coupling}
    excitons, spectrum = simple.excitons(path, nvec=18, **keys), simple.bse_spectrum(path, **keys)
    d, z = excitons.dipoles, spectrum.energies[:, None] + 0.0147j * RY
    products = RY * 8 * np.pi / load(path).crystal.volume * d[:, :, None].conj() * d[:, None]
    poles = np.tensordot(1 / (excitons.energies - z), products, 1) + np.tensordot(
        1 / (excitons.energies + z), products.conj(), 1
    )
    odd = [tensor - tensor.swapaxes(1, 2) for tensor in (poles, spectrum.eps_tensor)]
    assert distance(np.eye(3) + poles, spectrum.eps_tensor) < 1e-4 and distance(*odd) < 0.01
