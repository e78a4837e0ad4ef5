"""The screening that the settings ask for."""

import numpy as np

from simple.arrays import Array, shape3
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid, grid_for_spacing
from simple.crystal.symmetry import Symmetry
from simple.errors import SimpleError
from simple.jobs.bse_states import check_gap
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.qe_reader.gwl import read_gwl
from simple.runtime.context import Context
from simple.screening.coulomb import Coulomb, CrystalCoulomb, MoleculeCoulomb
from simple.screening.gwl import (
    GwlScreening,
    gwl_interaction,
    gwl_screening,
    legacy_gwl_interaction,
)
from simple.screening.model import ModelScreening, model_wave_number
from simple.screening.rpa import RpaGrids, footprint, rpa_screening, rpa_states
from simple.screening.rpa_screening import RpaScreening
from simple.states.band_model import BandModel
from simple.states.bloch import Window
from simple.units import BOHR_ANGSTROM, RY_EV

_Q_SPACING = 0.28  # 1/bohr
_EMPTY_RANGE = 2.0  # Ry above the valence bands that the empty ones should cover


def coulomb_of(state: GroundState, grid: KGrid, settings: PrepareSettings) -> Coulomb:
    if not settings.l_truncated_coulomb:
        return CrystalCoulomb(grid.edges(state.crystal.reciprocal), settings.legacy_coulomb)
    return MoleculeCoulomb(settings.truncation_radius or float(np.linalg.norm(state.crystal.cell, axis=1).min() / 2))


def from_model(state: GroundState, settings: PrepareSettings, ctx: Context) -> ModelScreening:
    assert settings.epsm
    estimate = model_wave_number(state.electrons / state.crystal.volume, settings.epsm) / BOHR_ANGSTROM
    source = (
        f"as given; the valence density suggests {estimate:.2f}" if settings.lambdam else "from the valence density"
    )
    lambdam = settings.lambdam or estimate
    ctx.log.say(f"Model screening: epsm = {settings.epsm:g}, lambdam = {lambdam:.2f} / Angstrom, {source}")
    return ModelScreening(settings.epsm, BOHR_ANGSTROM * lambdam)


def from_gwl(state: GroundState, gset: GSet, coulomb: Coulomb, settings: PrepareSettings, ctx: Context) -> GwlScreening:
    stem = settings.file("")
    basis, matrix = ctx.comm.together(
        lambda: read_gwl(stem, state.smooth_grid, gset, settings.numpw, isinstance(coulomb, MoleculeCoulomb))
    )
    if settings.legacy_gwl_scaling:
        interaction = legacy_gwl_interaction(state.crystal, gset, coulomb, settings.n_shrink)
    else:
        interaction = gwl_interaction(state.crystal, gset, coulomb)
    screening = gwl_screening(basis, matrix, interaction, periodic=not settings.legacy_coulomb)
    values = screening.eigenvalues()
    ctx.log.say(
        f"GWL screening: {len(matrix)} functions; S has head {screening.head():.4f} and eigenvalues from "
        f"{values[0]:.3f} to {values[-1]:.3f}"
    )
    if values[0] < 0 or values[-1] > 1.05:
        ctx.log.warn(
            "The GWL screening is unphysical: the eigenvalues of S should lie between 0 and 1. "
            "Check the GWL run; a smaller nsteps_lanczos_pola in pw4gww.x may help."
        )
    return screening


def rpa_plan(state: GroundState, settings: PrepareSettings) -> tuple[RpaGrids, int]:
    """The grids and the number of bands."""
    usual, k, q = grid_for_spacing(state.crystal, _Q_SPACING), settings.rpa_kgrid, settings.rpa_qgrid
    if q is None:
        q = (
            usual
            if k is None
            else shape3(max(d for d in range(1, m + 1) if n % d == 0) for n, m in zip(k, usual, strict=True))
        )
    k = k or shape3(n * -(-2 * m // n) for n, m in zip(q, usual, strict=True))
    if np.mod(k, q).any():
        raise SimpleError(f"rpa_qgrid = {q} does not divide rpa_kgrid = {k}.", "Change one, or leave one out.")
    bands = settings.rpa_bands or state.energies.shape[2]
    if not state.filled_bands < bands <= state.energies.shape[2]:
        raise SimpleError(
            f"rpa_bands = {bands}, but the run has {state.energies.shape[2]} bands, {state.filled_bands:g} filled.",
            "Choose a count between those, or repeat the nscf run with a larger nbnd.",
        )
    cutoff = settings.rpa_cutoff or max(5.0, state.ecutwfc / 4)
    if cutoff > 4 * state.ecutwfc:
        raise SimpleError(f"rpa_cutoff = {cutoff:g} Ry is beyond the pair densities.", "Keep it below ecutwfc.")
    return RpaGrids(k, q, cutoff, settings.legacy_coulomb), bands


def _tensor_text(tensor: Array) -> str:
    return f"{tensor.trace() / 3:.3f}  (xx, yy, zz: {', '.join(f'{value:.3f}' for value in tensor.diagonal())})"


def from_rpa(
    state: GroundState, model: BandModel, symmetry: Symmetry, settings: PrepareSettings, ctx: Context
) -> RpaScreening:
    grids, bands = rpa_plan(state, settings)
    occupied, waves = round(state.filled_bands), state.crystal.volume * grids.cutoff**1.5 / (6 * np.pi**2)
    ctx.log.say(
        f"RPA screening: {bands} bands, k-grid {grids.k}, q-grid {grids.q}, cutoff {grids.cutoff:g} Ry "
        f"(about {waves:.0f} plane waves)"
    )
    window = Window.around_gap(occupied, occupied, bands - occupied)
    needed = footprint(model, grids, window, state.crystal.volume, ctx.threads)
    ctx.require("the RPA screening", needed, "Lower rpa_cutoff, rpa_kgrid or rpa_qgrid.")
    states = rpa_states(model, grids.k, window, ctx)
    energies = ctx.comm.concatenate(states.energies)
    check_gap(energies, occupied)
    covered = energies[:, -1].min() - energies[:, occupied - 1].max()
    if covered < _EMPTY_RANGE:
        ctx.log.warn(
            f"Too few empty bands for the RPA: they cover {RY_EV * covered:.0f} eV above the valence bands, "
            f"and {RY_EV * _EMPTY_RANGE:.0f} eV is advisable. Raise nbnd in the nscf run."
        )
    screening = rpa_screening(states, state.crystal, symmetry, grids, ctx)
    ctx.log.say(f"Dielectric constant without local fields = {_tensor_text(screening.epsilon_without_local_fields)}")
    ctx.log.say(f"Dielectric constant with local fields = {_tensor_text(screening.epsilon)}")
    return screening
