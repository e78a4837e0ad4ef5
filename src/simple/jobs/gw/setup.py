"""From the keys of `simple` to the interaction, the grids and the cutoffs of GW."""

from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape
from simple.device import Device
from simple.errors import SimpleError
from simple.gw.defaults import gw_grid, plan_gw
from simple.gw.limits import GwGrids
from simple.gw.tight_states import TightStates
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import noun_of, oblique_cell, truncation_radius
from simple.runtime.context import Context
from simple.runtime.gpu import Work
from simple.runtime.memory import Footprint
from simple.screening.coulomb import Coulomb
from simple.screening.interactions import bare_interaction
from simple.screening.ritz_footprint import RitzFootprint
from simple.screening.ritz_rpa import RitzRpa
from simple.states.edges import BandEdges
from simple.system.filling import Filling
from simple.system.system import System
from simple.system.tight import tight_cell, tight_states


def _is_molecule(system: System, settings: PrepareSettings) -> bool:
    return bool(settings.l_truncated_coulomb) or system.geometry.is_molecule


def interaction(system: System, settings: PrepareSettings) -> Coulomb:
    """Return the interaction of the self-energy. It is truncated wherever the cell holds vacuum."""
    crystal = system.run.state.crystal
    if _is_molecule(system, settings):
        return bare_interaction(crystal, None, truncation_radius(crystal, settings))
    body = system.geometry.sheet_or_wire
    if body and body.axis is None:
        finding, remedy = oblique_cell(body)
        raise SimpleError(f"GW must truncate the interaction of a {noun_of(body)}, and {finding}.", remedy)
    return bare_interaction(crystal, body)


def grid_of(system: System, settings: PrepareSettings, edges: BandEdges | None) -> Shape:
    return gw_grid(
        system.run.state,
        system.geometry,
        settings.gw_grid,
        _is_molecule(system, settings),
        max(edges.direct_gap, 0) if edges else None,
        settings.effort == "quick",
    )


@dataclass(frozen=True)
class GwSetup:
    rpa: RitzRpa
    grids: GwGrids
    tight: TightStates | None

    @classmethod
    def of(cls, system: System, settings: PrepareSettings, filling: Filling, ctx: Context) -> "GwSetup":
        rpa = filling.rpa(system)
        grids = plan_gw(
            system.run.state,
            system.geometry,
            rpa,
            grid_of(system, settings, filling.edges),
            settings.gw_cutoff,
            tight_cell(system),
            _is_molecule(system, settings),
            settings.effort == "quick",
            ctx,
        )
        return cls.placed(system, rpa, grids, ctx)

    @classmethod
    def placed(cls, system: System, rpa: RitzRpa, grids: GwGrids, ctx: Context) -> "GwSetup":
        """Return the plan with its states on the device that suits it."""
        tight = tight_states(system, rpa, grids.cell) if grids.cell else None
        device = ctx.for_work("GW", cls(rpa, grids, tight)._work(ctx)).device
        return cls(rpa.on(device), grids, tight and tight.on(device))

    @property
    def device(self) -> Device:
        return self.rpa.solvers[0].device

    def _stages(self, ctx: Context) -> tuple[RitzFootprint, RitzFootprint]:
        """Return what the two heavy stages need: that on the grid, and that at the highest cutoff."""
        grids = self.grids

        def of_stage(rpa: RitzRpa, shape: Shape, shift: Array, cutoff: float, frequencies: Array) -> RitzFootprint:
            summed = rpa.stars(shape, shift, rpa.transfers(shape))
            return RitzFootprint.of(rpa, summed, shape, (cutoff, grids.band_ratio * cutoff), len(frequencies), ctx)

        on_grid = of_stage(self.rpa, grids.shape, grids.shift, grids.cutoffs[0], grids.frequencies)
        for_short_waves = (self.tight or self).rpa
        return on_grid, of_stage(for_short_waves, grids.small, np.zeros(3), grids.cutoffs[-1], grids.few_frequencies)

    def _work(self, ctx: Context) -> Work:
        """The lower cutoffs together take as long as the highest one."""
        on_grid, highest = (stage.work for stage in self._stages(replace(ctx, threads=1)))
        seconds = on_grid.seconds + 2 * highest.seconds
        calls = on_grid.calls + len(self.grids.cutoffs) * highest.calls
        return Work(seconds, calls, max(on_grid.memory, highest.memory))

    def check_memory(self, ctx: Context) -> None:
        """Stop unless the larger stage fits. The states and χ₀ of the grid are held throughout."""
        on_grid, highest = self._stages(ctx.on(self.device))
        needed = 2 * on_grid.states + max(on_grid.for_gw, on_grid.chi + highest.for_gw)
        ctx.require("GW", Footprint(copied=needed), "Lower gw_cutoff or gw_grid.")
