"""The total local potential that pp.x writes to `filplot` with plot_num=1."""

from pathlib import Path

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError
from simple.kohn_sham.ground_state import GroundState
from simple.qe_reader.numbers import floats
from simple.qe_reader.records import finite, reading


def read_potential(path: Path, state: GroundState) -> Array:
    """Return V(r) as (nx, ny, nz), in Ry, on the grid of the file."""
    remedy = "Run pp.x with plot_num=1 on this pw.x run, and give its filplot file as potential_file."
    with reading(path, remedy), open(path, encoding="latin-1") as file:
        file.readline()
        *sizes, atoms, species = map(int, file.readline().split())
        allocated = sizes[:3]
        shape = tuple(sizes[3:])
        lattice, alat = file.readline().split()[:2]
        if int(lattice) == 0:  # ibrav = 0 is followed by the cell
            for _ in range(3):
                file.readline()
        quantity = int(file.readline().split()[-1])
        if quantity != 1:
            raise SimpleError(f"{path} holds plot_num={quantity}, which is not the total local potential.", remedy)
        if abs(float(alat) - state.crystal.alat) > 1e-4 or atoms != len(state.kinds):
            raise SimpleError(f"{path} belongs to another run: it has {atoms} atoms and alat = {alat}.", remedy)
        for _ in range(species + atoms):
            file.readline()
        values = finite(floats(file.read()), "the potential")
        nx, ny, nz = shape
        return np.reshape(values[: allocated[0] * allocated[1] * nz], (nz, allocated[1], allocated[0])).T[:nx, :ny]
