"""`simple` with calc_mode = 0."""

from dataclasses import asdict

from simple.arrays import Array
from simple.bse.interaction import Interaction, is_periodic
from simple.crystal.kgrid import KGrid
from simple.jobs.bands import check_gap, warn_of_split_levels
from simple.jobs.bse_plan import plan_bse
from simple.jobs.bse_products import Pairs, pair_gset
from simple.jobs.provenance import provenance_of
from simple.jobs.rebuild import Rebuilder
from simple.jobs.settings import PrepareSettings
from simple.jobs.vacuum import isolated_sheet, report_vacuum
from simple.prepared import BseInput
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.states.bloch import Window
from simple.units import RY_EV


def _report_window(window: Window, ctx: Context) -> None:
    v, c = window.valence, window.conduction
    ctx.log.say(f"Valence bands {v.start + 1} to {v.stop}, conduction bands {c.start + 1} to {c.stop}")


def _report_gap(energies: Array, window: Window, grid: KGrid, ctx: Context) -> None:
    occupied = window.valence.stop
    gap = check_gap(energies, occupied)
    direct = (energies[:, occupied] - energies[:, occupied - 1]).min()
    ctx.log.say(f"Grid {grid.shape}: band gap {RY_EV * gap:.4f} eV, smallest direct gap {RY_EV * direct:.4f} eV")
    warn_of_split_levels(energies, window.bands, ctx)


def prepare_bse(run: SaveFolder, settings: PrepareSettings, ctx: Context) -> BseInput:
    sheet = isolated_sheet(run.state, settings, ctx.log)
    report_vacuum(run.state.crystal, settings.sheet, True, bool(sheet) or settings.l_truncated_coulomb, ctx.log)
    plan = plan_bse(run.state, settings, sheet)
    window, rebuilder = plan.window, Rebuilder(run, plan.rebuild, ctx)
    _report_window(window, ctx)

    # 1. The k-points and the plane waves.
    sampling = plan.states.sampling(rebuilder, window, ctx)
    grid = sampling.grid

    # 2. The interaction.
    coulomb = plan.coulomb(grid)
    screening = plan.screening.build(rebuilder, sampling.gset, coulomb, ctx)

    # 3. The states in their optimal basis, with their energies and velocities.
    states = sampling.states()
    energies = ctx.comm.concatenate(states.energies)
    _report_gap(energies, window, grid, ctx)

    # 4. Their pair densities, as the engine takes them.
    gset = pair_gset(states, plan.pair_cutoff, ctx)
    interaction = Interaction(gset, grid, run.state.crystal.volume, coulomb, screening)
    pairs = Pairs(interaction, energies, is_periodic(grid, screening))
    products = plan.engine.plan(states, pairs, ctx).products(states, pairs, ctx)

    return BseInput(
        crystal=run.state.crystal,
        gset=gset,
        grid=grid,
        kpoints=sampling.listed,
        components=run.state.components,
        first_band=window.valence.start + 1,
        valence_energies=energies[:, window.valence],
        conduction_energies=energies[:, window.conduction],
        coulomb=coulomb,
        screening=screening,
        products=products,
        unknown_terms=sampling.unknown_terms,
        settings=asdict(settings),
        provenance=provenance_of(run),
        momentum=states.momentum,
        commutator=states.commutator,
    )
