"""The formats of pw.x, and damaged files. HYPOTHESIS_PROFILE=fuzz makes the property tests a fuzzing run."""

import re
import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest
from damage import damaged, edits
from hypothesis import given
from hypothesis import strategies as st
from qe_formats import to_hdf5, upf_schema, upf_v1, with_polynomials
from support import IP, MODEL, ROOT, number_after, unpack

from simple import SimpleError
from simple.qe_reader.numbers import floats
from simple.qe_reader.run import SaveFolder
from simple.qe_reader.upf import read_upf

PSEUDO = ROOT / "examples" / "pseudo"
IRON = read_upf(PSEUDO / "Fe.rel.upf")
V2 = (PSEUDO / "Fe.rel.upf").read_text()
STYLES = {
    "v1": upf_v1(IRON),
    "schema": upf_schema(V2),
    "v2": V2.replace('="true"', '=" T "').replace(' index="2"', ' index="*"'),
}
ARSENIC, ARSENIC_TEXT = read_upf(PSEUDO / "As.rel-us.upf"), (PSEUDO / "As.rel-us.upf").read_text()
OXYGEN, OXYGEN_TEXT = read_upf(PSEUDO / "O.pz-paw.upf"), (PSEUDO / "O.pz-paw.upf").read_text()
AUGMENTED = {
    "ultrasoft v1": (upf_v1(ARSENIC), ARSENIC),
    "ultrasoft v2": (re.sub(r' (first|second)_index="\d+"', "", ARSENIC_TEXT), ARSENIC),
    "ultrasoft schema": (upf_schema(ARSENIC_TEXT), ARSENIC),
    "PAW v2": (OXYGEN_TEXT.replace('q_with_l="true"', 'q_with_l=".TRUE."'), OXYGEN),
    "PAW schema": (upf_schema(OXYGEN_TEXT), OXYGEN),
}
FUZZED = {**STYLES, **{style: text for style, (text, _) in AUGMENTED.items()}}


@pytest.mark.parametrize("style", STYLES)
def test_every_upf_style_gives_the_same_pseudopotential(tmp_path, style):
    (tmp_path / "Fe.upf").write_text(STYLES[style], "latin-1")
    found = read_upf(tmp_path / "Fe.upf")
    assert found.j.tolist() == [1.5, 2.5, 0.5, 1.5] and found.valence == 8
    np.testing.assert_equal(asdict(found), asdict(IRON))


@pytest.mark.parametrize("style", AUGMENTED)
def test_every_upf_style_gives_the_same_augmentation(tmp_path, style):
    text, expected = AUGMENTED[style]
    (tmp_path / "X.upf").write_text(text, "latin-1")
    np.testing.assert_equal(asdict(read_upf(tmp_path / "X.upf")), asdict(expected))


def test_the_inside_of_q_is_replaced_by_its_polynomial_in_both_versions(tmp_path):
    coefficients = np.random.default_rng(0).normal(size=(3, 3, 3, 2))  # (a, b, L, power)
    radii, r = [0.5, 0.7, 0.9], ARSENIC.r[: ARSENIC.beta.shape[1]]
    pseudo = replace(
        ARSENIC, l=ARSENIC.l[:3], j=ARSENIC.j[:3], beta=ARSENIC.beta[:3], strength=ARSENIC.strength[:3, :3]
    )
    for text in (upf_v1(pseudo, radii, coefficients), with_polynomials(ARSENIC_TEXT, radii, coefficients)):
        (tmp_path / "X.upf").write_text(text, "latin-1")
        found = read_upf(tmp_path / "X.upf").augmentation.functions
        for a, b, order in ((0, 0, 0), (0, 2, 1), (1, 2, 0), (1, 2, 2)):
            inside = r ** (order + 2) * (coefficients[a, b, order, 0] + coefficients[a, b, order, 1] * r**2)
            expected = np.where(r < radii[order], inside, ARSENIC.augmentation.functions[order, a, b])
            np.testing.assert_allclose(found[order, b, a], expected, atol=1e-14)


def test_numbers_as_fortran_prints_them():
    assert floats(" 1.5D+01 2.0-100 1.0E+00-2.5E-01\n3,4").tolist() == [15, 2e-100, 1, -0.25, 3, 4]
    assert np.isnan(floats("1 ******")[1])


