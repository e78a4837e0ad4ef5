"""A small library of our own potentials, in place of PseudoDojo's."""

import hashlib

from support import ROOT

from simple.workflow import library

FILES = {  # the file, the valence and the cutoff, by the element and whether it is relativistic
    ("Si", False): ("Si.pz", 4, 13),
    ("Mg", False): ("Mg.pz", 2, 20),
    ("O", False): ("O.pz", 6, 30),
    ("Ga", False): ("Ga.pbe", 3, 12),
    ("Ga", True): ("Ga.rel", 3, 12),
    ("As", False): ("As.pz", 5, 14),
    ("As", True): ("As.rel", 5, 14),
    ("Ni", False): ("Ni.pbe-us", 18, 31),  # it only stands for one with the whole shell
}


def content(element, is_relativistic=False):
    """As in the real library, all are for one functional."""
    text = (ROOT / f"examples/pseudo/{FILES[element, is_relativistic][0]}.upf").read_bytes()
    return text.replace(b'functional="PZ"', b'functional="PBE"')


def use_our_catalogue(monkeypatch):
    entries = tuple(
        library.Entry(element, "standard", valence, cutoff, hashlib.sha256(content(element, kind)).hexdigest(), kind)
        for (element, kind), (_, valence, cutoff) in FILES.items()
    )
    monkeypatch.setattr(library, "catalogue", lambda: entries)


def use_local_copy(monkeypatch, folder):
    use_our_catalogue(monkeypatch)
    (folder / "relativistic").mkdir(parents=True)
    for entry in library.catalogue():
        (folder / entry.name).write_bytes(content(entry.element, entry.is_relativistic))
    monkeypatch.setenv("SIMPLE_POTENTIALS", str(folder))
