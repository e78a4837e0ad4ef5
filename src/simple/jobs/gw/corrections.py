"""The energies of a hybrid or a meta-GGA, and the keys quasiparticles, band_shift and temperature, as one
correction that the prepared file keeps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import shape3
from simple.crystal.kgrid import grid_for_spacing
from simple.crystal.vacuum import Geometry
from simple.errors import SimpleError
from simple.gw.states import GwStates
from simple.jobs.gw.job import run_gw
from simple.jobs.gw.start import GwStart
from simple.jobs.settings import PrepareSettings
from simple.optics.thermal import Thermal
from simple.phonons.prepared import PhononOutput
from simple.results import Quasiparticles
from simple.runtime.context import Context
from simple.screening.ritz_rpa import RitzRpa
from simple.screening.static_chi import StaticChi
from simple.states.constants import LOW_BAND_CUTOFF
from simple.states.edges import BandEdges
from simple.states.filled_bands import filled_bands
from simple.states.levels import SPARE_BANDS
from simple.states.quasiparticles import ChannelShifts, StateCorrection
from simple.system.quasiparticle_file import shifts_from_file
from simple.system.spinor_correction import for_spinors
from simple.system.system import System
from simple.units import RY_EV

Publish = Callable[[Quasiparticles], None]
_SHIFT_SPACING = 0.2  # 1/bohr, between the k-points at which band_shift picks its bands by their numbers


@dataclass(frozen=True)
class Corrections:
    correction: StateCorrection | None
    edges: Callable[[], BandEdges | None]  # of the corrected bands; a job without a band model does not ask
    chi: Callable[[], StaticChi] | None = None  # that of GW, which the BSE can use too


def _band_shift(
    rpa: RitzRpa, geometry: Geometry, settings: PrepareSettings, filled: list[int], available: int, ctx: Context
) -> tuple[ChannelShifts, ...]:
    assert settings.shifted_bands
    first, last = settings.shifted_bands
    if not first <= last <= available:
        raise SimpleError(
            f"shifted_bands = {first}, {last}, but the run has the bands 1 to {available}.",
            "Give the first and the last.",
        )
    shape = shape3(np.where(geometry.across, 1, grid_for_spacing(rpa.solvers[0].crystal, _SHIFT_SPACING)))
    grids = rpa.grids(rpa.stars(shape, np.zeros(3), rpa.transfers(shape)), LOW_BAND_CUTOFF, ctx, may_divide=False)
    bands = slice(0, min(available, last + SPARE_BANDS))
    states = GwStates.of(grids, [bands] * len(grids))
    # A degenerate level that the choice cuts through gets a share of the shift.
    chosen = (
        np.isin(np.arange(1, bands.stop + SPARE_BANDS + 1), np.arange(first, last + 1)) * settings.band_shift / RY_EV
    )
    ctx.log.say(f"Bands {first} to {last} are shifted by {settings.band_shift:g} eV")
    return tuple(
        ChannelShifts.of(
            replace(known, filled=count), energies, levels.averaged([chosen] * len(energies)), with_trend=False
        )
        for known, count, energies, levels in zip(
            states.known(geometry, ctx), filled, states.split(states.energies), states.levels, strict=True
        )
    )


@dataclass(frozen=True)
class Corrector:
    settings: PrepareSettings
    start: GwStart
    publish: Publish | None  # gets the quasiparticle energies as soon as GW has given them
    phonons: PhononOutput | None = None  # for the key temperature

    @property
    def thermal(self) -> Thermal | None:
        temperature = self.settings.temperature
        return self.phonons.thermal(temperature) if self.phonons and temperature is not None else None

    def _for_spinors(self, system: System, scalar: System, ctx: Context) -> Corrections:
        """To first order in the spin-orbit coupling, the self-energy and the screening are those without it."""
        found = self(scalar, ctx)
        assert found.correction
        correction = for_spinors(found.correction, scalar.models, system.models[0].basis)
        return Corrections(correction, lambda: system.model_edges(correction), found.chi)

    def __call__(self, system: System, ctx: Context) -> Corrections:
        settings = self.settings
        if system.scalar and settings.corrects_states:
            return self._for_spinors(system, system.scalar, ctx)
        state = system.run.state
        geometry = system.geometry
        chi = None
        tables: list[ChannelShifts] = []
        interpolates = (
            settings.calc_mode == 1 or settings.interp_grid or settings.w_type == 2 or settings.corrects_states
        )
        if system.run.schema.beyond_semilocal and interpolates:  # these tables come first
            tables += system.semilocal_fit.tables(system.models, system.symmetry, geometry.across, ctx)
        if not (tables or settings.corrects_states):
            return Corrections(None, lambda: system.model_edges(None))
        if settings.gw_method:
            outcome = run_gw(system, settings, self.start, ctx)
            tables = list(outcome.tables)
            chi = outcome.chi
            if self.publish:
                self.publish(outcome.result)
            if not (settings.band_shift or self.phonons):
                return Corrections(StateCorrection(outcome.tables, len(tables)), lambda: outcome.edges, chi)
        if earlier := system.earlier:
            assert earlier.model.correction
            tables = list(earlier.model.correction.tables)
            chi = (lambda: saved) if (saved := earlier.chi) else None
            if not (settings.band_shift or self.phonons):
                return Corrections(earlier.model.correction, lambda: earlier.model.edges, chi)
        before = system.edges
        filled = filled_bands(state) if before and before.has_gap else [0] * len(state.energies)
        low = [count or int(np.ceil(state.filled_bands)) for count in filled]
        if path := settings.quasiparticle_file:
            tables.extend(shifts_from_file(path, state, geometry, system.ritz_rpa(low), filled, ctx))
        if settings.band_shift:
            tables.extend(_band_shift(system.ritz_rpa(low), geometry, settings, filled, state.energies.shape[2], ctx))
        if self.phonons and settings.temperature is not None:
            tables.append(self.phonons.correction(settings.temperature, system.models[0].basis))
        correction = StateCorrection(tuple(tables), len(filled))
        return Corrections(correction, lambda: system.model_edges(correction), chi)