@pytest.mark.parametrize("name", ["silane", "fe-collinear-pbe", "fe-soc-pbe"])
def test_hdf5_save_folders(shell, name):
    to_hdf5(shell.use(name).save)
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", s_bands=0.1, **IP)) < 1
    path = next(shell.save.glob("wfc*.hdf5"))
    path.write_bytes(path.read_bytes()[:-999])
    assert f"{path.name} is truncated or corrupt" in shell.error("simple", **IP)


def test_stale_files_are_ignored(shell):
    shell.use("si-cube").use("si-sym")
    assert (shell.save / "wfc15.dat").exists()
    (shell.save / "ekin-density.dat").touch()
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", **IP)) < 0.01


def overwrite(path, offset, value):
    data = bytearray(path.read_bytes())
    data[offset : offset + value.nbytes] = value.tobytes()
    path.write_bytes(data)


DAMAGE = {
    "wfc2.dat does not exist": lambda save: (save / "wfc2.dat").unlink(),
    "the k-point is": lambda save: shutil.copy(save / "wfc1.dat", save / "wfc2.dat"),
    "shorter than its header says": lambda save: (save / "wfc2.dat").write_bytes((save / "wfc2.dat").read_bytes()[:-5]),
    "the number of plane waves is 2000000000": lambda save: overwrite(save / "wfc1.dat", 60, np.int32(2e9)),
    "not normalised": lambda save: overwrite(save / "wfc1.dat", -20, np.float64(0.5)),
    "NaN or infinity": lambda save: overwrite(save / "charge-density.dat", -20, np.float64("nan")),
    "charge-density.dat is truncated": lambda save: overwrite(save / "charge-density.dat", 8, np.int32(2e9)),
    "Si.pz.upf does not exist": lambda save: (save / "Si.pz.upf").unlink(),
    "Si.pz.upf is truncated": lambda save: (save / "Si.pz.upf").write_text((save / "Si.pz.upf").read_text()[:40000]),
    "data-file-schema.xml is truncated": lambda save: (save / "data-file-schema.xml").write_text("<a><output>"),
    "XML entities": lambda save: (save / "data-file-schema.xml").write_text(
        '<!DOCTYPE a [<!ENTITY b "bb">]><a>&b;</a>'
    ),
    "does not exist.\n     Set prefix": shutil.rmtree,
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_run_is_named_and_earlier_results_stay(shell, message):
    DAMAGE[message](shell.use("si-sym").save)
    earlier = shell.folder / "out/si.ip.h5"
    earlier.write_text("earlier")
    assert message in shell.error("simple", **IP)
    assert earlier.read_text() == "earlier" and not list(earlier.parent.glob(".*"))


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r'nr1="\d+"', 'nr1="100000000"'),
        (r'nr(\d)="\d+"', r'nr\1="900"'),
        ("<ecutwfc>.*?<", "<ecutwfc>1e9<"),
        ('nk1="3"', 'nk1="1000000000"'),
        ("<nelec>.*?<", "<nelec>-8<"),
        ("<nelec>.*?<", "<nelec>NaN<"),
    ],
)
def test_absurd_sizes_in_the_xml_are_refused(shell, pattern, replacement):
    shell.use("si-sym").edit_xml(pattern, replacement)
    assert "data-file-schema.xml" in shell.error("simple", **MODEL)


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("<calculation>nscf", "<calculation>scf", "did not converge"),
        ("<status>0", "<status>255", "stopped early"),
        ("<status>0</status>", "<exit_status>1</exit_status>", "status 1"),
        ("<wf_collected>true", "<wf_collected>false", "did not write its wavefunctions"),
        ("<occupations_kind>fixed", "<occupations_kind>from_input", "occupations = 'from_input'"),
        ("</input>", "<twoch_><twochem>true</twochem></twoch_></input>", "twochem"),
    ],
)
def test_failed_runs_and_imposed_occupations_are_refused(shell, pattern, replacement, message):
    shell.use("si-sym").edit_xml(pattern, replacement)
    assert message in shell.error("simple", **MODEL) and message in shell.error("simple", **IP)


