"""The errors of binding energies, against tighter calculations."""

import subprocess

import pytest
from pw_inputs import SILICON, needs_pw_x, written
from support import expects

import simple

pytestmark = pytest.mark.slow


def check(rough, good):
    (error,) = rough.whole_binding_errors
    assert error / 10 < abs(rough.binding_energies[0] - good.binding_energies[0]) < error


@expects("Interpolated bands are up to")
def test_the_error_of_a_crystal_covers_a_finer_grid_with_more_bands(prepared):
    files = (prepared("lif", w_type=1, epsm=2.0, num_cond=n, interp_grid=(k, k, k)) for n, k in ((1, 3), (4, 6)))
    check(*(simple.excitons(f, nvec=1, scissor=6.0) for f in files))


@needs_pw_x
def test_the_error_of_a_molecule_covers_three_times_as_many_empty_states(shell):
    dimer = SILICON.replace("2, celldm(1) = 10.26", "1, celldm(1) = 13, nbnd = 50").replace("Si 0.25 0.25", "Si 0 0")
    dimer = dimer.replace("0.25", "0.108").replace("Si.pz", "H.pz").replace("automatic\n2 2 2 1 1 1", "gamma")
    subprocess.run(["pw.x", "-i", written(dimer.replace("&electrons", "&electrons diago_full_acc=.true."))], check=True)
    run, keys = simple.read_run("si", "."), {"w_type": 1, "epsm": 1.2, "l_truncated_coulomb": True, "s_separable": 1e-5}
    files = (simple.prepare(run, num_cond=count, **keys) for count in (16, 49))
    check(*(simple.excitons(f, nvec=1, scissor=6.0) for f in files))
