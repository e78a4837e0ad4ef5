"""Runs and keys that must be refused, or warned of."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import MODEL, load, number_after, unpack

EXTRA_TERMS = [
    ("</dft>", "<dftU><lda_plus_u_kind>2</lda_plus_u_kind></dftU></dft>", "intersite V"),
    ("<tbeta_smoothing>false", "<tbeta_smoothing>true", "tbeta_smoothing"),
    ("</dft>", "<vdW><vdw_corr>ts-vdw</vdw_corr></vdW></dft>", "van der Waals"),
    ("</output>", "<boundary_conditions><assume_isolated>esm</assume_isolated></boundary_conditions></output>", "esm"),
    (
        "</input>",
        "<electric_field><gate_settings><use_gate>true</use_gate></gate_settings></electric_field></input>",
        "gate",
    ),
]


def test_missing_or_mismatched_gwl_files(shell):
    keys, out = {"num_val": 1, "num_cond": 1}, shell.folder / "out"
    assert "w_type = 1" in shell.use("si-sym").error("simple")
    shell.use("si-gwl2")
    assert "numw_prod = 12" in shell.error("simple", numpw=100, **keys)
    (out / "si.basis2simple2").rename(out / "aside")
    assert "basis2simple" in shell.error("simple", **keys)
    (out / "aside").rename(out / "si.basis2simple2")
    shell.use("si-gwl1")  # leaves the second file behind, as a rerun on one rank does
    assert "Warning: The GWL" not in shell.run("simple", **keys)
    (3 * np.fromfile(out / "si-polawd.00000")).tofile(out / "si-polawd.00000")
    assert "Warning: The GWL screening is unphysical" in shell.run("simple", **keys)
    assert "do not match" in shell.use("si-sym").error("simple")
    shell.use("si-gwl2")
    (out / "si-polawd.00000").write_bytes(bytes(80))
    assert "13 x 13" in shell.error("simple", **keys)


def test_bad_grids_metals_and_split_levels(shell):
    assert "not a uniform grid" in shell.use("si-cube").error("simple", **MODEL)
    assert "(3, 3, 3)" in shell.use("si-sym").error("simple", nkpoints=(2, 2, 2), **MODEL)
    assert "fill 4 bands" in shell.error("simple", num_nbndv=3, **MODEL)
    assert "molecule" in shell.error("simple", l_truncated_coulomb=True, **MODEL)
    log = shell.run("simple", num_val=1, num_cond=1, s_bands=0.1, s_product=1.0, **MODEL)
    assert "Warning: The band window cuts through a degenerate level" in log and "the optimal engine" in log
    assert "from 0.0 eV above the direct gap on" in log  # the level at the top of the valence bands
    assert "only 27 transitions" in shell.error("simple-bse", task=0, nvec=28)
    assert "closes the gap" in shell.error("simple-bse", scissor=-9.0)
    Path("out/si.bse.h5").rename("out/si.ip.h5")
    assert "another program" in shell.error("simple-ip")
    assert "calc_mode = 0" in shell.error("simple-bse")
    assert "metal" in shell.use("ag").error("simple", **MODEL)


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


STILL_REFUSED = [
    ("mgo-paw-ortho", "<lda_plus_u_kind>0", "<lda_plus_u_kind>2", "intersite V"),
    ("mgo-paw-ortho", "</dftU>", '<Hubbard_back species="O"/></dftU>', "second shell"),
    ("mgo-paw-ortho", "</dftU>", '<Hubbard_U specie="O" label="2s">0.1</Hubbard_U></dftU>', "second shell"),
    ("mgo-paw-ortho", "</dftU>", '<Hubbard_Um specie="O">0.1 0 0</Hubbard_Um></dftU>', "Hubbard_Um"),
    *(("mgo-paw-ortho", ">ortho-atomic<", f">{kind}<", f"projectors '{kind}'") for kind in ("pseudo", "file", "wf")),
    ("mgo-v-qe7", 'label1="2p" specie2="O"', 'label1="2s" specie2="O"', "second shell"),
    ("mgo-us", "<real_space_q>false", "<real_space_q>true", "real_space_q"),
    ("mgo-us", "<tq_smoothing>false", "<tq_smoothing>true", "tq_smoothing"),
    ("mgo-us", "<tbeta_smoothing>false", "<tbeta_smoothing>true", "tbeta_smoothing"),
    ("mgo-paw", "<functional>.*?<", "<functional>NOVEL<", "PAW needs it within the spheres"),
    ("skew", "</dft>", '<dftU><Hubbard_U specie="As" label="4p">0.1</Hubbard_U></dftU></dft>', "fully relativistic"),
    ("si-sym", "<uspp>false", "<uspp>true", "are norm-conserving"),
]


@pytest.mark.parametrize(("run", "pattern", "replacement", "name"), STILL_REFUSED)
def test_forms_of_augmentation_and_of_u_that_cannot_be_rebuilt(shell, run, pattern, replacement, name):
    shell.use(run).edit_xml(pattern, replacement)
    assert name in shell.error("simple", calc_mode=1)


@pytest.mark.parametrize("suffix", [".van", ".RRKJ3"])
def test_old_formats_of_pseudopotentials_are_named(shell, suffix):
    shell.use("si-sym").edit_xml("Si.pz.upf", f"Si{suffix}")
    (shell.save / f"Si{suffix}").write_text("    7    3    2\n silicon  1.4E+01")
    message = shell.error("simple", calc_mode=1)
    assert f"{suffix} format" in message and "upfconv.x" in message


@pytest.mark.parametrize(("suffix", "text"), [(".gth", "Goedecker pseudopotential for Si"), (".psml", "<psml><grid/>")])
def test_other_formats_of_pseudopotentials_are_not_called_corrupt(shell, suffix, text):
    shell.use("si-sym").edit_xml("Si.pz.upf", f"Si{suffix}")
    (shell.save / f"Si{suffix}").write_text(text)
    message = shell.error("simple", calc_mode=1)
    assert f"{suffix} format" in message and "with a UPF file" in message and "corrupt" not in message


def test_an_inverted_gap_is_named_and_not_sent_to_simple_ip_as_a_metal(shell):
    shell.use("si-inverted").run("simple", calc_mode=1, check_interpolation=False)
    for message in (shell.error("simple", **MODEL), shell.error("simple-ip", interp_grid=(2, 2, 2), scissor=0.7)):
        assert "gap the functional has inverted" in message and "This is a metal" not in message


def test_a_molecule_is_truncated_unless_a_key_makes_it_periodic(shell):
    keys = {"num_val": 1, "num_cond": 1, "check_interpolation": False, **MODEL}
    shell.use("silane")
    for periodic in ({"interp_grid": (1, 1, 1)}, {"l_truncated_coulomb": False}):
        assert "without interp_grid and with l_truncated_coulomb" in shell.run("simple", **periodic, **keys)
    assert "periodic images interact" not in shell.run("simple", **keys)
    assert load(shell.folder / "out/silane.bse.h5").coulomb.radius == pytest.approx(5.5)


@pytest.mark.parametrize(("pattern", "replacement", "name"), EXTRA_TERMS)
def test_both_programs_warn_of_dipoles_that_lack_a_non_local_term(shell, pattern, replacement, name):
    shell.use("silane").edit_xml(pattern, replacement)
    for log in (shell.run("simple", num_val=1, num_cond=1, **MODEL), shell.run("simple-bse")):
        assert ("whose commutator the dipoles lack" in log) == (name not in ("van der Waals", "esm", "gate"))
