"""The checks of every run: that the Hamiltonian and the moment are those of pw.x, and that the bands interpolate."""

from collections.abc import Sequence

import numpy as np

from simple.crystal.kgrid import distance_to
from simple.errors import SimpleError
from simple.kohn_sham.ground_state import Density, GroundState
from simple.kohn_sham.hamiltonian import Hamiltonian
from simple.kohn_sham.saved_states import SavedStates
from simple.runtime.context import Context
from simple.states.band_model import BandModel
from simple.states.error_bar import error_bar
from simple.states.filled_bands import whole_bands
from simple.states.windows import semicore_bands
from simple.units import RY_EV, RY_MEV

Channel = tuple[Hamiltonian, SavedStates]

# In meV. A sound nscf run deviates by under 1, and a wrong functional or a mixed folder by 50 and more. An scf run
# saves the density after its eigenvalues, and pw.x converges empty bands loosely.
_WARN_DEVIATION = 10
_STOP_DEVIATION = {"nscf": 30, "scf": 100, "empty": 300}
_WARN_INTERPOLATION = 50  # meV, half the default broadening
_CUTOFF_SHARE = 0.5  # above this the cutoff is to blame, see ErrorBar
_TESTED_RANGE = 10 / RY_EV  # above the bottom of the first empty band
# In Bohr magnetons. A smearing that spans a small gap takes something from a free moment.
_FIXED_MOMENT_TOLERANCE = 0.25
_FREE_MOMENT_TOLERANCE = 0.75
_FEW_BANDS = 50  # with more, one test point is all that is affordable

# In a larger group, one wrong band would not show.
_GROUPS = 16
_LARGEST_GROUP = 8


