"""Wavefunction and density files, binary or HDF5. Each is checked against the XML as it is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simple.arrays import Array, abs2
from simple.crystal.gvectors import GSet, sphere
from simple.errors import SimpleError
from simple.kohn_sham.ground_state import Density
from simple.qe_reader.numbers import logical
from simple.qe_reader.records import Records, finite, reading
from simple.qe_reader.schema import Schema

_REMEDY = "Repeat the pw.x run, with disk_io other than 'none' or 'nowf', and let it finish."
_AUGMENTED_NORMS = (1e-3, 1e3)  # only ⟨ψ|S|ψ⟩ is 1, which the check of the eigenvalues sees to
_WAVE_HEADER = np.dtype([("ik", "i4"), ("k", "f8", 3), ("spin", "i4"), ("gamma", "i4"), ("scale", "f8")])


@dataclass(frozen=True)
class _Header:
    k: Array
    gamma_only: bool
    plane_waves: int
    components: int
    bands: int
    reciprocal: Array


def _newest(folder: Path, stem: str) -> Path:
    """Return the newer of two files. A folder that two builds of pw.x have written to holds both formats."""
    candidates = [path for path in (folder / f"{stem}.dat", folder / f"{stem}.hdf5") if path.exists()]
    return max(candidates, key=lambda path: path.stat().st_mtime, default=folder / f"{stem}.dat")


def _dataset(file: h5py.File, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
    dataset = file[name]
    if dataset.shape != shape or dataset.nbytes > 100 * file.id.get_filesize():
        raise ValueError(f"{name} has shape {dataset.shape} where {shape} is expected, or its data are missing")
    return dataset


def _flag(value: Any) -> bool:
    return logical(value.decode() if isinstance(value, bytes) else str(value))


def _whole_sphere(miller: Array, values: Array) -> tuple[Array, Array]:
    """Add the half that a Γ-only file leaves out."""
    other = miller.any(axis=1)
    return np.concatenate([miller, -miller[other]]), np.concatenate([values, values[other].conj()])


def _match(path: Path, comparisons: dict[str, tuple[Any, Any]]) -> None:
    for what, (actual, expected) in comparisons.items():
        if not np.allclose(actual, expected, rtol=0, atol=1e-5):
            actual, expected = (
                np.round(value, 5).tolist() if np.ndim(value) else value for value in (actual, expected)
            )
            raise SimpleError(
                f"{path} does not match data-file-schema.xml: {what} is {actual}, not {expected}.",
                "The save folder mixes files of different runs. Repeat the pw.x run in an outdir of its own.",
            )


def _check_header(path: Path, header: _Header, schema: Schema, k: int) -> None:
    state = schema.state
    comparisons = {
        "the k-point": (header.k, state.kpoints[k] @ state.crystal.reciprocal),
        "gamma_only": (header.gamma_only, schema.gamma_only),
        "the number of plane waves": (header.plane_waves, schema.plane_waves[k]),
        "the number of spin components": (header.components, state.components),
        "the number of bands": (header.bands, state.energies.shape[2]),
        "the reciprocal lattice": (header.reciprocal, state.crystal.reciprocal),
    }
    _match(path, comparisons)


def _binary_waves(path: Path, schema: Schema, k: int, bands: slice) -> tuple[Array, Array]:
    with open(path, "rb") as file:
        records = Records(file, _WAVE_HEADER.itemsize)
        first = records.read(_WAVE_HEADER)[0]
        _, size, components, count = records.read("i4", 4).tolist()
        reciprocal = records.read("f8", 9).reshape(3, 3)
        _check_header(path, _Header(first["k"], bool(first["gamma"]), size, components, count, reciprocal), schema, k)
        miller = records.read("i4", 3 * size).reshape(size, 3)
        records.expect(count, 16 * components * size)
        records.skip(bands.start, 16 * components * size)
        values = [records.read("c16", components * size) for _ in range(bands.start, bands.stop)]
    return miller, np.array(values, complex).reshape(len(values), components, size)


def _hdf5_waves(path: Path, schema: Schema, k: int, bands: slice) -> tuple[Array, Array]:
    with h5py.File(path, "r", locking=False) as file:
        size, components, count = (int(np.ravel(file.attrs[name])[0]) for name in ("igwx", "npol", "nbnd"))
        reciprocal = np.reshape([file["MillerIndices"].attrs[f"bg{axis}"] for axis in "123"], (3, 3))
        header = _Header(
            np.ravel(file.attrs["xk"]), _flag(file.attrs["gamma_only"]), size, components, count, reciprocal
        )
        _check_header(path, header, schema, k)
        miller = _dataset(file, "MillerIndices", (size, 3))[()]
        values = _dataset(file, "evc", (count, 2 * components * size))[bands].astype(float).view(complex)
    return miller, values.reshape(len(values), components, size)


def read_waves(folder: Path, schema: Schema, channel: int, k: int, bands: slice) -> tuple[Array, Array]:
    """Return the Miller indices (G, 3) and coefficients (G, spin, band)."""
    state = schema.state
    path = _newest(folder, f"wfc{('up', 'dw')[channel] if state.spin == 'collinear' else ''}{k + 1}")
    with reading(path, _REMEDY):
        miller, values = (_binary_waves if path.suffix == ".dat" else _hdf5_waves)(path, schema, k, bands)
        miller = miller.astype(int)
        values = values.T
        if schema.gamma_only:
            miller, values = _whole_sphere(miller, values)
        kinetic = (((miller + state.kpoints[k]) @ state.crystal.reciprocal) ** 2).sum(axis=1)
        if kinetic.max() > state.ecutwfc * (1 + 1e-6) or len(np.unique(miller @ [2**40, 2**20, 1])) < len(miller):
            raise ValueError("its plane waves repeat or lie beyond the cutoff")
        norms = abs2(finite(values, "the coefficients")).sum(axis=(0, 1))
        low, high = _AUGMENTED_NORMS if state.is_augmented else (1 - 1e-4, 1 + 1e-4)
        if ((norms < low) | (norms > high)).any():
            raise ValueError("a band is not normalised")
    return miller, values


def _binary_density(path: Path) -> tuple[bool, Array, Array]:
    with open(path, "rb") as file:
        records = Records(file, 12)
        gamma_only, size, components = records.read("i4", 3).tolist()
        records.read("f8", 9)
        miller = records.read("i4", 3 * size).reshape(size, 3)
        if components not in (1, 2, 4):
            raise ValueError(f"it announces {components} spin components")
        return bool(gamma_only), miller, np.stack([records.read("c16", size) for _ in range(components)], axis=1)


def _hdf5_density(path: Path) -> tuple[bool, Array, Array]:
    with h5py.File(path, "r", locking=False) as file:
        size, components = (int(np.ravel(file.attrs[name])[0]) for name in ("ngm_g", "nspin"))
        names = ["rhotot_g", *{1: [], 2: ["rhodiff_g"], 4: ["m_x", "m_y", "m_z"]}[components]]
        values = [_dataset(file, name, (2 * size,))[()].astype(float).view(complex) for name in names]
        return _flag(file.attrs["gamma_only"]), _dataset(file, "MillerIndices", (size, 3))[()], np.stack(values, axis=1)


def _at_cutoff(miller: Array, values: Array, reciprocal: Array, ecutrho: float) -> tuple[Array, Array]:
    """Return the density of an scf run at another cutoff, cut or padded with zeros as the nscf run did on
    reading it.
    """
    radius = np.linalg.norm(miller @ reciprocal, axis=1).max()
    expected = 4 / 3 * np.pi * radius**3 / abs(np.linalg.det(reciprocal))
    if expected > 10 * len(miller) or not np.array_equal(miller, sphere(reciprocal, radius)):
        raise ValueError("its G-vectors do not fill a sphere, so it may be that of another cell")
    wanted = sphere(reciprocal, np.sqrt(ecutrho))
    return wanted, np.pad(values, ((0, 1), (0, 0)))[GSet(miller, reciprocal).index(wanted)]


def read_density(folder: Path, schema: Schema) -> Density:
    state = schema.state
    path = _newest(folder, "charge-density")
    with reading(path, "Repeat the scf run of pw.x, and the nscf run after it."):
        gamma_only, miller, values = (_binary_density if path.suffix == ".dat" else _hdf5_density)(path)
        miller = miller.astype(int)
        values = finite(values, "the density")
        if gamma_only:
            miller, values = _whole_sphere(miller, values)
        order = np.lexsort(miller.T[::-1])
        miller = miller[order]
        values = values[order]
        size = 2 * schema.density_size - 1 if schema.gamma_only else schema.density_size
        if len(miller) != size:
            miller, values = _at_cutoff(miller, values, state.crystal.reciprocal, state.ecutrho)
        if (miller + miller[::-1]).any() or (abs(miller) > np.array(state.dense_grid) // 2).any():
            raise ValueError("its G-vectors are not a sphere within the FFT grid")
        if abs(values - values[::-1].conj()).max() * state.crystal.volume > 1e-2:
            raise ValueError("the density is not real")
        components = values.shape[1]
        comparisons: dict[str, tuple[Any, Any]] = {
            "the number of G-vectors": (len(miller), size),
            "the number of spin components": (components, schema.density_components or (4 if components > 1 else 1)),
        }
        charge = values[len(miller) // 2, 0].real * state.crystal.volume
        if abs(charge / state.electrons - 1) > 1e-3:
            comparisons["the number of electrons"] = (charge, state.electrons)
        _match(path, comparisons)
    return Density(GSet(miller, state.crystal.reciprocal), values[:, 0], values[:, 1:])
