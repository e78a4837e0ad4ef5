"""Pseudopotentials in UPF: version 1, version 2 and the schema style.

Real files are often not well-formed XML, so sections are found by their tags alone.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.kohn_sham.ground_state import Pseudopotential
from simple.kohn_sham.harmonics import MAX_L
from simple.qe_reader.numbers import floats, logical, number
from simple.qe_reader.records import finite, reading

MAX_BYTES = 10**8
MAX_PROJECTORS = 100
NORM_CONSERVING_REMEDY = "Run pw.x with norm-conserving pseudopotentials, such as those of SG15 or PseudoDojo."

_TAG = re.compile(r"""<([a-z_]+)(?:\.[\d*]+)?(?![\w.])((?:"[^"]{0,999}"|'[^']{0,999}'|[^<>"']){0,9999})>""", re.I)
_ATTRIBUTE = re.compile(r"""\b(\w{1,99})\s*=\s*(?:"([^"]*)"|'([^']*)')""")


@dataclass(frozen=True)
class _Section:
    attributes: dict[str, str]
    text: str  # up to the next tag

    @property
    def lines(self) -> list[list[str]]:
        return [line.replace(",", " ").split() for line in self.text.splitlines() if line.strip()]


@dataclass(frozen=True)
class _Projector:
    l: int
    j: float | None
    values: Array
    cutoff: int


_Sections = dict[str, list[_Section]]


def _sections(text: str) -> _Sections:
    # PP_INFO is free text, and may hold anything that looks like a tag.
    start, end = re.search("<pp_info", text, re.I), re.search("</pp_info", text, re.I)
    if start and end:
        text = text[: start.start()] + text[end.start() :]
    found: _Sections = {}
    for tag in _TAG.finditer(text):
        attributes = {name.lower(): double or single for name, double, single in _ATTRIBUTE.findall(tag[2])}
        stop = text.find("<", tag.end())
        if stop < 0:
            raise ValueError(f"it ends inside {tag[1]}")
        found.setdefault(tag[1].lower(), []).append(_Section(attributes, text[tag.end() : stop]))
    return found


def _first(sections: _Sections, name: str) -> _Section:
    if name not in sections:
        raise ValueError(f"{name.upper()} is missing")
    return sections[name][0]


def _header(sections: _Sections) -> tuple[dict[str, str], bool]:
    """The header under the names of version 2, and whether the file is version 1."""
    header = _first(sections, "pp_header")
    if "z_valence" in header.attributes:
        return header.attributes, False
    if "z_valence" in sections:
        values = {name: found[0].text for name, found in sections.items()}
        return {**values, "pseudo_type": values.get("type", "")}, False
    lines = header.lines
    names = {"pseudo_type": lines[2][0], "core_correction": lines[3][0], "z_valence": lines[5][0]}
    return {**names, "mesh_size": lines[9][0], "number_of_proj": lines[10][1]}, True


def _projectors_v1(sections: _Sections, count: int) -> tuple[list[_Projector], Array]:
    spins = (
        [number(line[1]) for line in sections["pp_addinfo"][0].lines[-count - 1 : -1]]
        if "pp_addinfo" in sections
        else []
    )
    projectors = []
    for n, section in enumerate(sections["pp_beta"][:count]):
        first, second, *rest = section.lines
        cutoff = int(second[0])
        values = floats(" ".join([word for line in rest for word in line][:cutoff]))
        projectors.append(_Projector(int(first[1]), spins[n] if spins else None, values, cutoff))
    strength = np.zeros((count, count))
    entries, *lines = _first(sections, "pp_dij").lines
    if len(lines) < int(entries[0]):
        raise ValueError("PP_DIJ is too short")
    for line in lines[: int(entries[0])]:
        a, b = int(line[0]) - 1, int(line[1]) - 1
        strength[a, b] = strength[b, a] = number(line[2])
    return projectors, strength


def _projectors_v2(sections: _Sections, count: int, has_so: bool) -> tuple[list[_Projector], Array]:
    projectors = []
    for n, section in enumerate(sections["pp_beta"][:count]):
        values, attributes, j = floats(section.text), section.attributes, None
        if has_so:
            j = number(attributes.get("tot_ang_mom") or sections["pp_relbeta"][n].attributes["jjj"])
        cutoff = int(attributes.get("cutoff_radius_index", "0")) or len(values)
        projectors.append(_Projector(int(attributes["angular_momentum"]), j, values, cutoff))
    return projectors, floats(_first(sections, "pp_dij").text)[: count**2].reshape(count, count)


def parse_upf(text: str, name: str) -> Pseudopotential:
    sections = _sections(text)
    header, version_one = _header(sections)
    kind = header.get("pseudo_type", "").strip().upper()
    if kind == "PAW" or logical(header.get("is_paw")):
        raise SimpleError(f"{name} is a PAW dataset, and PAW is not supported.", NORM_CONSERVING_REMEDY)
    if kind.startswith("US") or logical(header.get("is_ultrasoft")):
        raise SimpleError(f"{name} is an ultrasoft pseudopotential, which is not supported.", NORM_CONSERVING_REMEDY)
    mesh = int(_first(sections, "pp_mesh").attributes.get("mesh") or header["mesh_size"])

    def table(tag: str) -> Array:
        values = floats(_first(sections, tag).text)[:mesh]
        if mesh < 3 or len(values) < mesh:
            raise ValueError(f"{tag.upper()} has {len(values)} values on a mesh of {mesh}")
        return finite(values, tag.upper())

    r, valence = table("pp_r"), number(header["z_valence"])
    if r[0] < 0 or (np.diff(r) <= 0).any() or valence <= 0:
        raise ValueError("the mesh does not ascend, or the valence charge is not positive")
    bare = kind == "1/R" or logical(header.get("is_coulomb"))
    count = 0 if bare else int(header["number_of_proj"])
    if not 0 <= count <= min(MAX_PROJECTORS, len(sections.get("pp_beta", []))):
        raise ValueError(f"the header announces {count} projectors, which are not there")
    projectors: list[_Projector] = []
    strength = np.zeros((0, 0))
    if count and version_one:
        projectors, strength = _projectors_v1(sections, count)
    elif count:
        projectors, strength = _projectors_v2(sections, count, logical(header.get("has_so")))
    if any(not 0 <= p.l <= MAX_L or not 0 < min(p.cutoff, mesh) <= len(p.values) for p in projectors):
        raise ValueError(f"a projector is too short, or has an angular momentum beyond {MAX_L}")
    relativistic = count and all(p.j is not None and p.j > 0 and abs(abs(p.j - p.l) - 0.5) < 1e-6 for p in projectors)
    beta = np.zeros((count, min(mesh, max([3, *(p.cutoff for p in projectors)]))))
    for row, projector in zip(beta, projectors, strict=True):
        row[: len(projector.values)] = projector.values[: len(row)]
    return Pseudopotential(
        valence=valence,
        r=r,
        dr=table("pp_rab"),
        local=None if bare else table("pp_local"),
        core=table("pp_nlcc") if logical(header.get("core_correction")) else None,
        beta=finite(beta, "PP_BETA"),
        l=np.array([p.l for p in projectors], int),
        j=np.array([p.j for p in projectors]) if relativistic else None,
        strength=finite(strength, "PP_DIJ"),
    )


def read_upf(path: Path) -> Pseudopotential:
    with reading(path, "Put the UPF file that pw.x used into the save folder; upfconv.x converts older formats."):
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"it is larger than {MAX_BYTES // 10**6} MB")
        return parse_upf(path.read_bytes().decode("latin-1"), path.name)
