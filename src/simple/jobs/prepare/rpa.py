"""The plan of the built-in RPA, and the screening that its χ₀ or that of GW gives."""

import math
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import grid_for_spacing, grid_in_material
from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Sheet, Wire, half_step_in
from simple.errors import SimpleError
from simple.jobs.optics_report import describe_tensor
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context, Reporter
from simple.screening.base import Screening
from simple.screening.constants import (
    COARSEST_BODY,
    Q_SPACING,
    WIRE_SPACING,
)
from simple.screening.coulomb import Coulomb, MoleculeCoulomb
from simple.screening.crystal_rpa import CrystalRpa
from simple.screening.rpa import RpaScreening
from simple.screening.sheet_rpa import SheetRpa
from simple.screening.static_chi import StaticChi
from simple.screening.wire import WireCoulomb, WireRpa
from simple.system.static_rpa import StaticRpa
from simple.system.system import System
from simple.units import BOHR_ANGSTROM


def _screening(
    chi: StaticChi, system: System, isolated: Sheet | Wire | None, trilinear: bool, coulomb: Coulomb, log: Reporter
) -> Screening:
    """Return the screening that a χ₀ gives, and report it."""
    crystal = system.run.state.crystal
    grid = chi.grid
    screening: RpaScreening = CrystalRpa(grid, trilinear)
    if isolated:
        screening = SheetRpa(grid, isolated) if isinstance(isolated, Sheet) else WireRpa(grid, isolated)
    _report(screening, crystal, system.symmetry.point_group(crystal.cell), coulomb, log)
    if chi.error is not None:
        log.say(f"Estimated error of this static response: {100 * chi.error:.1f} %")
        log.note(static_response_error=chi.error)
    return screening


def _report(screening: RpaScreening, crystal: Crystal, rotations: Array, coulomb: Coulomb, log: Reporter) -> None:
    if isinstance(coulomb, MoleculeCoulomb | WireCoulomb):
        size = crystal.volume * BOHR_ANGSTROM**3
        subject = "the molecule in Angstrom^3"
        if isinstance(coulomb, WireCoulomb):
            size = coulomb.wire.area * BOHR_ANGSTROM**2
            subject = "the wire per length, in Angstrom^2"
        alpha = size * (screening.macroscopic_tensor(coulomb) - np.eye(3)) / (4 * np.pi)
        log.say(f"Polarisability of {subject} = {describe_tensor(alpha, rotations, vacuum=0)}")
        log.note(polarisability=alpha)
        return
    for word, eps in (("without", screening.epsilon_without_local_fields), ("with", screening.epsilon)):
        log.say(f"Dielectric constant {word} local fields = {describe_tensor(eps, rotations)}")
        log.note(**{f"epsilon_{word}_local_fields": eps})
    if isinstance(screening, SheetRpa):
        log.say(f"Screening length of the sheet = {BOHR_ANGSTROM * screening.length:.2f} Angstrom")
        log.note(screening_length=BOHR_ANGSTROM * screening.length)


@dataclass(frozen=True)
class RpaPlan:
    rpa: StaticRpa
    isolated: Sheet | Wire | None
    trilinear: bool
    needs_bands = True

    def build(self, system: System, gset: GSet, coulomb: Coulomb, ctx: Context) -> Screening:
        chi = self.rpa.chi(system, coulomb, ctx)
        return _screening(chi, system, self.isolated, self.trilinear, coulomb, ctx.log)


def screening_of_gw(
    chi: StaticChi, system: System, isolated: Sheet | Wire | None, trilinear: bool, coulomb: Coulomb, log: Reporter
) -> Screening:
    log.say(f"RPA screening: that of GW, with the q-grid {chi.grid.shape} and the cutoff {chi.cutoff:.1f} Ry")
    log.note(rpa_qgrid=chi.grid.shape, rpa_cutoff=chi.cutoff)
    return _screening(chi, system, isolated, trilinear, coulomb, log)


def _rpa_shapes(usual: Shape, k: Shape | None, q: Shape | None, finer: float) -> tuple[Shape, Shape]:
    """Return the k-grid and the q-grid of the RPA.

    Left out, q is the usual grid or the finest below it that divides k, and k a multiple of q that is `finer`
    times as fine as the usual grid.
    """
    if q is None and k is not None:
        q = shape3(max(d for d in range(1, limit + 1) if n % d == 0) for n, limit in zip(k, usual, strict=True))
    q = q or usual
    k = k or shape3(n * math.ceil(finer * wanted / n - 1e-9) for n, wanted in zip(q, usual, strict=True))
    if np.mod(k, q).any():
        raise SimpleError(f"rpa_qgrid = {q} does not divide rpa_kgrid = {k}.", "Change one, or leave one out.")
    return k, q


def _rpa_sampling(
    state: GroundState, settings: PrepareSettings, isolated: Sheet | Wire | None, finer: float
) -> tuple[Shape, Shape, Array]:
    """Return the k-grid, the q-grid, and the shift of the k-grid in its steps."""
    if settings.l_truncated_coulomb:
        return (1, 1, 1), (1, 1, 1), state.kpoints[0] % 1
    crystal = state.crystal
    across = isolated.across if isolated else np.zeros(3, bool)
    spacing = WIRE_SPACING if isinstance(isolated, Wire) else Q_SPACING
    usual = grid_in_material(crystal, spacing, across) if isolated else grid_for_spacing(crystal, spacing)
    k, q = (
        shape3(np.where(across, 1, shape))
        for shape in _rpa_shapes(usual, settings.rpa_kgrid, settings.rpa_qgrid, finer)
    )
    return k, q, half_step_in(isolated, crystal.reciprocal)


def plan_rpa(
    state: GroundState, settings: PrepareSettings, filled: list[int], isolated: Sheet | Wire | None
) -> RpaPlan:
    if settings.rpa_cutoff and settings.rpa_cutoff > 4 * state.ecutwfc:
        raise SimpleError(
            f"rpa_cutoff = {settings.rpa_cutoff:g} Ry is beyond the pair densities.", "Keep it below ecutwfc."
        )
    if settings.rpa_bands and settings.rpa_bands <= max(filled):
        raise SimpleError(
            f"rpa_bands = {settings.rpa_bands}, but {max(filled)} bands are filled.", "Raise it, or leave it out."
        )
    of_head, q, shift = _rpa_sampling(state, settings, isolated, finer=2)
    of_body, _, _ = _rpa_sampling(state, settings, isolated, finer=COARSEST_BODY)
    rpa = StaticRpa(
        k=of_body,
        q=q,
        shift=shift,
        head=of_head,
        cutoff=settings.rpa_cutoff,
        bands=settings.rpa_bands,
        filled=filled,
        is_isolated=bool(isolated),
    )
    return RpaPlan(rpa, isolated, settings.conventions.trilinear_screening)
