"""What a new user would get wrong without being told."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from cases import SKEW, dense
from support import IP, MODEL, RY, distance, expects, number_after, slow, unpack

import simple
from simple.bse.analysis.extent import halfway_overlaps
from simple.cli import tools
from simple.crystal.kgrid import KGrid
from simple.plots.figure import figure
from simple.states.windows import semicore_bands


def test_a_negative_exciton_stops_the_spectrum_and_one_just_above_zero_does_not(shell, skew):
    shell.use("skew").run("simple", **SKEW)
    threshold = -RY * float(np.linalg.eigvalsh(skew.matrix())[0])
    message = shell.error("simple-bse", scissor=threshold - 0.02)
    assert "unstable" in message and "lies at -0.020 eV" in message and "Raise direct_gap or scissor" in message
    assert not list(Path().glob("*.dat"))
    assert "negative energy" in shell.run("simple-bse", scissor=threshold - 0.02, task=0)
    shell.run("simple-bse", scissor=threshold + 0.02)
    assert shell.results().bse.eps_total.imag.min() > -1e-6
    assert "Warning: The ground state is unstable" in shell.run("simple-bse", h_level=2)


def test_a_negative_exciton_that_light_does_not_reach_stops_it_too(prepared):
    """The lowest excitons of these spinors are triplets."""
    path = prepared("skew-spinor", num_val=2, num_cond=2, s_bands=0.02, **MODEL)
    triplet, *_, singlet = RY * np.linalg.eigvalsh(dense(path))[:4]
    assert singlet - triplet > 0.02
    with pytest.raises(simple.SimpleError, match="unstable"):
        simple.bse_spectrum(path, scissor=-triplet - 0.01, lanczos_step=4)


@expects("The k-grid lacks the opposite of each")
def test_the_negative_magnon_of_a_magnet_is_only_a_warning(prepared):
    path = prepared("h3-noncollinear", num_cond=4, s_bands=1e-6, w_type=1, epsm=1.5)
    with pytest.warns(simple.SimpleWarning, match="usually the magnon"):
        assert simple.bse_spectrum(path).eps_total.imag.min() > -1e-6


def test_triplets_have_no_strength_and_their_haydock_files_say_what_they_are(shell, skew):
    shell.use("skew").run("simple", **SKEW)
    shell.run("simple-bse", task=0, spin_state=0)
    assert not shell.results().excitons.strengths.any() and not np.loadtxt("spectrum.txt")[:, 1].any()
    assert not np.loadtxt("skew.excitons.dat")[:, 2:13].any()
    Path("skew.excitons.dat").unlink()
    log, found = shell.run("simple-bse", spin_state=0), shell.results().bse
    assert "Warning: Triplets are spin-forbidden" in log and "Static dielectric" not in log
    assert distance(found.eps, skew.eps(found.energies, spin_state=0)) < 1e-4
    np.testing.assert_allclose(np.loadtxt("ab_coeff.dat", max_rows=1, comments=None), found.norms)
    tables = list(Path().glob("skew.*.dat"))
    assert len(tables) >= 4 and all("no absorption spectrum" in path.read_text().splitlines()[1] for path in tables)
    assert "triplets" in figure({"run": shell.results()}).axes[0].get_legend().get_texts()[0].get_text()


LIF = {"s_bands": 0.01, "check_interpolation": False}


@pytest.mark.parametrize("program", ["simple-ip", slow("simple-bse")])
def test_the_spectrum_of_a_wide_gap_reaches_past_its_onset(shell, program):
    if program == "simple-ip":
        first, second, low = {"calc_mode": 1}, {"interp_grid": (2, 2, 2)}, {"wmax": 0.735}
    else:
        first, second, low = {"num_val": 3, "num_cond": 4, **MODEL}, {}, {"omega_max": 10.0}
    shell.use("lif").run("simple", **LIF, **first)

    def run(**keys):
        log, spectrum = shell.run(program, **second, **keys), shell.results().ip or shell.results().bse
        assert spectrum.energies[-1] == pytest.approx(
            spectrum.settings.get("omega_max") or RY * spectrum.settings["wmax"]
        )
        return log, spectrum.energies[-1], spectrum.energies[spectrum.eps_total.imag.reshape(1001, -1)[:, 0].argmax()]

    log, top, peak = run(direct_gap=14.2)
    assert top == pytest.approx(23) and 12 < peak < 22 and "goes up to 23 eV" in log
    assert run(direct_gap=5.9)[1] == pytest.approx(10, abs=1e-3) and run(direct_gap=6.1)[1] == pytest.approx(15)
    assert "below the onset of absorption" in run(direct_gap=14.2, **low)[0]
    assert "below the onset" not in run(direct_gap=9.0, **low)[0]


@pytest.mark.slow
def test_the_default_dipoles_of_lif_give_the_dielectric_constant_of_its_rpa(shell):
    """Exchange alone is the RPA with local fields. Without the commutator the BSE was 20 % above it."""
    grids = {"interp_grid": (2, 2, 2), "interp_shift": (0.5, 0.5, 0.5), "rpa_kgrid": (2, 2, 2), "rpa_qgrid": (1, 1, 1)}
    log = shell.use("lif").run("simple", w_type=2, num_cond=7, **grids, **LIF)
    rpa = number_after("with local fields", log)
    assert "commutator" not in shell.run("simple-bse", h_level=1, coupling=True)
    found = shell.results().bse
    assert found.settings["nonlocal_commutator"] and found.optics.static.mean() == pytest.approx(rpa, rel=0.03)
    log = shell.run("simple-bse", h_level=1, coupling=True, nonlocal_commutator=False)
    change = 100 * (found.optics.static.mean() / shell.results().bse.optics.static.mean() - 1)
    assert "Warning: The dipoles lack" in log and change < -10
    assert float(re.findall(r"by about (\S+) %", log)[0]) == pytest.approx(change, abs=3)


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("si-sym", {}, True),
        ("si-sym", {"interp_grid": (2, 2, 2)}, True),
        ("si-sym", {"nonlocal_commutator": False}, False),
    ],
)
def test_the_dipoles_have_the_commutator_unless_a_key_says_otherwise(shell, name, keys, expected):
    small = {"num_val": 1, "num_cond": 1, "s_bands": 0.05, "s_separable": 0.1, "check_interpolation": False}
    shell.use(name).run("simple", **small, **MODEL, **keys)
    assert ("dipoles lack" not in shell.run("simple-bse", h_level=0, lanczos_step=2)) == expected
    assert shell.results().bse.settings["nonlocal_commutator"] == expected


@expects("The k-grid lacks the opposite of each")
def test_a_file_of_an_earlier_release_gets_the_commutator_too(shell):
    unpack("format-6", shell.folder)
    assert simple.bse_spectrum("magnet.bse.h5", h_level=0, lanczos_step=2).settings["nonlocal_commutator"]


@pytest.mark.slow
def test_the_default_valence_bands_leave_out_the_1s_of_lithium_and_nothing_else(shell):
    keys = {"num_cond": 1, "w_type": 1, "epsm": 1.9, **LIF}
    assert "Valence bands 1 to 5" in shell.use("lif").run("simple", num_val=5, **keys)
    assert "semicore" not in shell.run("simple-bse", omega_max=60.0, h_level=0, lanczos_step=2)
    shell.run("simple-bse", task=0, nvec=1)
    with_semicore = shell.results().excitons.energies
    assert "Valence bands 2 to 5" in shell.run("simple", **keys)
    assert "semicore" not in shell.run("simple-bse", task=0, nvec=1)
    np.testing.assert_allclose(shell.results().excitons.energies, with_semicore, atol=0.005)
    assert "Warning: The spectrum lacks the semicore" in shell.run("simple-bse", omega_max=60.0, lanczos_step=2)


def test_deep_bands_stay_if_no_gap_parts_them_from_the_others():
    levels = np.array([[-60, -40, -30, -27, -1, 9], [-60, -39, -29, -20, 0, 8]]) / RY
    assert semicore_bands(levels, 5) == 3
    levels[1, 2] = -26 / RY
    assert semicore_bands(levels, 5) == 2
    assert semicore_bands(levels, 1) == 0


@pytest.mark.parametrize(("points", "is_resolved"), [(6, False), (15, True)])
@pytest.mark.slow
def test_a_binding_energy_that_the_grid_cannot_resolve_is_marked(shell, points, is_resolved):
    """On 6², 15² and 24² points this exciton is bound by 2.55, 2.37 and 2.39 eV."""
    keys = {"num_val": 1, "num_cond": 1, "s_bands": 0.003, "w_type": 1, "screening_length": 5.0}
    shell.use("bn").run("simple", interp_grid=(points, points, 1), check_interpolation=False, **keys)
    log = shell.run("simple-bse", task=0, nvec=2)
    assert ("k-grid is too coarse" not in log) == ("%) *" not in log) == is_resolved
    assert (abs(shell.results().excitons.binding_energies[0] - 2.385) < 0.05) == is_resolved
    assert "too coarse" not in shell.run("simple-bse", task=0, nvec=2, h_level=1)


def test_a_molecule_has_no_images_to_meet(shell):
    shell.use("silane").run("simple", num_val=3, num_cond=1, l_truncated_coulomb=True, **MODEL)
    assert "too coarse" not in shell.run("simple-bse", task=0, nvec=1)


@pytest.mark.parametrize("shear", [0, 3])
def test_the_overlap_with_the_images_is_that_of_a_gaussian_for_any_lattice_vectors(shear):
    """Weights exp(-k² s²/2) give C(R) = exp(-R²/2s²). Twice that stands halfway between two images."""
    change, grid, spread = (
        np.array([[1, 0, 0], [shear, 1, 0], [0, 0, 1]]),
        KGrid.in_unit_cube((12,) * 3, np.zeros(3)),
        3,
    )
    k = grid.points @ np.linalg.inv(change).T
    weights = np.exp(-((2 * np.pi * spread * (k - np.rint(k))) ** 2).sum(axis=1) / 2)
    found = halfway_overlaps(weights[None] / weights.sum(), grid, 5.0 * change, np.empty((0, 3)))
    images = 1 + 2 * np.exp(-(12**2) / (2 * spread**2))
    assert found[0] == pytest.approx(2 * np.exp(-(6**2) / (2 * spread**2)) / images, rel=1e-3)


def test_labels_stay_text(shell):
    shell.use("si-pw").run("simple", s_bands=0.1, **IP)
    shell.run("simple-ip", interp_grid=(2, 2, 2))
    assert not shell.call(tools.main, "bands", "out/si.ip.h5", "$_$:0,0,0", "_X:0.5,0,0.5", "--points", "3")[0]
    Path("_$^$.csv").write_text("eV,n,k\n1,3,0\n3,5,1\n")
    labels = ["Si_$x_$", "_run1"]
    words = ["si.results.h5"] * 2 + ["--labels", *labels, "--measured", "_$^$.csv", "--show", "eps2", "bands"]
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert not shell.call(tools.main, "plot", *words, "-o", "si.svg")[0]
    assert {*labels, "_$^$", "$_$", "_X"} <= set(re.findall(r">([^<>]+)</text>", Path("si.svg").read_text()))
