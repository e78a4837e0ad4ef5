"""The text tables of BerkeleyGW, Yambo and ABINIT. Each reader raises ValueError for a file that is not whole."""

import re
from collections.abc import Iterator

import numpy as np

from simple.files.quasiparticles.table import QuasiparticleTable, whole_numbers

# Fields may touch, as in -0.0233-10.1000, and Fortran writes an exponent with D.
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?")
_ABINIT_ROW = re.compile(r"\s*(\d+)" + 3 * r"\s*(-?\d{0,4}\.\d{4})" + r"\s*")  # i6, 3f9.4
Row = tuple[int, list[float]]  # with the number of its line


def _rows(text: str) -> Iterator[Row]:
    for number, line in enumerate(text.split("\n"), 1):
        line = re.split("[#!]", line)[0]
        words = list(fixed.groups()) if (fixed := _ABINIT_ROW.fullmatch(line)) else _NUMBER.findall(line)
        if not fixed and _NUMBER.sub("", line).strip():
            raise ValueError(f"line {number} holds {line.strip()[:40]!r}, which is not a row of numbers")
        if words:
            yield number, [float(word.lower().replace("d", "e")) for word in words]


def _next(rows: Iterator[Row], widths: tuple[int, ...], what: str) -> list[float]:
    number, values = next(rows, (0, []))
    if len(values) not in widths:
        raise ValueError(f"line {number} is not {what}" if number else f"it ends where {what} should follow")
    return values


def _count(value: float) -> int:
    if not 0 < value < 1e6 or value % 1:
        raise ValueError(f"{value:g} is not a count of bands, k-points or spins")
    return int(value)


def _check_last_row(text: str) -> None:
    """Refuse a file that has been cut within its last number. That shows if the rows above it all have one length."""
    *lines, last = text.split("\n")
    if not last.strip() or "#" in last:
        return
    rows = (line.rstrip() for line in lines if "#" not in line)
    lengths = [len(row) for row in rows if len(row.split()) == len(last.split()) and "." not in row.split()[0]]
    if len(lengths) > 1 and len(set(lengths)) == 1 and len(last) < lengths[0]:
        raise ValueError("it ends within a number")


def _berkeley(first: list[float], rows: Iterator[Row]) -> QuasiparticleTable:
    """Read blocks of a k-point with a count, and that many rows of the spin, the band and two energies."""
    points: list[list[float]] = []
    table = []
    header = first
    while header:
        if len(header) != 4:
            raise ValueError(f"k-point {len(points) + 1} is not three coordinates and a count")
        for _ in range(_count(header[3])):
            table.append([len(points) + 1, *_next(rows, (4, 5), "a spin, a band and two energies")[:4]])
        points.append(header[:3])
        header = next(rows, (0, []))[1]
    values = np.array(table)
    return QuasiparticleTable(
        "BerkeleyGW", whole_numbers(values[:, :3]), values[:, 3], values[:, 4] - values[:, 3], np.array(points)
    )


def _abinit(first: list[float], rows: Iterator[Row]) -> QuasiparticleTable:
    """Read for each k-point and spin its coordinates, a count, and rows of a band, its energy and its correction."""
    points = []
    table = []
    for k in range(_count(first[0])):
        for spin in range(_count(first[1])):
            point = _next(rows, (3,), "a k-point")
            for _ in range(_count(_next(rows, (1,), "a count of bands")[0])):
                table.append([k + 1, spin + 1, *_next(rows, (4,), "a band and three energies")[:3]])
        points.append(point)
    if surplus := next(rows, None):
        raise ValueError(f"line {surplus[0]} follows the last k-point")
    values = np.array(table)
    return QuasiparticleTable(
        "ABINIT", whole_numbers(values[:, :3]), values[:, 3] - values[:, 4], values[:, 4], np.array(points)
    )


def _yambo(titles: str, text: str) -> QuasiparticleTable:
    """Read the columns that the titles name. Their places differ between versions and settings."""
    names = re.sub(r"\[[^]]*\]", "", titles.lstrip("# ")).split()
    columns = [names.index(name) for name in ("K-point", "Band", "Eo", "E-Eo")]
    spin = next((place for place, name in enumerate(names) if name.startswith("Spin")), None)
    rows = list(_rows(text))
    if short := [number for number, values in rows if len(values) != len(names)]:
        raise ValueError(f"line {short[0]} does not have the {len(names)} columns of the titles")
    values = np.array([values for _, values in rows]).reshape(-1, len(names))
    k, band, kohn_sham, corrections = values[:, columns].T
    # Spin up is 1, and spin down is -1 or 2.
    channel = np.ones(len(values)) if spin is None else np.where(values[:, spin] < 0, 2, abs(values[:, spin]))
    # The header lists the states that were asked for, which shows a file that ends after a whole row.
    ranges = np.array(re.findall(r"QP @ state\[.*?\] [Kb] range\s*:\s*(\d+)\s+(\d+)", text), int).reshape(-1, 2, 2)
    for (first_k, last_k), (first_band, last_band) in ranges:
        if not ((k == last_k) & (band == last_band)).any() or not ((k == first_k) & (band == first_band)).any():
            raise ValueError(f"it lacks some of the bands {first_band} to {last_band} that its header lists")
    return QuasiparticleTable("Yambo", whole_numbers(np.column_stack([k, channel, band])), kohn_sham, corrections, None)


def read_text(text: str) -> QuasiparticleTable:
    """Return the table in a text, whose layout tells which code has written it."""
    if not text.strip():
        raise ValueError("it is empty")
    _check_last_row(text)
    if titles := re.search(r"^\s*#.*K-point.*E-Eo.*$", text, re.M):
        return _yambo(titles[0], text)
    rows = _rows(text)
    first = _next(rows, (2, 4), "the first line of a table of BerkeleyGW or ABINIT")
    return _abinit(first, rows) if len(first) == 2 else _berkeley(first, rows)
