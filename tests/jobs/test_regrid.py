"""interp_grid and interp_shift in simple-bse."""

from pathlib import Path

import numpy as np
import pytest
from support import MODEL, expects, launch, load, slow

import simple
from simple.cli import tools

QUICK = {"s_bands": 0.01, "check_interpolation": False}
RPA = {"w_type": 2, "rpa_kgrid": (2, 2, 2), "rpa_qgrid": (2, 1, 1), "rpa_cutoff": 3.0}
SHEET = {"w_type": 2, "rpa_kgrid": (3, 3, 1), "rpa_qgrid": (3, 3, 1), "rpa_cutoff": 2.0, "num_val": 1, "num_cond": 1}


@pytest.mark.parametrize(
    ("name", "keys", "grid"),
    [
        ("skew", {**RPA, "num_val": 2}, (3, 2, 2)),
        slow("mgo-paw-ortho", {**MODEL, "num_val": 2, "num_cond": 1, "interp_grid": (1, 1, 1)}, (2, 2, 1)),
        slow("bn", SHEET, (4, 4, 1)),
        slow("h3-magnet", {**RPA, "num_cond": 2, "product_basis": "optimal"}, (1, 2, 2)),
        slow("skew-us-soc", {**RPA, "num_val": 2, "num_cond": 2}, (2, 2, 1)),
    ],
)
@expects("The band window cuts through a degenerate")
def test_a_grid_of_simple_bse_gives_the_excitons_that_simple_gives_on_it(prepared, name, keys, grid):
    wanted, same = {"interp_grid": grid, "interp_shift": (0.25, -0.1, 0.5)}, {"nvec": 3, "scissor": 4.0}
    first = simple.excitons(prepared(name, **QUICK, **{**keys, **wanted}), **same)
    second = simple.excitons(prepared(name, **QUICK, **keys), **wanted, **same)
    np.testing.assert_allclose(second.energies, first.energies, atol=1e-4)
    np.testing.assert_allclose(second.kpoints, first.kpoints)
    assert second.amplitudes.shape == first.amplitudes.shape


@pytest.mark.slow
def test_the_states_of_a_grid_are_kept_until_simple_runs_again(shell):
    keys = {"num_val": 1, "num_cond": 1, "interp_grid": (1, 1, 1), "interp_shift": (0.5, 0, 0), **QUICK, **MODEL}
    job = {"task": 0, "nvec": 2, "interp_grid": (2, 2, 2)}
    shell.use("skew").run("simple", **keys)
    log = shell.run("simple-bse", **job)
    assert "Wrote out/skew.bse-2x2x2.h5" in log and "OPTIMAL BASIS" not in log
    assert load(Path("out/skew.bse-2x2x2.h5")).grid.origin.tolist() == [0.25, 0, 0]
    assert "are those of out/skew.bse-2x2x2.h5" in shell.run("simple-bse", interp_grid=(2, 2, 2), lanczos_step=4)
    results = shell.results()
    assert results.bse and results.excitons
    assert shell.call(tools.main, "exciton", "skew.results.h5", "--spacing", 1)[0] == 0
    shell.run("simple", **{**keys, "epsm": 3.0})
    done = launch("simple-bse", shell.folder, ranks=2, prefix="skew", **job)
    assert "Wrote out/skew.bse-2x2x2.h5" in done.stdout, done.stdout
    assert shell.results().excitons.binding_energies[0] > 2 * results.excitons.binding_energies[0]


def test_excitons_on_another_grid_stay_beside_the_spectrum(shell):
    shell.use("skew").run("simple", num_val=1, num_cond=1, interp_grid=(1, 1, 1), **QUICK, **MODEL)
    shell.run("simple-bse", scissor=4.0, lanczos_step=2, interp_grid=(2, 1, 1))
    assert "drops" not in shell.run("simple-bse", scissor=4.0, task=0, nvec=1) and shell.results().bse
    assert "drops" not in shell.run("simple-bse", scissor=5.0, task=0, nvec=1) and shell.results().bse


def test_a_grid_that_the_file_cannot_give_is_refused(shell):
    shell.use("skew").run("simple", num_val=1, num_cond=1, **MODEL)
    assert "does not hold it" in shell.error("simple-bse", interp_shift=(0.5, 0, 0))
    sheet = {"w_type": 1, "screening_length": 5.0, "interp_grid": (2, 2, 1), "num_val": 1, "num_cond": 1}
    shell.use("bn").run("simple", **sheet, **QUICK)
    assert "Give it one along axis 3" in shell.error("simple-bse", interp_grid=(2, 2, 2))
