"""The BSE Hamiltonian of a prepared file, from the engine that its pair densities are for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from simple.bse.engines import cost, dense, optimal, separable, separable_exchange
from simple.bse.engines.convolution import Convolution
from simple.bse.engines.isdf import SeparableProducts
from simple.bse.engines.near_field import NearField
from simple.bse.engines.product_basis import OptimalProducts
from simple.bse.hamiltonian import BseHamiltonian, Kernel, TransitionDensities
from simple.bse.interaction import Interaction
from simple.bse.transitions import AllTransitions, TransitionSpace
from simple.jobs.bse_products import OPTIMAL_REMEDY
from simple.runtime.context import Context
from simple.runtime.memory import Footprint, gigabytes

Kernels = tuple[TransitionDensities | None, Kernel | None]  # for the exchange and the direct term


@dataclass(frozen=True)
class Terms:
    """What h_level and spin_state ask for."""

    interaction: Interaction
    exchange_weight: int  # 0 for none
    direct: bool
    periodic: bool  # the direct term in k
    engine: str  # product_basis, as simple was given it


@dataclass(frozen=True)
class Demand:
    """What the solver will ask of the engine."""

    footprint: Footprint
    vectors: float  # about how many it will apply H to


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


def _optimal(products: OptimalProducts, space: TransitionSpace, terms: Terms, demand: Demand, ctx: Context) -> Kernels:
    needed = demand.footprint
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
        exchange = optimal.transition_densities(products, space, terms.interaction, ctx)
    return exchange, direct


def _dense_footprint(
    products: SeparableProducts, space: TransitionSpace, terms: Terms, convolution: Convolution
) -> Footprint:
    exchange = dense.exchange_footprint(space, terms.interaction) if terms.exchange_weight else Footprint()
    return exchange + dense.direct_footprint(products, space, terms.interaction, convolution)


def _dense_or_separable(
    products: SeparableProducts, space: TransitionSpace, terms: Terms, demand: Demand, ctx: Context
) -> Kernels:
    """They take the same fit. Without a direct term there is no matrix to build."""
    interaction, convolution = terms.interaction, Convolution.over(space.grid, terms.periodic)
    near = NearField.of(interaction, terms.periodic and terms.direct and products.near_field)
    needed = demand.footprint + _dense_footprint(products, space, terms, convolution) + near.footprint(space.shape)
    fits = needed.per_rank(ctx.comm.size) < ctx.memory
    quicker = cost.dense_seconds(products, space, demand.vectors) < cost.separable_seconds(
        products, space, convolution, demand.vectors
    )
    if not terms.direct or not (terms.engine == "dense" or (terms.engine == "auto" and fits and quicker)):
        return _separable(products, near, convolution, terms, demand, ctx)
    ctx.require("the dense engine", needed, "Set product_basis = 'auto' or 'separable' in the input of simple.")
    direct = dense.direct_kernel(products, space, near, convolution, ctx)
    return dense.transition_densities(products, space, interaction, ctx) if terms.exchange_weight else None, direct


def _separable(
    products: SeparableProducts, near: NearField, convolution: Convolution, terms: Terms, demand: Demand, ctx: Context
) -> Kernels:
    needed = demand.footprint
    if terms.exchange_weight:
        needed += separable_exchange.exchange_footprint(products, terms.interaction)
    if terms.direct:
        needed += separable.direct_footprint(products, near, convolution, ctx.threads)
    ctx.require("the separable engine", needed, "Raise s_separable, or use fewer bands or k-points.")
    direct = separable.DirectKernel(products, near, convolution, ctx) if terms.direct else None
    exchange = (
        separable_exchange.transition_densities(products, terms.interaction, ctx) if terms.exchange_weight else None
    )
    return exchange, direct


_ENGINES: dict[type, Callable[..., Kernels]] = {OptimalProducts: _optimal, SeparableProducts: _dense_or_separable}


def build_hamiltonian(
    products: Sequence[Any], space: AllTransitions, terms: Terms, demand: Demand, ctx: Context
) -> BseHamiltonian:
    """The engines leave room for the solver. Each channel gets its share of the memory."""
    densities, direct = [], []
    for own, channel in zip(products, space.channels, strict=True):
        share = replace(ctx, memory=ctx.memory * channel.size / space.size)
        kernels = _ENGINES[type(own)](own, channel, terms, demand, share)
        densities += [kernels[0]] if kernels[0] else []
        direct += [kernels[1]] if kernels[1] else []
    return BseHamiltonian(space, terms.exchange_weight * terms.interaction.exchange(), densities, direct, ctx.comm)
