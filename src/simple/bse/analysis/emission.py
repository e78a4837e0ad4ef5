"""The radius, the mass and the radiative lifetimes of each exciton, in the units of the results."""

from dataclasses import replace
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.bse.analysis import radiative
from simple.bse.analysis.relative_motion import radii_and_masses
from simple.bse.problem import Problem, known_edge_energies
from simple.bse.solution import Solution
from simple.runtime.context import Reporter
from simple.screening.coulomb import MoleculeCoulomb
from simple.units import BOHR_ANGSTROM, KELVIN_RY, RY_EV, RY_PS

_COLDEST = 1e-3  # K; it keeps the Boltzmann factors finite
_INDIRECT = 0.02 / RY_EV


def _periodic_directions(problem: Problem) -> Array:
    """Return orthonormal rows that span the directions without vacuum."""
    data = problem.data
    if isinstance(data.coulomb, MoleculeCoulomb):
        return np.empty((0, 3))
    across = data.geometry.vacuum @ data.crystal.reciprocal
    return np.linalg.eigh(across.T @ across)[1].T[: 3 - len(across)]


def _lifetimes(rates: Array | float) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return RY_PS / np.maximum(rates, 0.0)


def _is_indirect(problem: Problem) -> bool:
    edges = known_edge_energies(problem.data)  # a scissor or a stretch moves no band edge to another k-point
    return bool(edges[:, 1].min() - edges[:, 0].max() < np.diff(edges).min() - _INDIRECT)


def emission(
    solution: Solution, vectors: Array, dipoles: Array, level_means: Array, temperature: float, log: Reporter
) -> dict[str, Any]:
    """Return the fields of `Excitons` for some vectors (transition, exciton), with their dipoles for one cell."""
    problem = solution.problem
    energies = solution.eigenpairs.energies
    data = problem.data
    periodic = _periodic_directions(problem)
    if problem.momentum.any() or not (layers := solution.layers(vectors / np.linalg.norm(vectors, axis=0))):
        return {}
    radii, masses = radii_and_masses(layers, level_means, periodic)
    fields: dict[str, Any] = {"radii": BOHR_ANGSTROM * radii, "masses": masses if len(periodic) else None}
    if len(periodic) == 1:
        log.say("A wire gets no lifetimes")
        return fields
    rates = radiative.molecule_rates(energies, dipoles)
    size = data.crystal.volume
    if not len(periodic):
        fields["lifetimes"] = _lifetimes(rates)
    elif sheet := data.geometry.sheet:
        size /= sheet.height
        fields["lifetimes"] = _lifetimes(radiative.sheet_rates(energies, sheet.in_plane(dipoles), size))
    else:
        rates = rates * np.sqrt(replace(problem.terms.interaction, screening=data.screening).dielectric_constant())
    thermal = KELVIN_RY * max(temperature, _COLDEST)
    cells = radiative.coherent_cells(energies, masses, thermal, size, len(periodic))
    mean = radiative.mean_rate(energies, rates * cells, cells, thermal)
    if len(periodic) and _is_indirect(problem):
        log.say("The gap is indirect. The thermal lifetimes leave out the lower, dark excitons at other momenta")
    return {**fields, "thermal_lifetimes": _lifetimes(rates * cells), "mean_lifetime": float(_lifetimes(mean))}
