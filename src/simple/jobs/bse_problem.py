"""From prefix.bse.h5 and the keys of `simple-bse` to the problem that is to be solved."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simple.arrays import Array
from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.interaction import Interaction, is_periodic
from simple.bse.transitions import TransitionSpace
from simple.crystal.vacuum import Sheet, find_sheet
from simple.errors import SimpleError
from simple.files import store
from simple.jobs.bse_engines import Demand, Terms, build_hamiltonian
from simple.jobs.provenance import origin_of_results
from simple.jobs.settings import BseSettings
from simple.jobs.vacuum import report_vacuum
from simple.prepared import BseInput
from simple.runtime.context import Context
from simple.screening.coulomb import CrystalCoulomb
from simple.screening.gwl import GwlScreening
from simple.units import RY_EV

_TRIPLETS, _SINGLETS, _SPINORS = range(3)  # spin_state
_EXCHANGE_WEIGHT = {_TRIPLETS: 0, _SINGLETS: 2, _SPINORS: 1}
_EXCHANGE, _DIRECT, _SCREENED = 1, 2, 3  # h_level


@dataclass(frozen=True)
class Problem:
    data: BseInput
    space: TransitionSpace
    terms: Terms
    sheet: Sheet | None
    frequencies: Array
    record: dict[str, Any]  # the settings, for the results file
    origin: dict[str, str]

    @property
    def directions(self) -> Array:
        """(direction, 3) x, y and z, and the normal of a sheet if it is none of those."""
        leans = self.sheet and abs(self.sheet.normal).max() < 1 - 1e-9
        return np.vstack([np.eye(3), self.sheet.normal]) if self.sheet and leans else np.eye(3)

    def hamiltonian(self, demand: Demand, ctx: Context) -> BseHamiltonian:
        return build_hamiltonian(self.data.products, self.space, self.terms, demand, ctx)


def _spin_state(data: BseInput, given: int | None) -> int:
    spinors = data.components == 2
    if given is None:
        return _SPINORS if spinors else _SINGLETS
    if (given == _SPINORS) != spinors:
        for_scalars = "Use 1 (singlets) or 0 (triplets), or run pw.x with noncolin = .true."
        raise SimpleError(
            f"spin_state = {given} contradicts the wavefunctions, which are {'spinors' if spinors else 'scalar'}.",
            "Use spin_state = 2." if spinors else for_scalars,
        )
    return given


def _velocities(data: BseInput, commutator: bool) -> Array:
    if commutator and data.unknown_terms:
        raise SimpleError(
            f"The pw.x run used {data.unknown_terms}, whose commutator is not known.", "Leave nonlocal_commutator out."
        )
    # The momentum of smooth ultrasoft states means nothing by itself.
    return data.momentum + data.commutator if commutator or data.products.charges else data.momentum


def _transitions(data: BseInput, velocities: Array, scissor_ev: float) -> TransitionSpace:
    gaps = data.conduction_energies[:, :, None] - data.valence_energies[:, None]
    if RY_EV * gaps.min() + scissor_ev <= 0:
        raise SimpleError(f"scissor = {scissor_ev} eV closes the gap of {RY_EV * gaps.min():.3f} eV.", "Raise it.")
    electrons_per_state = 2 // data.components
    return TransitionSpace.of(data.grid, gaps, velocities, scissor_ev / RY_EV, electrons_per_state, data.crystal.volume)


def _terms(data: BseInput, level: int, spin_state: int) -> Terms:
    screening = data.screening if level >= _SCREENED else None
    return Terms(
        interaction=Interaction(data.gset, data.grid, data.crystal.volume, data.coulomb, screening),
        exchange_weight=_EXCHANGE_WEIGHT[spin_state] if level >= _EXCHANGE else 0,
        direct=level >= _DIRECT,
        periodic=is_periodic(data.grid, data.screening),
        engine=data.settings["product_basis"],
    )


def load_problem(source: Path, settings: BseSettings, ctx: Context) -> Problem:
    remedy = "Run simple with calc_mode = 0 and the same prefix and outdir first."
    data: BseInput = store.load(source, BseInput, ctx.comm, remedy)
    spin_state = _spin_state(data, settings.spin_state)
    velocities = _velocities(data, settings.nonlocal_commutator)
    if data.grid.shrink > 1 and isinstance(data.screening, GwlScreening) and "legacy_coulomb" not in data.settings:
        ctx.log.warn(f"{source} is from a release whose GWL screening wrongly changed with n_shrink. Run simple again.")
    stated = data.settings.get("sheet")
    report_vacuum(data.crystal, stated, True, not isinstance(data.coulomb, CrystalCoulomb), ctx.log)
    space = _transitions(data, velocities, settings.scissor)
    points, conduction, valence = space.shape
    ctx.log.say(f"{space.size} transitions: {valence} valence and {conduction} conduction bands at {points} k-point(s)")

    # Results with the same label come from the same Hamiltonian, and may be shown together.
    origin = origin_of_results(source, data.provenance, ctx)
    label = f"{origin['prepared']} {settings.h_level} {spin_state} {settings.scissor}"
    label += " commutator" * settings.nonlocal_commutator
    return Problem(
        data=data,
        space=space,
        terms=_terms(data, settings.h_level, spin_state),
        sheet=find_sheet(data.crystal, stated),
        frequencies=np.linspace(settings.omega_min, settings.omega_max, settings.spectrum_points) / RY_EV,
        record={**asdict(settings), "spin_state": spin_state, "hamiltonian": label, "simple": data.settings},
        origin=origin,
    )
