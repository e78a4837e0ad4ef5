"""The parts of a UPF file that ultrasoft potentials, PAW and DFT+U need."""

from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.kohn_sham.ground_state import Augmentation, Orbital, PartialWaves
from simple.kohn_sham.harmonics import MAX_L
from simple.qe_reader.numbers import logical, number
from simple.qe_reader.records import finite
from simple.qe_reader.upf_sections import LineReader, Section, Sections

_MAX_COEFFICIENTS = 99
_MAX_VALUES = 10**8  # of all Q together; real files have under 1e6


def _pairs(l: Array) -> list[tuple[int, int, range]]:
    """Yield each pair a ≤ b of radial functions, with the L that its product holds."""
    return [(a, b, range(abs(l[a] - l[b]), l[a] + l[b] + 1, 2)) for a in range(len(l)) for b in range(a, len(l))]


def _empty(l: Array, r: Array) -> Array:
    shape = (2 * int(l.max()) + 1, len(l), len(l), len(r))
    if np.prod(shape, dtype=float) > _MAX_VALUES:
        raise ValueError("its augmentation functions are absurdly large")
    return np.zeros(shape)


def _smoothed(values: Array, r: Array, order: int, radius: float, coefficients: Array) -> Array:
    """Return Q^L with its smooth inside.

    Vanderbilt's files replace the inside of Q^L by r^(L+2) times a polynomial in r².
    """
    return np.where(r < radius, r ** (order + 2) * np.polynomial.polynomial.polyval(r**2, coefficients), values)


def _count(text: str, name: str) -> int:
    if not 0 <= int(text) <= _MAX_COEFFICIENTS:
        raise ValueError(f"{name} is {int(text)}")
    return int(text)


def augmentation_v1(sections: Sections, l: Array, r: Array, mesh: int, max_l: int) -> Augmentation:
    """Return the augmentation charges of a file of version 1. `r` are the points that are kept, of `mesh` in all."""
    reader = LineReader(sections.lines_within("pp_qij"), "PP_QIJ")
    orders = _count(str(2 * max_l + 1), "2 lmax + 1")
    terms = _count(reader.line()[0], "nqf")
    radii = [number(reader.line()[1]) for _ in range(orders if terms else 0)]
    functions = _empty(l, r)
    integrals = np.zeros((len(l), len(l)))
    for a, b, allowed in _pairs(l):
        if [int(word) for word in reader.line()[:2]] != [a + 1, b + 1]:
            raise ValueError(f"PP_QIJ does not go on with the pair {a + 1}, {b + 1}")
        integrals[a, b] = integrals[b, a] = number(reader.line()[0])
        values = reader.values(mesh)[: len(r)]
        coefficients = reader.values(orders * terms).reshape(orders, terms)
        for order in allowed:
            smoothed = _smoothed(values, r, order, radii[order], coefficients[order]) if terms else values
            functions[order, a, b] = functions[order, b, a] = smoothed
    return Augmentation(finite(functions, "PP_QIJ"), integrals)


def _by_indices(sections: list[Section], names: tuple[str, ...]) -> dict[tuple[int, ...], Section]:
    """Return the sections by their indices, which are in the tag, or in the schema style in attributes."""
    result = {}
    for section in sections:
        in_tag = len(section.numbers) == len(names) and all(map(str.isdigit, section.numbers))
        a, b, *order = map(int, section.numbers if in_tag else (section.attributes[name] for name in names))
        result[(min(a, b) - 1, max(a, b) - 1, *order)] = section
    return result


