"""Every layout of our HDF5 files, with its migrations. docs/files.md describes them for users.

The names here are the format. Changing a layout needs a new FORMAT_VERSION, a migration and a frozen sample.
The classes may be renamed or reshaped freely, as long as their layouts here go on giving the same file.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.bse.engines.isdf import FittedBands, SeparableProducts
from simple.bse.engines.product_basis import OptimalProducts
from simple.bse.solvers.haydock import Chain
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry
from simple.files.layout import Entry, Layout, Values, entries
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.projectors import Projectors, SpeciesProjectors
from simple.kohn_sham.terms.kinetic import KineticMatrices
from simple.kohn_sham.terms.local import LocalMatrix
from simple.kohn_sham.terms.separable import Coupling, Separable
from simple.prepared import BseInput, IpInput, Provenance
from simple.results import RESONANT, WHOLE, BandPath, BseSpectrum, Excitons, IpSpectrum, Results
from simple.screening.coulomb import CrystalCoulomb, MoleculeCoulomb
from simple.screening.gwl import GwlScreening
from simple.screening.model import ModelScreening
from simple.screening.rpa_screening import RpaScreening
from simple.states.band_model import BandModel
from simple.units import RY_EV

FORMAT_VERSION = 2

_SETTINGS = Entry("settings", json=True)
_ORIGIN = Entry("origin", json=True)

# Parts of both prepared files

_COMMON = [
    Layout("Crystal", Crystal, entries("cell positions species alat")),
    Layout("GSet", GSet, entries("miller reciprocal")),
    Layout("Provenance", Provenance, entries("run system")),
]

# prefix.ip.h5


@dataclass(frozen=True)
class _Species:
    positions: Array
    l: Array
    table: Array
    coupling: Array  # the same for every atom


def _species_of(term: Any) -> tuple[_Species, ...]:
    pairs = zip(term.projectors.species, term.coupling.blocks, strict=True)
    return tuple(_Species(kind.positions, kind.l, kind.table, block[0]) for kind, block in pairs)


def _separable(species: tuple[_Species, ...], cut: float) -> Separable:
    projectors = tuple(SpeciesProjectors(kind.positions, kind.l, kind.table) for kind in species)
    blocks = tuple(np.tile(kind.coupling, (len(kind.positions), 1, 1)) for kind in species)
    return Separable(Projectors(projectors, cut), Coupling(blocks))


def _band_model(gset: GSet, basis: Array, k0: Array, k1: Array, local: Array, projectors: Separable) -> BandModel:
    return BandModel(Basis(gset, basis), (KineticMatrices(k0, k1), LocalMatrix(local), projectors))


_IP = [
    Layout(
        "IpInput",
        IpInput,
        [
            *entries("crystal symmetry anchors channels bands electrons electrons_per_state"),
            Entry("nkpoints", optional=True),
            *entries("nonlocal_commutator provenance"),
            _SETTINGS,
        ],
        migrations={1: lambda old: {**old, "provenance": Provenance()}},
    ),
    Layout("Symmetry", Symmetry, entries("rotations translations reverses_time")),
    Layout(
        "BandModel",
        BandModel,
        [
            Entry("gset", "basis.gset"),
            Entry("basis", "basis.functions", divided=True),
            Entry("k0", lambda model: model.terms[0].k0),
            Entry("k1", lambda model: model.terms[0].k1),
            Entry("local", lambda model: model.terms[1].matrix),
            Entry("projectors", lambda model: model.terms[2]),
        ],
        build=_band_model,
    ),
    Layout("Projectors", Separable, [Entry("species", _species_of), Entry("cut", "projectors.cut")], build=_separable),
    Layout("SpeciesProjectors", _Species, entries("positions l table coupling")),
]

# prefix.bse.h5. Version 1 knew only the Coulomb interaction of simple.x.


def _bse_input(truncation_radius: float | None, legacy_coulomb: bool, **rest: Any) -> BseInput:
    if truncation_radius is not None:
        return BseInput(coulomb=MoleculeCoulomb(truncation_radius), **rest)
    edges = rest["grid"].edges(rest["gset"].reciprocal)
    return BseInput(coulomb=CrystalCoulomb(edges, legacy_coulomb), **rest)


def _bse_input_from_1(old: Values) -> Values:
    return {**old, "legacy_coulomb": True, "kpoints": old["grid"].points, "provenance": Provenance()}


_BSE = [
    Layout(
        "BseInput",
        BseInput,
        [
            *entries("crystal gset grid kpoints components first_band valence_energies conduction_energies"),
            Entry("truncation_radius", lambda data: getattr(data.coulomb, "radius", None), optional=True),
            Entry("legacy_coulomb", lambda data: data.settings.get("legacy_coulomb", True)),
            *entries("screening products unknown_terms provenance"),
            *entries("momentum commutator", divided=True),
            _SETTINGS,
        ],
        build=_bse_input,
        migrations={1: _bse_input_from_1},
    ),
    Layout("KGrid", KGrid, entries("shape indices origin shrink")),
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
    Layout("OptimalProducts", OptimalProducts, entries("functions overlaps coefficients", divided=True)),
    Layout("SeparableProducts", SeparableProducts, entries("valence conduction")),
    Layout(
        "FittedBands",
        FittedBands,
        [*entries("residual points values"), *entries("functions coefficients fits", divided=True)],
    ),
]

# prefix.results.h5. Version 1 had only the resonant ε, and no fingerprints.


def _spectrum_from_1(old: Values) -> Values:
    """The coefficients give the mirror image, and the stored ε its prefactor."""
    chain = Chain(old["norms"], old["a"], old["b"])
    frequencies, eta = old["energies"] / RY_EV, old["settings"]["eta"]
    unscaled = chain.resolvent(frequencies + 1j * eta)
    scale = abs(1 - old["eps"]).sum() / max(abs(unscaled).sum(), 1e-300)
    total = with_mirror_image(lambda omega: 1 - scale * chain.resolvent(omega + 1j * eta), frequencies)
    return {**old, "eps_total": total}


def _excitons_from_1(old: Values) -> Values:
    resonant = partial(pole_sum, old["energies"], old["strengths"], eta=RY_EV * old["settings"]["eta"])
    return {**old, "eps_total": with_mirror_image(resonant, old["spectrum_energies"])}


_RESULTS = [
    Layout("Results", Results, [*entries("ip bse excitons bands", optional=True), Entry("text_files", json=True)]),
    Layout(
        "IpSpectrum",
        IpSpectrum,
        [
            *entries("energies dos_energies hall_tensor fermi_energy", unit="eV"),
            *entries("eps_interband eps_total loss refractive_index reflectivity", unit="1"),
            Entry("jdos", unit="as in prefix.jdos.dat"),
            Entry("dos", unit="1/eV"),
            Entry("drude_tensor", unit="eV^2"),
            Entry("colour_lab", unit="CIELAB, D65, 2 degrees", optional=True),
            Entry("colour_srgb", unit="sRGB, 0 to 1", optional=True),
            _SETTINGS,
            _ORIGIN,
        ],
    ),
    Layout(
        "BseSpectrum",
        BseSpectrum,
        [
            Entry("energies", unit="eV"),
            *entries("eps eps_independent", unit="1", note=RESONANT),
            *entries("eps_total eps_independent_total", unit="1", note=WHOLE, optional=True),
            Entry("norms", unit="bohr^2"),
            *entries("a b", unit="Ry"),
            _SETTINGS,
            _ORIGIN,
        ],
        migrations={1: _spectrum_from_1},
    ),
    Layout(
        "Excitons",
        Excitons,
        [
            *entries("energies parts binding_energies strengths spectrum_energies", unit="eV"),
            *entries("amplitudes band_weights k_weights", unit="1"),
            Entry("kpoints", unit="2pi/alat"),
            *entries("first_band converged"),
            Entry("eps", unit="1", note=RESONANT),
            Entry("eps_total", unit="1", note=WHOLE, optional=True),
            _SETTINGS,
            _ORIGIN,
        ],
        migrations={1: _excitons_from_1},
    ),
    Layout(
        "BandPath",
        BandPath,
        [
            Entry("kpoints", unit="crystal coordinates"),
            *entries("distances vertices", unit="1/bohr"),
            Entry("energies", unit="eV"),
            _SETTINGS,
            _ORIGIN,
        ],
    ),
]

# Checkpoints. Only the release that wrote one goes on from it, so they need no migrations.


@dataclass(frozen=True)
class NamedRows:
    name: str
    rows: Array


@dataclass(frozen=True)
class Snapshot:
    inputs: str
    entries: tuple[NamedRows, ...]


_CHECKPOINT = [
    Layout("Snapshot", Snapshot, entries("inputs entries")),
    Layout("Entry", NamedRows, [Entry("name"), Entry("rows", divided=True)]),
]

LAYOUTS = [*_COMMON, *_IP, *_BSE, *_RESULTS, *_CHECKPOINT]
