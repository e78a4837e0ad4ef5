"""Tables of measured optical constants as people download or save them. The numbers are made up."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import IP, RY

from simple import SimpleError
from simple.cli.tools import main
from simple.files.measured.reader import read_measured
from simple.plots.figure import Experiment, figure

NM, N, K = np.array([1240, 620, 310.5]), np.array([0.25, 1.125, 2.0]), np.array([7.5, 3.25, 0.125])
EV, EPS = 1239.841984 / NM, (N + 1j * K) ** 2


def rows(*columns, between=",", indent=""):
    return "".join(indent + between.join(f"{x:.9g}" for x in row) + "\n" for row in zip(*columns, strict=True))


GERMAN = "Wellen und Werte, 2021\n\nWavelength (µm);n;k;\n" + rows(NM / 1000, N, K, between=";").replace(".", ",")
FILES = {
    "two blocks": "wl,n\n" + rows(NM / 1000, N) + "\nwl,k\n" + rows(NM / 1000, K),
    "yaml": "REFERENCES: |\n    27 985 (1983)\nDATA:\n  - type: tabulated nk\n    data: |\n"
    + rows(NM / 1000, N, K, between=" ", indent="        ")
    + "CONDITIONS:\n    temperature: 293\n",
    "yaml with prose like a header": "COMMENTS: |\n    E. and K. made this up.\n    Volume 3, 101 2020 4\nDATA:\n"
    + "".join(
        f"  - type: tabulated {name}\n    data: |\n" + rows(NM / 1000, values, between=" ", indent="      ")
        for name, values in (("n", N), ("k", K))
    ),
    "sopra": "VERSION*1*\nFORMAT*1*\nPOINTS*3*\n"
    + rows([1, 2, 3], NM, N, K, between="*", indent="DATA1*").replace("\n", "*\n")
    + "COMMENT*Made up*\nEOF*\n",
    "decimal commas": GERMAN,
    "windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "a mark": ("Energy [eV],ε₁,ε₂\n" + rows(EV, EPS.real, EPS.imag)).replace("-", "−").encode("utf-8-sig"),
    "utf-16": ("Wavelength, nm\tRefractive index\tExtinction coefficient\n" + rows(NM, N, K, between="\t")).encode(
        "utf-16"
    ),
    "a comment": "# Table 2 1983\n# Photon energy (eV) eps' eps''\n" + rows(EV, EPS.real, EPS.imag, between="  "),
    "another order": "sample,k,R,n,lambda/nm\n" + rows(K, K, N, NM, indent="A 1,") + "Source: a lab book,,,,\n",
    "a row of units": "Wavelength\tn\tk\nÅ\t\t\n" + rows(10 * NM, N, K, between="\t"),
    "both abscissas": "E,wavelength (nm),n,k\n" + rows(EV, NM, N, K),
    "wave numbers": "Wavenumber (cm⁻¹);Re(eps);Im(eps)\n" + rows(1e7 / NM, EPS.real, EPS.imag, between=";"),
    "n - ik": "nm n k\n" + rows(NM, N, -K, between=" "),
    "thousands": '"nm","n","k"\n"1,240","0.25","7.5"\n620,1.125,3.25\n310.5,2,0.125\n',
    "dotted thousands": "nm;n;k\n1.240;0,25;7,5\n620;1,125;3,25\n310,5;2;0,125\n",
    "gaps": "nm,n,k\n1240,0.25,7.5\n,,\n620,1.125,\n620,NA,3.25\n310.5,2,0.125\n",
}


def read(tmp_path, content, **flags):
    (path := tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measured(path, **flags)


def assert_right(found):
    np.testing.assert_allclose(found.energies, EV)
    for name, expected in {"n": N, "k": K, "eps1": EPS.real, "eps2": EPS.imag}.items():
        np.testing.assert_allclose(found.values[name], expected, err_msg=name)


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_values(tmp_path, name):
    assert_right(read(tmp_path, FILES[name]))


@pytest.mark.parametrize(
    ("formula", "coefficients", "square"),
    [
        (1, "0.5 1 1 2 3", 1.5 + 4 / 3 - 8 / 5),
        (2, "0.5 1 1 2 3", 1.5 + 4 / 3 + 8),
        (3, "2 0.5 2 1 -2", 4.25),
        (4, "2 1 3 3 0.5 1 0 1 1 0.25 2", 2 + 8 / (4 - 3**0.5) + 1 / 3 + 1),
        (4, "2 1 0 1 1", 2 + 1 / 3),
        (5, "1 0.5 -1", 1.25**2),
        (6, "0.1 1 2.25", 1.6**2),
        (7, "1 3.972 15.776784 0.25 0.0625", 25),
        (8, "0.1 0.15 2 0.025", 4),
        (9, "2 3 1 4 1 1", 5),
    ],
)
def test_each_dispersion_formula_at_two_micrometres(tmp_path, formula, coefficients, square):
    entry = f"DATA:\n  - type: formula {formula}\n    wavelength_range: 1.9 2\n    coefficients: {coefficients}\n"
    found = read(tmp_path, entry)
    assert found.energies[0] == pytest.approx(1.239841984 / 2) and found.values["eps1"][0] == pytest.approx(square)
    assert not found.values["k"].any()
    absorbing = read(tmp_path, entry + "  - type: tabulated k\n    data: |\n      1.8 0.2\n      2.0 0.1\n")
    assert absorbing.values["eps2"][0] == pytest.approx(2 * square**0.5 * 0.1)


@pytest.mark.parametrize("header", ["1 1.5 3.5 3", "1, 1.5, 3.5, 2"])
def test_the_evenly_spaced_layout_of_sopra(tmp_path, header):
    found = read(tmp_path, f"{header}\n" + rows(N, K, between=" "))
    np.testing.assert_allclose([found.energies, found.values["n"], found.values["k"]], [[1.5, 2.5, 3.5], N, K])


def test_an_ambiguous_table_asks_for_the_flag_that_settles_it(tmp_path):
    for content, flags in (
        ("Wavelength,n,k\n" + rows(NM, N, K), {"unit": "nm"}),
        ("wl,n,k\n" + rows(NM, N, K), {"unit": "nm"}),
        ("Energy,n,k\n" + rows(EV, N, K), {"unit": "eV"}),
        ("1983 run 2\n" + rows(NM, K, N, K, N, between=" "), {"columns": "nm,-,n,k"}),
        ("nm,n,k,n,k\n" + rows(NM, K, N, N, K), {"columns": "nm,-,-,n,k"}),
    ):
        with pytest.raises(SimpleError) as refusal:
            read(tmp_path, content)
        assert f"--{next(iter(flags))}" in refusal.value.remedy
        assert_right(read(tmp_path, content, **flags))


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("nm,n,k\n400,1.5,2\n500,1.S,2\n", {}, "line 3: '1.S'"),
        ("nm,n,k\n400,1.5,2\n5O0,1.5,2\n", {}, "line 3: '5O0'"),
        ("nm,n,k\n400,1,5,2,5\n", {}, "5 cells for 3 columns"),
        ("nm n k\n400 1.5 2\n500 2\n", {}, "2 cells for 3 columns"),
        ("nm;n;k\n400;1.5;2.5\n500;1,5;2.5\n", {}, "decimal point"),
        ("nm,n\n400,1.5\nnm,Dämpfung\n400,2\n", {}, "line 3: 'nm,Dämpfung' is neither"),
        ("nm,n,k\nabout 400,1.5,2\n500,1.5,2\n", {}, "line 2"),
        (FILES["yaml"].replace("0.25 7.5", "0.25"), {}, "starts with 1.24 has 2 numbers"),
        (FILES["yaml"].replace("tabulated nk", "tabulated n2"), {}, "'tabulated n2' is neither"),
        (FILES["yaml"].replace("tabulated nk", "tabuliert"), {}, "'tabuliert' is neither"),
        (FILES["yaml"].replace("DATA:", "DATA: ["), {}, "not valid YAML"),
        ("DATA:\n  - type: formula 1\n    coefficients: 1\n", {}, "no wavelength_range"),
        (FILES["sopra"].replace("*3.25*", "*"), {}, "announces 3 points, and has 2"),
        ("1 1.5 3.5 9\n1 2\n3 4\n", {}, "announces 9 points"),
        (b"PK\x03\x04", {}, "workbook"),
        ("", {}, "no numbers"),
        (FILES["two blocks"], {"columns": "um,n"}, "different columns"),
        (FILES["gaps"], {"columns": "n,k"}, "Cannot read --columns"),
    ],
)
def test_damage_is_named(tmp_path, content, flags, cause):
    with pytest.raises(SimpleError, match=cause):
        read(tmp_path, content, **flags)


@given(st.sampled_from(list(FILES.values())), st.integers(0, 150), st.binary(max_size=3))
def test_no_damage_crashes_the_reader(tmp_path_factory, content, place, junk):
    raw = content if isinstance(content, bytes) else content.encode()
    try:
        found = read(tmp_path_factory.getbasetemp(), raw[:place] + junk + raw[place + 1 :])
    except SimpleError as error:
        assert error.remedy
    else:
        assert np.isfinite(found.energies).all()


def distances_in_panels(results, experiment):
    """Of the measured curve from ours."""
    lines = [(axes.lines[0], axes.lines[-1]) for axes in figure({"ours": results}, experiment=experiment).axes]
    pairs = [(np.interp(last.get_xdata(), *first.get_data()), last) for first, last in lines if last.get_color() == "k"]
    return [abs(ours - last.get_ydata()).max() / abs(ours).max() for ours, last in pairs]


def test_our_own_table_falls_on_our_curves(shell):
    shell.use("si-sym").run("simple", background=False, **IP)  # which the Fortran's table lacks
    shell.run("simple-ip", interp_grid=(3, 3, 3), wmin=0.01, wmax=6 / RY, nw=60)
    table = Path("si.optical_constants.dat")
    distances = distances_in_panels(shell.results(), Experiment("again", read_measured(table)))
    assert len(distances) == 8 and max(distances) < 1e-4
    status, log = shell.call(main, "plot", "si.results.h5", "--measured", table, "--show", "n", "k")
    assert status == 0 and "60 points, given in eV" in log
    for flags, cause in (
        (["--unit", "meV"], "none lies"),
        (["--thickness", 3], "for the"),
        (["--show", "kerr"], "no pan"),
    ):
        status, log = shell.call(main, "plot", "si.results.h5", "--measured", table, *flags)
        assert status == 1 and cause in log


def test_a_list_on_the_command_line_may_start_with_a_dash(shell):
    shell.use("si-pw").run("simple", **IP)
    shell.run("simple-ip", interp_grid=(1, 1, 1), nw=20)
    Path("table").write_text(rows(K, NM, N, K))
    status, log = shell.call(
        main, "plot", "si.results.h5", "--measured", "table", "--columns", "-,nm,n,k", "--show", "n"
    )
    assert status == 0 and "n and k at 3 points, given in nm" in log
    assert shell.call(main, "bands", "out/si.ip.h5", "-1/2,0,0", "-.1,0,0", "--points", 1)[0] == 0
    assert shell.results().bands.kpoints[:, 0].tolist() == [-0.5, -0.1]


def test_the_slab_that_stands_for_a_sheet_has_its_absorbance(shell):
    shell.use("bn").run("simple", s_bands=0.01, **IP)
    shell.run("simple-ip", interp_grid=(3, 3, 1), wmin=0.1, nw=50)
    found = shell.results().ip
    slab = 1 + 4 * np.pi * found.sheet.polarisability / 3.3
    Path("slab.csv").write_text("eV,eps1,eps2\n" + rows(found.energies, slab.real, slab.imag))
    experiment = Experiment("slab", read_measured(Path("slab.csv")), 3.3)
    assert distances_in_panels(shell.results(), experiment)[0] < 1e-6
    assert "--thickness" in shell.call(main, "plot", "bn.results.h5", "--measured", "slab.csv")[1]
