"""The valence and conduction states of a BSE run: those of pw.x, or interpolated ones."""

from dataclasses import replace

import numpy as np

from simple import ob
from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid, recognise_grid
from simple.errors import SimpleError
from simple.jobs.rebuild import report_basis, report_unfolding
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import symmetry_of
from simple.kohn_sham.hamiltonian import nonlocal_terms
from simple.kohn_sham.saved_states import KList, States, centred, unfold
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.states.band_model import BandModel
from simple.states.bloch import BlochStates, Window
from simple.states.projected import projected_states
from simple.units import RY_EV

_DEGENERATE = 1e-3 / RY_EV
_METAL_REMEDY = "The BSE needs an insulator; use calc_mode = 1 and simple-ip for a metal."


def check_gap(energies: Array, occupied: int) -> float:
    """Return the gap of energies (k, band), or refuse a metal."""
    gap = float(energies[:, occupied].min() - energies[:, occupied - 1].max())
    if gap < _DEGENERATE:
        raise SimpleError(
            f"This is a metal: bands {occupied} and {occupied + 1} touch or overlap, by {-RY_EV * gap:.3f} eV.",
            _METAL_REMEDY,
        )
    return gap


def check_insulator(run: SaveFolder, occupied: int) -> None:
    state = run.state
    if abs(state.filled_bands - round(state.filled_bands)) > 1e-6:
        raise SimpleError(f"This is a metal: {state.electrons:g} electrons leave a band partly filled.", _METAL_REMEDY)
    if occupied != round(state.filled_bands):
        raise SimpleError(
            f"num_nbndv = {occupied}, but {state.electrons:g} electrons fill {state.filled_bands:g} bands.",
            "Correct num_nbndv, or leave it out.",
        )
    check_gap(state.energies[0], occupied)
    # On a coarse grid a metal can show a small gap, but not whole occupations.
    if state.occupations[0, :, occupied].max() > 0.25 and state.occupations[0, :, occupied - 1].min() < 0.75:
        raise SimpleError("This is a metal: pw.x found bands partly occupied.", _METAL_REMEDY)


def warn_of_split_levels(energies: Array, bands: slice, ctx: Context) -> None:
    for edge, key in ((bands.start, "num_val"), (bands.stop, "num_cond")):
        if 0 < edge < energies.shape[1]:
            count = np.count_nonzero(energies[:, edge] - energies[:, edge - 1] < _DEGENERATE)
            if count:
                ctx.log.warn(
                    f"The band window cuts through a degenerate level, between bands {edge} and {edge + 1}, at {count} "
                    f"of {len(energies)} k-points. This breaks the symmetry of the spectrum; change {key}."
                )


def own_grid(run: SaveFolder, settings: PrepareSettings, ctx: Context) -> tuple[KList, KGrid, Array]:
    """The k-points of pw.x at the images that are used, their grid, and the points as pw.x listed them."""
    klist = unfold(run.state, lambda: ctx.comm.on_root(lambda: symmetry_of(run.state, run.density())))
    report_unfolding(run, klist, ctx)
    if settings.l_truncated_coulomb and len(klist) > 1:
        raise SimpleError(
            f"l_truncated_coulomb is for a molecule at Γ, and the run has {len(klist)} k-points.",
            "Run pw.x with K_POINTS gamma, or drop the truncation.",
        )
    if run.schema.uneven_weights and not klist.operations.any():
        ctx.log.warn(
            "The k-points of the pw.x run have unequal weights, and the BSE gives them equal ones. If they stand for "
            "a larger grid, repeat the nscf run with K_POINTS automatic."
        )
    used = klist if settings.legacy_coulomb or settings.n_shrink > 1 else centred(klist)
    return used, recognise_grid(used.points, settings.nkpoints, settings.n_shrink), klist.points


def saved_states(
    run: SaveFolder, klist: KList, gset: GSet, window: Window, threshold: float, ctx: Context
) -> BlochStates:
    saved = States(run.state, run.waves, klist, gset, 0, window.bands, ctx.comm)
    basis = ob.optimal_basis(saved, threshold, ctx)
    report_basis([basis.size], len(klist) * window.size, ctx)
    return projected_states(saved, basis, window, nonlocal_terms(run.state), ctx)


def interpolated_states(model: BandModel, grid: KGrid, window: Window, ctx: Context) -> BlochStates:
    """`model` holds the whole basis."""
    needed = Footprint(3 * BlochStates.size_in_bytes(len(grid), model.size, window), 2.0 * model.basis.functions.nbytes)
    ctx.require("the interpolated states", needed, "Lower interp_grid.")
    count = min(model.size, window.bands.stop + 1)  # one more shows a split level
    states = model.my_states(grid.points, window, count, ctx, "Interpolation")
    return replace(states, basis=model.basis.divided(ctx.comm))
