"""Namelists as people type and save them."""

import codecs
import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import IP, namelist, unpack

from simple import SimpleError
from simple.cli import programs
from simple.jobs.keys import keys_of
from simple.jobs.namelist import decode, parse
from simple.jobs.settings import BseSettings, IpSettings, PrepareSettings

PLAIN = "&inputsimple\n prefix = 'Ag é'\n calc_mode = 1\n s_bands = 0.001\n nkpoints = 8, 8, 8\n l_debug = .true.\n/\n"
EXPECTED = PrepareSettings(prefix="Ag é", calc_mode=1, s_bands=0.001, nkpoints=(8, 8, 8), l_debug=True)


def read(text, kind=PrepareSettings):
    return parse(decode(text if isinstance(text, bytes) else text.encode()), kind, pytest.fail)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.rstrip(),
        PLAIN.replace(" = ", "\t=\t"),
        PLAIN.replace(" = ", "\u00a0=\u00a0"),
        PLAIN.replace("'Ag é'", "“Ag é”"),
        PLAIN.replace("&", "$").replace("/", "$end"),
        PLAIN.replace("8, 8, 8", "3*8"),
        PLAIN.replace("8, 8, 8", "8,8,8,"),
        PLAIN.replace("nkpoints = 8, 8, 8", "nkpoints(3)=8 nkpoints( 1:2 ) = 8\n 8"),
        PLAIN.replace("0.001", "1d-3 ! it's 1/1000, x = 2\n # calc_mode = 0"),
        PLAIN.replace("0.001", "+.1E-2,"),
        PLAIN.replace(".true.", "T"),
        "Don't edit / see &inputsimple below\n" + PLAIN + "text = 'after\n",
        '&INPUTSIMPLE Prefix="Ag é",CALC_MODE=1,S_Bands=1.D-3,NKPOINTS=3*8,L_DEBUG=.TRUE./',
        codecs.BOM_UTF8 + PLAIN.encode(),
        *(PLAIN.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
)
def test_every_spelling_gives_the_same_settings(text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("s_bands = 0,01", "decimal comma"),
        ("interp_shift = 0,5 0,5 0,5", "decimal comma"),
        ("interp_shift = 0,5", "decimal comma"),
        ("s_band = 0.1", "Did you mean s_bands"),
        ("s_bands = -0.1", "out of range"),
        ("s_bands = NaN", "finite"),
        ("s_bands = 1e999", "finite"),
        ("s_bands = 1/100", "fractions"),
        ("s_bands = 0.1 eV", "without a unit"),
        ("s_bands = '0.1'", "bare number"),
        ("s_bands =", "no value|closing|inside a value"),
        ("s_bands 0.1", "key = value"),
        ("num_val = 2.5", "whole number"),
        ("l_debug = yes", ".true. or .false."),
        ("outdir = ./out", "Quote paths"),
        ("outdir = out/run", "Quote paths"),
        ("prefix = 'open", "quote"),
        ("nkpoints(2) = 4", "needs 3 values"),
        ("nkpoints(4) = 4", "holds 3"),
        ("nkpoints = 4*4", "holds 3"),
        ("nkpoints = 99999999999*4", "Cannot read"),
        ("nkpoints(99999999999) = 4", "holds 3"),
        ("calc_mode = 1, nkpoints = 3*10000", "out of range"),
        ("calc_mode = 1, nkpoints = 3*1000", "limit"),
        ("product_basis = 'fast'", "separable"),
        ("simple_in%task = 1", "not a key of this program"),
        ("w_type = 1", "epsm"),
    ],
)
def test_bad_entries_are_named(entry, message):
    with pytest.raises(SimpleError, match=message):
        read(f"&inputsimple\n {entry}\n/\n")


def test_keys_of_derived_types_and_arrays():
    text = "&inputsimpleip SimpleIP_in % nw = 5, simpleip_in%interp_grid(1:3) = 2*4 6, simpleip_in%outdir='a/b!c' /"
    assert read(text, IpSettings) == IpSettings(nw=5, interp_grid=(4, 4, 6), outdir="a/b!c")
    settings = read("&inputsimple num_nbndv(1) = 4, interp_shift(2) = -0.5, prefix = 'it''s', product_basis='Auto' /")
    assert (settings.num_nbndv, settings.interp_shift, settings.prefix) == ((4,), (0, -0.5, 0), "it's")
    for text, message in (("&inputsimpleip nw = 1000000000000 /", "out of range"), (PLAIN, "no &inputsimpleip")):
        with pytest.raises(SimpleError, match=message):
            read(text, IpSettings)


def test_a_repeated_key_is_reported():
    warnings = []
    assert parse("&inputsimple num_val = 1\nnum_val = 2 /", PrepareSettings, warnings.append).num_val == 2
    assert warnings == ["Line 2: num_val is set a second time, and the last value counts."]


@given(st.floats(0, 0.99), st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1))
def test_values_survive_a_round_trip(value, name):
    quoted = name.replace("'", "''")
    settings = read(f"&inputsimple prefix = '{quoted}', s_bands = {value!r} /")
    assert (settings.prefix, settings.s_bands) == (name, value)


@given(st.integers(0, len(PLAIN)), st.integers(0, 5), st.text("&/=,()*:%'\"!.-+ \n018dTe\0", max_size=6))
def test_damaged_text_gives_settings_or_a_clear_error(start, length, text):
    with contextlib.suppress(SimpleError):
        assert isinstance(
            parse(PLAIN[:start] + text + PLAIN[start + length :], PrepareSettings, print), PrepareSettings
        )


def test_flags_environment_and_awkward_paths(shell, monkeypatch):
    folder = shell.folder / "mes données"
    unpack("si-pw", folder)
    monkeypatch.setenv("ESPRESSO_TMPDIR", str(folder / "out"))
    Path("a b.in").write_text(namelist("simple", prefix="si", **IP).replace("outdir = 'out'", ""))
    for flag in ("-in", "-inp", "-input"):
        assert shell.call(programs.simple, "-nk", 2, flag, "a b.in", "-npool", 4, "-c", 1, "-ndiag", 1)[0] == 0
    assert (folder / "out/si.ip.h5").exists()
    for arguments, message in ((["-x"], "Bad command line"), (["-i", "none.in"], "Cannot read the input file")):
        status, log = shell.call(programs.simple, *arguments)
        assert status == 1 and message in log


@pytest.mark.parametrize("kind", [PrepareSettings, IpSettings, BseSettings])
def test_help_lists_every_key(capsys, kind):
    with pytest.raises(SystemExit):
        getattr(programs, kind.PROGRAM.replace("-", "_"))(["--help"])
    text = capsys.readouterr().out
    assert all(f"\n  {name}" in text for name in keys_of(kind)) and "[GB], default" in text
