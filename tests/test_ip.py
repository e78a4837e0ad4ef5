"""The independent-particle response against literal sums, limits and symmetry."""

import itertools

import numpy as np
import pytest
from scipy.special import expit
from support import IP, RY, distance, load, number_after

import simple
from simple.crystal import kgrid
from simple.crystal.symmetry import Symmetry
from simple.ip import fermi, smearing, sweep
from simple.ip.colour import colour
from simple.ip.tetrahedra import Tetrahedra
from simple.runtime.parallel import Comm

SILVER = {"s_bands": 0.01, "nkpoints": (3, 3, 3), **IP}
SMALL = {"interp_grid": (4, 3, 5), "use_symmetry": False, "nw": 101}


@pytest.mark.parametrize("name", ["ag", "fe-soc"])
def test_every_output_equals_its_literal_sum(prepared, name):
    path = prepared(name, **SILVER)
    found, data = simple.ip_spectrum(path, wmin=0.002, **SMALL), load(path)
    bands = list(data.channels[0].solve(kgrid.grid_points((4, 3, 5)), data.bands, True))
    e, v = np.array([b.energies for b in bands]), np.array([b.velocity for b in bands])
    mu, omega, eta, s = found.fermi_energy / RY, found.energies / RY, 0.00735, data.electrons_per_state
    scale = 8 * np.pi * s / data.crystal.volume / len(e)

    def delta(x):
        return expit(x / eta) * expit(-x / eta) / eta

    assert s * expit((mu - e) / 0.0018375).sum() / len(e) == pytest.approx(data.electrons, abs=1e-8)
    f, gaps = expit((mu - e) / 0.0018375), e[:, None] - e[:, :, None]
    k, n, m = np.nonzero(abs(gaps) > 1e-6 / RY)
    gap, weight, z = gaps[k, n, m], f[k, n] - f[k, m], omega[:, None] + 1j * eta
    products = v[k, :, n, m][:, :, None] * v[k, :, m, n][:, None]
    interband = np.eye(3) - scale * np.tensordot(weight / gap**2 / (z - gap), products, 1)
    drude = scale * np.einsum("kn,knm,kanm,kbmn->ab", delta(mu - e), abs(gaps) <= 1e-6 / RY, v, v).real
    assert abs(found.eps_interband - interband).max() < 1e-5 * abs(interband).max()
    np.testing.assert_allclose(found.drude_tensor, RY**2 * drude, atol=1e-7)
    assert distance(found.jdos, np.pi * scale * delta(gap - omega[:, None]) @ weight / omega**2 / RY) < 1e-5
    assert distance(found.dos, s / len(e) * delta(found.dos_energies[:, None] / RY - e.ravel()).sum(axis=1) / RY) < 1e-5
    total = np.diagonal(interband, 0, 1, 2) - np.diag(drude) / (omega * (omega + 0.00735j))[:, None]
    root = np.sqrt(total.mean(axis=1))
    assert distance(found.loss, -(1 / total).imag) < 1e-5
    assert distance(found.reflectivity, abs((root - 1) / (root + 1)) ** 2) < 1e-5
    # The Kubo conductivity holds the Hall term by itself.
    kubo = -scale * np.tensordot(weight / gap / (z - gap) / z, products - products.swapaxes(1, 2), 1)
    np.testing.assert_allclose(found.eps_total - found.eps_total.swapaxes(1, 2), kubo, atol=1e-5 * abs(kubo).max())


@pytest.mark.parametrize("margin", [0.06, 1e-6])
def test_binning_before_the_fermi_level_is_known_changes_nothing(prepared, monkeypatch, margin):
    """The tiny margin makes the first guess miss, which must be noticed."""
    path = prepared("ag", **SILVER)
    expected = simple.ip_spectrum(path, **SMALL)
    monkeypatch.setattr(sweep, "_KEEP_ALL_BYTES", 0)
    monkeypatch.setattr(sweep, "_FERMI_MARGIN", margin)
    found = simple.ip_spectrum(path, **SMALL)
    np.testing.assert_allclose(found.eps_total[1:], expected.eps_total[1:], atol=1e-8)
    given = simple.ip_spectrum(path, fermi_energy=expected.fermi_energy / RY, **SMALL)
    np.testing.assert_allclose(given.eps_total[1:], expected.eps_total[1:], atol=1e-8)


