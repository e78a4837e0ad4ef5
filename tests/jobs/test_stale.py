"""Results of different runs are never taken for one."""

import os
import pickle
from pathlib import Path

import pytest
from support import IP, MODEL, unpack

import simple
from simple.cli.tools import main
from simple.plots.figure import figure

BSE = {"num_val": 2, "num_cond": 2, **MODEL}
GRID = {"interp_grid": (1, 1, 1), "wmax": 0.1}


def bands(shell):
    return shell.call(main, "bands", f"out/{shell.prefix}.ip.h5", "0,0,0", "0,0.5,0", "--points", 2)[1]


@pytest.mark.slow
def test_the_second_programs_notice_that_pw_x_has_run_again(shell):
    shell.use("skew").run("simple", **IP)
    shell.run("simple", **BSE)

    def warned():
        logs = shell.run("simple-ip", **GRID), shell.run("simple-bse", lanczos_step=3), bands(shell)
        return ["Warning: The pw.x run has changed" in log for log in logs]

    shell.edit_xml("<wall>", "<wall>1")
    assert not any(warned())
    shell.use("skew-moved")
    assert all(warned())
    shell.save.rename("elsewhere")
    assert not any(warned())


def test_a_file_of_format_1_is_judged_by_its_date(shell):
    shell.use("si-pw")
    unpack("format-1", shell.folder / "old")
    prepared = Path("old/ip.ip.h5").rename("out/si.ip.h5")
    assert "has changed" not in shell.run("simple-ip", **GRID)
    os.utime(prepared, (0, 0))
    assert "has changed" in shell.run("simple-ip", **GRID)


def test_fewer_excitons_remove_only_the_files_that_we_wrote(shell):
    shell.use("skew").run("simple", **BSE)
    shell.run("simple-bse", task=0, nvec=6)
    shell.run("simple-bse", lanczos_step=3, scissor=0.5)
    with open("out/skew.exciton.0005", "a") as file:
        file.write("a note\n")
    Path("out/skew.exciton.0009").write_text("from simple_bse.x")
    log = shell.run("simple-bse", task=0, nvec=2, scissor=1.0)
    assert sorted(int(path.suffix[1:]) for path in Path("out").glob("*.exciton.*")) == [1, 2, 5, 9]
    assert "Removed 3 exciton" in log and "Warning: 2 exciton file(s), from out/skew.exciton.0005 on" in log


def test_excitons_of_another_scissor_are_kept_but_not_drawn_on_the_spectrum(shell):
    shell.use("skew").run("simple", **BSE)
    shell.run("simple-bse", lanczos_step=3, scissor=0.5)
    for scissor, are_drawn in ((1.0, False), (0.5, True)):
        assert "The earlier" not in shell.run("simple-bse", task=0, nvec=1, scissor=scissor)
        results = shell.results()
        assert results.bse and results.excitons
        assert ("strength" in figure({"run": results}, ["eps2"]).axes[-1].get_ylabel()) == are_drawn


def band_axis(results):
    return figure({"run": results}).axes[-1].get_ylabel()


@pytest.mark.slow
def test_bands_keep_a_fermi_level_beside_them_only_if_it_is_theirs(shell):
    shell.use("skew").run("simple", **IP)
    shell.run("simple-ip", **GRID)
    assert "Warning" not in bands(shell) and "E_" in band_axis(shell.results())
    log = shell.run("simple-ip", h_level=1, tetrahedron_method=True, **GRID)
    assert band_axis(shell.results()) == "Energy (eV)" and "skew.dos_broadening.dat is of an earlier run" in log
    shell.run("simple", s_bands=0.1, **IP)
    shell.run("simple-ip", **GRID)
    assert band_axis(shell.results()) == "Energy (eV)"
    unpack("format-1", shell.folder)
    assert band_axis(simple.load_results("ip.results.h5")) == "Energy (eV)"


def test_ip_and_bse_stay_together_for_one_crystal_alone(shell):
    shell.use("si-cube").run("simple", **IP)
    shell.run("simple-ip", **GRID)
    for name, kept in (("si-sym", True), ("si-pbesol", False)):
        shell.use(name).run("simple", s_bands=0.1, s_product=1.0, **BSE)
        shell.run("simple-bse", lanczos_step=3)
        assert (shell.results().ip is not None) == kept


def test_a_key_that_is_overridden_or_idle_gets_a_warning(shell):
    log = shell.use("si-pw").run("simple", nonlocal_commutator=False, interp_grid=(2, 2, 2), rpa_bands=8, **IP)
    assert "Warning: interp_grid has no effect" in log and "Warning: rpa_bands has no effect" in log
    assert "nonlocal_commutator" not in shell.run("simple-ip", **GRID)
    assert "Warning: nonlocal_commutator = .true. has no" in shell.run("simple-ip", nonlocal_commutator=True, **GRID)
    assert shell.results().ip.settings["nonlocal_commutator"] is False


def test_an_overwritten_preparation_is_refused_and_named_ones_are_kept_apart(shell):
    run, keys = simple.read_run(shell.use("skew").prefix, "out"), {**BSE, "s_bands": 0.05}
    first = simple.prepare(run, **keys)
    weak = simple.excitons(simple.prepare(run, **{**keys, "epsm": 20.0})).energies
    for path in (first, pickle.loads(pickle.dumps(first))):
        with pytest.raises(simple.SimpleError, match="overwritten since prepare"):
            simple.excitons(path)
    named = [simple.prepare(run, output=f"{epsm}.h5", **{**keys, "epsm": epsm}) for epsm in (12.0, 20.0)]
    assert named[0] == shell.folder / "12.0.h5" and first.parent == shell.folder / "out"
    strong, again = (simple.excitons(path).energies for path in named)
    assert (again == weak).all() and strong[0] < weak[0] - 0.05
    shell.use("skew-moved")
    with pytest.warns(simple.SimpleWarning, match="pw.x run has changed"):
        simple.excitons(named[0])
