"""The search for the band edges, on bands in closed form and on runs of pw.x."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pw_inputs import SILICON, needs_pw_x, pw_x, with_keys
from support import IP, MODEL, RY, load

import simple
from simple.crystal.lattice import Crystal
from simple.qe_reader.run import SaveFolder
from simple.states.edges import BOTTOM, TOP, BandEdges, EdgeSearch

POINTS = st.tuples(*[st.floats(0, 1)] * 3).map(np.array)
BULK = np.zeros(3, bool)


@pytest.fixture(scope="module")
def crystal(prepared) -> Crystal:
    return load(prepared("si", **IP)).crystal


def distance_from(centre, points):
    """It is periodic, and near the centre it is the distance in crystal coordinates."""
    return np.linalg.norm(np.sin(np.pi * (points - centre)), axis=1) / np.pi


@settings(max_examples=15)
@given(top=POINTS, bottom=POINTS)
def test_valleys_are_found_wherever_they_lie(crystal, top, bottom):
    def edge_energies(points):
        return np.column_stack([-(distance_from(top, points) ** 2), 0.1 + 2 * distance_from(bottom, points) ** 2])[None]

    edges = EdgeSearch(edge_energies, [4], crystal, BULK).over_zone(np.zeros((1, 3)))
    assert RY * edges.gap == pytest.approx(RY * 0.1, abs=0.004)
    assert distance_from(top, edges.point_of(TOP)[None]) < 0.02 > distance_from(bottom, edges.point_of(BOTTOM)[None])


@settings(max_examples=15)
@given(tip=POINTS)
def test_a_cone_has_no_gap_wherever_it_lies(crystal, tip):
    def edge_energies(points):
        return (distance_from(tip, points)[:, None] * [-0.5, 0.5])[None]

    edges = EdgeSearch(edge_energies, [4], crystal, BULK).over_zone(np.zeros((1, 3)))
    assert edges.only_touch and not edges.has_gap


def test_each_spin_has_a_gap_of_its_own_if_the_moment_is_fixed():
    edge_energies = np.array([[[0.0, 0.1]], [[0.3, 0.5]]])
    free, fixed = (BandEdges.among([2, 1], np.zeros((1, 3)), edge_energies, two) for two in (False, True))
    assert free.gap == pytest.approx(-0.2) and fixed.gap == pytest.approx(0.1)


@needs_pw_x
def test_the_gap_of_silicon_is_that_of_a_path_of_pw_x_though_no_grid_holds_it(shell):
    scf = with_keys(SILICON.replace("ecutwfc = 12", "ecutwfc = 24"), control="outdir = 'out'", system="nbnd = 10")
    pw_x(scf)
    nscf = scf.replace("'scf'", "'nscf'")
    pw_x(nscf.replace("2 2 2 1 1 1", "2 2 2 0 0 0"))
    shell.prefix = "si"
    shell.run("simple", **IP)
    edges = BandEdges.of_record(load(shell.folder / "out/si.ip.h5").diagnostics["band_edges"])
    path = "".join(f"{x} 0 0 1\n" for x in (0, 0.8, 0.82, 0.84, 0.86, 0.88))
    pw_x(nscf.replace("automatic\n2 2 2 1 1 1\n", f"tpiba\n6\n{path}"))
    energies = SaveFolder.open(shell.folder / "out/si.save").state.energies[0]
    assert RY * edges.gap == pytest.approx(RY * (energies[:, 4].min() - energies[:, 3].max()), abs=0.004)
    assert not edges.point_of(TOP).any()


def test_a_sheet_whose_bands_touch_is_no_insulator_on_a_grid_that_misses_the_point(prepared):
    spectrum = simple.ip_spectrum(prepared("silicene", **IP), interp_grid=(4, 4, 1), nw=11)
    assert spectrum.optics.static is None and "band_gap" not in spectrum.diagnostics


def test_an_inverted_gap_gets_a_warning_and_no_colour_and_no_excitons(shell):
    shell.use("si-inverted").run("simple", **IP)
    assert "whose gap the functional has closed" in shell.run("simple-ip", interp_grid=(3, 3, 3))
    assert shell.results().ip.colour_lab is None
    assert "touch" in shell.error("simple", interp_grid=(1, 1, 1), interp_shift=(0.3, 0.2, 0.1), **MODEL)
