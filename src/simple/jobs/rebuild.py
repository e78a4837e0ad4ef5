"""From a save folder to a band model, with the checks that it is the Hamiltonian of pw.x."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simple import ob
from simple.arrays import Array
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import distance_to
from simple.crystal.symmetry import Symmetry
from simple.errors import SimpleError
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import Density, GroundState, symmetry_of
from simple.kohn_sham.hamiltonian import Hamiltonian, hamiltonians
from simple.kohn_sham.potential import from_grid, local_potential, resample
from simple.kohn_sham.saved_states import KList, States, spanning_cube, unfold
from simple.qe_reader.functional import functional_named
from simple.qe_reader.pp_plot import read_potential
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.runtime.memory import Footprint
from simple.states.band_model import BandModel
from simple.states.error_bar import error_bar
from simple.units import RY_EV

MEV = 1000 * RY_EV
_WARN_DEVIATION = 10  # meV
_STOP_DEVIATION = {"nscf": 30, "scf": 100, "empty": 300}  # meV; an scf run saves the density after its eigenvalues
_WARN_INTERPOLATION = 50  # meV
_CUTOFF_SHARE = 0.5
_TESTED_RANGE = 10 / RY_EV  # above the bottom of the first empty band


@dataclass(frozen=True)
class Rebuilt:
    models: tuple[BandModel, ...]  # one for each spin channel, each with my G of its basis
    symmetry: Symmetry
    anchors: Array  # the k-points that the basis was made from


def band_window(run: SaveFolder, settings: PrepareSettings) -> tuple[int, int, int]:
    """num_nbndv, num_val and num_cond, with what was left out worked out."""
    available = run.state.energies.shape[2]
    occupied = settings.num_nbndv[0] if settings.num_nbndv else int(np.ceil(run.state.filled_bands - 1e-6))
    valence = settings.num_val or occupied
    conduction = available - occupied if settings.num_cond is None else settings.num_cond
    if not 0 < valence <= occupied:
        raise SimpleError(
            f"num_val = {valence} does not lie between 1 and num_nbndv = {occupied}.",
            "Correct them, or leave them out.",
        )
    if max(occupied, occupied + conduction) > available:
        raise SimpleError(
            f"num_nbndv + num_cond = {occupied + max(conduction, 0)} bands, but the pw.x run has {available}.",
            "Lower num_cond, or repeat the nscf run with a larger nbnd.",
        )
    if occupied + conduction <= run.state.filled_bands:
        raise SimpleError(
            f"The {occupied + conduction} bands chosen leave no empty state for {run.state.electrons:g} electrons.",
            "Raise num_cond, after an nscf run with a larger nbnd if need be.",
        )
    return occupied, valence, conduction


def report_unfolding(run: SaveFolder, klist: KList, ctx: Context) -> None:
    if klist.operations.any():
        ctx.log.say(f"Unfolded {len(run.state.kpoints)} k-points by symmetry to the {len(klist)} of the whole grid")


def report_basis(sizes: list[int], states: int, ctx: Context) -> None:
    ctx.log.say(f"TOTAL NUMBER OF OPTIMAL BASIS VECTORS : {sum(sizes):11d}")
    split = f"; {sizes[0]} for spin up and {sizes[1]} for spin down" if len(sizes) > 1 else ""
    ctx.log.say(f"They stand for {states} states{split}")


def _refuse_extra_terms(run: SaveFolder, settings: PrepareSettings) -> None:
    schema = run.schema
    if schema.nonlocal_terms:
        raise SimpleError(
            f"The pw.x run used {' and '.join(schema.nonlocal_terms)}, so its Hamiltonian cannot be rebuilt.",
            "Run pw.x without it. The BSE on the states of pw.x needs no Hamiltonian: "
            "calc_mode = 0, without interp_grid or w_type = 2.",
        )
    if schema.local_terms and not settings.potential_file:
        raise SimpleError(
            f"The pw.x run used {' and '.join(schema.local_terms)}, which is not added to the rebuilt potential.",
            "Give the local potential from pp.x (plot_num=1) as potential_file.",
        )


def _potential(run: SaveFolder, density: Density, files: tuple[str, ...] | None) -> Array:
    state = run.state
    if not files:
        return local_potential(state, density, functional_named(state.functional))
    if density.magnetisation.shape[1] == 3 and abs(density.magnetisation).max() * state.crystal.volume > 1e-4:
        raise SimpleError(
            "potential_file cannot hold the magnetic field of a noncollinear run.",
            "Leave it out, and use a functional that is built in or in libxc.",
        )
    if len(files) != len(state.energies):
        raise SimpleError(
            f"potential_file names {len(files)} file(s), and the run has {len(state.energies)} spin channel(s).",
            "Give one file, or with nspin = 2 those of spin_component = 1 and 2.",
        )
    # With and without symmetry, pw.x may choose different grids for the same cell.
    return np.stack([resample(read_potential(Path(name), state), state.dense_grid) for name in files])


def _potential_and_symmetry(run: SaveFolder, files: tuple[str, ...] | None) -> tuple[Array, Symmetry]:
    density = run.density()
    potential = _potential(run, density, files)
    given = tuple(from_grid(potential, density.gset.miller)) if files else ()
    return potential, symmetry_of(run.state, density, given)


def _potential_bytes(state: GroundState) -> float:
    return 8 * np.prod(state.dense_grid, dtype=float) * (16 if state.spin == "none" else 36)


def _check_eigenvalues(
    run: SaveFolder, channels: list[tuple[Hamiltonian, States]], ctx: Context, way_out: str = ""
) -> None:
    state, filled, empty = run.state, 0.0, 0.0
    for hamiltonian, states in channels:
        sources, chosen = np.unique(states.klist.sources, return_index=True)
        for source, k in zip(sources, ctx.log.progress(chosen.tolist(), "Hamiltonian check"), strict=True):
            values = hamiltonian.expectation_values(states.klist.points[k], states[k])
            errors = MEV * np.nan_to_num(abs(values - state.energies[states.channel, source, states.bands]), nan=np.inf)
            occupied = int(np.ceil(state.filled_bands)) - states.bands.start
            filled, empty = max(filled, errors[:occupied].max()), max(empty, errors.max())
    ctx.log.say(f"Rebuilt Hamiltonian, largest deviation from pw.x = {empty:.3f} meV")
    remedy = (
        "If the eigenvalues are those of an scf run, tighten conv_thr or follow it with an nscf run. Otherwise check "
        "that the wavefunctions, the density, the pseudopotentials and any potential_file belong to this run."
    )
    if filled > _STOP_DEVIATION["scf" if state.self_consistent else "nscf"] or empty > _STOP_DEVIATION["empty"]:
        raise SimpleError(
            f"The rebuilt Hamiltonian is not that of pw.x: eigenvalues differ by {empty:.0f} meV.", remedy + way_out
        )
    if empty > _WARN_DEVIATION:
        ctx.log.warn(f"The rebuilt Hamiltonian differs from that of pw.x by up to {empty:.0f} meV. {remedy}")


def _obstacle_to_checking(run: SaveFolder, settings: PrepareSettings, memory: float) -> str:
    """Why the Hamiltonian cannot be rebuilt, if it cannot."""
    if not settings.check_eigenvalues:
        return "check_eigenvalues is false."
    if not run.has_density:
        return "The save folder holds no density."
    if _potential_bytes(run.state) > memory:
        return "The potential does not fit in memory."
    try:
        _refuse_extra_terms(run, settings)
        if not settings.potential_file:
            functional_named(run.state.functional)
    except SimpleError as error:
        return error.cause
    return ""


def check_states(run: SaveFolder, states: States, settings: PrepareSettings, ctx: Context) -> None:
    """For a job that needs no Hamiltonian: build one all the same, to see that states and energies belong together."""
    state, comm = run.state, ctx.comm
    if obstacle := comm.on_root(lambda: _obstacle_to_checking(run, settings, ctx.memory)):
        ctx.log.warn(f"The states of pw.x were not checked against their eigenvalues. {obstacle}")
        return
    dense = comm.together(lambda: _potential(run, run.density(), settings.potential_file))
    (hamiltonian,) = hamiltonians(state, dense, states.gset, comm)
    way_out = " If pw.x had a term that its XML does not record, set check_eigenvalues = .false."
    _check_eigenvalues(run, [(hamiltonian, states)], ctx, way_out)


def _check_interpolation(
    models: list[BandModel], channels: list[tuple[Hamiltonian, States]], count: int, ctx: Context
) -> None:
    """Solve the plane-wave problem far from the nscf points, for the bands that optical transitions reach."""
    states = channels[0][1]
    trials = np.random.default_rng(0).random((64, 3))
    distances = distance_to(trials, states.klist.points, states.gset.reciprocal)
    points = trials[np.argsort(-distances)[[0, 10, 25] if count <= 50 else [0]]]
    errors = []
    filled = min(int(np.ceil(states.state.filled_bands)), states.energies.shape[1] - 1)
    ceiling = min(min(s.energies[:, -1].min(), s.energies[:, filled].min() + _TESTED_RANGE) for _, s in channels)
    for model, (hamiltonian, states) in zip(models, channels, strict=True):
        wanted = min(count, max(filled, (states.energies < ceiling).sum(axis=1).max()))
        for point in points:
            found = error_bar(model, hamiltonian, point, wanted)
            tested = (found.energies < ceiling) | (np.arange(len(found.energies)) < filled)
            errors.append(np.stack([found.errors, found.cutoff_shares])[:, tested])
    error, from_cutoff = np.concatenate(errors, axis=1)
    error, from_cutoff = MEV * error, (from_cutoff > _CUTOFF_SHARE) | (error < 0)
    ctx.log.say(
        f"Interpolated bands up to {RY_EV * min(ceiling, states.energies[:, count - 1].max()):.1f} eV, "
        f"largest error at {len(points)} test k-point(s) = {abs(error).max():.1f} meV"
    )
    remedies = (
        (
            ~from_cutoff,
            "the basis is too small. Lower s_bands; if it is already below 0.001, add nscf k-points or bands.",
        ),
        (from_cutoff, "the cutoff is not converged. Raise ecutwfc in pw.x."),
    )
    for chosen, remedy in remedies:
        if (worst := abs(error[chosen]).max(initial=0)) > _WARN_INTERPOLATION:
            ctx.log.warn(f"Interpolated bands are up to {worst:.0f} meV off the plane-wave ones, because {remedy}")


def rebuild(run: SaveFolder, settings: PrepareSettings, bands: int, wanted: int, ctx: Context) -> Rebuilt:
    """A model from the lowest `bands` of the run, whose lowest `wanted` will be interpolated."""
    state, comm, reciprocal = run.state, ctx.comm, run.state.crystal.reciprocal
    _refuse_extra_terms(run, settings)
    ctx.require("the potential", Footprint(0, _potential_bytes(state)), "Use fewer ranks on each node.")
    dense, symmetry = comm.together(lambda: _potential_and_symmetry(run, settings.potential_file))
    symmetry = comm.broadcast(symmetry)
    klist = unfold(state, lambda: symmetry)
    report_unfolding(run, klist, ctx)
    klist = spanning_cube(klist, reciprocal)
    if klist.images:
        of = (
            "Gamma"
            if abs(klist.points[-1] - np.rint(klist.points[-1])).max() < 1e-5
            else "the k-points closest to Gamma"
        )
        ctx.log.say(f"Added {klist.images} periodic images of {of}, so that the k-points span the unit cube")
    gset = GSet.covering(reciprocal, state.ecutwfc, klist.points)
    channels = [
        (hamiltonian, States(state, run.waves, klist, gset, channel, slice(0, bands), comm))
        for channel, hamiltonian in enumerate(hamiltonians(state, dense, gset, comm))
    ]
    _check_eigenvalues(run, channels, ctx)
    bases = [ob.optimal_basis(states, settings.s_bands, ctx) for _, states in channels]
    if min(basis.size for basis in bases) < bands:
        raise SimpleError(f"The optimal basis is smaller than the {bands} bands it must give.", "Lower s_bands.")
    models = [BandModel.of(hamiltonian, basis) for (hamiltonian, _), basis in zip(channels, bases, strict=True)]
    if settings.check_interpolation:
        _check_interpolation(models, channels, wanted, ctx)
    return Rebuilt(tuple(models), symmetry, klist.points)
