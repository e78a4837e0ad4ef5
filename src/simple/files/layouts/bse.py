"""prefix.bse.h5.

Version 1 knew only the Coulomb interaction of simple.x, 2 no augmentation charges, and 3 no sheets, collinear spin or
near field. What 5 and 6 added is None from an earlier file, whose dipoles lack the commutator by default.
"""

from dataclasses import replace
from typing import Any

from simple.bse.engines.atom_fit import AtomFit
from simple.bse.engines.isdf import FittedBands, SeparableProducts
from simple.bse.engines.product_basis import OptimalProducts
from simple.crystal.kgrid import KGrid
from simple.crystal.vacuum import Sheet
from simple.files.layout import Entry, Layout, Values, entries
from simple.files.layouts.common import SETTINGS
from simple.kohn_sham.augmentation import Charges, SpeciesCharges
from simple.prepared import BseChannel, BseInput, Provenance
from simple.screening.coulomb import CrystalCoulomb, MoleculeCoulomb
from simple.screening.gwl import GwlScreening
from simple.screening.model import ModelScreening
from simple.screening.rpa_screening import RpaScreening
from simple.screening.sheet import KeldyshScreening, SheetCoulomb
from simple.screening.sheet_rpa import SheetRpaScreening

_CHANNEL = [
    *entries("first_band valence_energies conduction_energies products"),
    *entries("momentum commutator", divided=True),
]


def _of_first_channel(entry: Entry) -> Entry:
    """Its entries stand at the root."""
    return replace(entry, source=lambda data: entry.value_in(data.channels[0]))


def _bse_input(
    truncation_radius: float | None,
    legacy_coulomb: bool,
    sheet: Sheet | None,
    spin_down: BseChannel | None,
    **rest: Any,
) -> BseInput:
    first = BseChannel(**{entry.name: rest.pop(entry.name) for entry in _CHANNEL})
    rest["channels"] = (first, spin_down) if spin_down else (first,)
    if truncation_radius is not None:
        return BseInput(coulomb=MoleculeCoulomb(truncation_radius), **rest)
    edges = rest["grid"].edges(rest["gset"].reciprocal)
    return BseInput(coulomb=SheetCoulomb(sheet, edges) if sheet else CrystalCoulomb(edges, legacy_coulomb), **rest)


def _bse_input_from_1(old: Values) -> Values:
    return {**old, "legacy_coulomb": True, "kpoints": old["grid"].points, "provenance": Provenance()}


def _optimal_products_from_2(old: Values) -> Values:
    return {**old, "charges": Charges(), "projections": old["coefficients"][:, :0]}


LAYOUTS = [
    Layout(
        "BseInput",
        BseInput,
        [
            *entries("crystal gset grid kpoints components"),
            Entry("truncation_radius", lambda data: getattr(data.coulomb, "radius", None), optional=True),
            Entry("legacy_coulomb", lambda data: data.settings.get("legacy_coulomb", True)),
            Entry("sheet", lambda data: getattr(data.coulomb, "sheet", None), optional=True),
            *entries("screening unknown_terms provenance commutator_by_default"),
            *entries("frontiers magnetic engine semicore_onset", optional=True),
            Entry("labels", json=True, optional=True),
            *map(_of_first_channel, _CHANNEL),
            Entry("spin_down", lambda data: data.channels[1] if len(data.channels) == 2 else None, optional=True),
            SETTINGS,
        ],
        build=_bse_input,
        migrations={1: _bse_input_from_1, 5: lambda old: {**old, "commutator_by_default": False}},
    ),
    Layout("BseChannel", BseChannel, _CHANNEL),
    Layout("KGrid", KGrid, entries("shape indices origin shrink")),
    Layout("Sheet", Sheet, entries("miller normal height thickness centre")),
    Layout("KeldyshScreening", KeldyshScreening, entries("length surroundings")),
    Layout("SheetRpaScreening", SheetRpaScreening, entries("table sheet")),
    Layout("ModelScreening", ModelScreening, entries("epsilon wave_number")),
    Layout(
        "GwlScreening",
        GwlScreening,
        entries("functions polarisability periodic"),
        migrations={1: lambda old: {**old, "periodic": False}},
    ),
    Layout(
        "RpaScreening",
        RpaScreening,
        entries("shape reciprocal counts miller matrices trilinear"),
        migrations={1: lambda old: {**old, "trilinear": True}},
    ),
    Layout(
        "OptimalProducts",
        OptimalProducts,
        [
            *entries("functions overlaps coefficients projections", divided=True),
            Entry("charges"),
            Entry("basis", divided=True, optional=True),
            Entry("gset", optional=True),
        ],
        migrations={2: _optimal_products_from_2},
    ),
    Layout(
        "SeparableProducts",
        SeparableProducts,
        [*entries("valence conduction charges near_field"), Entry("gset", optional=True)],
        migrations={2: lambda old: {**old, "charges": Charges()}, 3: lambda old: {**old, "near_field": False}},
    ),
    Layout(
        "FittedBands",
        FittedBands,
        [
            *entries("residual points values"),
            *entries("functions coefficients fits", divided=True),
            Entry("atoms", optional=True),
        ],
    ),
    Layout("AtomFit", AtomFit, [*entries("points directions weights"), Entry("projections", divided=True)]),
    Layout("Charges", Charges, entries("species cut")),
    Layout("SpeciesCharges", SpeciesCharges, entries("functions weights")),
]
