"""What the log says of the lowest excitons."""

import numpy as np

from simple.arrays import Array
from simple.bse.analysis.extent import occupied_points
from simple.bse.solvers.excitons import Eigenpairs
from simple.results import SPINS, Excitons
from simple.runtime.context import Context, Reporter
from simple.units import RY_EV

RESONANCES = (
    "These excitons lie far above the indirect gap. They are short-lived, and spread over too much of the zone for its "
    "k-grid to be refined in useful time. So their binding energies mean nothing"
)
_LISTED = 20  # excitons in the log


def report_search(conjugate: bool, eigenpairs: Eigenpairs, ctx: Context) -> None:
    method = "Conjugate gradients" if conjugate else "Steepest descent"
    count = len(eigenpairs.energies)
    ctx.log.note(steps=eigenpairs.steps, residuals=RY_EV * eigenpairs.residuals)
    if failed := np.count_nonzero(~eigenpairs.converged):
        ctx.log.warn(
            f"{method} has not converged in {eigenpairs.steps} steps: {failed} of {count} excitons miss "
            f"thr_evc, with residuals up to {RY_EV * eigenpairs.residuals.max():.1e} eV. Raise max_nstep or thr_evc."
        )
    else:
        ctx.log.say(f"{method} converged in {eigenpairs.steps} steps")


def report_grid(excitons: Excitons, is_unresolved: Array, ctx: Context) -> None:
    if not is_unresolved.any():
        return
    first = int(is_unresolved.argmax())
    count = np.count_nonzero(is_unresolved)
    points = occupied_points(excitons.k_weights)[first]
    ctx.log.warn(
        f"The k-grid is too coarse for the binding energies of {count} of the {len(is_unresolved)} excitons, which are "
        f"marked with *. Exciton {first + 1} sits on about {points:.0f} k-point(s), so it meets its periodic images. "
        "Its binding energy is then that of the grid, and can be twice the true one or more. Refine the grid, with "
        "binding_tolerance or with interp_grid, until this warning goes.",
    )


def list_excitons(excitons: Excitons, is_unresolved: Array, ctx: Context) -> None:
    ctx.log.say("Exciton    energy   binding  diagonal  exchange    direct  strength (all eV)  main bands")
    for n, weights in enumerate(excitons.band_weights[:_LISTED]):
        c, v = np.unravel_index(weights.argmax(), weights.shape)
        numbers = (excitons.energies[n], excitons.binding_energies[n], *excitons.parts[n], excitons.strengths[n].mean())
        bands = f"{excitons.first_band + v} -> {excitons.first_band + weights.shape[1] + c}"
        if excitons.valence_bands is not None and excitons.conduction_bands is not None:
            spin, first = excitons.valence_bands[v]
            bands = f"{first} -> {excitons.conduction_bands[c, 1]}, spin {SPINS[spin - 1]}"
        row = f"{n + 1:7d}{''.join(f'{x:10.5f}' for x in numbers)}{'':11}{bands} ({100 * weights.max():.0f} %)"
        if excitons.binding_errors is not None:
            row += f"; binding +- {1000 * excitons.binding_errors[n]:.2f} meV"
        ctx.log.say(f"{row} *" if is_unresolved[n] else row)


def _vector(values: Array) -> str:
    return f"({', '.join(f'{x:.3g}' for x in values.round(3) + 0.0)})"


def list_light(excitons: Excitons, log: Reporter) -> None:
    """List what each exciton absorbs and emits."""
    assert excitons.principal and excitons.circular_axis is not None and excitons.dipoles is not None
    assert excitons.principal_strengths is not None and excitons.circular_strengths is not None
    axes = ", ".join(map(_vector, excitons.principal.directions))
    log.say(f"Strengths in eV along the axes {axes}, and for circular light about {_vector(excitons.circular_axis)}")
    columns = dict(zip(("axis 1", "axis 2", "axis 3"), excitons.principal_strengths.T.round(7), strict=True))
    columns |= dict(zip(("sigma+", "sigma-"), excitons.circular_strengths.T.round(7), strict=True))
    temperature = f"{excitons.settings['temperature']:g} K"
    more = {
        "f": excitons.oscillator_strengths,
        "radius/A": excitons.radii,
        "mass": excitons.masses,
        "tau(0)/ps": excitons.lifetimes,
    }
    columns |= {name: x for name, x in {**more, "tau(T)/ps": excitons.thermal_lifetimes}.items() if x is not None}
    log.say(f"Number{''.join(f'{name:>10}' for name in columns)}  dipole x, y, z in bohr")
    for n, dipole in enumerate(excitons.dipoles[:_LISTED].round(4) + 0.0):
        numbers = "".join(f"{values[n]:10.3g}" for values in columns.values())
        log.say(f"{f'#{n + 1}':>6}{numbers}  {' '.join(f'{d.real:.4f}{d.imag:+.4f}i' for d in dipole)}")
    if excitons.mean_lifetime is not None:
        log.say(
            f"The lifetimes are radiative: tau(0) at rest, and tau(T) in a gas at {temperature}. In equilibrium with "
            f"each other these excitons live {excitons.mean_lifetime:.3g} ps; any other dark ones would lengthen that"
        )
