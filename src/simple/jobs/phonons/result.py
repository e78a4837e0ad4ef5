"""What the phonons do, as a result and in the log."""

from dataclasses import asdict
from typing import Any

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.nested_grid import Zone
from simple.jobs.phonons.job import PhononOutcome
from simple.jobs.settings import PrepareSettings
from simple.phonons import constants
from simple.phonons.modes import Lattice
from simple.phonons.sampling import error_of_mean
from simple.results import PhononEffects
from simple.runtime.context import Context, Reporter
from simple.units import RY_EV, RY_PER_CM

_ROOM = 300.0  # K


def _of_gaps(outcome: PhononOutcome, values: Array) -> tuple[Array, Array]:
    """Return values (k, band, temperature) at the top and at the bottom, each as (gap or direct gap, temperature)."""
    top, bottom, direct = outcome.at_edges
    empty = outcome.output.known.filled - outcome.states.bands.start
    return values[[top, direct], empty - 1], values[[bottom, direct], empty]


def _gap_fields(outcome: PhononOutcome, of_grid: float, is_quick: bool) -> dict[str, Any]:
    """The error has a share of each edge's shift, for the grid of ph.x and for ours, and one of the high bands'.

    It also has all that the field of piezoelectric sound adds, since the quadrupoles that we lack would cancel much of
    that. Only this part is linear in the temperature of a cold crystal.
    """
    assert outcome.edges
    holes, electrons = _of_gaps(outcome, outcome.states.shifts)
    of_high_bands = np.abs(_of_gaps(outcome, outcome.states.of_high_bands)).sum(axis=0)
    share = np.hypot(of_grid, constants.SHIFT_ERROR * (constants.QUICK_COARSENESS**2 if is_quick else 1))
    shifts = electrons - holes
    temperatures = outcome.output.temperatures
    of_sound = np.outer(shifts[:, 1] - shifts[:, 0], temperatures / temperatures[1])
    of_grids = share * (abs(holes) + abs(electrons))
    errors = np.linalg.norm([of_grids, constants.HIGH_ERROR * of_high_bands, of_sound], axis=0)
    return {
        "gaps_at_rest": RY_EV * np.array([outcome.edges.gap, outcome.edges.direct_gap]),
        "gap_shifts": RY_EV * shifts.T,
        "gap_errors": RY_EV * errors.T,
    }


def _metal_fields(outcome: PhononOutcome, of_grid: float) -> dict[str, Any]:
    found = outcome.output.transport
    assert found
    resistivity, errors = found.resistivity(constants.TEMPERATURES)
    return {
        "resistivity": resistivity,
        "resistivity_errors": np.hypot(errors, of_grid * resistivity),
        "coupling": float(found.couplings.mean()),
        "coupling_error": float(error_of_mean(found.couplings)),
        "transport_coupling": found.scattering.coupling,
        "phonon_energies": RY_EV * found.frequencies,
        "transport_function": found.scattering.strengths / np.gradient(found.frequencies),
    }


def _report(result: PhononEffects, log: Reporter) -> None:
    log.say("Phonons at Gamma in 1/cm: " + " ".join(f"{RY_PER_CM / RY_EV * each:.1f}" for each in result.at_gamma))
    if result.gap_shifts is not None and result.gap_errors is not None:
        for temperature in (0.0, _ROOM):
            shifts = 1000 * result.at(temperature, result.gap_shifts)
            errors = 1000 * result.at(temperature, result.gap_errors)
            gap, direct = (f"{shift:.1f} +- {error:.1f}" for shift, error in zip(shifts, errors, strict=True))
            log.say(f"At {temperature:.0f} K the gap moves by {gap} meV, and the direct gap by {direct} meV")
    if result.resistivity is not None and result.resistivity_errors is not None:
        coupling = f"{result.coupling:.3f} +- {result.coupling_error:.3f}"
        size, error = (result.at(_ROOM, each) for each in (result.resistivity, result.resistivity_errors))
        resistivity = f"{size:.3f} +- {error:.3f}"
        log.say(f"lambda = {coupling}; lambda_tr = {result.transport_coupling:.3f}")
        log.say(f"Resistivity at {_ROOM:.0f} K = {resistivity} microohm cm")
    if result.lattice_epsilon is not None:
        log.say(f"The lattice adds {result.lattice_epsilon.trace() / 3:.3f} to the static dielectric constant")
    if result.assisted_error is not None:
        log.say(f"The draws leave an error of {100 * result.assisted_error:.0f} % in the absorption with a phonon")
    log.say("Thermal expansion is left out: the cell is that of the input at every temperature")


def reported_result(
    outcome: PhononOutcome, lattice: Lattice, shape: Shape, settings: PrepareSettings, ctx: Context
) -> PhononEffects:
    """`shape` is the grid of ph.x."""
    output = outcome.output
    states = outcome.states
    spacing = Zone.of(lattice.crystal.reciprocal, np.zeros(3, bool)).spacing(shape) * lattice.crystal.atomic_distance
    of_grid = constants.GRID_ERROR * (spacing / constants.GRID_ERROR_SPACING) ** (4 if outcome.edges else 2)
    result = PhononEffects(
        temperatures=output.temperatures,
        at_gamma=RY_EV * lattice(np.zeros((1, 3))).frequencies[0],
        kpoints=np.array([each.point for each in states.states]),
        first_band=states.bands.start + 1,
        kohn_sham=RY_EV * states.energies,
        shifts=RY_EV * states.shifts,
        widths=RY_EV * states.widths,
        electron_widths=RY_EV * outcome.of_electrons,
        settings={**asdict(settings), "phonon_grid": list(shape)},
        origin={"run": output.provenance.run, "system": output.provenance.system},
        diagnostics=ctx.diagnostics(),
        lattice_epsilon=output.polar.static if output.polar else None,
        assisted_error=output.absorption.error if output.absorption else None,
        **(
            _gap_fields(outcome, of_grid, settings.effort == "quick")
            if outcome.edges
            else _metal_fields(outcome, of_grid)
        ),
    )
    _report(result, ctx.log)
    return result
