"""What pw.x has made of its input: the part of data-file-schema.xml that it writes before its first step too."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from simple.arrays import Array
from simple.crystal.elements import atomic_number
from simple.crystal.lattice import Crystal
from simple.errors import SimpleError
from simple.kohn_sham.ground_state import Hubbard, Pseudopotential, Spin
from simple.qe_reader import terms
from simple.qe_reader.elements import child, values_of
from simple.qe_reader.hubbard import read_hubbard
from simple.qe_reader.numbers import logical, number
from simple.qe_reader.records import reading
from simple.qe_reader.status import version_of
from simple.qe_reader.upf import read_upf

XML_NAME = "data-file-schema.xml"
MAX_BYTES = 5 * 10**8


@dataclass(frozen=True)
class Setup:
    crystal: Crystal
    labels: list[str]  # of the species
    upf_names: list[str]  # of their files
    pseudopotentials: tuple[Pseudopotential, ...]
    functional: str
    spin: Spin
    spin_orbit: bool
    hubbard: Hubbard | None
    imposed_occupations: str  # the setting that overrode the Fermi function, if any
    beyond_semilocal: str  # "a hybrid functional" or "a meta-GGA functional", if the run had one
    nonlocal_terms: tuple[str, ...]  # other parts of the Hamiltonian that cannot be rebuilt
    local_terms: tuple[str, ...]  # parts that only a potential from pp.x can supply

    @property
    def atomic_numbers(self) -> Array:
        """Those of all atoms."""
        return atomic_numbers_of(self.pseudopotentials, self.labels)[self.crystal.species]


def atomic_numbers_of(pseudopotentials: Sequence[Pseudopotential], labels: Sequence[str]) -> Array:
    """Return the number of each species: that of its file, or else that of its label."""
    pairs = zip(pseudopotentials, labels, strict=True)
    return np.array([atomic_number(pseudo.element) or atomic_number(label) for pseudo, label in pairs])


def _crystal(output: Element, names: list[str]) -> Crystal:
    structure = child(output, "atomic_structure")
    cell = np.array([values_of(structure, f"cell/a{axis}") for axis in "123"]).reshape(3, 3)
    atoms = structure.findall("atomic_positions/atom")
    alat = number(structure.attrib["alat"])
    if not atoms or alat <= 0 or not 1e-3 < abs(np.linalg.det(cell)) < 1e12:
        raise ValueError("the cell has no atoms or no sensible volume")
    positions = np.array([values_of(atom) for atom in atoms]) @ np.linalg.inv(cell)
    return Crystal(cell, positions, np.array([names.index(atom.attrib["name"]) for atom in atoms]), alat)


def _functional(root: Element) -> str:
    name = (child(root, "output/dft/functional").text or "").strip()
    return (root.findtext("input/dft/functional") or name).strip() if name.lower() == "no shortname" else name


def setup_of(root: Element, potentials: Path) -> Setup:
    """Return the setup in an XML tree, with the UPF files of a folder."""
    output = child(root, "output")
    species = output.findall("atomic_species/species")
    labels = [node.attrib["name"] for node in species]
    files = [Path((child(node, "pseudo_file").text or "").strip()).name for node in species]
    crystal = _crystal(output, labels)
    functional = _functional(root)

    flags = child(output, "magnetization" if output.find("band_structure") is None else "band_structure")
    spinors = logical(flags.findtext("noncolin"))
    spin: Spin = "collinear" if logical(flags.findtext("lsda")) else "noncollinear" if spinors else "none"
    spin_orbit = spinors and logical(flags.findtext("spinorbit"))

    by_file = {file: read_upf(potentials / file, version_of(root)) for file in files}
    pseudopotentials = tuple(by_file[file] for file in files)
    flagged = any(logical(output.findtext(f"algorithmic_info/{flag}")) for flag in ("uspp", "paw"))
    if flagged and not any(pseudo.augmentation for pseudo in pseudopotentials):
        raise SimpleError(
            f"The pw.x run used ultrasoft or PAW potentials, and those in {potentials} are norm-conserving.",
            "Put the UPF files that pw.x used into the save folder.",
        )
    is_augmented = any(pseudopotentials[kind].augmentation for kind in crystal.species)
    hubbard, unknown_hubbard = read_hubbard(root, labels, pseudopotentials, crystal.species, spin, spin_orbit)
    beyond_semilocal = terms.beyond_semilocal(root, functional, potentials)
    van_der_waals = () if beyond_semilocal else terms.van_der_waals(root)  # the corrections of a hybrid take it in
    return Setup(
        crystal=crystal,
        labels=labels,
        upf_names=files,
        pseudopotentials=pseudopotentials,
        functional=functional,
        spin=spin,
        spin_orbit=spin_orbit,
        hubbard=hubbard,
        imposed_occupations=terms.imposed_occupations(root),
        beyond_semilocal=beyond_semilocal,
        nonlocal_terms=(*unknown_hubbard, *terms.unknown_nonlocal(root, is_augmented)),
        local_terms=(*terms.unknown_fields(root), *van_der_waals),
    )


def xml_of(path: Path) -> tuple[bytes, Element]:
    """Return the bytes of an XML file, and its tree."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES // 10**6} MB")
    text = path.read_bytes()
    try:
        return text, ElementTree.fromstring(text)
    except DefusedXmlException as error:
        raise ValueError("it declares XML entities, which pw.x never does") from error


def read_setup(path: Path, potentials: Path) -> Setup:
    with reading(path, "Use pw.x 6.3 or later."):
        return setup_of(xml_of(path)[1], potentials)