@pytest.mark.parametrize(
    ("run", "edits", "message"),
    [
        ("si-sym", {"<calculation>nscf": "<calculation>scf"}, "did not converge"),
        ("si-sym", {"<band_structure>.*</band_structure>": ""}, "max_seconds"),
        ("si-qe7", {"<exit_status>0": "<exit_status>255"}, "max_seconds"),
    ],
)
def test_a_failure_is_named_and_not_the_files_that_it_left_out(shell, run, edits, message):
    """pw.x copies the UPF files into the save folder only when it succeeds."""
    (shell.use(run).save / "Si.pz.upf").unlink()
    for pattern, replacement in edits.items():
        shell.edit_xml(pattern, replacement)
    error = shell.error("simple", **IP)
    assert message in error and "UPF" not in error and "corrupt" not in error


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        ("<disk_io>low", "<disk_io>nowf"),
        ("<disk_io>low", "<disk_io>minimal"),
        ("<wf_collected>true", "<wf_collected>false"),
    ],
)
def test_the_states_of_an_older_run_are_not_taken_for_those_that_a_newer_one_did_not_write(shell, pattern, replacement):
    shell.use("si-qe7").edit_xml(pattern, replacement)
    assert "did not write its wavefunctions" in shell.error("simple", check_eigenvalues=False, **MODEL)


@pytest.mark.parametrize("version", ["6.7MaX", "7.2"])
def test_earlier_versions_write_their_states_with_a_minimal_disk_io(shell, version):
    shell.use("si-pw").edit_xml("<disk_io>low", "<disk_io>minimal")
    shell.edit_xml('VERSION="6.7MaX"', f'VERSION="{version}"')
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", **IP)) < 1


def test_the_bse_says_that_it_ignores_the_weights_of_listed_k_points(shell):
    keys = {"num_val": 1, "num_cond": 1, **MODEL}
    assert "weights" not in shell.use("skew").run("simple", **keys)
    shell.edit_xml(r'(<ks_energies>\s*<k_point weight=")[^"]*(.*)', r"\g<1>0.9\2")
    assert "Warning: The k-points of the pw.x run have unequal weights" in shell.run("simple", **keys)


def test_the_density_of_another_cell_is_refused(shell):
    unpack("skew", shell.folder)
    shutil.copy("out/skew.save/charge-density.dat", shell.use("si-sym").save)
    assert "another cell" in shell.error("simple", **IP)


def test_impossible_band_counts(shell):
    shell.use("si-sym")
    assert "the pw.x run has 8" in shell.error("simple", calc_mode=1, num_cond=5)
    assert "differs from num_nbndv" in shell.error("simple", calc_mode=1, num_val=3)
    assert "between 1 and num_nbndv" in shell.error("simple", num_val=5, **MODEL)
    assert "no empty state" in shell.error("simple", num_cond=0, **MODEL)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    unpack("si-pw", folder)
    return folder / "out" / "si.save"


@given(st.sampled_from(list(FUZZED)), edits)
def test_a_damaged_upf_gives_sound_tables_or_a_clear_error(scratch, style, changes):
    data = FUZZED[style].encode("latin-1")
    marks = np.flatnonzero(np.isin(np.frombuffer(data, np.uint8), list(b"<=>")))
    (scratch / "fuzz.upf").write_bytes(damaged(data, changes, marks))
    try:
        found = read_upf(scratch / "fuzz.upf")
    except SimpleError as error:
        assert "fuzz.upf" in error.cause
    else:
        assert len(found.r) == len(found.dr) >= found.beta.shape[1] and found.strength.shape == (len(found.l),) * 2
        assert np.isfinite(found.beta).all() and np.isfinite(found.strength).all()
        if found.augmentation:
            assert found.augmentation.functions.shape[2:] == found.beta.shape
            assert np.isfinite(found.augmentation.functions).all()
        if found.partial_waves:
            assert (
                found.partial_waves.pseudo.shape
                == found.partial_waves.all_electron.shape
                == (len(found.l), len(found.r))
            )
        assert all(len(orbital.values) == len(found.r) for orbital in found.orbitals)


@given(st.sampled_from(["wfc1.dat", "charge-density.dat", "data-file-schema.xml"]), edits)
def test_a_damaged_save_folder_gives_sound_arrays_or_a_clear_error(scratch, name, changes):
    original = (scratch / name).read_bytes()
    marks = [0, 50, 100, 150, len(original) // 2, len(original) - 60]
    if name.endswith("xml"):
        marks = [n for n in range(original.index(b"<output>"), len(original)) if original[n] == ord(">")]
    (scratch / name).write_bytes(damaged(original, changes, marks))
    try:
        run = SaveFolder.open(scratch)
        values, density = run.waves(0, 0, slice(0, 8))[1], run.density()
    except SimpleError as error:
        assert str(scratch) in error.cause
    else:
        np.testing.assert_allclose(np.linalg.norm(values[:, 0], axis=0), 1, atol=1e-4)
        assert np.isfinite(density.charge).all() and np.isfinite(run.state.energies).all()
    finally:
        (scratch / name).write_bytes(original)
