"""What is known of a material: guessed from its pw.x input, and then seen in the results of pw.x."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Geometry
from simple.jobs.vacuum import geometry_of
from simple.kohn_sham.ground_state import GroundState
from simple.qe_reader.schema import Schema
from simple.qe_reader.setup import atomic_numbers_of
from simple.qe_reader.upf import read_upf
from simple.states.constants import METAL_OVERLAP
from simple.states.edges import BandEdges
from simple.states.filled_bands import filled_bands, is_metallic, whole_bands
from simple.system.edges import saved_edges
from simple.workflow.pw_input import PwInput

_FIRST_HEAVY = 32  # germanium; from there on the bands are likely to need the spin-orbit coupling


def shows_no_gap(state: GroundState) -> bool:
    """Return whether the bands overlap. A run without empty bands has taken a gap for granted.

    Bands that only touch at Γ, as in germanium, may get a gap from GW.
    """
    filled = whole_bands(state)
    if filled and saved_edges(state, filled).is_inverted:
        return False
    if filled and state.fixed_moment is not None:
        return saved_edges(state, filled).gap <= 0
    return state.energies.shape[2] > state.filled_bands and is_metallic(state)


def is_ordinary_metal(scf: Schema) -> bool:
    """Return whether a run without a gap has many carriers, one Fermi level and no noncollinear moments."""
    state = scf.state
    if scf.magnetic_spinors or state.fixed_moment is not None or state.is_doped:
        return False
    filled = whole_bands(state)
    return not filled or saved_edges(state, filled).gap < -METAL_OVERLAP


def most_filled_bands(state: GroundState) -> int:
    """Return the largest number of filled bands at a k-point of a spin channel."""
    return max(math.ceil(state.filled_bands - 1e-6), round(float(state.occupations.sum(axis=2).max())))


@dataclass(frozen=True)
class Material:
    crystal: Crystal
    geometry: Geometry
    electrons: float
    filled: int  # bands in a spin channel, at most
    components: int  # of a state: 2 for spinors
    channels: int  # 2 for collinear spin
    ecutwfc: float
    is_augmented: bool  # by ultrasoft or PAW potentials
    is_metal: bool
    state: GroundState | None = None  # once pw.x has found the empty bands
    edges: BandEdges | None = None  # once the zone has been searched
    spin_orbit_size: float | None = None  # an estimate in Ry, if pw.x has run without that coupling
    adds_spin_orbit: bool = False
    is_ordinary_metal: bool = True  # if it is a metal at all; a semimetal or a doped crystal is none
    is_magnetic: bool = False
    has_heavy_atoms: bool = False

    @classmethod
    def guessed(cls, scf: PwInput, crystal: Crystal, potentials: Path) -> "Material":
        """Return the material of an input. It is taken for a metal if its electrons are smeared."""
        labels, _, names = zip(*scf.species, strict=True)
        pseudos = [read_upf(potentials / name) for name in names]
        electrons = sum(pseudos[species].valence for species in crystal.species) - scf.number("system", "tot_charge", 0)
        components = 2 if scf.is_set("system", "noncolin") else 1
        atomic_numbers = atomic_numbers_of(pseudos, labels)[crystal.species]
        return cls(
            crystal=crystal,
            geometry=Geometry.of(crystal, atomic_numbers),
            electrons=electrons,
            filled=math.ceil(electrons * components / 2),
            components=components,
            channels=2 if scf.number("system", "nspin", 1) == 2 else 1,
            ecutwfc=scf.number("system", "ecutwfc", 0),
            is_augmented=any(pseudo.augmentation for pseudo in pseudos),
            is_metal=scf.word("system", "occupations", "fixed").lower() != "fixed",
            is_ordinary_metal=not scf.number("system", "tot_charge", 0),
            is_magnetic=scf.number("system", "nspin", 1) == 2,
            has_heavy_atoms=bool(atomic_numbers.max() >= _FIRST_HEAVY),
        )

    @classmethod
    def seen(cls, scf: Schema) -> "Material":
        """Return the material as its scf run shows it."""
        state = scf.state
        details = state.components, len(state.energies), state.ecutwfc, state.is_augmented
        material = cls(
            state.crystal, geometry_of(scf), state.electrons, most_filled_bands(state), *details, shows_no_gap(state)
        )
        is_ordinary = material.is_metal and is_ordinary_metal(scf)
        return replace(material, is_ordinary_metal=is_ordinary, is_magnetic=scf.may_have_moment)

    def with_bands(self, state: GroundState) -> "Material":
        """Return the material with its empty bands. They may touch the filled ones where the scf run had no point."""
        return replace(self, is_metal=self.is_metal or shows_no_gap(state), state=state)

    @property
    def suits_gw(self) -> bool:
        return not self.is_metal or (self.geometry.is_bulk and self.is_ordinary_metal)

    def with_edges(self, edges: BandEdges) -> "Material":
        return replace(self, is_metal=self.is_metal or not edges.has_gap, edges=edges)

    @property
    def kohn_sham_edges(self) -> BandEdges:
        """Those over the whole zone, or else those among the k-points of pw.x."""
        assert self.state
        return self.edges or saved_edges(self.state, filled_bands(self.state))

    @property
    def is_inverted(self) -> bool:
        return bool(self.edges and self.edges.is_inverted and self.geometry.is_bulk)

    @property
    def is_molecule(self) -> bool:
        return self.geometry.is_molecule

    @property
    def may_have_gap(self) -> bool:
        """Whether the electrons can fill whole bands."""
        return round(self.electrons, 6) % (1 if self.channels * self.components == 2 else 2) == 0

    @property
    def shape(self) -> str:
        geometry = self.geometry
        return "crystal" if geometry.is_bulk else "sheet" if geometry.sheet else "wire" if geometry.wire else "molecule"

    @property
    def kind(self) -> str:
        """A noun with its article, for the log and the summary."""
        if self.is_molecule:
            return "a molecule"
        if self.is_inverted:
            return "most likely a semiconductor, whose gap the functional has closed"
        if self.geometry.is_bulk:
            return "a metal" if self.is_metal else "an insulator"
        return f"{'a metallic' if self.is_metal else 'an insulating'} {self.shape}"

    def bands_within(self, reach: float) -> int:
        """Return about how many empty bands lie within some Ry above the filled ones.

        Free electrons of the same density fill Ω k³ / 6π² bands up to the energy k².
        """
        volume = self.crystal.volume
        fermi_energy = (3 * np.pi**2 * self.electrons / volume) ** (2 / 3)
        more = volume / (6 * np.pi**2) * ((fermi_energy + reach) ** 1.5 - fermi_energy**1.5)
        return self.components * math.ceil(more)
