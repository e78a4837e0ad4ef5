"""pw.x inputs as people type and save them."""

import numpy as np
import pytest
from pw_inputs import SAME_CRYSTAL, SILICON

from simple import SimpleError
from simple.files.namelists import quoted
from simple.workflow import pw_input, structure

FORMS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "one line": lambda text: text.replace("&control\n", "&CONTROL").replace("\n/\n&", " / &").encode(),
    "comments": lambda text: text.replace("\n", " ! it's a / & 'x'\n# nbnd = 3\n\n").encode(),
    "title": lambda text: ("Bob's silicon, a = 5.43 Å\n" + text).encode("latin-1"),
    "word processor": lambda text: text.replace("'scf'", "‘scf’").replace(" = ", "\u00a0=\u00a0").encode(),
    "braces": lambda text: (
        text.replace("S alat", "S {Alat}").replace("K_POINTS automatic", "k_points (automatic)").encode()
    ),
    "blanks and tabs": lambda text: text.replace("celldm(1)", "CellDM ( 1 )").replace(" 0.", "\t0.").encode(),
    "twice": lambda text: text.replace("ibrav = 2", "ecutwfc = 5, ibrav = 2,,").encode(),
    "&end": lambda text: text.replace("\n/\n", "\n&end\n").encode(),
    "slash and &end": lambda text: text.replace("\n/\n", "\n/&end\n").encode(),
    "second &system": lambda text: text.replace("ATOMIC_SPECIES", "&system ibrav = 1 /\nATOMIC_SPECIES").encode(),
    "no electrons": lambda text: text.replace("&electrons\n/\n", "").rstrip().encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_input(tmp_path, form):
    (tmp_path / "scf.in").write_bytes(FORMS[form](SILICON))
    assert pw_input.read(tmp_path / "scf.in") == pw_input.parse(SILICON, "")


def test_a_title_stays_text():
    title = "it's $(rm x) / &system ! # a = 1, ‘b’"
    given = pw_input.parse(SILICON.replace("prefix", f"title = {quoted(title)}, prefix"), "")
    assert pw_input.parse(given.text(), "").word("control", "title") == title


@pytest.mark.parametrize("form", SAME_CRYSTAL)
def test_the_structure_is_that_of_diamond_without_pw_x_too(form):
    crystal = structure.crystal_of(pw_input.parse(SAME_CRYSTAL[form], ""))
    bond = np.linalg.norm(crystal.positions[1] @ crystal.cell)
    np.testing.assert_allclose([crystal.volume, bond], [10.26**3 / 4, 10.26 * 3**0.5 / 4], rtol=1e-6)
    assert crystal.species.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("12\n/", "12", "no closing /"),
        ("prefix = 'si'", "outdir = ./tmp", "Quote paths"),
        ("ATOMIC_SPECIES", "", "no ATOMIC_SPECIES"),
        ("K_POINTS", "K_POINTS gamma\nK_POINTS", "two K_POINTS"),
        ("&system", "&inputsimple", "no &system"),
    ],
)
def test_what_pw_x_cannot_read_is_refused(old, new, words):
    with pytest.raises(SimpleError, match=words):
        pw_input.parse(SILICON.replace(old, new), "scf.in")
