"""A path of momenta in one call gives what the single momenta give, and can be drawn."""

from pathlib import Path

import numpy as np
from support import IP, MODEL, namelist

import simple
from simple.cli import tools
from simple.states import band_model


def test_a_map_of_the_loss_function(shell):
    keys = {"interp_grid": (2, 2, 2), "nw": 21, "wmax": 1.5, "inter_broadening": 0.05, "local_field_cutoff": 2.0}
    shell.use("skew").run("simple", s_bands=0.01, **IP)
    Path("ip.in").write_text(namelist("simple-ip", **keys))
    status, log = shell.call(tools.main, "loss", "out/skew.ip.h5", "G:0,0,0", "X:0,1,0", "--points", 5, "-i", "ip.in")
    result, table = shell.results().loss, np.loadtxt("skew.loss_map.dat").reshape(5, 21, 11)
    assert status == 0 and result.momenta[:, 1].tolist() == [0, 0.25, 0.5, 0.75, 1], log
    np.testing.assert_allclose(table[..., 7], result.loss, atol=1e-6)
    for number in (0, 3, 4):
        single = simple.loss_spectrum("out/skew.ip.h5", momentum=result.momenta[number], **keys)
        np.testing.assert_allclose(result.eps[number], single.eps[0], rtol=1e-4)
    assert len(simple.plot("skew.results.h5").axes) == 2  # with the colour bar
    assert len(simple.plot(single).axes[0].lines) == 2


def test_the_momenta_of_a_path_share_the_states_of_a_coarse_grid(shell, monkeypatch):
    shell.use("si").run("simple", s_bands=0.02, num_cond=2, check_interpolation=False, calc_mode=1)
    Path("ip.in").write_text(namelist("simple-ip", interp_grid=(8, 8, 8), nw=11, inter_broadening=0.05))
    monkeypatch.setattr(band_model, "WORTH_SINGLE", 0)
    words = "loss", "out/si.ip.h5", "0,1/4,1/4", "0,1/2,1/2", "--points", 2, "-i", "ip.in"
    status, log = shell.call(tools.main, *words)
    assert status == 0 and "Patches" not in log.partition("Momentum")[2]
    alone = shell.run("simple-ip", interp_grid=(8, 8, 8), nw=11, inter_broadening=0.05, momentum=(0, 0.5, 0.5))
    assert "Patches" in alone.partition("Momentum")[2]


def test_the_bands_of_the_excitons_and_the_map_of_the_bse(shell):
    shell.use("skew").run("simple", num_val=1, num_cond=1, s_bands=0.1, s_separable=0.1, **MODEL)
    Path("bse.in").write_text(namelist("simple-bse", nvec=2, scissor=3.0, spectrum_points=11))
    words = "out/skew.bse.h5", "G:0,0,0", "Z:0,0,2/3", "-i", "bse.in", "--points"
    assert [shell.call(tools.main, name, *words, 3)[0] for name in ("exciton-bands", "loss")] == [0, 0]
    bands, single = (
        shell.results().exciton_bands,
        simple.excitons("out/skew.bse.h5", nvec=2, scissor=3.0, momentum=(0, 0, 1 / 3)),
    )
    np.testing.assert_allclose(np.loadtxt("skew.exciton_bands.dat")[1, 4:6], single.energies, atol=1e-4)
    np.testing.assert_allclose(bands.strengths[1], single.strengths.sum(axis=1), rtol=0.01)
    assert shell.results().bse_loss.eps.shape == (3, 11) and len(simple.plot("skew.results.h5").axes) == 3
    status, text = shell.call(tools.main, "exciton-bands", *words, 4)
    assert status == 1 and "no difference of two points" in text and "lowest exciton lies" not in text
