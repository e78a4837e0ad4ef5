"""What GW gives a metal: corrections that carry the slopes of its bands, and a new Fermi level."""

from dataclasses import replace

import numpy as np

from simple.arrays import Array
from simple.gw.constants import FERMI_WINDOW
from simple.gw.states import GwStates
from simple.results import Quasiparticles
from simple.runtime.context import Context
from simple.states.quasiparticles import ChannelShifts, KnownStates, StateCorrection, Trend
from simple.system.filling import FermiSea
from simple.system.system import System
from simple.units import RY_EV


def tables_of_metal(system: System, states: GwStates, shifts: Array, ctx: Context) -> tuple[ChannelShifts, ...]:
    """Return the corrections of each spin channel.

    The slope of their trend scales the Drude term. So it is the one that the corrected bands have at the Fermi level.
    """
    assert states.smearing
    level = states.smearing.level
    reach = FERMI_WINDOW * np.array([-1, 1])
    sizes = states.grids[0].stars.sizes[:, None]
    channels = states.known(system.geometry, ctx), states.split(states.energies), states.split(shifts)

    def table(known: KnownStates, energies: Array, of_channel: Array, stretch: float = 1.0) -> ChannelShifts:
        mean = np.average(of_channel, weights=sizes * np.exp(-(((energies - level) / FERMI_WINDOW) ** 2)))
        trend = Trend(level + reach, mean + (stretch - 1) * reach)
        return ChannelShifts.with_trends(known, energies, of_channel, trend, trend)

    level_trends = StateCorrection(tuple(map(table, *channels)), len(states.grids))
    stretches = FermiSea.of(system, level_trends).stretches(FermiSea.of(system))
    return tuple(map(table, *channels, stretches))


def reported_metal(
    system: System, result: Quasiparticles, tables: tuple[ChannelShifts, ...], of_pw_x: float, ctx: Context
) -> Quasiparticles:
    """Return the result with the Fermi level of the corrected bands, and report it. `of_pw_x` is the earlier level."""
    level = RY_EV * FermiSea.of(system, StateCorrection(tables, len(tables))).level
    before = RY_EV * of_pw_x
    ctx.log.say(f"This is a metal. Its quasiparticle Fermi level = {level:.3f} eV; that of pw.x is {before:.3f} eV")
    at_gamma = (result.energies[0, 0] - level, result.kohn_sham[0, 0] - before)
    for name, energies in zip(("quasiparticle", "Kohn-Sham"), at_gamma, strict=True):
        depths = " ".join(f"{energy:.2f}" for energy in energies[at_gamma[1] < 0])
        ctx.log.say(f"From that level, the filled {name} bands at Gamma lie at {depths} eV")
    sizes = ", ".join(f"{name} {size:.3f}" for name, size in result.errors.items())
    ctx.log.say(f"Estimated errors of the bands near that level in eV: {sizes}")
    ctx.log.note(**{f"quasiparticle_error_{name}": size for name, size in result.errors.items()})
    return replace(result, fermi_level=level, kohn_sham_fermi_level=before, diagnostics=ctx.diagnostics())