def test_a_sweep_that_loses_k_points_is_an_error(prepared, monkeypatch):
    path, whole = prepared("ag", **SILVER), sweep.blocks
    monkeypatch.setattr(sweep, "blocks", lambda count, size: whole(count - 1 if count == 60 else count, size))
    with pytest.raises(simple.SimpleError, match="sum to 0.98333"):
        simple.ip_spectrum(path, **SMALL)


def test_silver_has_the_drude_frequency_of_the_paper_and_is_nearly_white(prepared):
    found = simple.ip_spectrum(prepared("ag", **SILVER), interp_grid=(32, 32, 32), fermi_degauss=0.02205)  # as there
    np.testing.assert_allclose(np.sqrt(abs(found.drude_tensor)), 8.93 * np.eye(3), atol=0.3)
    assert found.colour_lab[0] > 95


@pytest.mark.parametrize("grid", [(6, 6, 6), (6, 6, 4)])
def test_symmetry_on_and_off_agree(prepared, grid):
    on, off = (
        simple.ip_spectrum(prepared("si", **IP), interp_grid=grid, inter_broadening=0.02, use_symmetry=use)
        for use in (True, False)
    )
    assert distance(on.eps_interband, off.eps_interband) < 0.005


def test_a_crystal_without_symmetry_keeps_time_reversal_alone(prepared):
    symmetry = load(prepared("skew", **IP)).symmetry
    assert symmetry.on_k.tolist() == [np.eye(3).tolist(), (-np.eye(3)).tolist()]


def test_level_zero_is_the_kinetic_energy_and_level_one_adds_the_local_potential(prepared):
    path, point = prepared("ag", **SILVER), np.array([0.1, 0.05, 0.2])
    model = load(path).channels[0]
    free, local = (next(model.solve(point[None], 3, True, level)) for level in range(2))
    basis, waves = model.basis[:, 0], point @ model.gset.reciprocal + model.gset.cartesian
    kinetic = basis.conj().T @ ((waves**2).sum(axis=1)[:, None] * basis)
    np.testing.assert_allclose(free.energies, np.linalg.eigvalsh(kinetic)[:3], atol=1e-10)
    np.testing.assert_allclose(local.energies, np.linalg.eigvalsh(kinetic + model.local)[:3], atol=1e-10)
    np.testing.assert_allclose(free.velocity[:, 0, 0], 2 * abs(basis @ free.vectors[:, 0]) ** 2 @ waves, atol=1e-10)
    lowest = next(model.solve(np.zeros((1, 3)), 1, False, 0)).energies[0]
    assert simple.ip_spectrum(path, h_level=0, **SMALL).dos_energies[0] == pytest.approx(RY * lowest)


def test_trilinear_mode_is_exact_on_its_nodes_and_of_second_order_between_them(prepared):
    """The points of a 3³ grid lie a third of the way between the nodes of a 16³ grid, and of a 32³ one."""
    keys = {"interp_grid": (3, 3, 3), "use_symmetry": False, "inter_broadening": 0.02}
    exact, errors = simple.ip_spectrum(prepared("si", **IP), **keys).eps_interband, {}
    for nodes in (6, 16, 32):
        path = prepared("si", nkpoints=(nodes,) * 3, **IP)
        errors[nodes] = distance(simple.ip_spectrum(path, nonlocal_interpolation=True, **keys).eps_interband, exact)
    assert errors[6] < 1e-9 and errors[32] < 0.001 and errors[16] > 3.5 * errors[32]


def test_either_input_switches_the_commutator_off(prepared):
    first = simple.ip_spectrum(prepared("ag", nonlocal_commutator=False, **SILVER), **SMALL).eps_interband
    second, on = (
        simple.ip_spectrum(prepared("ag", **SILVER), nonlocal_commutator=use, **SMALL).eps_interband
        for use in (False, True)
    )
    assert distance(first, second) < 1e-10 and distance(on, second) > 0.05


