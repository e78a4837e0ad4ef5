"""From prefix.bse.h5 and the keys of `simple-bse` to the problem that is to be solved."""

import math
from dataclasses import asdict
from pathlib import Path

import numpy as np

from simple.bse import spectrum
from simple.bse.constants import EFFORTS
from simple.bse.engines.build import KernelTerms
from simple.bse.interaction import Interaction, is_periodic
from simple.bse.prepared import BseInput
from simple.bse.problem import Problem, all_transitions, known_edge_energies
from simple.bse.solvers.excitons import Search
from simple.bse.transitions import AllTransitions
from simple.errors import SimpleError
from simple.files import store
from simple.jobs.dipoles import report_missing_commutator, warn_of_unknown_commutator
from simple.jobs.gap_correction import correction_for, record_of
from simple.jobs.photon_range import automatic_top, report_top, within_bands
from simple.jobs.provenance import origin_of_results
from simple.jobs.settings import BseSettings
from simple.jobs.settings.bse import USUAL_OMEGA_MAX
from simple.jobs.vacuum import report_vacuum
from simple.runtime.context import Context, Reporter
from simple.screening.base import UNSCREENED
from simple.states.correction import GapCorrection
from simple.states.levels import BY_FIT
from simple.units import RY_EV

_TRIPLETS, _SINGLETS, _SPINORS = range(3)  # spin_state
_EXCHANGE_WEIGHT = {_TRIPLETS: 0, _SINGLETS: 2, _SPINORS: 1}

# h_level.
_EXCHANGE = 1
_DIRECT = 2
_SCREENED = 3


def _spin_state(data: BseInput, given: int | None) -> int:
    """Return the spin_state of the run, and refuse one that contradicts its states.

    A state of a collinear channel holds one electron, as a spinor does.
    """
    with_spin = data.electrons_per_state == 1
    if given is None:
        return _SPINORS if with_spin else _SINGLETS
    if (given == _SPINORS) != with_spin:
        kind = "spinors" if data.components == 2 else "of two spin channels" if with_spin else "scalar"
        for_scalars = "Use 1 (singlets) or 0 (triplets), or run pw.x with noncolin = .true."
        raise SimpleError(
            f"spin_state = {given} contradicts the wavefunctions, which are {kind}.",
            "Use spin_state = 2, or leave it out." if with_spin else for_scalars,
        )
    return given


def _correction(data: BseInput, settings: BseSettings, log: Reporter) -> GapCorrection:
    return correction_for(settings, [channel.filled for channel in data.channels], known_edge_energies(data), log)


def _report_transitions(space: AllTransitions, ctx: Context) -> None:
    counts = [f"{channel.shape[2]} valence and {channel.shape[1]} conduction bands" for channel in space.channels]
    ctx.log.note(transitions=space.size)
    bands = f"{counts[0]} of spin up, and {counts[1]} of spin down," if len(counts) == 2 else counts[0]
    ctx.log.say(f"{space.size} transitions: {bands} at {len(space.grid)} k-point(s)")


def _terms(data: BseInput, settings: BseSettings, spin_state: int) -> KernelTerms:
    level = settings.h_level
    screening = data.screening if level >= _SCREENED else UNSCREENED
    return KernelTerms(
        interaction=Interaction(data.gset, data.grid, data.crystal.volume, data.coulomb, screening),
        exchange_weight=_EXCHANGE_WEIGHT[spin_state] if level >= _EXCHANGE else 0,
        direct=level >= _DIRECT,
        coupling=settings.coupling,
        periodic=is_periodic(data.grid, data.screening),
        engine=data.engine,
        engine_is_forced=data.settings["product_basis"] != "auto",
    )


def _usual_top(data: BseInput, onset: float) -> float:
    """Return where the spectrum ends if the bands allow it, in eV."""
    if not (effort := data.settings.get("effort")):
        return USUAL_OMEGA_MAX
    return data.settings["highest_photon"] or math.ceil(10 * (onset + RY_EV * EFFORTS[effort].reach)) / 10


def load_bse_input(source: Path, ctx: Context) -> BseInput:
    return store.load(source, BseInput, ctx.comm, "Run simple with calc_mode = 0 and the same prefix and outdir first.")


