"""Which curves a figure draws of each result: one for each distinct principal axis, or for a chosen polarisation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from simple.arrays import Array
from simple.errors import SimpleError
from simple.optics.axes import along
from simple.optics.media import mean_of_axes
from simple.results import Results

# Σ|a - b| / Σ|b - 1| below which two axes share a curve. Without symmetry to go by, a shifted grid may cause more.
_ALIKE = 0.02
_ALIKE_IN_OLD_FILES = 0.1
_LOWEST_SHARE = 20  # the first twentieth of a spectrum is not compared, since a Drude term would outweigh the rest


@dataclass(frozen=True)
class View:
    """What the user asks to see."""

    polarisation: Array | str | None = None  # a Cartesian vector, or "mean"
    energies: tuple[float, float] = (-np.inf, np.inf)  # eV

    @classmethod
    def of(cls, polarisation: ArrayLike | str | None, energies: tuple[float, float]) -> "View":
        """Return the view for a polarisation that is x, y, z, mean, a Cartesian vector, or None for each axis."""
        if polarisation is None or (isinstance(polarisation, str) and polarisation == "mean"):
            return cls(polarisation, energies)
        if isinstance(polarisation, str):
            polarisation = [polarisation == axis for axis in "xyz"]
        vector = np.array(polarisation, float)
        if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
            raise SimpleError("That is no polarisation.", "Give x, y, z, mean, or a vector such as 1,1,0.")
        return cls(vector, energies)

    def shows(self, energies: Array) -> Array:
        return (energies >= self.energies[0]) & (energies <= self.energies[1])


@dataclass(frozen=True)
class Polarisation:
    """The curve of one run for some directions, which are equal and are averaged."""

    name: str  # empty for an isotropic crystal
    colour: str
    directions: Array  # (direction, 3)

    def label(self, of_run: str) -> str:
        return f"{of_run}, {self.name}" if self.name else of_run

    def of(self, values: Array) -> Array:
        """Return the values along it, from tensors (n, 3, 3) or from values (n, 3) along x, y and z."""
        if values.ndim == 2:
            if (abs(self.directions).max(axis=1) < 1 - 1e-9).any():
                raise SimpleError(
                    "These results are of an earlier release, and hold only the values along x, y and z.",
                    "Choose one of those, or run simple-bse again.",
                )
            return _mean(values[:, abs(self.directions).argmax(axis=1)])
        return _mean(along(values, self.directions))


@dataclass(frozen=True)
class Run:
    label: str
    results: Results
    polarisations: list[Polarisation]

    @property
    def colour(self) -> str:
        return self.polarisations[0].colour


def _mean(values: Array) -> Array:
    return mean_of_axes(values) if np.iscomplexobj(values) else values.mean(axis=1)


def _name(direction: Array) -> str:
    if direction.max() > 1 - 1e-9:
        return "xyz"[direction.argmax()]
    return f"({', '.join(f'{x:.2g}' for x in direction.round(2) + 0.0)})"


def _name_of_equals(directions: Array) -> str:
    if len(directions) == 3:
        return ""
    if len(directions) == 1 or (directions.max(axis=1) > 1 - 1e-9).all():
        return f"E along {' or '.join(map(_name, directions))}"
    normal = np.cross(*directions)
    return f"E across {_name(normal * np.sign(normal[abs(normal).round(6).argmax()]))}"


def _axes_and_spectra(results: Results) -> tuple[Array, Array, Array, float]:
    """Return the axes, the first that equals each by symmetry, ε along them, and how alike equal ones must look."""
    result = results.bse or results.ip or results.excitons
    if result and result.principal:
        return result.principal.directions, result.principal.equal_to, result.principal.eps, _ALIKE
    eps = np.ones((1, 3)) if not result or result.eps_total is None else result.eps_total
    return np.eye(3), np.arange(3), eps if eps.ndim == 2 else along(eps, np.eye(3)), _ALIKE_IN_OLD_FILES


def _distinct(results: Results) -> Iterator[tuple[str, Array]]:
    """Yield the name and the directions of each set of equal axes."""
    directions, equal_to, eps, alike = _axes_and_spectra(results)
    response = np.nan_to_num(eps[len(eps) // _LOWEST_SHARE :] - 1, posinf=0, neginf=0)
    means = np.stack([response[:, equal_to == first].mean(axis=1) for first in equal_to], axis=1)
    are_alike = abs(means[:, :, None] - means[:, None]).sum(axis=0) <= alike * abs(means).sum(axis=0).max()
    groups = are_alike.argmax(axis=1)
    groups = groups[groups]
    for first in np.unique(groups):
        members = directions[groups == first]
        yield _name_of_equals(members), members


def _chosen(polarisation: Array | str) -> tuple[str, Array]:
    if isinstance(polarisation, str):
        return "mean of x, y, z", np.eye(3)
    direction = polarisation / np.linalg.norm(polarisation)
    return _name_of_equals(direction[None]), direction[None]


def runs_of(results: Mapping[str, Results], view: View) -> list[Run]:
    """Give each curve of each run a colour of its own."""
    runs = []
    numbers = count()
    for label, run_results in results.items():
        wanted = _distinct(run_results) if view.polarisation is None else [_chosen(view.polarisation)]
        curves = [Polarisation(name, f"C{next(numbers) % 10}", directions) for name, directions in wanted]
        runs.append(Run(label, run_results, curves))
    return runs
