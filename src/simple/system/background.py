"""The transitions beyond the bands of a job, from a basis that holds how the filled states change with k.

They add (16π s / Ω) Σ v_nm v_mn / Δ³ to ε(0), for s electrons in a state. That sum is ⟨∂u/∂k| (H - E)⁻¹ |∂u/∂k⟩, so it
needs no true high bands. All the eigenstates of such a basis give it to a few per cent, however poor each of them is.
"""

from collections.abc import Sequence

import numpy as np

from simple import ob
from simple.arrays import Array, flat
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import grid_for_spacing, grid_points
from simple.crystal.lattice import Crystal
from simple.kohn_sham.basis import Basis
from simple.kohn_sham.saved_states import centred
from simple.optics import background
from simple.optics.background import Background
from simple.runtime.context import Context
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.states.prepared_model import PreparedModel
from simple.system.system import System

# In 1/bohr. The window of a BSE ends just above its spectrum, where what it leaves out still depends on k.
_BSE_SPACING = 0.4
IP_SPACING = 0.7
_OFF_SYMMETRY = (0.23, 0.37, 0.41)  # in steps
_SAVED_POINTS = 6
_MOST_FILLED = 64  # for each spinor component; the trial functions of more would cost as much as the rest of the job
_TRIAL_ENERGIES = (0.5, 4.0)  # Ry
_NEW_DIRECTION = 1e-6  # the squared norm from which a trial function is kept


def _moments_at(model: BandModel, point: Array, filled: float, window: Window) -> Array:
    """Return the moments of Σ f_n v_nm v_mn / Δ³ over the pairs of one k-point that lie outside the window."""
    held = int(np.ceil(filled - 1e-6))
    first_empty = int(filled + 1e-6)
    (at_k,) = model.at_points(point[None], derivatives=True)
    energies, vectors = model.eigenstates(at_k, model.size)
    velocities = model.momentum(at_k, vectors) + model.commutator(at_k, energies, vectors)

    n, m = (grid.ravel() for grid in np.mgrid[:held, first_empty : model.size])
    is_outside = (n < window.valence.start) | (m >= window.conduction.stop)
    n = n[is_outside]
    m = m[is_outside]
    gaps = (energies[m] - energies[n]).astype(float)
    v = velocities[:, n, m].T
    weights = np.minimum(filled - n, 1) / np.maximum(gaps, 1e-9) ** 3
    return background.moments(gaps, weights[:, None, None] * (v[:, :, None] * v[:, None].conj()).real)


def _scale(crystal: Crystal, electrons_per_state: int) -> float:
    return 16 * np.pi * electrons_per_state / crystal.volume


def from_model(
    model: PreparedModel,
    crystal: Crystal,
    across: Array,
    filled: Sequence[float],
    windows: Sequence[Window],
    spacing: float,
    ctx: Context,
) -> Background:
    """Return the background from the optimal basis, which every rank has whole. The lists are by spin channel."""
    shape = np.where(across, 1, grid_for_spacing(crystal, spacing))
    points = grid_points(tuple(shape), _OFF_SYMMETRY * ~across)
    channels = list(zip((each.in_single_precision() for each in model.channels), filled, windows, strict=True))

    def at(point: Array) -> Array:
        return np.sum([_moments_at(of_channel, point, *rest) for of_channel, *rest in channels], axis=0)  # type: ignore[arg-type]

    by_point = ctx.shared_map(at, list(points)) if len(points) > 1 else [ctx.comm.on_root(lambda: at(points[0]))]
    scale = _scale(crystal, 2 // (len(channels) * model.channels[0].basis.spins))
    return Background.of(scale * model.symmetry.average(np.mean(by_point, axis=0), crystal.cell))


def of_bse(
    model: PreparedModel, crystal: Crystal, across: Array, windows: Sequence[Window], ctx: Context
) -> Background:
    filled = [window.valence.stop for window in windows]
    return from_model(model, crystal, across, filled, windows, _BSE_SPACING, ctx)


def _with_trial_functions(states: Basis, k: Array, filled: int) -> Basis:
    """Return a basis for some states at a Cartesian k, and for ∂u/∂k = (E - H)⁻¹ v u of the filled ones.

    The trial functions are (k + G) u / (|k + G|² + E₀), and the same with that denominator squared.
    """
    waves = k + states.g
    kinetic = (waves**2).sum(axis=1)
    of_filled = states.functions[..., :filled]
    filters = [
        energy**power / (kinetic + energy) ** power for energy, power in zip(_TRIAL_ENERGIES, (2, 1), strict=True)
    ]
    trials = ((along * each)[:, None, None] * of_filled for each in filters for along in waves.T)
    columns = ob.threshold_gram_schmidt(map(flat, (states.functions, *trials)), _NEW_DIRECTION, states.comm)
    return Basis(states.gset, columns.reshape(-1, states.spins, columns.shape[1]), states.comm)


def from_saved_states(system: System, windows: Sequence[Window], ctx: Context) -> Background | None:
    """Return the background at some k-points of pw.x, for a BSE that has no band model. It may be out of reach."""
    state = system.run.state
    klist = centred(system.klist)
    obstacle = ctx.comm.on_root(system.obstacle)
    if max(window.valence.stop for window in windows) > _MOST_FILLED * state.components:
        obstacle = "With so many filled bands they need interp_grid or w_type = 2."
    if obstacle:
        ctx.log.say(f"The real part of eps will lack the transitions beyond these bands. {obstacle}")
        return None
    chosen = np.random.default_rng(0).permutation(len(klist))[:_SAVED_POINTS]
    gset = GSet.covering(state.crystal.reciprocal, state.ecutwfc, klist.points)
    moments = []
    for (hamiltonian, saved), window in zip(
        system.channels(klist, gset, slice(0, state.energies.shape[2])), windows, strict=True
    ):
        for number in chosen:
            point = klist.points[number]
            filled = window.valence.stop
            basis = _with_trial_functions(Basis(gset, saved[number], ctx.comm), point @ gset.reciprocal, filled)
            moments.append(_moments_at(BandModel.of(hamiltonian, basis).whole(), point, filled, window))
    scale = _scale(state.crystal, state.electrons_per_state) / len(chosen)
    return Background.of(scale * system.symmetry.average(np.sum(moments, axis=0), state.crystal.cell))