def load_problem(source: Path, settings: BseSettings, ctx: Context) -> Problem:
    data = load_bse_input(source, ctx)
    spin_state = _spin_state(data, settings.spin_state)
    for caveat in data.caveats:
        ctx.log.warn(f"{source} {caveat}")
    report_vacuum(data.geometry, True, data.coulomb.is_truncated, ctx.log)
    correction = _correction(data, settings, ctx.log)
    asked = settings.nonlocal_commutator
    commutator = data.settings["nonlocal_commutator"] and not data.unknown_terms if asked is None else asked
    commutator |= any(settings.momentum) and not data.unknown_terms  # the overlaps of two states hold it in any case
    space = all_transitions(data, correction, commutator)
    _report_transitions(space, ctx)
    warn_of_unknown_commutator(data.unknown_terms, ctx.log)
    if not (commutator or data.unknown_terms or data.channels[0].products.charges or spin_state == _TRIPLETS):
        has_vacuum = not data.geometry.is_bulk
        report_missing_commutator(space, all_transitions(data, correction, True), has_vacuum, ctx.log)

    onset = RY_EV * space.onset
    covered = np.inf if data.covered is None else RY_EV * (float(space.diagonal.min()) + data.covered)
    is_patch = data.settings["n_shrink"] > 1  # the spectra of all patches are to be added, and so need one range
    usual = _usual_top(data, onset)
    if data.settings.get("effort") and usual > settings.omega_min:
        top = settings.omega_max or within_bands(usual, settings.omega_min, onset, covered)
    else:
        top = settings.omega_max or automatic_top(usual, settings.omega_min, onset, np.inf if is_patch else covered)
    report_top("omega_max", bool(settings.omega_max), usual, top, onset, ctx.log)
    if data.semicore_onset and top > RY_EV * data.semicore_onset:
        ctx.log.warn(
            f"The spectrum lacks the semicore bands, which absorb from {RY_EV * data.semicore_onset:.0f} eV on. To "
            "include them, set num_val to num_nbndv in the input of simple."
        )
    elif settings.task == 1 and top > covered + settings.eta * RY_EV:
        ctx.log.warn(
            f"The spectrum goes up to {top:.1f} eV, but the bands cover all transitions only up to {covered:.1f} eV. "
            "Raise num_val and num_cond, after an nscf run with a larger nbnd if need be."
        )
    if data.covered is not None:
        ctx.log.note(bands_cover=covered)
    frequencies = np.linspace(settings.omega_min, top, settings.spectrum_points) / RY_EV
    needed = spectrum.footprint(space.diagonal, frequencies, settings.eta)
    ctx.insist("the spectrum", needed, "Lower spectrum_points, or raise eta.")

    # Results with the same label come from the same Hamiltonian, on whichever k-grid, and may be shown together.
    origin = origin_of_results(source, data, ctx)
    label = f"{data.made_from or origin['prepared']} {settings.h_level} {spin_state} {settings.scissor}"
    if commutator:
        label += " commutator"
    if settings.coupling:
        label += " coupling"
    if any(settings.momentum):
        label += f" {settings.momentum}"
    if settings.needs_band_edges:
        label += f" {settings.direct_gap} {settings.valence_stretch} {settings.conduction_stretch}"
    if settings.gap:
        label += f" gap {settings.gap}"
    resolved = {"spin_state": spin_state, "omega_max": top, "nonlocal_commutator": commutator}
    resolved |= record_of(correction if settings.corrects_gap else None)
    return Problem(
        data=data,
        space=space,
        terms=_terms(data, settings, spin_state),
        frequencies=frequencies,
        line=settings.line,
        record={**asdict(settings), **resolved, "hamiltonian": label, "simple": data.settings},
        origin=origin,
        correction=correction,
        is_spin_forbidden=spin_state == _TRIPLETS,
        has_commutator=commutator,
        may_fit_again=not data.settings["s_separable"],
    )


def search_for(settings: BseSettings, transitions: int) -> Search:
    if settings.nvec > transitions:
        raise SimpleError(f"nvec = {settings.nvec}, but there are only {transitions} transitions.", "Lower nvec.")
    accuracy = settings.thr_evc / RY_EV
    conjugate = settings.diago == 1
    return Search(settings.nvec, accuracy, settings.max_nstep, conjugate, settings.coupling, BY_FIT)
