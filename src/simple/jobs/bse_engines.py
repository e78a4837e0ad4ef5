"""The BSE Hamiltonian of a prepared file, from the engine that its pair densities are for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simple.bse.engines import optimal, separable, separable_exchange
from simple.bse.engines.convolution import Convolution
from simple.bse.engines.isdf import SeparableProducts
from simple.bse.engines.product_basis import OptimalProducts
from simple.bse.hamiltonian import BseHamiltonian, Kernel
from simple.bse.interaction import Interaction
from simple.bse.transitions import TransitionSpace
from simple.jobs.bse_products import OPTIMAL_REMEDY
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, gigabytes

Kernels = tuple[Kernel | None, Kernel | None]  # exchange and direct


@dataclass(frozen=True)
class Terms:
    """What h_level and spin_state ask for."""

    interaction: Interaction
    exchange_weight: int  # 0 for none
    direct: bool
    periodic: bool  # the direct term in k


def _stored_rows(tiling: optimal.Tiling, memory: float, ctx: Context) -> int:
    points = len(tiling.indices)
    rows, whole = tiling.rows_within(memory), tiling.stored_bytes(points)
    ctx.log.say(f"Memory needed for the direct kernel: {gigabytes(whole)} per rank")
    if rows < points:
        share = 1 - tiling.stored_bytes(rows) / whole
        ctx.log.say(
            f"It does not fit: {100 * share:.0f} % of it is rebuilt block by block at every step, which is slow"
        )
    return rows


def _optimal(
    products: OptimalProducts, space: TransitionSpace, terms: Terms, needed: Footprint, ctx: Context
) -> Kernels:
    tiling, exchange, direct = optimal.Tiling(products, space, ctx.comm.size), None, None
    if terms.exchange_weight:
        needed += optimal.exchange_footprint(products, space)
    if terms.direct:
        needed += tiling.footprint()
        ctx.require("the optimal engine", needed, OPTIMAL_REMEDY)
        rows = _stored_rows(tiling, ctx.memory - needed.per_rank(ctx.comm.size), ctx)
        direct = optimal.DirectKernel(tiling, terms.interaction, rows, ctx)
    else:
        ctx.require("the optimal engine", needed + Footprint(products.overlaps.nbytes), "Use fewer bands.")
    if terms.exchange_weight:
        exchange = optimal.exchange_kernel(products, space, terms.interaction, ctx)
    return exchange, direct


def _separable(
    products: SeparableProducts, space: TransitionSpace, terms: Terms, needed: Footprint, ctx: Context
) -> Kernels:
    convolution = Convolution.over(space.grid, terms.periodic)
    if terms.exchange_weight:
        needed += separable_exchange.exchange_footprint(products, terms.interaction)
    if terms.direct:
        needed += separable.direct_footprint(products, terms.interaction, convolution)
    ctx.require("the separable engine", needed, "Raise s_separable, or use fewer bands or k-points.")
    direct = separable.DirectKernel(products, terms.interaction, convolution, ctx) if terms.direct else None
    exchange = separable_exchange.exchange_kernel(products, terms.interaction, ctx) if terms.exchange_weight else None
    return exchange, direct


_ENGINES: dict[type, Callable[..., Kernels]] = {OptimalProducts: _optimal, SeparableProducts: _separable}


def build_hamiltonian(
    products: Any, space: TransitionSpace, terms: Terms, solver: Footprint, ctx: Context
) -> BseHamiltonian:
    """The engine leaves room for the solver."""
    exchange, direct = _ENGINES[type(products)](products, space, terms, solver, ctx)
    return BseHamiltonian(space, terms.exchange_weight, exchange, direct, ctx.comm)
