"""The keys that choose the engine of the BSE."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simple.bse.engines.fits import OptimalPlan, Pairs, SeparablePlan, cheaper_engine, default_fit
from simple.bse.engines.product_basis import SINGLE_ABOVE
from simple.bse.prepared import BseChannel
from simple.jobs.settings import PrepareSettings
from simple.jobs.settings.prepare import SEPARABLE_ABOVE, USUAL_S_PRODUCT
from simple.runtime.context import Context
from simple.states.bloch import BlochStates

_ABOVE_ROUNDING = 1e-3  # such a threshold picks the same products in single precision


@dataclass(frozen=True)
class EngineChoice:
    """The keys that choose the engine. The choice also needs the number of transitions and the sizes of the fits."""

    asked: str  # product_basis
    interpolated: bool
    s_product: float | None
    s_separable: float | None
    pair_cutoff: float | None

    @classmethod
    def of(cls, settings: PrepareSettings) -> "EngineChoice":
        thresholds = settings.s_product, settings.s_separable
        return cls(settings.product_basis, bool(settings.interp_grid), *thresholds, settings.pair_cutoff)

    def _is_optimal(self, transitions: int) -> bool:
        """Return whether the optimal engine is to be used.

        An input that names s_product asks for the paper's basis, and gets it where that can be afforded.
        """
        if self.asked != "auto":
            return self.asked == "optimal"
        return self.s_product is not None and transitions <= SEPARABLE_ABOVE and not self.interpolated

    def plan(self, states: BlochStates, pairs: Pairs, transitions: int, ctx: Context) -> OptimalPlan | SeparablePlan:
        """Return the plan for the pair densities of one spin channel. The transitions are those of all channels."""
        if self._is_optimal(transitions):
            threshold = USUAL_S_PRODUCT if self.s_product is None else self.s_product
            single = transitions > SINGLE_ABOVE and threshold >= _ABOVE_ROUNDING
            return OptimalPlan(threshold, np.complex64 if single else np.complex128)
        many = transitions > SEPARABLE_ABOVE
        return SeparablePlan(self.s_separable or ctx.comm.broadcast(default_fit(states, pairs, many)))

    def name(self, channels: Sequence[BseChannel], pairs: Pairs, transitions: int, ctx: Context) -> str:
        """Return the engine that simple-bse is to use with these pair densities, and say why in the log."""
        if self.asked != "auto":
            engine = self.asked
            reason = "as product_basis asks"
        elif self._is_optimal(transitions):
            engine = "optimal"
            reason = "since s_product is given; without it the job is usually much quicker"
        else:
            fits = [channel.fit for channel in channels]
            grid = pairs.interaction.grid
            gset = pairs.interaction.gset
            engine, reason = ctx.comm.broadcast(cheaper_engine(fits, grid, pairs.periodic, gset, ctx))
        ctx.log.say(f"{transitions} transitions: the {engine} engine, {reason}")
        ctx.log.note(engine=engine, pair_plane_waves=len(pairs.interaction.gset))
        return engine
