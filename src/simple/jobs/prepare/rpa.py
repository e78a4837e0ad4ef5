"""The plan of the built-in RPA, and the screening that its χ₀ or that of GW gives."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape, shape3
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import grid_for_spacing, grid_in_material
from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import Sheet, Wire, half_step_in
from simple.errors import SimpleError
from simple.gw.cutoffs import needed_cutoff, static_cutoff
from simple.jobs.optics_report import describe_tensor
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.runtime.context import Context, Reporter
from simple.runtime.memory import Footprint, nbytes
from simple.screening import grid_sum
from simple.screening.base import Screening
from simple.screening.coulomb import Coulomb, MoleculeCoulomb
from simple.screening.crystal_rpa import CrystalRpa
from simple.screening.polarisability import STATIC
from simple.screening.ritz_rpa import plane_waves, with_head_at_gamma
from simple.screening.rpa import RpaScreening
from simple.screening.sheet_rpa import SheetRpa
from simple.screening.static_chi import StaticChi
from simple.screening.wire import WireCoulomb, WireRpa
from simple.states.filled_bands import check_gap
from simple.states.ritz_grid import RitzGrid
from simple.system.system import System
from simple.units import BOHR_ANGSTROM, RY_EV

_Q_SPACING = 0.28  # 1/bohr; 4³ for two-atom silicon, whose ε∞ is within 1 % of ph.x on the k-grid twice as fine
_WIRE_SPACING = 0.08  # it leaves the binding energy in a chain of hydrogen within 1 %
_COARSEST_BODY = 2 / 3  # of that grid; GW sums the body of χ₀ over as few k-points
_EMPTY_RANGE = 2.0  # Ry above the valence bands that the empty ones should cover
_SPARE_WAVES = 1.5  # plane waves for each band that rpa_bands asks for

# The plane waves of our own bands reach this much further, and this far.
_BAND_RATIO = 1.3
_LEAST_BAND_CUTOFF = 6.0


def _check_empty_bands(grid: RitzGrid, ctx: Context) -> None:
    top = max(states.energies[grid.solver.filled - 1] for states in grid.irreducible)
    covered = min(states.energies[-1] for states in grid.irreducible) - top
    if covered < _EMPTY_RANGE:
        ctx.log.warn(
            f"Too few empty bands for the RPA: they cover {RY_EV * covered:.0f} eV above the valence bands, "
            f"and {RY_EV * _EMPTY_RANGE:.0f} eV is advisable. Leave rpa_bands out, or raise it."
        )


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
    """The RPA with Ritz states up to a high energy, which needs no empty bands from pw.x."""

    k: Shape
    q: Shape
    shift: Array
    head: Shape  # the k-grid for the head of χ₀
    cutoff: float | None
    bands: int | None  # where the sum is cut
    filled: list[int]
    isolated: Sheet | Wire | None
    trilinear: bool
    needs_bands = True

    def build(self, system: System, gset: GSet, coulomb: Coulomb, ctx: Context) -> Screening:
        state = system.run.state
        rpa = system.ritz_rpa(self.filled)
        cutoff = self.cutoff or static_cutoff(needed_cutoff(state, rpa), bool(self.isolated))
        band_cutoff = max(_BAND_RATIO * cutoff, _LEAST_BAND_CUTOFF)
        volume = state.crystal.volume
        bands = round(state.components * plane_waves(volume, band_cutoff))
        if self.bands:
            band_cutoff *= max(_SPARE_WAVES * self.bands / bands, 1) ** (2 / 3)
            bands = self.bands
            # As far as pw.x has them, the bands are to be its own.
            exact = min(bands, state.energies.shape[2])
            solvers = [replace(each, low_bands=min(bands, max(exact, each.low_bands))) for each in rpa.solvers]
            rpa = replace(rpa, solvers=solvers)
        ctx.log.say(
            f"RPA screening: about {bands} bands of our own, k-grid {self.k}, q-grid {self.q}, "
            f"cutoff {cutoff:g} Ry (about {plane_waves(volume, cutoff):.0f} plane waves)"
        )
        ctx.log.note(rpa_bands=bands, rpa_kgrid=self.k, rpa_qgrid=self.q, rpa_cutoff=cutoff)
        on_whole_grid = Footprint(copied=nbytes(complex, *self.q, *2 * [1.1 * plane_waves(volume, cutoff)]))
        transfers = rpa.transfers(self.q)
        summed = rpa.stars(self.k, self.shift, transfers)
        needed = rpa.footprint(summed, self.q, cutoff, band_cutoff, 1, ctx.threads).for_rpa + on_whole_grid
        ctx.require("the RPA screening", needed, "Lower rpa_cutoff, rpa_kgrid or rpa_qgrid.")

        grids = rpa.grids(summed, band_cutoff, ctx)
        for grid in grids:
            check_gap(
                np.array([states.energies[: grid.solver.filled + 1] for states in grid.irreducible]), grid.solver.filled
            )
        if self.bands:
            grids = [grid.lowest(self.bands) for grid in grids]
            _check_empty_bands(grids[0], ctx)
        chi = rough = grid_sum.polarisability(grids, transfers, cutoff, STATIC, ctx)
        if self.head != self.k:
            chi = with_head_at_gamma(rough, rpa.finer_head(rough, summed, self.head, ctx))
        static = StaticChi.of(chi, rough, math.prod(self.head) / math.prod(self.k), coulomb)
        return _screening(static, system, self.isolated, self.trilinear, coulomb, ctx.log)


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
    spacing = _WIRE_SPACING if isinstance(isolated, Wire) else _Q_SPACING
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
    of_body, _, _ = _rpa_sampling(state, settings, isolated, finer=_COARSEST_BODY)
    return RpaPlan(
        k=of_body,
        q=q,
        shift=shift,
        head=of_head,
        cutoff=settings.rpa_cutoff,
        bands=settings.rpa_bands,
        filled=filled,
        isolated=isolated,
        trilinear=settings.conventions.trilinear_screening,
    )
