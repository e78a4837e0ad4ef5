"""The text files and the logs of both jobs."""

from pathlib import Path

import numpy as np
import pytest
from cases import SILVER
from support import IP, MODEL, load, number_after

import simple
from simple.results import excitons_of_spectrum


def test_output_files(shell):
    shell.use("silane").run("simple", num_val=3, num_cond=2, s_product=0.01, **MODEL)
    shell.run("simple-bse", lanczos_step=40)
    shell.run("simple-bse", task=0, nvec=2)
    results = shell.results()
    head, *lines = Path("ab_coeff.dat").read_text().splitlines()
    table = np.loadtxt(lines).reshape(2, 3, 39, 3)
    np.testing.assert_allclose(np.array(head.split(), float), results.bse.norms)
    np.testing.assert_allclose(table[..., 2], [results.bse.a, results.bse.b])
    assert table[1, 2, -1].tolist() == [3, 39, 0] and not table[1, :, 6:, 2].any()  # six transitions end the chain
    np.testing.assert_allclose(np.loadtxt("silane.eps_bse_im.dat")[:, 1:], results.bse.eps.imag, atol=1e-6)
    counts, energies, _, *amplitudes = Path("out/silane.exciton.0002").read_text().splitlines()
    assert counts.split() == ["3", "2", "1"]
    np.testing.assert_allclose(
        np.array(energies.split(), float), [results.excitons.energies[1], *results.excitons.parts[1]]
    )
    read = [complex(*map(float, line.strip(" ()").split(","))) for line in amplitudes]
    np.testing.assert_allclose(read, results.excitons.amplitudes[1].ravel())
    np.testing.assert_allclose(np.loadtxt("spectrum.txt")[:, 1], results.excitons.eps.imag.mean(axis=1), atol=1e-9)
    shell.run("simple-bse", task=0, nvec=2, scissor=1.0)
    assert shell.results().bse and not excitons_of_spectrum(shell.results())  # they are of another Hamiltonian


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
    of_bands = (shell.results().ip.eps_total - shell.results().ip.background)[1:].diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(np.loadtxt("ag.eels.dat")[1:, 1:], -(1 / of_bands).imag, atol=1e-6)
    assert "(tetrahedra)" in shell.run("simple-ip", tetrahedron_method=True, wmax=0.3, intra_broadening=0.0)
    assert len(np.loadtxt("ag.dos_tetrahedra.dat")) > 100
    shell.run("simple", **{**SILVER, "nkpoints": (99, 99, 99)})
    assert (shell.folder / "out/ag.ip.h5").stat().st_size == pytest.approx(size, abs=100)


def test_results_from_python_are_saved_and_drawn_beside_a_measurement(prepared, tmp_path):
    path = prepared("si-cube", s_bands=0.01, **IP)
    spectrum, bands = simple.ip_spectrum(path, interp_grid=(2, 2, 2), scissor=1.0), simple.bands(path, np.eye(3) / 2)
    simple.save_results(tmp_path / "any name", spectrum, bands)
    loaded = simple.load_results(tmp_path / "any name")
    assert (loaded.ip.eps_total == spectrum.eps_total).all() and loaded.ip.diagnostics == spectrum.diagnostics
    (tmp_path / "mine.csv").write_text("2,3,1\n4,2,2\n")
    measured = simple.read_measured(tmp_path / "mine.csv", columns="eV,n,k")
    for run in (tmp_path / "any name", simple.Results(ip=spectrum, bands=bands)):
        eps2, path_panel = simple.plot(run, show=["eps2", "bands"], polarisation="y", measured=measured).axes
        assert (eps2.lines[0].get_ydata() == spectrum.eps_total[:, 1, 1].imag).all()
        assert eps2.lines[-1].get_ydata().tolist() == [6, 8] and eps2.lines[-1].get_label() == "mine"
        assert path_panel.lines[4].get_ydata() == pytest.approx(bands.energies[0, :, 4] + 1 - spectrum.fermi_energy)
    for wrong in (
        lambda: simple.plot(spectrum, polarisation="w"),
        lambda: simple.save_results(tmp_path / "x", 3),
        simple.plot,
    ):
        with pytest.raises(simple.SimpleError):
            wrong()
