"""Parts of several files."""

import numpy as np

from simple.crystal.bonds import independent_rows
from simple.crystal.gvectors import GSet
from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Box, Geometry, Sheet, Wire, empty_layers
from simple.files.layout import Entry, Layout, Values, entries
from simple.kohn_sham.projectors import SpeciesProjectors
from simple.states.prepared_model import Provenance

SETTINGS = Entry("settings", json=True)
DIAGNOSTICS = Entry("diagnostics", json=True)
_VACUUM_OF_5 = 10.0  # bohr without nuclei


def _geometry_of_5(crystal: Crystal, is_sheet: bool | None) -> Geometry:
    """Return the geometry that a file of version 5 was made for. It names no elements, and so shows no bonds."""
    candidates, widths = empty_layers(crystal, 2 * np.pi / _VACUUM_OF_5)
    layers = independent_rows(candidates[widths > _VACUUM_OF_5])
    return Geometry(layers, Sheet.of(crystal) if (len(layers) == 1 if is_sheet is None else is_sheet) else None)


def prepared_from_5(old: Values) -> Values:
    """Migrate a prepared file of version 5, which had no diagnostics and left it to its readers to find the sheet."""
    return {**old, "diagnostics": {}, "geometry": _geometry_of_5(old["crystal"], old["settings"].get("sheet"))}


LAYOUTS = [
    Layout("Crystal", Crystal, entries("cell positions species alat")),
    Layout("Geometry", Geometry, [Entry("layers"), *entries("sheet wire box", optional=True)]),
    Layout("Wire", Wire, entries("period direction sides")),
    Layout("Box", Box, entries("span spacing")),
    Layout("Sheet", Sheet, entries("miller normal height thickness centre")),
    Layout("GSet", GSet, entries("miller reciprocal")),
    Layout("Provenance", Provenance, entries("run system")),
    Layout("SpeciesFunctions", SpeciesProjectors, entries("positions l table step")),
]
