"""Measured n and k, or ε, from a table that someone has downloaded or saved."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.files.encoding import decoded, with_plain_signs
from simple.files.measured import cells, refractive_index_info, sopra
from simple.files.measured.cells import Dialect
from simple.files.measured.columns import ABSCISSA, PAIRS, SKIPPED, TO_EV, Columns, Table
from simple.optics.media import as_complex, refractive_index

_MAX_BYTES = 2 * 10**7
_NAME_THEM = "Name the columns with a flag such as --columns nm,n,k or --columns eV,-,eps1,eps2, where - skips one."


@dataclass(frozen=True)
class Measured:
    """Optical constants from an experiment."""

    energies: Array  # ascending, in eV
    values: dict[str, Array]  # those of n, k, eps1 and eps2 that are known; NaN where one was not measured
    summary: str
    name: str  # for a legend


def _lines(path: Path) -> list[str]:
    try:
        with open(path, "rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SimpleError(f"Cannot read {path}: {error.strerror}.", "Check its name.") from error
    if len(raw) > _MAX_BYTES or raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF")):
        raise SimpleError(f"{path} is a workbook or a document, or is over 20 MB.", "Save the table as CSV or text.")
    text = decoded(raw).replace("\0", "").replace("\x1a", "")
    if re.search("[\udc80-\udcff]", text):  # for the µ and Å of Windows
        text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    return with_plain_signs(text).split("\n")


def _row(row: list[str], columns: Columns, dialect: Dialect, whole: bool) -> list[float]:
    """Return the numbers of a row, or raise ValueError.

    With `whole` the row may have no more cells than there are columns.
    """
    roles = columns.roles
    filled = len(row) - next(n for n, cell in enumerate(row[::-1]) if cell)
    needed = len(roles) if dialect.delimiter == " " else 0  # blanks do not show which cell is empty
    if len(row) < needed or (whole and filled > len(roles)):
        raise ValueError(f"it has {filled} cells for {len(roles)} columns that are named")
    padded = [*row, *[""] * len(roles)]
    return [np.nan if role == SKIPPED else dialect.number(cell) for role, cell in zip(roles, padded, strict=False)]


def _blocks(path: Path, lines: list[str], given: Columns | None) -> list[Table]:
    """Return the blocks of a table, each with its columns and its rows.

    A header starts a block. Titles and notes are passed over, but not within a block, where they may be damage.
    """
    dialect = Dialect.of(lines)
    blocks: list[Table] = [(given, [])] if given else []
    headers: set[tuple[str, ...]] = set()
    doubtful = 0  # the line that has interrupted this block

    def refusal(number: int, cause: object) -> SimpleError:
        return SimpleError(f"{path}, line {number}: {cause}.", f"Correct that line, if it is wrong. {_NAME_THEM}")

    for number, line in enumerate(lines, 1):
        row = cells.split(re.sub(r"(^|\s)#(?!N/A).*", "", line) or " ", dialect.delimiter)
        numbers = sum(map(cells.is_number, row))
        if not numbers and (header := Columns.from_line(line, dialect.delimiter)):
            headers = headers | {header.roles}
            doubtful = 0
            blocks += [] if given else [(header, [])]
            continue
        if not blocks:
            continue
        columns, rows = blocks[-1]
        first = [*row, *[""] * len(columns.roles)][columns.roles.index(ABSCISSA)]
        if given and not rows and numbers < len(columns.roles) - columns.roles.count(SKIPPED):
            continue  # a title
        if re.match(r"[+-]?[.,]?\d", first) and numbers:
            if doubtful:
                raise refusal(doubtful, f"{lines[doubtful - 1][:40]!r} is neither a header that is known nor a row")
            try:
                rows.append(_row(row, columns, dialect, whole=not given))
            except ValueError as error:
                raise refusal(number, error) from None
        elif not rows and not numbers:
            blocks[-1] = columns.with_units(row), rows
        elif not cells.is_missing(first) and (rows or not given):
            doubtful = doubtful or number
    if given and len(headers) > 1:
        raise SimpleError(f"{path} holds tables with different columns.", "Leave out --columns; --unit gives the unit.")
    return [(columns, rows) for columns, rows in blocks if rows]


def _tables(path: Path, given: Columns | None) -> list[Table]:
    """Return the tables of a file. Those of a database say themselves what their columns hold."""
    lines = _lines(path)
    text = "\n".join(lines)
    try:
        if refractive_index_info.is_database_file(text):
            return refractive_index_info.read_tables(text)
        if not given and (table := sopra.read_table(text)):
            return [table]
    except ValueError as error:
        raise SimpleError(
            f"Cannot read {path}: {error}.", "Download the file of n and k again, or correct it."
        ) from error
    return _blocks(path, lines, given)


def _unit(path: Path, columns: Columns, abscissa: Array, stated: str | None) -> str:
    if unit := stated or columns.unit:
        return unit
    if columns.heading.lower() == "wl" and abscissa.min() < 10:  # as refractiveindex.info writes it
        return "um"
    raise SimpleError(
        f"{path} does not say in which unit {columns.heading!r} is; it runs from {abscissa.min():g} to "
        f"{abscissa.max():g}.",
        f"Give --unit with one of {', '.join(TO_EV)}.",
    )


def _curves(path: Path, given: Columns | None, stated: str | None) -> Iterator[tuple[str, str, Array, Array]]:
    """Yield the name, the unit of the file, the energies and the values of each column."""
    for columns, rows in _tables(path, given):
        table = np.array(rows)
        abscissa = table[:, columns.roles.index(ABSCISSA)]
        unit = _unit(path, columns, abscissa, stated)
        with np.errstate(all="ignore"):
            energies = TO_EV[unit](abscissa)
        if (abscissa < 0).any():
            raise SimpleError(f"{path} has a negative energy or wavelength, {abscissa.min():g}.", _NAME_THEM)
        for place, role in enumerate(columns.roles):
            known = np.isfinite(table[:, place]) & np.isfinite(energies)
            if columns.roles.count(role) > 1 and role != SKIPPED:
                raise SimpleError(f"{path} has several columns of {role}.", _NAME_THEM)
            if role not in (ABSCISSA, SKIPPED) and known.any():
                yield role, unit, energies[known], table[known, place]


def _completed(values: dict[str, Array]) -> dict[str, Array]:
    """Return the values with ε from n and k, or the reverse. A table without any positive k is taken to hold n - ik."""
    for _, imaginary in PAIRS:
        if imaginary in values and np.nanmax(values[imaginary]) <= 0:
            values[imaginary] = abs(values[imaginary])
    if {"n", "k"} <= values.keys():
        eps = (values["n"] + 1j * values["k"]) ** 2
        return {"eps1": eps.real, "eps2": eps.imag, **values}
    if {"eps1", "eps2"} <= values.keys():
        index = refractive_index(as_complex(values["eps1"], values["eps2"]))
        return {"n": index.real, "k": index.imag, **values}
    return values


def read_measured(path: Path, columns: str | None = None, unit: str | None = None) -> Measured:
    try:
        curves = list(_curves(path, Columns.from_flag(columns) if columns else None, unit))
    except csv.Error as error:
        raise SimpleError(f"{path} is no table: {error}.", "Save it as CSV or text.") from error
    if not curves:
        raise SimpleError(
            f"{path} has no numbers below a header that names an energy or a wavelength, and n, k, eps1 or eps2.",
            _NAME_THEM,
        )
    energies = np.unique(np.concatenate([curve[2] for curve in curves]))
    values = {}
    for name in sorted({curve[0] for curve in curves}, key=[*PAIRS[0], *PAIRS[1]].index):
        at, column = (np.concatenate([curve[part] for curve in curves if curve[0] == name]) for part in (2, 3))
        values[name] = np.interp(energies, np.sort(at), column[at.argsort()], left=np.nan, right=np.nan)
    span = f"{energies[0]:.3f} to {energies[-1]:.3f} eV"
    summary = f"{' and '.join(values)} at {len(energies)} points, given in {curves[0][1]}, from {span}"
    return Measured(energies, _completed(values), summary, path.stem)
