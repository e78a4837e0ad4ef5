"""Our own HDF5 files: old versions open, damage is noticed, and a failed write loses nothing."""

import resource
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import IP, RY, distance, expects, launch, load, unpack

import simple
from simple.bse.prepared import BseInput
from simple.files import store
from simple.files.drafts import write_files
from simple.files.layouts import FORMAT_VERSION
from simple.gw.prepared import GwOutput
from simple.ip.prepared import IpInput
from simple.runtime.parallel import Comm


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@expects(
    "The Fermi level lies",
    "The dipoles lack the non-local commutator",
    "The k-grid lacks the opposite of each",
    "The separable fit may move the lowest",
    "There is too little vacuum for the",
)
def test_files_of_every_format_version_still_give_their_results(tmp_path, version):
    """The archives come from scripts/make_format_sample.py, and are never remade."""
    unpack(f"format-{version}", tmp_path)
    jobs = {"ip": simple.ip_spectrum, "bse": simple.bse_spectrum, "excitons": simple.excitons}
    checked = set()
    for path in tmp_path.glob("*.results.h5"):
        results = simple.load_results(path)
        for section, job in jobs.items():
            if old := getattr(results, section):
                keys = {
                    k: v
                    for k, v in old.settings.items()
                    if k not in ("prefix", "outdir", "task", "simple", "hamiltonian", "correction")
                }
                new = job(str(path).replace("results", "ip" if section == "ip" else "bse"), **keys)
                for name in ("eps_interband",) if section == "ip" else ("eps", "eps_total"):
                    assert distance(getattr(new, name), getattr(old, name)) < 1e-4
                checked.add(section)
        if old := results.bands:
            new = simple.bands(str(path).replace("results", "ip"), old.kpoints, points=1)
            np.testing.assert_allclose(new.energies, old.energies, atol=1e-4)
            checked.add("bands")
    assert checked == {*jobs, "bands"}


def test_damaged_foreign_and_newer_files_are_refused(shell):
    shell.use("si-pw").run("simple", **IP)
    path = Path("out/si.ip.h5")
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        offset = file["channels/0/basis"].id.get_offset()
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert "Upgrade" in shell.error("simple-ip")
    for data in (whole[: len(whole) // 2], whole[:offset] + b"flipped!" + whole[offset + 8 :], b"text", b""):
        path.write_bytes(data)
        assert "truncated, corrupt" in shell.error("simple-ip")


def test_results_carry_units_and_settings_and_an_unreadable_file_is_kept(shell):
    shell.use("si-pw").run("simple", **IP)
    Path("si.results.h5").write_text("someone's notes")
    assert "kept as" in shell.run("simple-ip", interp_grid=(1, 1, 1), nw=7)
    assert Path("si.results.h5.unreadable").read_text() == "someone's notes"
    with h5py.File("si.results.h5") as file:
        assert file.attrs["format_version"] == FORMAT_VERSION
        members = [*file["ip"].values(), *file["ip/optics"].values()]
        assert file["ip/energies"].attrs["unit"] == "eV"
        assert all("unit" in data.attrs for data in members if isinstance(data, h5py.Dataset))
    assert shell.results().ip.settings["nw"] == 7 and shell.results().ip.settings["simple"]["calc_mode"] == 1


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_caller_has_open_is_read_and_not_set_aside(shell, mode):
    shell.use("si-pw").run("simple", **IP)
    shell.run("simple-ip", interp_grid=(1, 1, 1), nw=7)
    with h5py.File("si.results.h5", mode), h5py.File("out/si.ip.h5", mode):
        assert shell.results().ip.settings["nw"] == 7
        assert "kept as" not in shell.run("simple-ip", interp_grid=(1, 1, 1), nw=9)


def test_a_file_that_is_replaced_while_it_is_read_gives_its_own_arrays(shell, monkeypatch):
    shell.use("si-pw").run("simple", **IP)
    path, verify = Path("out/si.ip.h5"), store._verify
    expected = load(path).channels[0].basis.functions

    def verify_and_replace(dataset):
        verify(dataset)
        write_files({path: bytes(path.stat().st_size)})

    monkeypatch.setattr(store, "_MAP_ABOVE_BYTES", 1)
    monkeypatch.setattr(store, "_verify", verify_and_replace)
    assert (load(path).channels[0].basis.functions == expected).all()


def limit(kind, size):
    def apply():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(kind, (size, size))

    return apply


@pytest.mark.parametrize(("program", "keys"), [("simple", IP), ("simple-ip", {"interp_grid": (2, 2, 2)})])
def test_a_full_disk_leaves_earlier_results_as_they_were(shell, program, keys):
    shell.use("si-pw").run("simple", **IP)
    shell.run("simple-ip", interp_grid=(1, 1, 1))
    before = {path: path.read_bytes() for path in shell.folder.rglob("*si.*") if path.is_file()}
    done = launch(program, shell.folder, before=limit(resource.RLIMIT_FSIZE, 200_000), prefix="si", **keys)
    assert done.returncode == 1 and "Cannot write" in done.stdout and "Traceback" not in done.stderr
    assert {path: path.read_bytes() for path in shell.folder.rglob("*si.*") if path.is_file()} == before


def test_a_job_too_large_for_the_memory_cap_is_refused_at_once(shell):
    shell.use("si-pw").run("simple", **IP)
    done = launch(
        "simple-ip",
        shell.folder,
        before=limit(resource.RLIMIT_AS, 2 * 10**9),
        prefix="si",
        interp_grid=(250,) * 3,
        use_symmetry=False,
    )
    assert done.returncode == 1 and "Not enough memory" in done.stdout and "Lower interp_grid" in done.stdout


def outline(path):
    """Every name in a file, with what it is."""
    found = {}

    def note(name, node):
        found[name] = (node.dtype.kind, node.ndim) if isinstance(node, h5py.Dataset) else "group"
        for key, value in node.attrs.items():
            found[f"{name}@{key}"] = value if key in ("type", "unit", "note") else type(value)

    with h5py.File(path) as file:
        note("", file)
        file.visititems(note)
    return found


def test_the_layouts_are_those_of_the_frozen_sample_of_this_version(tmp_path):
    """If this fails, the format has changed and needs a new version."""
    unpack(f"format-{FORMAT_VERSION}", tmp_path)
    for path in list(tmp_path.glob("*.h5")):
        store.save(
            tmp_path / "again", store.load(path, IpInput | BseInput | GwOutput | simple.Results, Comm(), ""), Comm()
        )
        assert outline(tmp_path / "again") == outline(path)


def test_the_file_of_gw_in_the_sample_of_format_7_opens_whole(tmp_path):
    unpack("format-7", tmp_path)
    output = store.load(tmp_path / "gw.gw.h5", GwOutput, Comm(), "")
    energies = simple.load_results(tmp_path / "gw.results.h5").quasiparticles
    assert RY * output.model.edges.direct_gap == pytest.approx(energies.direct_gap, abs=0.3)
    assert output.chi.grid.shape == (1, 1, 2)
