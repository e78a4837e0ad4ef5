"""`simple` with calc_mode = 3: from a run of ph.x to all that a spectrum at any temperature needs."""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape
from simple.crystal.kgrid import K_TOLERANCE, grid_for_spacing
from simple.crystal.nested_grid import NestedGrid, Zone
from simple.crystal.wedge import Wedge, refined, wedge
from simple.device import HOST
from simple.errors import SimpleError
from simple.gw import lifetimes
from simple.jobs.phonons.setup import coupling_of, with_low_bands
from simple.jobs.provenance import provenance_of
from simple.kohn_sham.dfpt import Dfpt
from simple.phonons import constants
from simple.phonons.absorption import IndirectAbsorption, indirect_absorption
from simple.phonons.bands import Bands, EnergyWindow
from simple.phonons.coupling import Coupling
from simple.phonons.line_widths import line_widths
from simple.phonons.modes import Lattice
from simple.phonons.polar import polar_modes
from simple.phonons.prepared import PhononOutput
from simple.phonons.shifts import SelfEnergies, self_energies
from simple.phonons.transport import Transport, transport
from simple.runtime.context import Context
from simple.screening.ritz_rpa import RitzRpa
from simple.states.edges import BOTTOM, DIRECT, TOP, BandEdges
from simple.states.quasiparticles import KnownStates, StateCorrection
from simple.system.filling import FermiSea, Filling
from simple.system.system import System

_EDGE_LEVELS = 2
_EDGE_RADIUS = 2.5  # steps
_VIRTUAL_BANDS = 8  # empty ones, among the intermediate states


@dataclass(frozen=True)
class PhononOutcome:
    output: PhononOutput
    states: SelfEnergies
    of_electrons: Array  # (k, band) their share of the half widths
    edges: BandEdges | None  # of the corrected bands
    at_edges: list[int]  # the k of the top, of the bottom and of the direct gap among the states


@dataclass(frozen=True)
class _Job:
    coupling: Coupling
    rpa: RitzRpa
    bands: Bands
    edges: BandEdges | None
    coarseness: float
    ctx: Context

    def shape(self, spacing: float) -> Shape:
        return grid_for_spacing(self.coupling.state.crystal, self.coarseness * spacing)

    def wedge(self, spacing: float) -> Wedge:
        reciprocal = self.coupling.state.crystal.reciprocal
        return wedge(self.shape(spacing), self.rpa.symmetry, self.rpa.basis_points, reciprocal)

    def known_points(self, on_grid: Array) -> tuple[Array, list[int]]:
        """Return the points of a grid and then those of the band edges, and where each edge is among them."""
        points = list(on_grid)
        places = []
        for point in [self.edges.point_of(edge) % 1 for edge in (TOP, BOTTOM, DIRECT)] if self.edges else []:
            offsets = (point @ self.rpa.symmetry.on_k)[:, None] - np.array(points)
            is_there = (abs(offsets - np.rint(offsets)).max(axis=2) < 10 * K_TOLERANCE).any(axis=0)
            places.append(int(is_there.argmax()) if is_there.any() else len(points))
            points += [] if is_there.any() else [point]
        return np.array(points), places

    def of_electrons(self, shape: Shape, bands: slice) -> lifetimes.ElectronWidths:
        transfers = self.rpa.transfers(shape)
        stars = self.rpa.stars(shape, np.zeros(3), transfers)
        (grid,) = self.rpa.grids(stars, lifetimes.BAND_CUTOFF, self.ctx, may_divide=False)
        if correction := self.bands.correction:
            grid = grid.corrected(correction, 0)
        level = self.bands.fermi_level
        if grid.smearing:
            grid = replace(grid, smearing=replace(grid.smearing, level=level))
        edges = (self.edges.top, self.edges.bottom) if self.edges else (level, level)
        return lifetimes.half_widths(grid, transfers, bands, edges, self.ctx)

    def absorption(self, first_band: int, epsilon: float) -> IndirectAbsorption | None:
        edges = self.edges
        if not edges or edges.direct_gap - edges.gap < constants.LEAST_INDIRECT:
            return None
        state = self.coupling.state
        base = self.wedge(constants.ASSISTED_SPACING)
        valleys = np.vstack([edges.point_of(edge) @ self.rpa.symmetry.on_k for edge in (TOP, BOTTOM)])
        zone = Zone.of(state.crystal.reciprocal, np.zeros(3, bool))
        centres = np.unique(valleys.round(4) % 1, axis=0)
        grid = refined(base, NestedGrid.around(zone, base.shape, centres, _EDGE_LEVELS, _EDGE_RADIUS))
        stop = min(self.bands.filled + _VIRTUAL_BANDS * state.components, self.bands.count)
        energies = self.bands.energies(grid.points, min(stop, self.bands.filled + 4 * state.components), self.ctx)[1]
        filled = self.bands.filled
        of_model = energies[:, filled - 1].max(), energies[:, filled].min(), edges.direct_gap
        return indirect_absorption(
            self.coupling, self.bands, grid, energies, slice(first_band, stop), of_model, epsilon, self.ctx
        )

    def transport(self) -> Transport:
        grid = self.wedge(constants.SURFACE_SPACING)
        energies = self.bands.energies(grid.points, self.rpa.solvers[0].filled, self.ctx)[1]
        return transport(self.coupling, self.bands, grid, energies, self.ctx)


