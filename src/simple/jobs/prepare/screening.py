"""The screening of a BSE run. Each kind has a plan, which holds its keys and builds it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from simple.crystal.gvectors import GSet
from simple.crystal.vacuum import Sheet, Wire
from simple.errors import SimpleError
from simple.jobs.prepare.rpa import plan_rpa
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.qe_reader.gwl import read_gwl
from simple.runtime.context import Context
from simple.screening import gwl
from simple.screening.base import Screening
from simple.screening.coulomb import Coulomb
from simple.screening.model import ModelScreening, model_wave_number
from simple.screening.sheet import KeldyshScreening
from simple.system.system import System
from simple.units import BOHR_ANGSTROM

_UNPHYSICAL = 1.05  # a sound GWL run exceeds 1 only by the noise of its Lanczos chains


class ScreeningPlan(Protocol):
    @property
    def needs_bands(self) -> bool:
        """Whether the screening is made from the band model."""

    def build(self, system: System, gset: GSet, coulomb: Coulomb, ctx: Context) -> Screening: ...


@dataclass(frozen=True)
class GwlPlan:
    stem: Path  # outdir/prefix
    functions: int | None  # numw_prod, if the user stated it
    legacy_shrink: int | None  # n_shrink, to scale as simple.x does
    periodic: bool
    needs_bands = False

    def build(self, system: System, gset: GSet, coulomb: Coulomb, ctx: Context) -> gwl.GwlScreening:
        state = system.run.state
        truncated = coulomb.is_truncated
        basis, matrix = ctx.comm.together(
            lambda: read_gwl(self.stem, state.smooth_grid, gset, self.functions, truncated)
        )
        if self.legacy_shrink:
            interaction = gwl.legacy_gwl_interaction(state.crystal, gset, coulomb, self.legacy_shrink)
        else:
            interaction = gwl.gwl_interaction(state.crystal, gset, coulomb)
        screening = gwl.gwl_screening(basis, matrix, interaction, self.periodic)
        values = screening.eigenvalues()
        ctx.log.say(
            f"GWL screening: {len(matrix)} functions; S has head {screening.head():.4f} and eigenvalues from "
            f"{values[0]:.3f} to {values[-1]:.3f}"
        )
        ctx.log.note(gwl_head=screening.head(), gwl_eigenvalues=values[[0, -1]])
        if values[0] < 0 or values[-1] > _UNPHYSICAL:
            ctx.log.warn(
                "The GWL screening is unphysical: the eigenvalues of S should lie between 0 and 1. "
                "Check the GWL run; a smaller nsteps_lanczos_pola in pw4gww.x may help."
            )
        return screening


@dataclass(frozen=True)
class ModelPlan:
    epsilon: float
    lambdam: float | None  # 1/Å
    needs_bands = False

    def build(self, system: System, gset: GSet, coulomb: Coulomb, ctx: Context) -> ModelScreening:
        state = system.run.state
        estimate = model_wave_number(state.electrons / state.crystal.volume, self.epsilon) / BOHR_ANGSTROM
        lambdam = self.lambdam or estimate
        source = (
            f"as given; the valence density suggests {estimate:.2f}" if self.lambdam else "from the valence density"
        )
        ctx.log.say(f"Model screening: epsm = {self.epsilon:g}, lambdam = {lambdam:.2f} / Angstrom, {source}")
        ctx.log.note(lambdam=lambdam)
        return ModelScreening(self.epsilon, BOHR_ANGSTROM * lambdam)


@dataclass(frozen=True)
class KeldyshPlan:
    length: float  # Å
    surroundings: float
    needs_bands = False

    def build(self, system: System, gset: GSet, coulomb: Coulomb, ctx: Context) -> KeldyshScreening:
        ctx.log.say(f"Rytova-Keldysh screening: eps(q) = {self.surroundings:g} + {self.length:g} Angstrom * q")
        return KeldyshScreening(self.length / BOHR_ANGSTROM, self.surroundings)


def plan_screening(
    state: GroundState, settings: PrepareSettings, filled: list[int], isolated: Sheet | Wire | None
) -> ScreeningPlan:
    if settings.w_type == 0:
        if state.spin == "collinear":
            raise SimpleError(
                "GWL screening (w_type = 0, the default) is not read for collinear spin.",
                "Choose w_type = 2 (built-in RPA) or 1 (model).",
            )
        if state.is_augmented:
            raise SimpleError(
                "GWL screening (w_type = 0, the default) cannot be used with ultrasoft or PAW potentials: "
                "its basis is made of products of the smooth states, and lacks their augmentation charges.",
                "Choose w_type = 2 (built-in RPA) or 1 (model).",
            )
        conventions = settings.conventions
        return GwlPlan(settings.file(""), settings.numpw, conventions.gwl_shrink, conventions.periodic_gwl)
    if settings.is_keldysh:
        assert settings.screening_length is not None
        return KeldyshPlan(settings.screening_length, settings.eps_surroundings)
    if settings.w_type == 1:
        assert settings.epsm
        return ModelPlan(settings.epsm, settings.lambdam)
    return plan_rpa(state, settings, filled, isolated)
