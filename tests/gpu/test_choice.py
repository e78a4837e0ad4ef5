"""When a job takes the GPU, which one, and what happens if it cannot."""

import sys

import numpy as np
import pytest
from support import MODEL, distance, expects, launch, namelist, unpack

from simple.cli import programs
from simple.device import HOST, the_gpu
from simple.errors import NoRoomError
from simple.runtime.gpu import GpuChoice, Work, room_for_steps
from simple.runtime.parallel import Comm

pytestmark = expects("gw_cutoff", "The quasiparticle gaps are uncertain", "Interpolated bands")

IP = {"calc_mode": 1, "check_interpolation": False}
GW = {"calc_mode": 2, "gw_cutoff": 4.0, "gw_grid": (2, 2, 2)}
BSE = {**MODEL, "num_val": 2, "num_cond": 2, "s_bands": 0.02, "product_basis": "separable"}
AN_HOUR = Work(seconds=3600, calls=1000, memory=1e6)


def device_for(work, wanted=None, threads=1):
    """The device of a step, and what the log says of it."""
    said = []
    choice = GpuChoice(wanted, said.append)
    with choice.in_use(Comm()):
        return choice.device_for("the step", work, threads, Comm()), "\n".join(said)


def test_a_long_step_goes_to_the_gpu_by_itself():
    device, log = device_for(AN_HOUR)
    assert device is the_gpu() and "The GPU takes the step" in log
    assert device_for(AN_HOUR, wanted=False) == (HOST, "")


@pytest.mark.parametrize("work", [Work(1, 10, 1e6), Work(100, 1e7, 1e6)], ids=["short", "many small calls"])
def test_a_step_that_the_cores_do_as_quickly_stays_there(work):
    assert device_for(work) == (HOST, "")


def test_a_step_that_is_too_large_stays_on_the_cores_unless_the_key_insists():
    huge = Work(seconds=3600, calls=1000, memory=1e15)
    device, log = device_for(huge)
    assert device is HOST and "the GPU is too small" in log
    with pytest.raises(NoRoomError, match="The GPU is too small for the step"):
        device_for(huge, wanted=True)


def test_without_a_driver_the_cores_work_unless_the_key_insists(stand_in, shell, monkeypatch):
    monkeypatch.setenv("STAND_IN_CARDS", "0")
    device, log = device_for(AN_HOUR)
    assert device is HOST and "driver" in log and "The cores do the work" in log
    message = shell.use("si-sym").error("simple", gpu=True, **IP)
    assert "driver" in message and "nvidia-smi" in message and "gpu = .false." in message
    assert not list(shell.folder.rglob("*.h5"))


def test_without_cupy_the_key_names_the_extra(stand_in, shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "[gpu]" in shell.use("si-sym").error("simple", gpu=True, **IP)


@pytest.mark.parametrize(("key", "flag", "is_used"), [(False, "yes", True), (True, "no", False), (True, "auto", False)])
def test_the_flag_overrides_the_key(shell, key, flag, is_used):
    shell.use("si-sym")
    (shell.folder / "input").write_text(namelist("simple", prefix="si", gpu=key, **IP))
    status, log = shell.call(programs.simple, "-i", "input", "--gpu", flag)
    assert status == 0 and ("GPU" in log) == is_used


@pytest.mark.slow
def test_a_card_that_fills_up_loses_nothing(stand_in, shell, monkeypatch):
    """Another job takes the memory after a few steps. The cores then go on from the checkpoint."""
    shell.use("skew").run("simple", **BSE)
    keys = {"lanczos_step": 8, "scissor": 1.0, "checkpoint_interval": 0}
    shell.run("simple-bse", **keys)
    expected = shell.results().bse.eps_total.imag

    def count(array, usual=stand_in.card.count):
        if list(shell.folder.glob("out/*checkpoint*")):
            raise stand_in.OutOfMemoryError
        usual(array)

    monkeypatch.setattr(stand_in.card, "count", count)
    assert "The GPU has run out of memory" in shell.error("simple-bse", gpu=True, **keys)
    np.testing.assert_array_equal(shell.results().bse.eps_total.imag, expected)
    assert "Going on from the checkpoint" in shell.run("simple-bse", gpu=False, **keys)
    assert distance(shell.results().bse.eps_total.imag, expected) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("si-sym", {"simple": {**GW, "gw_cutoff": 8.0}}),
        ("skew", {"simple": {**BSE, "interp_grid": (4, 4, 4)}, "simple-bse": {"lanczos_step": 8, "scissor": 1.0}}),
    ],
    ids=["GW", "BSE"],
)
def test_the_work_is_cut_to_fit_the_smallest_card_that_is_accepted(stand_in, shell, monkeypatch, name, steps):
    """The stand-in fails if it is asked for more than it has."""
    shell.use(name)
    needs = []

    def device_for(choice, what, work, *rest, usual=GpuChoice.device_for):
        needs.append(work.memory)
        return usual(choice, what, work, *rest)

    def run():
        stand_in.card.most = 0
        for program, keys in steps.items():
            shell.run(program, gpu=True, **keys)
        results = shell.results()
        return results.bse.eps_total.imag if results.bse else results.quasiparticles.energies

    monkeypatch.setattr(GpuChoice, "device_for", device_for)
    expected = run()
    uncut = stand_in.card.most
    smallest = 1.02 * max(needs) * stand_in.card.size / room_for_steps(the_gpu())
    monkeypatch.setenv("STAND_IN_BYTES", str(smallest))
    assert distance(run(), expected) < 2e-4
    assert stand_in.card.most < uncut


@pytest.mark.slow
@pytest.mark.parametrize(("cards", "expected"), [(1, "1 x stand-in, with 2.27 GB"), (4, "3 x stand-in, with 6.8 GB")])
def test_three_ranks_take_the_cards_of_their_node_in_turn(stand_in, tmp_path, cards, expected):
    prefix = unpack("si-sym", tmp_path)
    done = launch("simple", tmp_path, 3, env={"STAND_IN_CARDS": str(cards)}, prefix=prefix, gpu=True, **IP)
    assert done.returncode == 0 and expected in done.stdout


@pytest.mark.parametrize(
    "mixing",
    [
        lambda there, here: there + here,
        lambda there, here: here @ there,
        lambda there, here: np.concatenate([here, there]),
        lambda there, here: there.__setitem__(slice(None), here),
        lambda there, here: here.__setitem__(slice(None), there),
        lambda there, here: np.asarray(there),
    ],
)
def test_the_stand_in_fails_where_host_and_device_arrays_meet(stand_in, mixing):
    with pytest.raises(TypeError):
        mixing(stand_in.asarray(np.eye(2)), np.eye(2))
