"""A density in a periodic box, as a Gaussian cube or an XSF file."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, blocks
from simple.crystal.elements import atomic_number
from simple.files.tables import formatted
from simple.units import BOHR_ANGSTROM

_IN_A_LINE = 6


@dataclass(frozen=True)
class Volume:
    """Values on a grid in a box, with the atoms in it. Lengths are in bohr, and the first value lies at the origin."""

    box: Array  # (3, 3) its edges as rows
    values: Array  # (n₁, n₂, n₃) per bohr³
    labels: list[str]  # of the atoms
    positions: Array  # (atom, 3)
    hole: Array  # (3,)

    @property
    def atomic_numbers(self) -> Array:
        """The atomic number of each atom. A label of pw.x starts with the symbol of its element."""
        return np.array(list(map(atomic_number, self.labels)))


def _values(table: Array) -> Iterator[str]:
    """Yield the values as text, with a new line for each row."""
    lines = [" %12.5E" * (part.stop - part.start) for part in blocks(table.shape[1], _IN_A_LINE)]
    return formatted("\n".join(lines), table)


def cube(volume: Volume, title: str) -> Iterator[str]:
    shape = np.array(volume.values.shape)
    numbers = volume.atomic_numbers
    yield f"{title}\nElectrons per bohr^3; the hole is at {' '.join(f'{x:.6f}' for x in volume.hole)} bohr\n"
    origin_and_steps = np.vstack([np.zeros(3), volume.box / shape[:, None]])
    yield from formatted("%5d" + " %11.6f" * 3, np.append(len(numbers), shape), origin_and_steps)
    yield from formatted("%5d" + " %11.6f" * 4, numbers, numbers, volume.positions)
    yield from _values(volume.values.reshape(-1, shape[2]))


def xsf(volume: Volume, title: str) -> Iterator[str]:
    """Yield the text of an XSF file. Its grid repeats the first plane at the end, and has the first axis fastest."""
    values = np.pad(volume.values, (0, 1), "wrap").T / BOHR_ANGSTROM**3
    edges = "".join(formatted(" %14.8f" * 3, BOHR_ANGSTROM * volume.box))
    hole = " ".join(f"{x:.6f}" for x in BOHR_ANGSTROM * volume.hole)
    yield f"# {title}\n# Electrons per Angstrom^3; the hole is at {hole} Angstrom\n"
    yield f"CRYSTAL\nPRIMVEC\n{edges}PRIMCOORD\n{len(volume.labels)} 1\n"
    yield from formatted("%3d" + " %14.8f" * 3, volume.atomic_numbers, BOHR_ANGSTROM * volume.positions)
    yield "BEGIN_BLOCK_DATAGRID_3D\nexciton\nBEGIN_DATAGRID_3D_electron\n"
    yield f"{' '.join(map(str, values.shape[::-1]))}\n0.0 0.0 0.0\n{edges}"
    yield from _values(values.reshape(-1, values.shape[2]))
    yield "END_DATAGRID_3D\nEND_BLOCK_DATAGRID_3D\n"


WRITERS = {".cube": cube, ".xsf": xsf}
