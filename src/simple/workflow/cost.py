"""A rough estimate of the time and the memory of a run, before any of it is done."""

import math
from dataclasses import dataclass

from simple.bse.constants import EFFORTS
from simple.bse.defaults import GridChoice, highest_transition
from simple.errors import SimpleError
from simple.runtime.machine import memory_per_rank
from simple.runtime.memory import gigabytes, nbytes
from simple.runtime.parallel import Comm
from simple.screening.ritz_rpa import plane_waves
from simple.units import RY_EV
from simple.workflow.choices import Choices
from simple.workflow.material import Material
from simple.workflow.our_steps import level_of
from simple.workflow.ph_grids import responses
from simple.workflow.pw_steps import nscf_bands, nscf_grid

_GUESSED_GAP = 3 / RY_EV
_SILICON_VOLUME = 270.0  # bohr³; the costs below are those of two-atom silicon, on one core
_GW_SECONDS = 20.0
_QUICK_SPEED = 4.0
_COST_OF_METAL = 6.0  # for its finer grid
_GW_BYTES = 1.5e8
_GW_POWER = 1.5
_IP_SECONDS = 8.0
_BSE_SECONDS = 60.0
_SILICON_TRANSITIONS = 16_000
_SECONDS_PER_COEFFICIENT = 1.5e-5  # of a state in pw.x, over all its iterations
_SCF_POINTS = 30  # irreducible ones, for a cell of that volume
_SECONDS_PER_RESPONSE = 5e-5  # of one coefficient of a state in ph.x; Si, SiC, MgO, Cu and Au are within a half
_PHONON_SECONDS = 40.0
_COPIES = 4  # of the states of a k-point that pw.x and simple hold at least


def _transitions(material: Material, choices: Choices) -> int:
    """Return about how many transitions the BSE will get, before pw.x has found the bands."""
    effort = EFFORTS[choices.effort]
    photon = choices.highest_photon / RY_EV if choices.energies else None
    empty = material.bands_within(highest_transition(_GUESSED_GAP, photon, effort) - _GUESSED_GAP)
    pairs = material.channels * min(material.filled, empty) * empty
    details = (pairs, material.components, material.is_augmented, effort, choices.temperature is not None)
    return pairs * math.prod(GridChoice(material.crystal, material.geometry, _GUESSED_GAP, *details).shape)


@dataclass(frozen=True)
class RunCost:
    seconds: float  # of one core
    bytes: float
    least_bytes: float  # without which no choice of keys will do

    @classmethod
    def of(cls, material: Material, choices: Choices) -> "RunCost":
        size = material.crystal.volume / _SILICON_VOLUME
        level = level_of(material, choices)
        waves = material.components * plane_waves(material.crystal.volume, material.ecutwfc)
        bands = nscf_bands(material, choices)
        points = math.prod(nscf_grid(material))
        states = material.channels * (material.filled * max(1, _SCF_POINTS / size) + bands * points)
        seconds = _SECONDS_PER_COEFFICIENT * states * waves * (1 + bands / 100)
        least = _COPIES * nbytes(complex, waves, bands)
        memory = 3e8 + least * points
        spins = material.channels * material.components**2
        speed = _QUICK_SPEED if choices.effort == "quick" else 1.0
        if level != "ip" and not choices.gap:
            once = _GW_SECONDS * (_COST_OF_METAL if material.is_metal else 1)
            seconds += once / speed * material.cost_of_potentials * spins * max(size, 1) ** _GW_POWER
            memory += _GW_BYTES * spins * size
        if level == "bse":
            transitions = _transitions(material, choices) / _SILICON_TRANSITIONS
            seconds += (
                _BSE_SECONDS / speed * material.cost_of_potentials * max(transitions, 0.5) * material.components**2
            )
            memory += 5e8 * transitions
        else:
            seconds += _IP_SECONDS * material.channels * material.components * max(size, 1) ** 2
        if choices.temperature is not None:
            seconds += _SECONDS_PER_RESPONSE * responses(material, choices.effort) * material.filled * waves
            seconds += _PHONON_SECONDS / speed * max(size, 1) ** 2
        return cls(seconds, memory, least)

    def __str__(self) -> str:
        minutes = self.seconds / 60
        time = f"{math.ceil(minutes)} minute(s)" if minutes < 100 else f"{minutes / 60:.0f} hours"
        return f"about {time} of one core and {self.bytes / 1e9:.1f} GB"

    @property
    def fits_here(self) -> bool:
        return self.least_bytes <= memory_per_rank(Comm())

    def check(self, choices: Choices) -> None:
        """Refuse a run that cannot fit into this machine. A launcher may reach other ones."""
        if not choices.launcher and not self.fits_here:
            raise SimpleError(
                f"This job is too large for this machine: its states alone need {gigabytes(self.least_bytes)}, and "
                f"{gigabytes(memory_per_rank(Comm()))} is available.",
                "Use a smaller cell or cutoff. Or let --dry-run and --launcher write a job script for a cluster.",
            )
