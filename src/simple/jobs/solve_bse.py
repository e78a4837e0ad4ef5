"""`simple-bse`: from prefix.bse.h5 to a spectrum or to excitons."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simple.arrays import Array, abs2, blocks
from simple.bse.directions import equal_directions
from simple.bse.solvers import haydock
from simple.bse.solvers.excitons import COLUMNS, Eigenpairs, Search, lowest_excitons
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.errors import SimpleError
from simple.ip import optics
from simple.jobs.bse_engines import Demand
from simple.jobs.bse_problem import Problem, load_problem
from simple.jobs.settings import BseSettings
from simple.jobs.vacuum import sheet_response
from simple.results import SPINS, BseSpectrum, Excitons, SheetResponse
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.units import RY_EV

_USUAL_ITERATIONS = 12  # of the search for excitons, to choose the engine by
_LISTED = 20  # excitons in the log
_TOO_FEW_TO_JUDGE = 10  # Haydock steps
_FEWEST_STEPS, _MOST_STEPS = 30, 3000  # when the spectrum decides
_FEW_TRANSITIONS, _FREE_STEPS = 500, 200  # so many steps then take under a second, and resolve every line
_CONVERGED = 0.002  # its change over the last fifth of the steps; about as much is still to come
_JUDGED_FREQUENCIES = 2000
_UNCONVERGED = 0.05  # a change of the spectrum that shows in a plot


def _report_chain(chain: haydock.Chain, z: Array, ctx: Context) -> None:
    steps = chain.a.shape[1] + 1
    if steps <= _TOO_FEW_TO_JUDGE:
        return
    change = chain.recent_change(z)
    ctx.log.say(f"The last fifth of the {steps} Haydock steps changed the spectrum by {100 * change:.2f} %")
    if change > _UNCONVERGED:
        ctx.log.warn("The spectrum has not converged in the number of Haydock steps. Raise lanczos_step, or eta.")


def _chain_of_given_length(problem: Problem, steps: int, checkpoint: Checkpoint, ctx: Context) -> haydock.Chain:
    start = problem.space.dipoles @ problem.directions.T
    hamiltonian = problem.hamiltonian(Demand(haydock.footprint(problem.space), start.shape[1] * steps), ctx)
    return haydock.haydock(hamiltonian, start, steps - 1, lambda _: False, checkpoint, ctx)  # x₀ counts


def _converged_chain(problem: Problem, eta: float, checkpoint: Checkpoint, ctx: Context) -> haydock.Chain:
    space, frequencies, data = problem.space, problem.frequencies, problem.data
    directions = np.arange(3)
    if not getattr(data.coulomb, "legacy", False):  # the parallelepiped breaks the symmetry in the kernel alone
        absorption = pole_sum(space.diagonal, space.bare_strengths, frequencies, eta).imag
        directions = ctx.comm.on_root(lambda: equal_directions(data.crystal, space, absorption))
    distinct, copies = np.unique([*directions, *range(3, len(problem.directions))], return_inverse=True)
    if len(distinct) < len(copies):
        ctx.log.say(f"By symmetry, x, y and z take the chains along {', '.join('xyz'[axis] for axis in directions)}")
    z = frequencies[:: max(1, len(frequencies) // _JUDGED_FREQUENCIES)] + 1j * eta

    fewest = _FREE_STEPS if space.size <= _FEW_TRANSITIONS else _FEWEST_STEPS

    def is_done(chain: haydock.Chain) -> bool:
        steps = chain.a.shape[1] + 1
        return steps >= fewest and steps % 10 == 0 and chain.recent_change(z) < _CONVERGED

    # A chain of N steps resolves about the width of the transitions over N.
    expected = min(_MOST_STEPS, fewest + np.ptp(space.diagonal) / eta)
    hamiltonian = problem.hamiltonian(Demand(haydock.footprint(space), len(distinct) * expected), ctx)
    start = space.dipoles @ problem.directions[distinct].T
    chain = haydock.haydock(hamiltonian, start, _MOST_STEPS - 1, is_done, checkpoint, ctx)
    return chain.of_directions(copies)


def _of_sheet(problem: Problem, total: Array) -> SheetResponse | None:
    """From the whole ε along the problem's directions. The plane has what the normal leaves of the trace."""
    if not problem.sheet:
        return None
    across = total[:, abs(problem.directions @ problem.sheet.normal).argmax()]
    in_plane = (total[:, :3].sum(axis=1) - across) / 2
    return sheet_response(problem.sheet, in_plane, optics.conductivity(in_plane, problem.frequencies))