@pytest.mark.parametrize("keys", [{"fermi_ngauss": kind} for kind in (-99, -1, 0, 1)] + [{"tetrahedron_method": True}])
def test_the_fermi_level_of_an_insulator_is_in_the_gap(prepared, keys):
    path = prepared("si", **IP)
    edges = simple.bands(path, [[0, 0, 0], [0, 0.5, 0.5]], points=2).energies[0]
    found = simple.ip_spectrum(path, interp_grid=(4, 4, 4), **keys)
    assert edges[:, 3].max() + 0.2 < found.fermi_energy < edges[:, 4].min() - 0.2
    assert found.colour_lab is None


def test_a_gapped_crystal_has_no_drude_term(prepared):
    path, keys = prepared("si", **IP), {"interp_grid": (6, 6, 6)}
    found = simple.ip_spectrum(path, **keys)
    static = found.eps_interband[0, 0, 0].real
    assert not found.drude_tensor.any() and found.eps_total[0, 0, 0] == pytest.approx(static)
    assert found.reflectivity[0] == pytest.approx(((static**0.5 - 1) / (static**0.5 + 1)) ** 2)
    assert not simple.ip_spectrum(path, fermi_energy=(found.fermi_energy + 0.1) / RY, **keys).drude_tensor.any()
    for carriers in ({"fermi_energy": (found.fermi_energy + 1) / RY}, {"elec_temp": 0.01}):
        assert simple.ip_spectrum(path, **carriers, **keys).drude_tensor[0, 0] > 0.01


def test_a_doped_crystal_keeps_its_drude_term(prepared):
    with pytest.warns(simple.SimpleWarning, match="close to a band edge"):
        found = simple.ip_spectrum(prepared("si-doped", **IP), interp_grid=(8, 8, 8))
    assert found.drude_tensor[0, 0] > 0.01 and found.reflectivity[0] == 1


def test_the_default_fermi_level_holds_the_electrons_of_a_doped_crystal(prepared):
    path, keys = prepared("si-doped", **IP), {"interp_grid": (8, 8, 8), "use_symmetry": False}
    energies = np.array([b.energies for b in load(path).channels[0].solve(kgrid.grid_points((8, 8, 8)), 8, False)])

    def electrons(found, kind, width):
        return 2 * smearing.step((found.fermi_energy / RY - energies) / width, kind).sum() / 512

    assert electrons(simple.ip_spectrum(path, **keys), -99, 0.0018375) == pytest.approx(8.004, abs=1e-8)
    for given, kind, width in (({"fermi_ngauss": 0}, 0, 0.02), ({"fermi_degauss": 0.03}, -1, 0.03)):
        with pytest.warns(simple.SimpleWarning, match="meV below the one at which the occupations"):
            assert electrons(simple.ip_spectrum(path, **given, **keys), kind, width) == pytest.approx(8.004, abs=1e-8)


def test_the_default_fermi_level_of_a_honeycomb_is_at_its_dirac_point(prepared):
    path = prepared("silicene", **IP)
    at_k = simple.bands(path, [[1 / 3, 1 / 3, 0]] * 2, points=1).energies[0, 0]
    level = simple.ip_spectrum(path, interp_grid=(24, 24, 1)).fermi_energy
    assert np.sort(abs(at_k - level))[1] < 0.01


def test_cold_smearing_has_no_false_root_in_a_narrow_gap():
    energies = np.column_stack([np.linspace(-0.3, 0, 50), np.linspace(0.01, 0.02, 50)])
    assert 0 < fermi.smeared_level(energies, np.full(50, 0.02), 1, -1, 0.02, Comm()) < 0.01


def test_tetrahedra_equal_sampling_of_the_linear_interpolant():
    rng, shape = np.random.default_rng(0), (3, 2, 4)
    identity = Symmetry(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.zeros(1, bool))
    wedge = kgrid.wedge(shape, identity, np.zeros((1, 3)), np.eye(3))
    grid = np.sort(rng.random((*shape, 3)).round(1))  # rounded, so that corners often coincide
    samples = []
    for cell, order in itertools.product(np.ndindex(shape), itertools.permutations(range(3))):
        corner, corners = np.add(cell, (0, 1, 0)), []
        for axis in (*order, 0):
            corners.append(grid[tuple(corner % shape)])
            corner[axis] += -1 if axis == 1 else 1
        samples.append(rng.dirichlet(np.ones(4), 4000) @ np.array(corners))
    samples = np.ravel(samples)
    tetrahedra = Tetrahedra.of(wedge, grid[tuple(wedge.indices.T)], Comm())
    for filled in (0.4, 1.0, 2.3):
        assert tetrahedra.level(filled) == pytest.approx(np.quantile(samples, filled / 3), abs=1e-3)
    dos = tetrahedra.density_of_states(0.0005, 0.001, 1000)
    counts = 3 * np.histogram(samples, 20, (0, 1), density=True)[0]
    np.testing.assert_allclose(dos.reshape(20, -1).mean(axis=1), counts, atol=0.06)


