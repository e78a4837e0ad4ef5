"""What the keys of `simple` ask of the system."""

from dataclasses import replace

from simple.crystal.vacuum import Geometry, Sheet
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState
from simple.system.system import SystemPlan


def plan_system(settings: PrepareSettings, bands: int, interpolated: int, plane: Sheet | None = None) -> SystemPlan:
    single_point = bool(settings.l_truncated_coulomb) and settings.calc_mode != 1
    return SystemPlan(
        bands=bands,
        interpolated=interpolated,
        threshold=settings.s_bands,
        potential_files=settings.potential_file or (),
        check_eigenvalues=settings.check_eigenvalues,
        check_interpolation=settings.check_interpolation and not single_point,
        plane=plane,
        single_point=single_point,
    )


def plan_for_energies(settings: PrepareSettings, state: GroundState, geometry: Geometry) -> SystemPlan:
    """Return the plan of a system that gives quasiparticle energies, and no states for a spectrum."""
    bands = state.energies.shape[2]
    plan = plan_system(settings, bands, bands, geometry.sheet if geometry.across.any() else None)
    return replace(plan, check_interpolation=False, single_point=bool(settings.l_truncated_coulomb))
