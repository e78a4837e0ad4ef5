"""The keys of `simple-ip`, resolved against the prepared file."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simple.arrays import Array, Shape, rows
from simple.bse.constants import EFFORTS
from simple.crystal import kgrid, wedge
from simple.crystal.lattice import Crystal
from simple.crystal.symmetry import Symmetry, is_supercell
from simple.crystal.vacuum import Geometry
from simple.errors import SimpleError
from simple.ip import response, sweep, tetrahedra
from simple.ip.constants import LARGEST_REFINEMENT, SHEET_SPACING, SMALL_GRID_ERROR, SPACING, WIDTH_BESIDE_LIFETIMES
from simple.ip.edge import DirectGap
from simple.ip.filling import Filling
from simple.ip.observables import DIELECTRIC, Observable, Widths
from simple.ip.prepared import IpInput
from simple.ip.trilinear import TrilinearModel
from simple.jobs.gap_correction import correction_of_model
from simple.jobs.photon_range import automatic_top
from simple.jobs.settings import MAX_IP_GRID, IpSettings, check_grid
from simple.jobs.settings.ip import USUAL_DAMPING, USUAL_DRUDE_WIDTH, USUAL_WIDTH, USUAL_WMAX
from simple.kohn_sham.terms.term import Terms
from simple.runtime.context import Context, Reporter
from simple.runtime.memory import Footprint
from simple.runtime.parallel import Comm
from simple.states import fermi
from simple.states.band_model import BandModel, where_quickest
from simple.states.constants import CLOSED, DEFAULT_TOLERANCE
from simple.states.correction import Correction, GapCorrection, SpinShift, in_turn
from simple.states.levels import AS_IN_FORTRAN, BY_FOLDING
from simple.states.patch_fit import WantedBands
from simple.states.patch_plan import PatchPlan
from simple.states.quasiparticles import StateCorrection
from simple.units import RY_EV, RY_MEV

ALL_TERMS = 2  # h_level
_VISIBLE = 2 / RY_EV  # where the damping by phonons is quoted, and taken for a finite momentum
_ROUGH_STEPS = 1.5  # the steps of the bands tell the error of an axis only to this factor
_TRILINEAR_BATCHES = 8  # in a row, since the points of each share the projectors of their corners


@dataclass(frozen=True)
class IpPlan:
    shape: Shape
    shift: Array  # in steps
    is_given: bool  # a key has fixed the grid
    geometry: Geometry
    symmetry: Symmetry
    models: Sequence[BandModel]
    bands: int
    batch: int
    patches: PatchPlan
    commutator: bool
    correction: StateCorrection | None  # that simple has prepared
    gap_correction: GapCorrection | None  # which comes on top
    observables: Sequence[Observable]
    filling: Filling
    widths: Widths
    frequencies_for: Callable[[float, float], Array]  # an onset of absorption, and the energy that the bands cover
    highest_onset: float  # that the sweep can find
    dos_spacing: float
    band_width: float  # at most, of all bands at the k-points of pw.x, with the correction of the gap
    fixed_moment: float | None  # N↑ - N↓, if no one Fermi level gives that
    spin_shift: float = 0.0  # of the bands of spin down, which makes one level do so
    direct_gap: DirectGap | None = None  # if the k-grid is refined there

    @property
    def whole_correction(self) -> Correction | None:
        of_spins = SpinShift(self.spin_shift) if self.spin_shift else None
        return in_turn(in_turn(self.correction, self.gap_correction), of_spins)

    def refined(self, error: float, band_steps: Array, crystal: Crystal) -> "IpPlan | None":
        """Return the plan with a grid that should make this error small, or None if no finer grid is called for.

        An axis along which the bands change little, as across the layers of graphite, adds little to the error. It is
        refined only as far as the others would leave it the coarsest.
        """
        if self.is_given or not self.geometry.is_bulk or error < SMALL_GRID_ERROR:
            return None
        factor = min((1.5 * error / SMALL_GRID_ERROR) ** (2 / 3), LARGEST_REFINEMENT)  # it falls as 1/√Nk or faster
        factors = np.clip(factor * _ROUGH_STEPS * band_steps / max(band_steps.max(), 1e-12), 1, factor)
        shape = kgrid.with_symmetry_of(crystal, np.ceil(factors * self.shape))
        return replace(self, shape=shape) if math.prod(shape) <= MAX_IP_GRID else None

    def footprint(self, threads: int) -> Footprint:
        points = math.prod(self.shape)
        stars = points / len(self.symmetry)
        channels = len(self.models)
        needed = wedge.footprint(stars) + sweep.footprint(stars, channels, self.bands)
        if self.filling.tetrahedra:
            needed += tetrahedra.footprint(points, stars, channels * self.bands)
        solving = max(model.workspace().copied for model in self.models)
        frequencies = self.frequencies_for(self.highest_onset, np.inf)
        needed += response.footprint(
            self.observables, frequencies, self.band_width, self.dos_spacing, self.widths, threads
        )
        return needed + Footprint(copied=threads * solving)


def with_defaults(settings: IpSettings, data: IpInput) -> IpSettings:
    """Return the settings with the shape and the width of their lines. Wider lines need fewer k-points."""
    effort = data.settings.get("effort")
    thermal = data.thermal
    has_lifetimes = thermal and thermal.lifetimes and not any(settings.momentum)
    wants_adaptive = (effort and not data.metallic) or has_lifetimes
    if wants_adaptive and not (settings.inter_broadening or settings.line_shape):
        settings = replace(settings, line_shape="adaptive")
    width = 2 * USUAL_WIDTH if effort == "quick" else USUAL_WIDTH
    if settings.line_shape == "adaptive":
        width = EFFORTS[effort or "normal"].width * (WIDTH_BESIDE_LIFETIMES if has_lifetimes else 1)
    damping = USUAL_DAMPING
    if thermal and thermal.scattering:
        damping = float(thermal.scattering.rate(np.array([_VISIBLE]), thermal.temperature)[0])
    return replace(
        settings,
        inter_broadening=settings.inter_broadening or width,
        line_shape=settings.line_shape or "lorentzian",
        intra_broadening=damping if settings.intra_broadening is None else settings.intra_broadening,
    )


def _default_grid(crystal: Crystal, across: Array) -> Shape:
    """Return the grid for an input that names none. An axis that crosses vacuum gets one point."""
    if across.any():
        return kgrid.grid_in_material(crystal, SHEET_SPACING, across)
    return kgrid.grid_for_spacing(crystal, SPACING)


def _with_commutator(data: IpInput, settings: IpSettings, log: Reporter) -> bool:
    """Return whether the velocity has the commutator. Either input can switch it off, as in the Fortran."""
    if data.channels[0].overlap:
        if settings.nonlocal_commutator is False or not data.nonlocal_commutator:
            log.warn(
                "nonlocal_commutator = .false. has no effect with ultrasoft or PAW potentials, "
                "where the momentum of the smooth states alone can be wrong by half."
            )
        return True
    if settings.nonlocal_commutator and not data.nonlocal_commutator:
        log.warn(
            "nonlocal_commutator = .true. has no effect, because the input of simple set it to .false. "
            "Run simple again without that."
        )
    return data.nonlocal_commutator and settings.nonlocal_commutator is not False


def _models(data: IpInput, level: int, trilinear: bool) -> Sequence[BandModel]:
    """Return the band models for an h_level. Level 0 is the kinetic energy alone, and 1 adds the local potential."""
    if level < ALL_TERMS:
        return [BandModel(m.basis, Terms(m.terms.kinetic, m.terms.local if level else None)) for m in data.channels]
    models = [model.without_charges() for model in data.channels]
    if not trilinear:
        return models
    if data.nkpoints is None:
        raise SimpleError(
            "nonlocal_interpolation needs the nodes nkpoints, and simple was run without them.",
            "Set nkpoints in the input of simple, or drop nonlocal_interpolation, which is slower and less accurate.",
        )
    return [TrilinearModel(m.basis, m.terms, m.overlap, nodes=data.nkpoints) for m in models]


def _tolerance(settings: IpSettings, shape: Shape) -> float:
    if settings.patch_tolerance is not None:
        return settings.patch_tolerance / RY_MEV
    if min(shape) == 1:
        return 0.0  # a plane has too few points for errors to average out: silicene was 0.3 % off
    return DEFAULT_TOLERANCE * min(1, settings.inter_broadening / USUAL_WIDTH)


def _frequencies(settings: IpSettings, onset: float, covered: float) -> Array:
    usual = RY_EV * USUAL_WMAX
    top = automatic_top(usual, RY_EV * settings.wmin, RY_EV * onset, RY_EV * covered)
    return np.linspace(settings.wmin, settings.wmax or (USUAL_WMAX if top == usual else top / RY_EV), settings.nw)


def level_width(settings: IpSettings, crystal: Crystal) -> float:
    """Return how far apart two bands may lie and count as one level. An input of the Fortran keeps its convention."""
    if settings.drude_degauss and not (settings.use_symmetry and is_supercell(crystal)):
        return AS_IN_FORTRAN
    return BY_FOLDING


def _widths(settings: IpSettings, crystal: Crystal) -> Widths:
    temperature = max(settings.elec_temp, 1e-9)  # a step, without a division by zero
    return Widths(
        temperature=temperature,
        interband=settings.inter_broadening,
        drude=settings.drude_degauss or max(USUAL_DRUDE_WIDTH, temperature),
        kind=settings.drude_ngauss,
        is_gaussian=settings.line_shape != "lorentzian",
        level=level_width(settings, crystal),
        drude_may_narrow=settings.drude_degauss is None,
    )


def _with_edge(plan: IpPlan, data: IpInput, ctx: Context) -> IpPlan:
    """Return the plan with lines that narrow towards the gap. A metal or a molecule has no such edge."""
    if not (data.edges and data.edges.has_gap) or data.geometry.is_molecule or plan.filling.level is not None:
        return plan
    gap = DirectGap.of(data, plan.whole_correction, ctx)
    can_refine = not (plan.shift.any() or plan.filling.tetrahedra or data.geometry.wire)
    return replace(plan, widths=replace(plan.widths, direct_gap=gap.energy), direct_gap=gap if can_refine else None)


def plan_ip(data: IpInput, settings: IpSettings, ctx: Context) -> IpPlan:
    shape = settings.interp_grid or data.nkpoints or _default_grid(data.crystal, data.geometry.across)
    check_grid("interp_grid", shape, MAX_IP_GRID)
    commutator = _with_commutator(data, settings, ctx.log)
    trilinear = settings.nonlocal_interpolation and settings.h_level >= ALL_TERMS
    models = _models(data, settings.h_level, trilinear)
    level = None if settings.fermi_energy == -1 else settings.fermi_energy
    filled = math.ceil(data.electrons / data.electrons_per_state / len(models))
    basis_points = kgrid.without_images(data.basis_points)
    if settings.h_level < ALL_TERMS:
        data = replace(data, channels=tuple(models), correction=None, edges=None)
    correction = data.correction
    tolerance = 0 if trilinear else _tolerance(settings, shape)
    patches = PatchPlan(tolerance, WantedBands(data.bands, filled, reach=np.inf))
    cheapest = patches.in_cheapest_precision(models, len(basis_points), ctx)
    solvers = enumerate(where_quickest(cheapest, len(basis_points), ctx))
    at_basis_points = np.stack(
        [model.all_energies(basis_points, data.bands, ctx, correction, n) for n, model in solvers], axis=1
    )
    stretch = max(1, settings.valence_stretch, settings.conduction_stretch)
    opening = (settings.direct_gap or settings.gap or max(settings.scissor, 0)) / RY_EV
    gap = fermi.band_gap(np.sort(rows(at_basis_points)), data.electrons / data.electrons_per_state, Comm())
    highest_onset = stretch * fermi.onset(at_basis_points, gap, Comm()) + (settings.gap or settings.scissor) / RY_EV
    highest_onset = settings.direct_gap / RY_EV if settings.direct_gap else highest_onset
    reach = _frequencies(settings, highest_onset, np.inf)[-1]
    one_level_fills_both = bool(data.edges and data.edges.bottom - data.edges.top > CLOSED)
    plan = IpPlan(
        shape=shape,
        shift=data.geometry.shift_in_material(settings.interp_shift),
        is_given=bool(settings.interp_grid or data.nkpoints),
        geometry=data.geometry,
        symmetry=data.symmetry if settings.use_symmetry and not trilinear else Symmetry.identity(),
        models=models,
        bands=data.bands,
        batch=models[0].batch * (_TRILINEAR_BATCHES if trilinear else 1),
        patches=replace(patches, bands=replace(patches.bands, reach=reach, depth=reach)),
        commutator=commutator,
        correction=correction,
        gap_correction=correction_of_model(data, at_basis_points, settings, ctx) if settings.corrects_gap else None,
        observables=DIELECTRIC,
        filling=Filling(
            data.electrons,
            data.electrons_per_state,
            level,
            settings.fermi_smearing,
            settings.tetrahedron_method,
            bool(data.edges and not data.edges.has_gap),
        ),
        widths=_widths(settings, data.crystal),
        frequencies_for=partial(_frequencies, settings),
        highest_onset=highest_onset,
        dos_spacing=settings.delta_energy_dos,
        band_width=stretch * float(np.ptp(at_basis_points)) + opening,
        fixed_moment=data.fixed_moment if level is None and not one_level_fills_both else None,
    )
    if settings.line_shape != "adaptive":
        return plan
    plan = _with_edge(plan, data, ctx)
    return replace(plan, widths=replace(plan.widths, lifetimes=data.thermal.lifetimes)) if data.thermal else plan