@pytest.mark.parametrize("tetrahedra", [False, True])
def test_the_dos_below_the_gap_holds_the_electrons(prepared, tetrahedra):
    keys = {"interp_grid": (5, 5, 5), "inter_broadening": 0.001, "delta_energy_dos": 0.0002}
    found = simple.ip_spectrum(prepared("si", **IP), tetrahedron_method=tetrahedra, **keys)
    assert found.dos[found.dos_energies < found.fermi_energy].sum() * 0.0002 * RY == pytest.approx(8, rel=0.01)


def test_colours_of_known_mirrors():
    energies = np.linspace(1.5, 3.4, 200)
    for level, lightness, srgb in ((1.0, 100, 1), (0.184187, 50, 0.46633)):
        lab, rgb = colour(energies, np.full(200, level))
        np.testing.assert_allclose(lab, [lightness, 0, 0], atol=1e-3)
        np.testing.assert_allclose(rgb, srgb, atol=1e-4)
    lab, (red, green, blue) = colour(energies, 0.35 + 0.6 * expit((2.4 - energies) / 0.08))  # an edge like gold's
    assert lab[2] > 25 and red > green > blue
    assert colour(energies[:100], np.ones(100)) is None


def test_files_and_log_are_those_of_the_fortran(shell):
    first = shell.use("ag").run("simple", **SILVER)
    size = (shell.folder / "out/ag.ip.h5").stat().st_size
    log = shell.run("simple-ip", nw=11, wmax=3.0)
    assert "Added 7 periodic images of Gamma" in first and " Matrix elements computed and saved\n" in first
    assert (
        number_after("TOTAL NUMBER OF OPTIMAL BASIS VECTORS", first)
        == load(shell.folder / "out/ag.ip.h5").channels[0].size
    )
    assert [line[:34] for line in log.splitlines() if "Fermi energy" in line] == [" Fermi energy (broadening method) "]
    assert all(f" Drude plasma frequency ({ab}) = " in log for ab in ("xx", "yy", "zz", "xy", "xz", "yz"))
    assert "Warning: wmax" in log and "Grid 3 x 3 x 3" in log
    assert log.splitlines()[-1].startswith("     simple_ip    :") and log.endswith("s WALL (       1 calls)\n")
    widths = {"eps_inter_re": 4, "eps_inter_im": 4, "eps_tot_re": 4, "eps_tot_im": 4, "eels": 4, "optical_constants": 6}
    for name, width in {**widths, "jdos": 2, "dos_broadening": 2, "eps_inter_tensor": 19, "eps_tot_tensor": 19}.items():
        lines = (shell.folder / f"ag.{name}.dat").read_text().splitlines()
        assert lines[0][0] == lines[1][0] == "#" and {len(line) for line in lines[2:]} == {25 * width}
        assert not np.isnan(np.loadtxt(lines)).any()
    assert (shell.folder / "ag.optical_constants.dat").read_text().splitlines()[2].split()[2:] == ["Infinity"] * 3 + [
        "1.000000"
    ]
    np.testing.assert_allclose(np.loadtxt("ag.eels.dat")[:, 1:], shell.results().ip.loss, atol=1e-6)
    assert "(tetrahedra)" in shell.run("simple-ip", tetrahedron_method=True, wmax=0.3, intra_broadening=0.0)
    assert len(np.loadtxt("ag.dos_tetrahedra.dat")) > 100
    shell.run("simple", **{**SILVER, "nkpoints": (99, 99, 99)})
    assert (shell.folder / "out/ag.ip.h5").stat().st_size == pytest.approx(size, abs=100)
