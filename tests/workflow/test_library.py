"""Downloading the library, from a server on this machine."""

import gzip
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from libraries import content, use_our_catalogue

from simple.cli import tools
from simple.crystal.elements import atomic_number
from simple.runtime.context import Reporter
from simple.workflow import library


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        _, host, kind, name = self.path.split("/")
        fault = self.server.faults.get(host)
        body = content(name.partition(".")[0], kind == "fr") + b" " * (fault == "other")
        body = gzip.compress(body) if name.endswith(".gz") and fault != "plain" else body
        time.sleep({"silent": 1.0, "slow": 0.1}.get(fault, 0))
        if fault == "silent":
            return
        self.send_response(404 if fault == "missing" else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(shell, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.faults = [], {}
        here = f"http://127.0.0.1:{running.server_port}"
        use_our_catalogue(monkeypatch)
        monkeypatch.setattr(
            library, "ADDRESSES", [f"{here}/{x}" for x in ("a/{kind}/{element}", "b/{kind}/{element}.gz")]
        )
        monkeypatch.setattr("pooch.os_cache", lambda name: shell.folder / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SIMPLE_POTENTIALS")
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


def silicon():
    return library.path_of(library.entry_of("Si"), Reporter())


def files():
    return sorted(str(path) for path in Path().rglob("*") if path.is_file())


def test_the_catalogue_pins_every_file_and_names_two_secure_addresses():
    entries = library.catalogue()
    assert len({entry.checksum for entry in entries}) == len(entries) > 130
    for entry in entries:
        assert len(bytes.fromhex(entry.checksum)) == 32 and 0 < entry.valence <= atomic_number(entry.element)
        assert [address[:8] for address in entry.addresses] == 2 * ["https://"]
    assert library.entry_of("GA", True).addresses[1].endswith("/nc-fr-04_pbe_stringent/Ga.upf.gz")


def test_a_file_is_fetched_once_and_again_if_it_is_damaged(server):
    assert silicon().read_bytes() == silicon().read_bytes() == content("Si") and len(server.asked) == 1
    silicon().write_bytes(content("Si")[:-1])
    assert silicon().read_bytes() == content("Si") and files() == ["cache/potentials/Si.upf"]


@pytest.mark.parametrize("fault", ["missing", "cut", "other", "silent"])
def test_the_second_address_stands_in_for_the_first(server, monkeypatch, fault):
    monkeypatch.setattr(library, "_PATIENCE", 0.5)
    server.faults = {"a": fault}
    assert silicon().read_bytes() == content("Si") and len(server.asked) == 2


@pytest.mark.parametrize("fault", ["missing", "cut", "other", "plain"])
def test_a_failure_of_both_leaves_nothing_and_names_the_remedy(server, fault):
    server.faults = {"a": "missing", "b": fault}
    with pytest.raises(library.UnavailableError, match="simple-tools potentials"):
        silicon()
    assert not files()


def test_jobs_that_fill_one_cache_at_once_all_get_the_whole_file(server):
    server.faults = {"a": "slow"}
    with ThreadPoolExecutor(4) as jobs:
        assert set(jobs.map(lambda _: silicon().read_bytes(), range(4))) == {content("Si")}
    assert len(server.asked) > 1 and files() == ["cache/potentials/Si.upf"]


def test_one_command_fills_a_local_copy_which_then_needs_no_network(server, shell, monkeypatch):
    status, log = shell.call(tools.main, "potentials", "as", "Si", "--folder", "my copy")
    assert status == 0 and "van Setten" in log and "SIMPLE_POTENTIALS" in log
    assert files() == ["my copy/As.upf", "my copy/Si.upf", "my copy/relativistic/As.upf"]
    monkeypatch.setenv("SIMPLE_POTENTIALS", "my copy")
    assert silicon() == Path("my copy/Si.upf")
    silicon().write_text("half")
    for element, fault in (("Si", "damaged"), ("O", "missing")):
        with pytest.raises(library.UnavailableError, match=fault):
            library.path_of(library.entry_of(element), Reporter())
    assert len(server.asked) == 3
    status, log = shell.call(tools.main, "potentials", "../Si")
    assert status == 1 and "has no element" in log and len(server.asked) == 3
