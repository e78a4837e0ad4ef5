"""The static polarisability of a GWL run, and the basis that it is written in."""

from pathlib import Path

import numpy as np

from simple.arrays import Array, Shape, ceil_div
from simple.crystal.gvectors import Fourier, GSet
from simple.errors import SimpleError
from simple.qe_reader.records import Records, finite, reading

_REMEDY = (
    "Run the GWL chain (head.x, pw4gww.x with l_simple = .true., gww.x) for this cell, cutoff and outdir, "
    "or choose w_type = 1 (model) or 2 (built-in RPA)."
)


def _mismatch(cause: str) -> SimpleError:
    return SimpleError(f"The GWL files do not match: {cause}.", _REMEDY)


def _polarisability(stem: Path) -> Array:
    header = Path(f"{stem}-polaw.00000")
    data = Path(f"{stem}-polawd.00000")
    if not header.is_file():
        raise SimpleError(f"GWL screening (w_type = 0, the default) needs {header}, which does not exist.", _REMEDY)
    with reading(header, _REMEDY), open(header, "rb") as file:
        records = Records(file, 4)
        for dtype in ("i4", "i4", "f8"):
            records.read(dtype)
        size = int(records.read("i4")[0])
        records.read("c16")
    with reading(data, _REMEDY):
        if size < 1 or data.stat().st_size != 8 * size**2:
            raise _mismatch(f"{data.name} is not the {size} x {size} matrix that {header.name} announces")
        return finite(np.fromfile(data), "the polarisability").reshape(size, size)


def _function(slabs: list[Array], number: int, nz: int) -> Array:
    """Return one function as (nz, ny, nx).

    The first ranks of pw4gww.x got one plane more, and the others pad theirs.
    """
    return np.concatenate(
        [slab[number, : (nz + len(slabs) - 1 - rank) // len(slabs)] for rank, slab in enumerate(slabs)]
    )


def _slabs(stem: Path, count: int, shape: Shape) -> list[Array]:
    """Return the file of each rank of pw4gww.x, without any that an earlier run on more ranks left behind."""
    nx, ny, nz = shape
    first = Path(f"{stem}.basis2simple1")
    # With ten ranks or more, the numbers are padded with zeros.
    paddings = [width for width in range(1, 6) if Path(f"{stem}.basis2simple{1:0{width}d}").is_file()]
    if not paddings:
        raise SimpleError(f"GWL screening needs {first}, which does not exist.", _REMEDY)
    width = max(paddings, key=lambda width: Path(f"{stem}.basis2simple{1:0{width}d}").stat().st_mtime)
    paths = [Path(f"{stem}.basis2simple{rank:0{width}d}") for rank in range(1, nz + 1)]
    size = paths[0].stat().st_size
    planes, rest = divmod(size, 8 * count * nx * ny)
    if rest or not 0 < planes <= nz:
        raise _mismatch(f"{paths[0].name} does not hold {count} functions on the {shape} grid of this pw.x run")
    slabs: list[Array] = []
    for path in paths:
        if not path.is_file() or path.stat().st_size != size:
            break
        slabs.append(np.memmap(path, float, "r", shape=(count, planes, ny, nx)))
    for ranks in range(len(slabs), 0, -1):
        if ceil_div(nz, ranks) == planes and all(
            abs((_function(slabs[:ranks], number, nz) ** 2).mean() - 1) < 1e-3 for number in range(count)
        ):
            return slabs[:ranks]
    raise _mismatch(f"the {len(slabs)} whole {stem.name}.basis2simple file(s) do not add up to normalised functions")


def read_gwl(stem: Path, shape: Shape, gset: GSet, numpw: int | None, truncated: bool) -> tuple[Array, Array]:
    """Return GWL's basis Φ_μ(G) as (G, μ), and its polarisability Π. `stem` is outdir/prefix."""
    polarisability = _polarisability(stem)
    count = len(polarisability)
    with np.errstate(all="ignore"):
        slabs = _slabs(stem, count, shape)
    # For a crystal GWL adds the constant function, which carries the head.
    has_constant = np.ptp(_function(slabs, count - 1, shape[2])) < 1e-8
    if has_constant == truncated:
        raise _mismatch(f"they were made with l_truncated_coulomb = .{str(not truncated).lower()}., unlike this input")
    if numpw and numpw != count - has_constant:
        raise _mismatch(f"numpw is {numpw}, but they were made with numw_prod = {count - has_constant}")
    fourier = Fourier(gset.miller, shape)
    basis = np.column_stack([fourier.from_grid(_function(slabs, n, shape[2]).T.ravel()) for n in range(count)])
    on_grid = (2 * abs(gset.miller) < shape).all(axis=1, keepdims=True)  # the others are aliases
    return basis * on_grid, polarisability
