"""paw.txt, occup.txt and the parameters of DFT+U."""

import re

import numpy as np
import pytest
from damage import damaged, edits
from hypothesis import given
from hypothesis import strategies as st
from support import IP, number_after, unpack

from simple import SimpleError
from simple.qe_reader.run import SaveFolder

QUICK = {"s_bands": 0.1, **IP}


@pytest.mark.parametrize("name", ["paw.txt", "occup.txt"])
def test_a_missing_or_damaged_file_is_named(shell, name):
    path = shell.use("mgo-paw-ortho").save / name
    whole = path.read_text()
    for text in (
        "",
        whole[: len(whole) // 2],
        whole + " 0.0",
        "NaN " + whole.split(None, 1)[1],
        whole.replace(".", "x"),
    ):
        path.write_text(text)
        assert f"{name} is truncated or corrupt" in shell.error("simple", **QUICK)
    path.write_text(" ".join(str(0.8 * float(word)) for word in whole.split()))
    assert "not that of pw.x" in shell.error("simple", **QUICK)
    path.unlink()
    assert f"{name} does not exist.\n     Repeat the scf run" in shell.error("simple", **QUICK)


def test_commas_and_repeat_counts_of_other_compilers(shell):
    for path in shell.use("mgo-paw-ortho").save.glob("*.txt"):
        words = ["0." if float(word) == 0 else word for word in path.read_text().split()]
        text, count = re.subn(r"(?: 0\.,){3}", " 3*0.,\n", "".join(f" {word}," for word in words))
        assert count
        path.write_text(text)
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", **QUICK)) < 1


@pytest.mark.parametrize(("version", "flag"), [("7.1", ""), ("7.3.1", ' new_format="true"')])
@pytest.mark.slow
def test_the_hubbard_card_is_in_hartree_and_names_its_orbital(shell, version, flag):
    shell.use("nio-u").edit_xml('VERSION="6.7MaX"', f'VERSION="{version}"')
    assert "not that of pw.x" in shell.error("simple", **QUICK)
    shell.edit_xml(
        r'(<Hubbard_(?:U|J0|alpha|beta) specie="\w+" label=)"3d">(.*?)<', lambda m: f'{m[1]}"3D">{float(m[2]) / 2}<'
    )
    shell.edit_xml("<dftU>", f'<dftU{flag}><Hubbard_U specie="O" label="no Hubbard">0.0</Hubbard_U>')
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", **QUICK)) < 1


def test_of_two_shells_with_one_l_the_old_keys_take_the_first_and_the_card_the_named_one(shell):
    upf = shell.use("mgo-norm").save / "O.pz.upf"
    upf.write_text(re.sub(r'(<PP_CHI.1 [^>]*label=)"2S"([^>]* l=)"0"', r'\1"1P"\2"1"', upf.read_text()))
    assert SaveFolder.open(shell.save).state.hubbard.shells[1].orbital == 0
    shell.edit_xml('VERSION="6.7MaX"', 'VERSION="7.2"')
    assert SaveFolder.open(shell.save).state.hubbard.shells[1].orbital == 1


@pytest.mark.parametrize("run", ["skew-u-qe7", "mgo-v-qe7"])
@pytest.mark.slow
def test_a_damaged_list_of_complex_occupations_is_named_and_repeat_counts_are_read(shell, run):
    path = shell.use(run).save / "occup.txt"
    whole = path.read_text()
    for text in ("", whole[:-9], whole + " (0.0,0.0)", whole + " 0.0", re.sub(r"\(.*?,", "(NaN,", whole, count=1)):
        path.write_text(text)
        assert "occup.txt is truncated or corrupt" in shell.error("simple", **QUICK)
    text, count = re.subn(r"(?:\s*\(0\.0*,0\.0*\)){2}", " 2*(0.,0.),\n", whole)
    path.write_text(text)
    assert (count or run == "skew-u-qe7") and number_after("Rebuilt Hamiltonian", shell.run("simple", **QUICK)) < 1


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [('index2="12"', 'index2="99"', "not there"), ('<Hubbard_V specie1="Mg".*?</Hubbard_V>', "", "both directions")],
)
def test_a_damaged_list_of_v_is_named(shell, pattern, replacement, message):
    shell.use("mgo-v-qe7").edit_xml(pattern, replacement)
    assert message in shell.error("simple", **QUICK)


@pytest.fixture(scope="module", params=["mgo-paw-ortho", "mgo-v-qe7", "skew-u-qe7", "skew-v-qe7", "as-paw"])
def scratch(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("fuzz")
    return folder / "out" / f"{unpack(request.param, folder)}.save"


@given(st.data(), edits)
def test_damage_gives_sound_occupations_or_a_clear_error(scratch, data, changes):
    files = sorted(scratch.glob("*.txt")) + [scratch / "data-file-schema.xml"] * (scratch / "occup.txt").exists()
    path = data.draw(st.sampled_from(files))
    original = path.read_bytes()
    marks = list(range(0, len(original), 20))
    if path.suffix == ".xml":
        marks = [n for n in range(original.rindex(b"<dftU"), original.rindex(b"</dftU>")) if original[n] in b"<=>"]
    path.write_bytes(damaged(original, changes, marks))
    try:
        run = SaveFolder.open(scratch)
        matrices = [*run.paw_occupations().items(), *run.hubbard_occupations().items()]
    except SimpleError as error:
        assert str(scratch) in error.cause or "orbital" in error.cause
    else:
        for place, matrix in matrices:
            assert np.isfinite(matrix).all()
            if isinstance(place, int):
                np.testing.assert_allclose(matrix, matrix.conj().swapaxes(1, 2), atol=1e-6)
    finally:
        path.write_bytes(original)
