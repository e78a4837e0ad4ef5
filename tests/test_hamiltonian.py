"""The rebuilt Hamiltonian against pw.x, and the interpolation against finite differences and plane waves."""

import shutil
import sys

import numpy as np
import pytest
from support import IP, MODEL, RY, load, number_after, unpack

import simple
from simple.kohn_sham.functionals import BUILT_IN
from simple.kohn_sham.libxc import Libxc, from_libxc
from simple.qe_reader.functional import functional_named

SCALAR = ["ag", "si-sym", "si-pw", "si-pbesol", "si-revpbe", "si-blyp", "skew", "silane"]
SCALAR += ["si-lower-cutoff", "si-higher-cutoff"]  # of the nscf run than of the scf run
SPIN = ["skew-spinor", "sias-soc", "sias-soc-pbe", "fe-collinear", "fe-collinear-pbe"]
MAGNETIC_SPINORS = ["fe-noncollinear", "fe-noncollinear-pbe", "fe-soc", "fe-soc-pbe"]


@pytest.mark.parametrize("name", SCALAR + SPIN + MAGNETIC_SPINORS)
def test_eigenvalues_of_pw_x_are_met_to_a_millielectronvolt(shell, name):
    assert number_after("Rebuilt Hamiltonian", shell.use(name).run("simple", s_bands=0.1, **IP)) < 1


@pytest.mark.parametrize(
    ("name", "files"), [("si-blyp", "potential0.pp"), ("fe-collinear-pbe", ("potential1.pp", "potential2.pp"))]
)
def test_a_potential_from_pp_x_serves_for_an_unknown_functional(shell, name, files):
    shell.use(name).edit_xml("<functional>.*?<", "<functional>NOVEL<")
    assert "potential_file" in shell.error("simple", **IP)
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", potential_file=files, **IP)) < 1


def test_without_libxc_its_functionals_are_refused_by_name(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf.dft", None)
    message = shell.use("si-blyp").error("simple", **IP)
    assert "BLYP" in message and "[libxc]" in message


@pytest.mark.parametrize(
    ("name", "code"), [("PZ", "1+9"), ("PW", "1+12"), ("PBE", "101+130"), ("PBESOL", "116+133"), ("REVPBE", "102+130")]
)
@pytest.mark.parametrize("spins", [1, 2])
def test_built_in_functionals_agree_with_libxc(name, code, spins):
    rng = np.random.default_rng(0)
    density = np.geomspace(1e-3, 3, 50) * rng.uniform(0.3, 1, (spins, 50))
    gradient = rng.normal(size=(spins, 3, 50)) * density[:, None]
    theirs = from_libxc(name, code.split("+")).derivatives(density, gradient)
    for found, expected in zip(BUILT_IN[name].derivatives(density, gradient), theirs, strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lda", BUILT_IN["PZ"]),
        (" SLA  PW   PBE  PBE", BUILT_IN["PBE"]),
        ("sla-pw-rpb-pbc", BUILT_IN["REVPBE"]),
        ("XC-000I-000I-116L-133L-000I-000I", BUILT_IN["PBESOL"]),
        ("XC-001I-004I-003I-004I-000I-000I", BUILT_IN["PBE"]),
        ("XC-001-012-000-000", BUILT_IN["PW"]),
        ("RPBE", Libxc("117+130", True)),
        ("B86BPBE", Libxc("105+130", True)),
    ],
)
def test_names_of_functionals(name, expected):
    assert functional_named(name) == expected


def test_a_gradient_correction_on_another_lda_is_not_taken_for_pbe():
    with pytest.raises(simple.SimpleError, match="potential_file"):
        functional_named("SLA PZ PBX PBC")


@pytest.mark.parametrize(("name", "other"), [("si-sym", "PBE"), ("si-pbesol", "PBE")])
def test_another_functional_is_another_hamiltonian(shell, name, other):
    shell.use(name).edit_xml("<functional>.*?<", f"<functional>{other}<")
    assert "not that of pw.x" in shell.error("simple", **IP)
    assert not list(shell.folder.glob("out/*.h5"))


@pytest.mark.parametrize("name", ["ag", "fe-soc"])
@pytest.mark.parametrize("point", [(0.31, 0.72, 0.17), (0.0, 0.0, 0.0)])
def test_velocity_is_the_derivative_of_the_hamiltonian(prepared, name, point):
    """Γ has k + G = 0, where the gradient of a p projector is easily lost. Iron has weight on G outside Γ's sphere."""
    data = load(prepared(name, s_bands=0.01, **IP))
    model, point, step = data.channels[0], np.array(point), 1e-5

    def matrix(k):
        energies, vectors = model.eigenstates(k, model.projections(k[None], False)[0, 0], model.size)
        return (vectors * energies) @ vectors.conj().T

    found = next(model.solve(point[None], data.bands, True))
    for velocity, shift in zip(found.velocity, step * np.linalg.inv(model.gset.reciprocal), strict=True):
        slope = (matrix(point + shift) - matrix(point - shift)) / (2 * step)
        np.testing.assert_allclose(velocity, found.vectors.conj().T @ slope @ found.vectors, atol=1e-6)


