"""The two layouts in which SOPRA's tables of n and k are passed around.

A .MAT file has a line DATA1*number*wavelength in nm*n*k* for each point. A .nk file starts with the code of a unit,
the first and the last value in that unit and the number of points, and then lists n and k at equal steps.
"""

import re

import numpy as np

from simple.files.measured.columns import ABSCISSA, Columns, Table

_UNITS = {"1": "eV", "2": "um", "3": "cm-1", "4": "nm"}
_ROLES = (ABSCISSA, "n", "k")
_NUMBER = r"[+-]?[\d.]+(?:[eE][+-]?\d+)?"


def _mat_table(lines: list[str]) -> Table:
    records = [line.rstrip("*").split("*") for line in lines]
    header = {record[0]: record[1] for record in records if len(record) == 2}
    if header.get("FORMAT") != "1":
        raise ValueError("only FORMAT*1* of SOPRA's layout is known")
    rows = [list(map(float, record[2:])) for record in records if record[0] == "DATA1"]
    whole = [row for row in rows if len(row) == len(_ROLES)]
    if not rows or str(len(whole)) != header.get("POINTS"):
        raise ValueError(f"it announces {header.get('POINTS')} points, and has {len(whole)} whole ones")
    return Columns(_ROLES, "nm", "wavelength"), whole


def _nk_table(lines: list[str]) -> Table:
    (code, first, last, count), *rows = (line.replace(",", " ").split() for line in lines)
    if len(rows) - int(count) not in (0, 1):  # some files count the steps
        raise ValueError(f"it announces {count} points, and has {len(rows)}")
    abscissa = np.linspace(float(first), float(last), len(rows))
    return Columns(_ROLES, _UNITS[code], ""), np.column_stack([abscissa, np.array(rows, float)]).tolist()


def read_table(text: str) -> Table | None:
    """Return the table of a file in either layout, or None for any other file. Raises ValueError."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if any(line.startswith("DATA1*") for line in lines):
        return _mat_table(lines)
    is_header = len(lines) > 2 and re.fullmatch(rf"[1-4](?:[\s,]+{_NUMBER}){{2}}[\s,]+\d+", lines[0])
    if is_header and all(re.fullmatch(rf"{_NUMBER}[\s,]+{_NUMBER}", line) for line in lines[1:]):
        return _nk_table(lines)
    return None