def augmentation_v2(sections: Sections, l: Array, r: Array, is_paw: bool) -> Augmentation:
    properties = sections.properties("pp_augmentation")
    count = len(l)
    with_l = logical(properties.get("q_with_l"))
    names = ("first_index", "second_index", "angular_momentum")
    tables = _by_indices(sections.all("pp_qijl"), names) if with_l else _by_indices(sections.all("pp_qij"), names[:2])
    terms = 0 if with_l else _count(properties.get("nqf", "0"), "nqf")
    if terms:
        orders = _count(properties.get("nqlc", "0"), "nqlc") or 2 * int(l.max()) + 1
        radii = sections.first("pp_rinner").values(orders)
        coefficients = (
            sections.first("pp_qfcoef").values(count**2 * orders * terms).reshape(count, count, orders, terms)
        )
    functions = _empty(l, r)
    for a, b, allowed in _pairs(l):
        for order in allowed:
            section = tables.get((a, b, order) if with_l else (a, b))
            if section is None and not (is_paw and tables):  # a PAW dataset may leave out one that is zero
                raise ValueError(f"the augmentation function {a + 1}, {b + 1} is missing")
            if section is None or logical(section.attributes.get("is_null")):
                continue
            values = section.values(len(r))
            smoothed = _smoothed(values, r, order, radii[order], coefficients[b, a, order]) if terms else values
            functions[order, a, b] = functions[order, b, a] = smoothed
    integrals = sections.first("pp_q").values(count**2).reshape(count, count)
    return Augmentation(finite(functions, "PP_AUGMENTATION"), integrals)


def partial_waves(
    sections: Sections, l: Array, mesh: int, inside: int, max_l: str | None, has_small: bool
) -> PartialWaves:
    """Return the partial waves of a PAW dataset. They are zero from the point `inside` on."""

    def waves(name: str) -> Array:
        # PP_PSWFC is also the name of the section around the orbitals, which has no numbers of its own.
        present = [section for section in sections.all(name) if section.text.strip()][: len(l)]
        if len(present) < len(l):
            raise ValueError(f"there are {len(present)} of {name.upper()} for {len(l)} projectors")
        return np.array([section.values(mesh) for section in present]) * (np.arange(mesh) < inside)

    order = 2 * int(l.max()) if max_l is None else int(max_l)
    if not 0 <= order <= 2 * MAX_L:
        raise ValueError(f"l_max_rho is {order}")
    core = sections.first("pp_ae_nlcc").values(mesh)
    small = waves("pp_aewfc_rel") if has_small else None
    return PartialWaves(waves("pp_aewfc"), waves("pp_pswfc"), core, order, small)


def _orbitals_v1(sections: Sections, mesh: int) -> list[Orbital]:
    header = sections.first("pp_header").lines
    reader = LineReader(sections.first("pp_pswfc").lines, "PP_PSWFC")
    read = []
    for label, l, occupation, *_ in header[12 : 12 + int(header[10][0])]:
        reader.line()
        read.append(Orbital(label, int(l), number(occupation), reader.values(mesh)))
    return read


def _orbitals_v2(sections: Sections, mesh: int) -> list[Orbital]:
    read = []
    for section in sections.all("pp_chi"):
        label, l, occupation = (section.attributes.get(name, "") for name in ("label", "l", "occupation"))
        read.append(Orbital(label.strip(), int(l), number(occupation), section.values(mesh)))
    return read


def _spins_of_orbitals(sections: Sections, count: int, version_one: bool) -> list[float]:
    if version_one:
        return [number(line[3]) for line in sections.first("pp_addinfo").lines[:count]]
    return [number(section.attributes["jchi"]) for section in sections.all("pp_relwfc") or sections.all("pp_chi")]


def orbitals(sections: Sections, mesh: int, version_one: bool, relativistic: bool) -> tuple[Orbital, ...]:
    """Return the atomic orbitals, or none if any is unreadable. Only DFT+U needs them, and it says so."""
    try:
        read = (_orbitals_v1 if version_one else _orbitals_v2)(sections, mesh)
        if relativistic:
            spins = _spins_of_orbitals(sections, len(read), version_one)
            read = [replace(orbital, j=j) for orbital, j in zip(read, spins, strict=True)]
    except (ValueError, LookupError):
        return ()
    lower = {orbital.l for orbital in read if orbital.is_lower_j} | {0}
    is_sound = (
        0 <= o.l <= MAX_L and (o.j is None or (abs(abs(o.j - o.l) - 0.5) < 1e-6 and o.l in lower)) for o in read
    )
    return tuple(read) if all(is_sound) else ()
