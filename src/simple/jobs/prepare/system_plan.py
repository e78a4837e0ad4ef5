"""What the keys of `simple` ask of the system."""

from simple.crystal.vacuum import Sheet
from simple.jobs.settings import PrepareSettings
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
