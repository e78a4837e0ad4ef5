"""The keys of `simple-bse` that the user has left out. With the key effort of `simple` they follow the material."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simple.arrays import shape3
from simple.bse.constants import EFFORTS
from simple.bse.defaults import GridChoice, has_resonances
from simple.bse.prepared import BseInput
from simple.bse.problem import known_edge_energies
from simple.files import store
from simple.jobs.bse.problem import load_bse_input
from simple.jobs.settings import BseSettings
from simple.jobs.settings.bse import USUAL_ETA, USUAL_NVEC, USUAL_TEMPERATURE
from simple.runtime.context import Context
from simple.units import RY_EV

# For each spin channel or component.
_EXCITONS = 3
_MOLECULAR_EXCITONS = 6


def _from_simple(source: Path, ctx: Context) -> tuple[BseInput | None, float | None]:
    """Return the prepared file if simple has had the key effort, and the temperature that it has had."""

    def keys() -> dict[str, Any]:
        with suppress(*store.UNREADABLE):  # loading it will say what is wrong
            return store.settings(source)
        return {}

    given = ctx.comm.on_root(keys)
    return load_bse_input(source, ctx) if given.get("effort") else None, given.get("temperature")


def _grid_choice(data: BseInput) -> GridChoice:
    return GridChoice(
        crystal=data.crystal,
        geometry=data.geometry,
        gap=min((each.conduction_energies[:, 0] - each.valence_energies[:, -1]).min() for each in data.channels),
        pairs=sum(math.prod(channel.window.shape) for channel in data.channels),
        components=data.components,
        is_augmented=bool(data.channels[0].products.charges),
        effort=EFFORTS[data.settings["effort"]],
    )


def _completed(settings: BseSettings, data: BseInput | None, temperature: float | None) -> BseSettings:
    defaults: dict[str, Any] = {"eta": USUAL_ETA, "nvec": USUAL_NVEC, "coupling": False, "line_shape": "lorentzian"}
    defaults["temperature"] = USUAL_TEMPERATURE if temperature is None else temperature
    if temperature is not None and settings.eta is None and not any(settings.momentum):
        defaults["line_shape"] = "adaptive"
    if data:
        is_molecule = data.geometry.is_molecule
        levels = _MOLECULAR_EXCITONS if is_molecule else _EXCITONS
        transitions = len(data.grid) * sum(math.prod(channel.window.shape) for channel in data.channels)
        defaults["eta"] = EFFORTS[data.settings["effort"]].width
        if settings.eta is None and not any(settings.momentum):
            defaults["line_shape"] = "adaptive"
            if temperature is not None and settings.lifetimes and not settings.coupling:
                defaults["eta"] = _grid_choice(data).width_on(settings.interp_grid or data.grid.shape)
        defaults["nvec"] = min(levels * len(data.channels) * data.components**2, transitions)
        defaults["coupling"] = is_molecule  # its antiresonant transitions move the excitations by tenths of an eV
    return replace(settings, **{name: value for name, value in defaults.items() if getattr(settings, name) is None})


def with_defaults(source: Path, settings: BseSettings, ctx: Context) -> BseSettings:
    return _completed(settings, *_from_simple(source, ctx))


@dataclass(frozen=True)
class ExcitonPlan:
    first: BseSettings
    refined: BseSettings | None = None  # follows if the uniform grid of `first` proves too coarse
    are_resonances: bool = False  # so that their binding energies mean nothing
    seeks_indirect: bool = False  # the exciton of an indirect gap too


def exciton_plan(source: Path, settings: BseSettings, ctx: Context) -> ExcitonPlan:
    """Return the keys for the lowest excitons. Their k-grid is centred, and is refined where that is of use."""
    data, temperature = _from_simple(source, ctx)
    settings = _completed(settings, data, temperature)
    if not data or data.geometry.is_molecule or settings.refines:
        return ExcitonPlan(settings)

    choice = _grid_choice(data)
    is_grid_given = bool(settings.interp_grid or settings.interp_shift)
    holes, electrons = known_edge_energies(data).T
    direct_gap = float((electrons - holes).min())
    are_resonances = has_resonances(data.geometry, electrons.min() - holes.max(), direct_gap)
    uniform = settings
    if settings.interp_shift is None and any(data.settings["interp_shift"]):  # polarisations need the symmetry
        is_rough = are_resonances or not choice.effort.binding_share
        shape = settings.interp_grid or (choice.rough_shape if is_rough else data.grid.shape)
        uniform = replace(
            settings,
            interp_grid=shape3(np.minimum(shape, settings.interp_grid or data.grid.shape)),
            interp_shift=(0.0, 0.0, 0.0),
        )

    is_wanted = choice.effort.binding_share and settings.binding_tolerance is None and not is_grid_given
    if not (is_wanted and settings.has_binding and data.engine != "optimal" and data.coulomb.keeps_symmetry):
        return ExcitonPlan(uniform, are_resonances=are_resonances)
    seeks_indirect = not data.geometry.wire
    if are_resonances:
        return ExcitonPlan(uniform, None, True, seeks_indirect)
    wanted_gap = max(RY_EV * direct_gap + settings.scissor, settings.direct_gap or settings.gap or 0)  # eV
    tolerance = float(f"{1000 * choice.effort.binding_share * max(wanted_gap, RY_EV * direct_gap):.2g}")
    refined = replace(settings, binding_tolerance=tolerance, interp_grid=choice.first_base)
    if choice.is_dear_to_refine:
        return ExcitonPlan(uniform, refined, False, seeks_indirect and choice.first_base is None)
    return ExcitonPlan(refined, None, False, seeks_indirect)