def _epsilon(dfpt: Dfpt) -> float:
    if dfpt.epsilon is None or dfpt.born_charges is None:
        raise SimpleError(
            "This crystal has a gap, but ph.x has given no dielectric tensor and no Born charges.",
            "Run pw.x with occupations = 'fixed' before ph.x, and do not switch epsil off.",
        )
    return float(dfpt.epsilon.trace() / 3)


def run_phonons(
    system: System,
    dfpt: Dfpt,
    lattice: Lattice,
    correction: StateCorrection | None,
    edges: BandEdges | None,
    is_quick: bool,
    ctx: Context,
) -> PhononOutcome:
    """`edges` are those of the bands with the correction."""
    state = system.run.state
    filling = Filling.of(system)
    if filling.edges:
        epsilon = _epsilon(dfpt)
        ends = filling.edges.top, filling.edges.bottom
        bands = Bands(system.models[0], system.rebuilt.bands, correction, filling.filled[0], 0.0)
    else:
        assert filling.fermi_level is not None
        edges = None
        ends = filling.fermi_level, filling.fermi_level
        level = FermiSea.of(system, correction).level if correction else filling.fermi_level
        bands = Bands(system.models[0], system.rebuilt.bands, correction, 0, level)
    window = EnergyWindow.around(state.energies, *ends)
    rpa = with_low_bands(filling.rpa(system).on(HOST), window, state.energies[0])
    coupling = coupling_of(system, rpa, dfpt, lattice, ctx)
    job = _Job(coupling, rpa, bands, edges, constants.QUICK_COARSENESS if is_quick else 1.0, ctx)

    shape = job.shape(constants.KNOWN_SPACING)
    points, at_edges = job.known_points(rpa.stars(shape, np.zeros(3), rpa.transfers(shape)).points)
    final = job.shape(constants.FINAL_SPACING)
    ctx.log.say(f"Shifts and widths of the bands at {len(points)} k-point(s), with final states on the grid {final}")
    states = self_energies(coupling, rpa, bands, window, points, final, ctx)
    ctx.log.say("Widths from the scattering among the electrons")
    of_electrons = job.of_electrons(shape, states.bands)

    basis = bands.model.basis
    known = KnownStates.of(
        states.states, states.bands, bands.filled, basis, state.crystal, rpa.symmetry, np.zeros(3, bool), ctx
    )
    given = replace(known, vectors=known.vectors * ~np.isnan(states.shifts[..., 0])[known.sources, None])
    direct_gap = (edges.point_of(DIRECT), edges.direct_gap) if edges else None
    heights, widths = line_widths(
        bands, given, states.widths, of_electrons, job.wedge(constants.LINE_SPACING), direct_gap, ctx
    )
    ctx.log.say("Absorption with a phonon" if edges else "Scattering on the Fermi surface")
    output = PhononOutput(
        provenance=provenance_of(system.run),
        temperatures=constants.TEMPERATURES,
        basis=basis,
        known=known,
        energies=states.energies,
        shifts=states.shifts,
        heights=heights,
        line_widths=widths,
        absorption=job.absorption(states.bands.start, epsilon) if edges else None,
        transport=None if edges else job.transport(),
        polar=polar_modes(lattice),
    )
    corrected = bands.energies(points, states.bands.stop, ctx)[1, :, states.bands]
    return PhononOutcome(output, states, of_electrons(corrected), edges, at_edges)
