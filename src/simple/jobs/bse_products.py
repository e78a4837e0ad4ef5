"""The pair densities of a BSE run, in the form that its engine takes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from simple.arrays import Array
from simple.bse.engines import isdf
from simple.bse.engines.isdf import SeparableProducts
from simple.bse.engines.product_basis import SINGLE_ABOVE, OptimalProducts, ProductPlan, Products
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.kgrid import KGrid
from simple.errors import SimpleError
from simple.jobs.settings import SEPARABLE_ABOVE
from simple.runtime.context import Context
from simple.states.bloch import BlochStates
from simple.states.pairs import charge_reach

OPTIMAL_REMEDY = "Raise s_bands or s_product, or set product_basis = 'separable'."
_FIT_REMEDY = "Raise s_separable or s_bands, or use fewer bands."
# Both keep the spectrum within 1 %. Few transitions mean large kernel elements, and a cheap fit.
_FIT_OF_MANY, _FIT_OF_FEW = 2e-3, 3e-4
_FIT_OF_FEW_AUGMENTED = 1e-4  # their smooth states are far from normalised, and the atoms add an error of their own
_ABOVE_ROUNDING = 1e-3  # such a threshold picks the same products in single precision
_CHARGE_TAIL = 1e-3  # Ry; leaves the exchange kernel of CuI and of MgO within 0.5 % of the one up to ecutrho


@dataclass(frozen=True)
class Pairs:
    """What an engine needs to know beside the states."""

    gset: GSet  # that the pair densities are kept on
    energies: Array  # (k, band), of all k-points
    grid: KGrid
    periodic: bool  # the direct term in k


def pair_gset(states: BlochStates, cutoff: float | None, ctx: Context) -> GSet:
    """That of the states. Augmentation charges can be harder than any product of smooth states, and then get more."""
    own = states.basis.gset
    if not states.charges:
        return own
    wanted = cutoff**0.5 if cutoff else charge_reach(states, _CHARGE_TAIL, ctx.comm)
    radius = max(min(wanted, states.charges.cut), np.linalg.norm(own.cartesian, axis=1).max())
    gset = GSet(sphere(own.reciprocal, radius), own.reciprocal)
    ctx.log.say(f"Augmented pair densities: {len(gset)} plane waves, up to {radius**2:.0f} Ry")
    return gset


@dataclass(frozen=True)
class OptimalPlan:
    threshold: float
    precision: type

    def products(self, states: BlochStates, pairs: Pairs, ctx: Context) -> OptimalProducts:
        plan = ProductPlan.within(ctx.memory, states.basis, pairs.gset, self.precision)
        ctx.require("the products", plan.footprint(), OPTIMAL_REMEDY)
        products = Products(plan, ctx)
        functions = products.optimal_functions(self.threshold)
        count = functions.shape[1]
        if not count:
            raise SimpleError(
                f"s_product = {self.threshold:g} leaves no function in the product basis.", "Lower s_product."
            )
        ctx.log.say(f"Optimal product basis: {count} functions for {states.basis.size**2} products")
        ctx.require("the product overlaps", plan.footprint(count), OPTIMAL_REMEDY)
        return OptimalProducts(
            functions, products.overlaps(functions), states.vectors, states.charges, states.projections
        )


@dataclass(frozen=True)
class SeparablePlan:
    tolerance: float

    def products(self, states: BlochStates, pairs: Pairs, ctx: Context) -> SeparableProducts:
        sets = {
            "valence": (states.valence, pairs.energies[:, states.window.valence].max()),
            "conduction": (states.conduction, pairs.energies[:, states.window.conduction].min()),
        }
        fitted = {}
        for name, (bands, edge) in sets.items():
            space = isdf.pair_space(bands, edge, pairs.gset, pairs.grid, pairs.periodic, self.tolerance)
            ctx.require("the states on the grid", space.footprint(), _FIT_REMEDY)
            watch = partial(ctx.insist, "the separable fit", remedy=_FIT_REMEDY)
            fit = fitted[name] = isdf.fit_pairs(space, self.tolerance, watch, ctx)
            on_atoms = f", and {len(fit.atoms.points)} on the atoms" if fit.atoms else ""
            ctx.log.say(
                f"Separable fit of the {name} pairs: {len(fit.points)} points, residual {fit.residual:.1e}{on_atoms}"
            )
        own_gset = states.basis.gset if states.charges else None
        return SeparableProducts(**fitted, gset=own_gset, charges=states.charges)


@dataclass(frozen=True)
class EngineChoice:
    """It waits for the number of transitions, which the k-points of pw.x decide."""

    asked: str  # product_basis
    interpolated: bool
    s_product: float
    s_separable: float | None

    def plan(self, transitions: int, augmented: bool, ctx: Context) -> OptimalPlan | SeparablePlan:
        many = transitions > SEPARABLE_ABOVE
        automatic = "separable" if many or self.interpolated else "optimal"
        name = automatic if self.asked == "auto" else self.asked
        ctx.log.say(f"{transitions} transitions: the {name} engine (product_basis is '{self.asked}')")
        if name == "optimal":
            single = transitions > SINGLE_ABOVE and self.s_product >= _ABOVE_ROUNDING
            return OptimalPlan(self.s_product, np.complex64 if single else np.complex128)
        of_few = _FIT_OF_FEW_AUGMENTED if augmented else _FIT_OF_FEW
        return SeparablePlan(self.s_separable or (_FIT_OF_MANY if many else of_few))
