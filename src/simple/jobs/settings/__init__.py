"""The three namelists, a module each."""

from simple.jobs.settings.bse import MAX_COUPLED_STEPS, BseSettings
from simple.jobs.settings.common import MAX_IP_GRID, MAX_ROWS, Common, Restartable, SecondSettings, check_grid
from simple.jobs.settings.ip import MAX_ENERGY_RY, IpSettings
from simple.jobs.settings.prepare import MAX_BSE_GRID, SEPARABLE_ABOVE, PrepareSettings

__all__ = [
    "BseSettings",
    "Common",
    "IpSettings",
    "MAX_BSE_GRID",
    "MAX_COUPLED_STEPS",
    "MAX_ENERGY_RY",
    "MAX_IP_GRID",
    "MAX_ROWS",
    "PrepareSettings",
    "Restartable",
    "SEPARABLE_ABOVE",
    "SETTINGS_OF",
    "SecondSettings",
    "check_grid",
]

SETTINGS_OF = {settings.PROGRAM: settings for settings in (PrepareSettings, IpSettings, BseSettings)}
