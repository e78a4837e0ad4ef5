"""The pair densities of a BSE run, in the form that its engine takes."""

from dataclasses import dataclass
from functools import partial

from simple.arrays import Array
from simple.bse.engines import isdf
from simple.bse.engines.isdf import SeparableProducts
from simple.bse.engines.product_basis import OptimalProducts, ProductPlan, Products
from simple.crystal.kgrid import KGrid
from simple.errors import SimpleError
from simple.jobs.settings import SEPARABLE_ABOVE
from simple.runtime.context import Context
from simple.states.bloch import BlochStates

OPTIMAL_REMEDY = "Raise s_bands or s_product, or set product_basis = 'separable'."
_FIT_REMEDY = "Raise s_separable or s_bands, or use fewer bands."
# Both keep the spectrum within 1 %. Few transitions mean large kernel elements, and a cheap fit.
_FIT_OF_MANY, _FIT_OF_FEW = 2e-3, 3e-4


@dataclass(frozen=True)
class OptimalPlan:
    threshold: float

    def products(
        self, states: BlochStates, energies: Array, grid: KGrid, periodic: bool, ctx: Context
    ) -> OptimalProducts:
        plan = ProductPlan.within(ctx.memory, states.basis)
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
        return OptimalProducts(functions, products.overlaps(functions), states.vectors)


@dataclass(frozen=True)
class SeparablePlan:
    tolerance: float

    def products(
        self, states: BlochStates, energies: Array, grid: KGrid, periodic: bool, ctx: Context
    ) -> SeparableProducts:
        """`energies` are those of all k-points."""
        sets = {
            "valence": (states.valence, energies[:, states.window.valence].max()),
            "conduction": (states.conduction, energies[:, states.window.conduction].min()),
        }
        fitted = {}
        for name, (bands, edge) in sets.items():
            space = isdf.pair_space(bands, edge, grid, periodic, self.tolerance)
            ctx.require("the states on the grid", space.footprint(), _FIT_REMEDY)
            watch = partial(ctx.insist, "the separable fit", remedy=_FIT_REMEDY)
            fit = fitted[name] = isdf.fit_pairs(space, self.tolerance, watch)
            ctx.log.say(f"Separable fit of the {name} pairs: {len(fit.points)} points, residual {fit.residual:.1e}")
        return SeparableProducts(**fitted)


@dataclass(frozen=True)
class EngineChoice:
    """It waits for the number of transitions, which the k-points of pw.x decide."""

    asked: str  # product_basis
    interpolated: bool
    s_product: float
    s_separable: float | None

    def plan(self, transitions: int, ctx: Context) -> OptimalPlan | SeparablePlan:
        many = transitions > SEPARABLE_ABOVE
        automatic = "separable" if many or self.interpolated else "optimal"
        name = automatic if self.asked == "auto" else self.asked
        ctx.log.say(f"{transitions} transitions: the {name} engine (product_basis is '{self.asked}')")
        if name == "optimal":
            return OptimalPlan(self.s_product)
        return SeparablePlan(self.s_separable or (_FIT_OF_MANY if many else _FIT_OF_FEW))
