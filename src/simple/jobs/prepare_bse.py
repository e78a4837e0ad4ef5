"""`simple` with calc_mode = 0."""

from dataclasses import asdict

import numpy as np

from simple.arrays import grid_indices
from simple.bse.interaction import Screening, is_periodic
from simple.crystal.gvectors import GSet
from simple.crystal.kgrid import KGrid
from simple.errors import SimpleError
from simple.jobs import bse_screening, bse_states
from simple.jobs.bse_products import plan_engine
from simple.jobs.provenance import provenance_of
from simple.jobs.rebuild import band_window, check_states, rebuild, report_basis
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.saved_states import States
from simple.prepared import BseInput
from simple.qe_reader.run import SaveFolder
from simple.runtime.context import Context
from simple.states.bloch import Window
from simple.units import RY_EV


def prepare_bse(run: SaveFolder, settings: PrepareSettings, ctx: Context) -> BseInput:
    state = run.state
    if state.spin == "collinear":
        raise SimpleError(
            "The BSE does not take collinear spin (nspin = 2).",
            "Repeat the pw.x runs with noncolin = .true., and use spin_state = 2 in simple-bse.",
        )
    occupied, num_val, num_cond = band_window(run, settings)
    bse_states.check_insulator(run, occupied)
    if settings.interp_grid and settings.num_cond is None:
        num_cond = min(num_cond, occupied + 2 * state.components)  # the highest bands interpolate poorly
    valence, conduction = slice(occupied - num_val, occupied), slice(occupied, occupied + num_cond)
    ctx.log.say(
        f"Valence bands {valence.start + 1} to {occupied}, conduction bands {occupied + 1} to {conduction.stop}"
    )

    screening: Screening
    if settings.w_type == 2:
        bse_screening.rpa_plan(state, settings)  # it may refuse the keys, so ask before the heavy work
    if settings.interp_grid:
        indices = grid_indices(settings.interp_grid)
        grid = KGrid(settings.interp_grid, indices, np.divide(settings.interp_shift, settings.interp_grid))
        kpoints = grid.points
    else:
        klist, grid, kpoints = bse_states.own_grid(run, settings, ctx)
        gset = GSet.covering(state.crystal.reciprocal, state.ecutwfc, klist.points)
    if settings.interp_grid or settings.w_type == 2:
        rebuilt = rebuild(run, settings, state.energies.shape[2], conduction.stop, ctx)
        model = rebuilt.models[0].whole()
    else:
        window = slice(valence.start, conduction.stop)
        check_states(run, States(state, run.waves, klist, gset, 0, window, ctx.comm), settings, ctx)
    if settings.interp_grid:
        gset = model.basis.gset
        report_basis([model.size], len(rebuilt.anchors) * state.energies.shape[2], ctx)

    coulomb = bse_screening.coulomb_of(state, grid, settings)
    if settings.w_type == 0:
        screening = bse_screening.from_gwl(state, gset, coulomb, settings, ctx)
    elif settings.w_type == 1:
        screening = bse_screening.from_model(state, settings, ctx)
    else:
        screening = bse_screening.from_rpa(state, model, rebuilt.symmetry, settings, ctx)

    if settings.interp_grid:
        states = bse_states.interpolated_states(model, grid, Window(valence, conduction), ctx)
    else:
        states = bse_states.saved_states(run, klist, gset, Window(valence, conduction), settings.s_bands, ctx)
    energies = ctx.comm.concatenate(states.energies)
    gap, direct = bse_states.check_gap(energies, occupied), (energies[:, occupied] - energies[:, occupied - 1]).min()
    ctx.log.say(f"Grid {grid.shape}: band gap {RY_EV * gap:.4f} eV, smallest direct gap {RY_EV * direct:.4f} eV")
    bse_states.warn_of_split_levels(energies, slice(valence.start, conduction.stop), ctx)
    transitions = len(grid) * num_val * num_cond
    engine = plan_engine(settings, transitions)
    ctx.log.say(f"{transitions} transitions: the {engine.name} engine (product_basis is '{settings.product_basis}')")
    return BseInput(
        crystal=state.crystal,
        gset=gset,
        grid=grid,
        kpoints=kpoints,
        components=state.components,
        first_band=valence.start + 1,
        valence_energies=energies[:, valence],
        conduction_energies=energies[:, conduction],
        coulomb=coulomb,
        screening=screening,
        products=engine.products(states, energies, grid, is_periodic(grid, screening), ctx),
        unknown_terms=" and ".join(run.schema.nonlocal_terms),
        settings=asdict(settings),
        provenance=provenance_of(run),
        momentum=states.momentum,
        commutator=states.commutator,
    )