def _groups(bands: int, occupied: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first band and the size of each group of bands that is checked as one.

    A sum of eigenstates has the sum of their energies, so one transform checks several bands of a large cell.
    """
    size = 1 if bands <= _FEW_BANDS else min(bands // _GROUPS, _LARGEST_GROUP)
    starts = np.append(np.arange(0, min(occupied, bands), size), np.arange(occupied, bands, size))
    return starts, np.diff(starts, append=bands)


def check_eigenvalues(channels: Sequence[Channel], ctx: Context, way_out: str = "") -> None:
    state = channels[0][1].state
    of_filled = of_all = 0.0
    for hamiltonian, states in channels:
        _, chosen = np.unique(states.klist.sources, return_index=True)
        occupied = int(np.ceil(state.filled_bands)) - states.bands.start
        starts, sizes = _groups(states.energies.shape[1], occupied)
        for k in ctx.log.progress(chosen.tolist(), "Hamiltonian check"):
            sums = np.add.reduceat(states[k], starts, axis=2)
            rebuilt = hamiltonian.expectation_values(states.klist.points[k], sums) / sizes
            saved = np.add.reduceat(states.energies[k], starts) / sizes
            errors = RY_MEV * np.nan_to_num(abs(rebuilt - saved), nan=np.inf)
            of_filled = max(of_filled, errors[starts < occupied].max())
            of_all = max(of_all, errors.max())
    ctx.log.say(f"Rebuilt Hamiltonian, largest deviation from pw.x = {of_all:.3f} meV")
    ctx.log.note(hamiltonian_error=of_all / 1000)
    remedy = (
        "If the eigenvalues are those of an scf run, tighten conv_thr or follow it with an nscf run. Otherwise check "
        "that the wavefunctions, the density, the pseudopotentials and any potential_file belong to this run."
    )
    if of_filled > _STOP_DEVIATION["scf" if state.self_consistent else "nscf"] or of_all > _STOP_DEVIATION["empty"]:
        raise SimpleError(
            f"The rebuilt Hamiltonian is not that of pw.x: eigenvalues differ by {of_all:.0f} meV.", remedy + way_out
        )
    if of_all > _WARN_DEVIATION:
        ctx.log.warn(f"The rebuilt Hamiltonian differs from that of pw.x by up to {of_all:.0f} meV. {remedy}")


def check_moment(state: GroundState, density: Density, has_gap: bool) -> None:
    """Refuse an nscf run that fills its spins otherwise than the scf run, whose density it has taken over."""
    if state.spin != "collinear" or state.self_consistent:
        return
    of_density = float(density.magnetisation[~density.gset.miller.any(axis=1), 0].real.sum()) * state.crystal.volume
    if state.fixed_moment is not None:
        moment = state.fixed_moment
        tolerance = _FIXED_MOMENT_TOLERANCE
    elif has_gap and (filled := whole_bands(state)):
        moment = filled[0] - filled[1]
        tolerance = _FREE_MOMENT_TOLERANCE
    else:  # the few k-points of the nscf run do not tell the moment of a metal
        return
    if abs(moment - of_density) > tolerance:
        raise SimpleError(
            f"The nscf run has a moment of {moment:g} Bohr magnetons, and the density of the scf run {of_density:.2f}.",
            "Give the nscf run the tot_magnetization of the scf run, and run it again.",
        )


def _test_points(states: SavedStates, bands: int) -> np.ndarray:
    """Return some random k-points: the one farthest from those of the basis, and two at a middling distance."""
    spanned = np.ptp(states.klist.points, axis=0) > 0.5  # a sheet's are flat
    trials = np.random.default_rng(0).random((64, 3)) * spanned
    farthest_first = trials[np.argsort(-distance_to(trials, states.klist.points, states.gset.reciprocal))]
    return farthest_first[[0, 10, 25] if bands <= _FEW_BANDS else [0]]


def check_interpolation(models: Sequence[BandModel], channels: Sequence[Channel], bands: int, ctx: Context) -> None:
    """Solve the plane-wave problem far from the nscf points, for the bands that optical transitions reach."""
    energies = [states.energies for _, states in channels]
    points = _test_points(channels[0][1], bands)
    filled = min(int(np.ceil(channels[0][1].state.filled_bands)), energies[0].shape[1] - 1)
    ceiling = min(min(e[:, -1].min(), e[:, filled].min() + _TESTED_RANGE) for e in energies)
    all_errors = []
    all_shares = []
    for model, (hamiltonian, states) in zip(models, channels, strict=True):
        wanted = min(bands, max(filled, (states.energies < ceiling).sum(axis=1).max()))
        deep = semicore_bands(states.energies, filled) if filled else 0  # light does not reach them
        for point in points:
            bar = error_bar(model, hamiltonian, point, wanted)
            tested = (bar.energies < ceiling) | (np.arange(len(bar.energies)) < filled)
            tested[:deep] = False
            all_errors.append(RY_MEV * bar.errors[tested])
            all_shares.append(bar.cutoff_shares[tested])
    errors = np.concatenate(all_errors)
    top = min(ceiling, energies[-1][:, bands - 1].max())
    ctx.log.say(
        f"Interpolated bands up to {RY_EV * top:.1f} eV, "
        f"largest error at {len(points)} test k-point(s) = {abs(errors).max():.1f} meV"
    )
    ctx.log.note(interpolation_error=abs(errors).max() / 1000, interpolation_tested_up_to=RY_EV * top)
    # A smaller basis can only raise a band, so one that is too low has used waves beyond the cutoff.
    from_cutoff = (np.concatenate(all_shares) > _CUTOFF_SHARE) | (errors < 0)
    small_basis = "the basis is too small. Lower s_bands; if it is already below 0.001, add nscf k-points or bands."
    low_cutoff = "the cutoff is not converged. Raise ecutwfc in pw.x."
    for chosen, reason in ((~from_cutoff, small_basis), (from_cutoff, low_cutoff)):
        if (worst := abs(errors[chosen]).max(initial=0)) > _WARN_INTERPOLATION:
            ctx.log.warn(f"Interpolated bands are up to {worst:.0f} meV off the plane-wave ones, because {reason}")
