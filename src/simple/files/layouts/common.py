"""Parts of several files."""

from simple.crystal.gvectors import GSet
from simple.crystal.lattice import Crystal
from simple.files.layout import Entry, Layout, entries
from simple.kohn_sham.projectors import SpeciesProjectors
from simple.prepared import Provenance

SETTINGS = Entry("settings", json=True)

LAYOUTS = [
    Layout("Crystal", Crystal, entries("cell positions species alat")),
    Layout("GSet", GSet, entries("miller reciprocal")),
    Layout("Provenance", Provenance, entries("run system")),
    Layout("SpeciesFunctions", SpeciesProjectors, entries("positions l table step")),
]
