"""The static χ₀ of the RPA, with Ritz states up to a high energy. It needs no empty bands from pw.x."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, Shape
from simple.gw.cutoffs import needed_cutoff, static_cutoff
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, nbytes
from simple.screening import grid_sum
from simple.screening.constants import BAND_RATIO, EMPTY_RANGE, LEAST_BAND_CUTOFF, SPARE_WAVES
from simple.screening.coulomb import Coulomb
from simple.screening.polarisability import STATIC
from simple.screening.ritz_footprint import RitzFootprint
from simple.screening.ritz_rpa import plane_waves, with_head_at_gamma
from simple.screening.static_chi import StaticChi
from simple.states.filled_bands import check_gap
from simple.states.ritz_grid import RitzGrid
from simple.system.system import System
from simple.units import RY_EV


def _check_empty_bands(grid: RitzGrid, ctx: Context) -> None:
    top = max(states.energies[grid.solver.filled - 1] for states in grid.irreducible)
    covered = min(states.energies[-1] for states in grid.irreducible) - top
    if covered < EMPTY_RANGE:
        ctx.log.warn(
            f"Too few empty bands for the RPA: they cover {RY_EV * covered:.0f} eV above the valence bands, "
            f"and {RY_EV * EMPTY_RANGE:.0f} eV is advisable. Leave rpa_bands out, or raise it."
        )


@dataclass(frozen=True)
class StaticRpa:
    k: Shape
    q: Shape
    shift: Array  # of the k-grid, in its steps
    head: Shape  # the k-grid for the head of χ₀
    cutoff: float | None
    bands: int | None  # where the sum is cut
    filled: list[int]
    is_isolated: bool  # a sheet or a wire

    def chi(self, system: System, coulomb: Coulomb, ctx: Context) -> StaticChi:
        """Return χ₀(q, ω = 0) on the q-grid, with its head from the finer k-grid."""
        state = system.run.state
        rpa = system.ritz_rpa(self.filled)
        cutoff = self.cutoff or static_cutoff(needed_cutoff(state, rpa), self.is_isolated)
        band_cutoff = max(BAND_RATIO * cutoff, LEAST_BAND_CUTOFF)
        volume = state.crystal.volume
        bands = round(state.components * plane_waves(volume, band_cutoff))
        if self.bands:
            band_cutoff *= max(SPARE_WAVES * self.bands / bands, 1) ** (2 / 3)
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
        work = RitzFootprint.of(rpa, summed, self.q, (cutoff, band_cutoff), 1, replace(ctx, threads=1)).work
        ctx = ctx.for_work("the RPA screening", work)
        rpa = rpa.on(ctx.device)
        needed = RitzFootprint.of(rpa, summed, self.q, (cutoff, band_cutoff), 1, ctx).for_rpa + on_whole_grid
        ctx.require("the RPA screening", needed, "Lower rpa_cutoff, rpa_kgrid or rpa_qgrid.")

        grids = rpa.grids(summed, band_cutoff, ctx, may_divide=not self.bands)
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
        return StaticChi.of(chi, rough.irreducible[0], math.prod(self.head) / math.prod(self.k), coulomb)
