"""The parameters of DFT+U in the XML: from the old keys, and from the HUBBARD card of QE 7.1 and later."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from simple.arrays import Array, shape3
from simple.errors import SimpleError
from simple.kohn_sham.ground_state import Hubbard, HubbardPair, HubbardShell, Pseudopotential, Spin
from simple.qe_reader.elements import word
from simple.qe_reader.numbers import floats, logical, number
from simple.qe_reader.status import version_of
from simple.units import HARTREE_RY

_PARAMETERS = ("Hubbard_U", "Hubbard_J0", "Hubbard_alpha", "Hubbard_beta")
_PROJECTIONS = ("atomic", "norm-atomic", "ortho-atomic")
_KINDS = {"2": "with intersite V from a pw.x that does not list the V in its XML, as those before 7.1"}
# For each l, the Slater integrals F², F⁴, F⁶ from pw.x's parameters: J and Racah's B for d, or J, E² and E³ for f.
_SLATER: dict[int, list[tuple[float, float, float]]] = {
    0: [],
    1: [(5, 0, 0)],
    2: [(5, 31.5, 0), (9, -31.5, 0)],
    3: [(225 / 54, 32175 / 42, 2475 / 42), (11, -141570 / 77, 4356 / 77), (7361.64 / 594, 36808.2 / 66, -111.54)],
}
_ATOMIC_RATIOS = {2: (1, 0.114774114774, 0), 3: (1, 0.002268, 0.0438)}  # to J, of the parameters that are left out
# The cells in which pw.x looks for neighbours: the home cell, and then those around it.
_CELLS = sorted(itertools.product((-1, 0, 1), repeat=3), key=any)
FIRST_WITH_CARD = (7, 1)


def _has_card(root: Element, section: Element) -> bool:
    """Return whether the run had a HUBBARD card, which version 7.1 does not say itself."""
    version = version_of(root)
    if logical(section.get("new_format")):
        return True
    if version is None:
        raise ValueError("it names no version of pw.x, which sets the unit of Hubbard_U")
    return version >= FIRST_WITH_CARD


def _is_set(section: Element, tag: str) -> bool:
    return any(floats(node.text or "").any() for node in section.findall(tag))


def _unsupported_form(section: Element) -> str:
    kind = word(section, "lda_plus_u_kind") or "0"
    projection = word(section, "U_projection_type") or "atomic"
    labels = {(node.get("specie"), node.get("label")) for node in section.findall("Hubbard_U") if _is_set(node, ".")}
    pairs = section.findall("Hubbard_V") if kind == "2" else []
    labels |= {(node.get(f"specie{end}"), node.get(f"label{end}")) for node in pairs for end in "12"}
    second_shell = section.find("Hubbard_back") is not None or _is_set(section, "Hubbard_U_back")
    forms = {
        _KINDS.get(kind, f"with lda_plus_u_kind = {kind}"): kind not in ("0", "1") and not pairs,
        "with a second shell (Hubbard_back)": second_shell or len(labels) > len({name for name, _ in labels}),
        "resolved by orbital (Hubbard_Um)": _is_set(section, "Hubbard_Um"),
        f"with the projectors '{projection}'": projection not in _PROJECTIONS,
    }
    return next((form for form, present in forms.items() if present), "")


def _orbital(pseudo: Pseudopotential, name: str, label: str, by_label: bool) -> int:
    letter = re.fullmatch(r"\d?([spdf])", label)
    if letter is None:
        raise ValueError(f"the Hubbard shell of {name} is labelled {label!r}")
    candidates = [n for n, o in enumerate(pseudo.orbitals) if o.l == "spdf".index(letter[1]) and not o.is_lower_j]
    labelled = [n for n in candidates if by_label and pseudo.orbitals[n].label.lower() == label]
    occupied = [n for n in candidates if pseudo.orbitals[n].occupation > 0]
    usable = [n for n in labelled + occupied if pseudo.orbitals[n].occupation >= 0]
    if not usable:
        raise SimpleError(
            f"The pseudopotential of {name} has no readable {label} orbital, which DFT+U projects on.",
            "Put the UPF file that pw.x used into the save folder.",
        )
    return usable[0]


def _listed_v(section: Element, species: Array) -> dict[tuple[int, int], tuple[float, str]]:
    """Return each V with the label of its first shell, by the numbers of its atom and its neighbour from 0."""
    listed = {}
    for node in section.findall("Hubbard_V") if word(section, "lda_plus_u_kind") == "2" else ():
        atom, neighbour = (int(node.attrib[name]) - 1 for name in ("index1", "index2"))
        if not (0 <= atom < len(species) and 0 <= neighbour < len(_CELLS) * len(species)):
            raise ValueError(f"a Hubbard_V joins the atoms {atom + 1} and {neighbour + 1}, which are not there")
        listed[atom, neighbour] = HARTREE_RY * number(node.text or ""), node.get("label1", "").strip().lower()
    return listed


def _shell(
    section: Element, name: str, pseudo: Pseudopotential, has_card: bool, spin: Spin, from_v: tuple[float, str] | None
) -> HubbardShell | None:
    """Return the shell of a species. `from_v` is its U and its label, if the list of V has them."""
    unit = HARTREE_RY if has_card else 1.0  # the old keys are in Ry, unlike the rest of the file
    values = dict.fromkeys(_PARAMETERS, 0.0)
    label = ""
    for tag in _PARAMETERS:
        for node in section.findall(tag):
            if node.get("specie", "").strip() == name and (value := number(node.text or "")):
                values[tag] = unit * value
                label = node.get("label", "").strip().lower()
    if from_v:
        values["Hubbard_U"], label = from_v
    elif not any(values.values()):
        return None
    u, j0, alpha, beta = values.values()
    shell = HubbardShell(_orbital(pseudo, name, label, has_card), u, j0, alpha, beta)
    if spin == "noncollinear" or (from_v and spin == "none"):  # pw.x then ignores J₀ and β, and a lone α
        return replace(shell, j0=0.0, beta=0.0, alpha=shell.alpha * bool(shell.u or from_v))
    return shell


def _in_liechtenstein_form(root: Element, name: str, shell: HubbardShell, l: int) -> HubbardShell:
    """Return a shell with its Slater integrals.

    J is taken from the copy of the input, in proportion to U. In the output their units differ, and with the version.
    """

    def given(tag: str) -> Array:
        nodes = [node for node in root.findall(f"input/dft/dftU/{tag}") if node.get("specie", "").strip() == name]
        return floats(nodes[0].text or "") if nodes else np.zeros(3)

    if not shell.u:
        return HubbardShell(shell.orbital, 0.0, 0.0, 0.0, 0.0)  # pw.x then applies nothing
    if not given("Hubbard_U")[0]:
        raise ValueError(f"its copy of the input lacks the Hubbard_U of {name}")
    exchange = given("Hubbard_J") * shell.u / given("Hubbard_U")[0]
    exchange = np.where(exchange != 0, exchange, exchange[0] * np.array(_ATOMIC_RATIOS.get(l, (1, 0, 0))))
    slater = (shell.u, *(float(exchange @ row) for row in _SLATER[l]))
    return HubbardShell(shell.orbital, shell.u, 0.0, 0.0, 0.0, slater, float(exchange[0]))


def _pairs(
    listed: dict[tuple[int, int], tuple[float, str]], shells: Sequence[HubbardShell | None], species: Array
) -> tuple[HubbardPair, ...]:
    on_sites = {(atom, atom) for atom, kind in enumerate(species.tolist()) if shells[kind]}
    pairs = []
    for atom, index in sorted({*listed, *on_sites}) if listed else ():
        (cell, neighbour) = divmod(index, len(species))
        shell = shells[species[atom]]
        if not (shell and shells[species[neighbour]]):
            raise ValueError(f"the Hubbard_V from atom {atom + 1} to {index + 1} is not listed in both directions")
        v = listed.get((atom, index), (0.0,))[0] - shell.u * (index == atom)
        pairs.append(HubbardPair(atom, neighbour, shape3(_CELLS[cell]), v))
    return tuple(pairs)


def read_hubbard(
    root: Element,
    names: Sequence[str],
    pseudopotentials: Sequence[Pseudopotential],
    species: Array,
    spin: Spin,
    spin_orbit: bool,
) -> tuple[Hubbard | None, tuple[str, ...]]:
    """Return the parameters of DFT+U, or else the name of a form of it that cannot be rebuilt."""
    section = root.find("output/dft/dftU")
    if section is None:
        return None, ()
    if form := _unsupported_form(section):
        return None, (f"DFT+U {form}",)
    projection = word(section, "U_projection_type") or "atomic"
    has_card = _has_card(root, section)
    listed = _listed_v(section, species)
    from_v = {species[atom]: (listed.get((atom, atom), (0.0,))[0], label) for (atom, _), (_, label) in listed.items()}
    shells = tuple(
        _shell(section, name, pseudo, has_card, spin, from_v.get(kind))
        for kind, (name, pseudo) in enumerate(zip(names, pseudopotentials, strict=True))
    )
    if word(section, "lda_plus_u_kind") == "1":
        shells = tuple(
            shell and _in_liechtenstein_form(root, name, shell, pseudo.orbitals[shell.orbital].l)
            for name, pseudo, shell in zip(names, pseudopotentials, shells, strict=True)
        )
    if not any(shells):
        return None, ("DFT+U without any parameter that is known here",)
    used = [p for p, shell in zip(pseudopotentials, shells, strict=True) if shell or projection == "ortho-atomic"]
    if not spin_orbit and any(pseudo.j is not None for pseudo in used):
        return None, ("DFT+U with a fully relativistic pseudopotential but without spin-orbit coupling",)
    return Hubbard(projection, shells, _pairs(listed, shells, species)), ()