def test_single_precision_velocities_of_large_cells_leave_the_energies_alone(prepared, monkeypatch):
    path, points = prepared("fe-soc", s_bands=0.01, **IP), np.array([[0.31, 0.72, 0.17]])
    exact = next(load(path).channels[0].solve(points, 12, True))
    monkeypatch.setattr("simple.kohn_sham.projectors.MANY_PROJECTORS", 0)
    quick = next(load(path).channels[0].solve(points, 12, True))
    np.testing.assert_allclose(quick.energies, exact.energies, atol=1e-12)
    assert 0 < abs(abs(quick.velocity) - abs(exact.velocity)).max() < 2e-6


def test_bands_pass_through_those_of_pw_x(prepared):
    path = prepared("si", **IP)
    run = simple.read_run("si", path.parent)
    found = simple.bands(path, run.kpoints, points=1)
    np.testing.assert_allclose(found.energies[..., :8], run.energies[..., :8], atol=0.02)
    assert found.distances[-1] == pytest.approx(found.vertices[-1])


def test_the_error_bar_falls_with_the_threshold_and_names_the_remedy(shell):
    loose, tight = (shell.use("ag").run("simple", calc_mode=1, **keys) for keys in ({"s_bands": 0.05}, {}))
    assert number_after("Interpolated bands up", loose) > 50 and "Lower s_bands" in loose
    assert number_after("Interpolated bands up", tight) < 50 and "Warning" not in tight
    assert "ecutwfc" not in loose
    for name in ("si-sym", "fe-collinear"):  # the bands of the first fall too low, and those of the second too high
        log = shell.use(name).run("simple", calc_mode=1, s_bands=1e-4)
        assert "Raise ecutwfc" in log and "Lower s_bands" not in log
    assert "Interpolated bands" not in shell.run("simple", **IP)


def test_the_error_bar_solves_the_problem_of_pw_x(shell, monkeypatch):
    """Steered to a k-point of the run, the relaxed energies must be the eigenvalues of pw.x."""
    from simple.jobs import rebuild

    run = simple.read_run(shell.use("si-cube").prefix, "out")
    original, exact = rebuild.interpolation_error, []

    def at_known_point(model, hamiltonian, _, count):
        found = original(model, hamiltonian, run.kpoints[3], count)
        energies, errors, _ = found
        exact.append((RY * (energies - errors), abs(RY * errors).max()))
        return found

    monkeypatch.setattr(rebuild, "interpolation_error", at_known_point)
    shell.run("simple", calc_mode=1, s_bands=0.1)
    assert exact[0][1] > 0.1
    np.testing.assert_allclose(exact[0][0], run.energies[0, 3, : len(exact[0][0])], atol=0.002)


EXTRA_TERMS = [
    ("</dft>", "<dftU/></dft>", "DFT+U"),
    ("<tbeta_smoothing>false", "<tbeta_smoothing>true", "tbeta_smoothing"),
    ("</dft>", "<hybrid/></dft>", "hybrid"),
    ("<functional>.*?<", "<functional>SCAN<", "meta-GGA"),
    ("</dft>", "<vdW><vdw_corr>ts-vdw</vdw_corr></vdW></dft>", "van der Waals"),
    ("</output>", "<boundary_conditions><assume_isolated>esm</assume_isolated></boundary_conditions></output>", "esm"),
    (
        "</input>",
        "<electric_field><electric_potential>sawtooth_potential</electric_potential></electric_field></input>",
        "tefield",
    ),
]


@pytest.mark.parametrize(("pattern", "replacement", "name"), EXTRA_TERMS)
def test_extra_terms_are_refused_only_where_the_hamiltonian_is_rebuilt(shell, pattern, replacement, name):
    shell.use("silane").edit_xml(pattern, replacement)
    assert name in shell.error("simple", calc_mode=1)
    assert name in shell.error("simple", interp_grid=(2, 2, 2), **MODEL)
    assert name in shell.error("simple", w_type=2)
    (warning,) = (line for line in shell.run("simple", **MODEL).splitlines() if "not checked" in line)
    assert warning.startswith("Warning:") and name in warning


def test_the_bse_on_the_states_of_pw_x_notices_those_of_another_run(shell):
    keys = {"num_val": 3, "num_cond": 3, **MODEL}
    assert number_after("Rebuilt Hamiltonian", shell.use("skew").run("simple", **keys)) < 1
    unpack("skew-moved", shell.folder / "other")
    shutil.copy("other/out/skew.save/wfc5.dat", shell.save)
    assert "check_eigenvalues = .false." in shell.error("simple", **keys)
    assert "not checked" in shell.run("simple", check_eigenvalues=False, **keys)
    (shell.save / "charge-density.dat").unlink()
    assert "not checked against their eigenvalues. The save folder holds no density" in shell.run("simple", **keys)


@pytest.mark.parametrize(
    ("flag", "attribute", "name"), [("uspp", "is_ultrasoft", "ultrasoft"), ("paw", "is_paw", "PAW")]
)
def test_ultrasoft_and_paw_are_refused(shell, flag, attribute, name):
    shell.use("si-sym").edit_xml(f"<{flag}>false", f"<{flag}>true")
    assert name in shell.error("simple", **MODEL)
    upf = shell.use("si-sym").save / "Si.pz.upf"
    upf.write_text(upf.read_text().replace(f'{attribute}="false"', f'{attribute}="T"'))
    assert name in shell.error("simple", calc_mode=1)
