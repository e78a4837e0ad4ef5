"""A rough estimate of the time and the memory of a run, before any of it is done."""

import math
from dataclasses import dataclass

from simple.bse.constants import COST_OF_AUGMENTATION, EFFORTS
from simple.bse.defaults import GridChoice, highest_transition
from simple.errors import SimpleError
from simple.gw.constants import MOST_WAVES, NEEDED_CUTOFF, QUICK_CUTOFF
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
_QUICK_SPEED = 4.0
_IP_SECONDS = 8.0

# Si, InP, GaAs, Al, Au, the BN and WS₂ sheets, water, CO, ethylene and 16 atoms of silicon.
_GW_SECONDS = 3.5  # for each filled band
_GW_POWER = 0.2  # of the volume; a larger cell has more plane waves, and fewer k-points
_COST_OF_SHAPE = {"crystal": 1.0, "sheet": 5.5, "wire": 5.5, "molecule": 3.0}
_COST_OF_METAL = 5.0  # for its finer grid
_SCREENING_SHARE = 0.3  # of ecutwfc, about the cutoff that GW needs
_SECONDS_PER_CUBE = 1.5e-9  # of the plane waves of the screening, for each filled band of a large cell
_GW_BYTES = 1.5e8
_BSE_SECONDS = 33.0
_BSE_BYTES = 5e8
_SILICON_TRANSITIONS = 16_000
_SECONDS_PER_COEFFICIENT = 1.5e-5  # of a state in pw.x, over all its iterations
_SCF_POINTS = 30  # irreducible ones, for a cell of that volume
_SECONDS_PER_RESPONSE = 5e-5  # of one coefficient of a state in ph.x; Si, SiC, MgO, Cu and Au are within a half
_PHONON_SECONDS = 40.0
_COPIES = 4  # of the states of a k-point that pw.x and simple hold at least


def _components(material: Material, choices: Choices) -> int:
    """Return 2 if the spectrum is likely to have spinors. Only the bands will show whether they get the coupling."""
    is_likely = choices.spin_orbit == "auto" and material.has_heavy_atoms and choices.potentials != "own"
    return 2 if material.adds_spin_orbit or is_likely else material.components


def _transitions(material: Material, choices: Choices) -> int:
    """Return about how many transitions the BSE will get, before pw.x has found the bands."""
    effort = EFFORTS[choices.effort]
    photon = choices.highest_photon / RY_EV if choices.energies else None
    components = _components(material, choices)
    empty = material.bands_within(highest_transition(_GUESSED_GAP, photon, effort) - _GUESSED_GAP)
    pairs = material.channels * min(material.filled, empty) * empty * (components // material.components) ** 2
    details = (pairs, components, _keeps_augmentation(material, choices), effort, choices.temperature is not None)
    return pairs * math.prod(GridChoice(material.crystal, material.geometry, _GUESSED_GAP, *details).shape)


def _keeps_augmentation(material: Material, choices: Choices) -> bool:
    """Without that, GW takes the potentials of the library, which are hard."""
    return material.is_augmented and (choices.potentials == "own" or bool(choices.gap))


def _gw_seconds(material: Material) -> float:
    """Return the time of the self-consistent GW with norm-conserving potentials."""
    volume = material.crystal.volume
    cutoff = NEEDED_CUTOFF.most
    if not material.is_augmented:
        cutoff = min(max(_SCREENING_SHARE * material.ecutwfc, NEEDED_CUTOFF.least), cutoff)
    of_band = _GW_SECONDS * (volume / _SILICON_VOLUME) ** _GW_POWER * math.sqrt(cutoff / NEEDED_CUTOFF.least)
    of_band *= _COST_OF_SHAPE[material.shape] * (_COST_OF_METAL if material.is_metal else 1)
    if material.geometry.is_bulk:
        waves = max(min(plane_waves(volume, cutoff), MOST_WAVES), plane_waves(volume, QUICK_CUTOFF * cutoff))
        of_band += _SECONDS_PER_CUBE * waves**3
    return material.channels * material.filled * material.components**2 * of_band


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
        potentials = COST_OF_AUGMENTATION if _keeps_augmentation(material, choices) else 1.0
        components = _components(material, choices)
        if level != "ip" and not choices.gap:
            seconds += _gw_seconds(material) * potentials / speed
            memory += _GW_BYTES * spins * size**0.75
        if level == "bse":
            transitions = max(_transitions(material, choices) / _SILICON_TRANSITIONS, 0.5)
            in_vacuum = 2 if material.geometry.sheet_or_wire else 1
            seconds += _BSE_SECONDS * transitions * components * in_vacuum * potentials / speed
            memory += _BSE_BYTES * transitions * components**2 / in_vacuum
        else:
            seconds += _IP_SECONDS * material.channels * components * max(size, 1) ** 2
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