def solve_haydock(source: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> BseSpectrum:
    problem = load_problem(source, settings, ctx)
    space, frequencies, eta = problem.space, problem.frequencies, settings.eta
    if settings.lanczos_step:
        chain = _chain_of_given_length(problem, settings.lanczos_step, checkpoint, ctx)
    else:
        chain = _converged_chain(problem, eta, checkpoint, ctx)
    _report_chain(chain, frequencies + 1j * eta, ctx)

    def resonant(omega: Array) -> Array:
        return 1 - space.scale * chain.resolvent(omega + 1j * eta)

    independent = partial(pole_sum, space.diagonal, space.bare_strengths, eta=eta)
    total, along_axes = with_mirror_image(resonant, frequencies), chain.of_directions(np.arange(3))
    return BseSpectrum(
        energies=RY_EV * frequencies,
        eps=resonant(frequencies)[:, :3],
        eps_independent=independent(frequencies),
        eps_total=total[:, :3],
        eps_independent_total=with_mirror_image(independent, frequencies),
        norms=along_axes.norms,
        a=along_axes.a,
        b=along_axes.b,
        settings={**problem.record, "lanczos_step": chain.a.shape[1] + 1},
        origin=problem.origin,
        sheet=_of_sheet(problem, total),
    )


def _report_search(search: Search, found: Eigenpairs, ctx: Context) -> None:
    method = "Conjugate gradients" if search.conjugate else "Steepest descent"
    if failed := np.count_nonzero(~found.converged):
        ctx.log.warn(
            f"{method} has not converged in {found.steps} steps: {failed} of {search.count} excitons miss thr_evc, "
            f"with residuals up to {RY_EV * found.residuals.max():.1e} eV. Raise max_nstep or thr_evc."
        )
    else:
        ctx.log.say(f"{method} converged in {found.steps} steps")
    if found.energies[0] <= 0:
        ctx.log.warn(
            "The lowest exciton has a negative energy. Check the scissor and the screening, and refine the grid."
        )


def _list_excitons(found: Excitons, ctx: Context) -> None:
    ctx.log.say("Exciton    energy   binding  diagonal  exchange    direct  strength (all eV)  main bands")
    for n, weights in enumerate(found.band_weights[:_LISTED]):
        c, v = np.unravel_index(weights.argmax(), weights.shape)
        numbers = (found.energies[n], found.binding_energies[n], *found.parts[n], found.strengths[n].mean())
        bands = f"{found.first_band + v} -> {found.first_band + weights.shape[1] + c}"
        if found.valence_bands is not None and found.conduction_bands is not None:
            spin, first = found.valence_bands[v]
            bands = f"{first} -> {found.conduction_bands[c, 1]}, spin {SPINS[spin - 1]}"
        ctx.log.say(f"{n + 1:7d}{''.join(f'{x:10.5f}' for x in numbers)}{'':11}{bands} ({100 * weights.max():.0f} %)")


def _channels(problem: Problem, vectors: Array) -> dict[str, Any]:
    """What `Excitons` has for collinear spin."""
    if len(problem.data.channels) == 1:
        return {}
    valence, conduction = [], []
    for spin, channel in enumerate(problem.data.channels, 1):
        lowest_empty = channel.first_band + channel.valence_energies.shape[1]
        valence += [(spin, band) for band in range(channel.first_band, lowest_empty)]
        conduction += [(spin, lowest_empty + n) for n in range(channel.conduction_energies.shape[1])]
    weights = np.stack([abs2(own).sum(axis=(0, 1, 2)) for own in problem.space.split(vectors)], axis=1)
    return {"channel_weights": weights, "valence_bands": np.array(valence), "conduction_bands": np.array(conduction)}


def solve_excitons(source: Path, settings: BseSettings, checkpoint: Checkpoint, ctx: Context) -> Excitons:
    problem = load_problem(source, settings, ctx)
    space, crystal = problem.space, problem.data.crystal
    if settings.nvec > space.size:
        raise SimpleError(f"nvec = {settings.nvec}, but there are only {space.size} transitions.", "Lower nvec.")
    search = Search(settings.nvec, settings.thr_evc / RY_EV, settings.max_nstep, conjugate=settings.diago == 1)
    hamiltonian = problem.hamiltonian(
        Demand(search.footprint(space), _USUAL_ITERATIONS * search.block_size(space)), ctx
    )
    found = lowest_excitons(hamiltonian, space, search, checkpoint, ctx)
    _report_search(search, found, ctx)

    parts = np.concatenate([hamiltonian.parts(found.vectors[:, some]) for some in blocks(search.count, COLUMNS)])
    strengths = space.strengths(found.vectors)
    amplitudes = space.as_blocks(found.vectors)
    weights = abs2(amplitudes)
    resonant = partial(pole_sum, found.energies, strengths, eta=settings.eta)
    excitons = Excitons(
        energies=RY_EV * found.energies,
        parts=RY_EV * parts,
        binding_energies=RY_EV * (space.diagonal.min() - found.energies),
        strengths=RY_EV * strengths,
        amplitudes=amplitudes,
        band_weights=weights.sum(axis=1),
        k_weights=weights.sum(axis=(2, 3)),
        kpoints=problem.data.kpoints @ crystal.reciprocal * crystal.alat / (2 * np.pi),
        first_band=problem.data.channels[0].first_band,
        converged=bool(found.converged.all()),
        spectrum_energies=RY_EV * problem.frequencies,
        eps=resonant(problem.frequencies),
        eps_total=with_mirror_image(resonant, problem.frequencies),
        settings=problem.record,
        origin=problem.origin,
        **_channels(problem, found.vectors),
    )
    _list_excitons(excitons, ctx)
    return excitons
