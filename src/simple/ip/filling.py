"""How the electrons fill the bands of a sweep: the Fermi level, and the gap if there is one."""

from dataclasses import dataclass

from simple.arrays import Array
from simple.ip.constants import SMALLEST_GAP
from simple.ip.tetrahedra import Tetrahedra
from simple.runtime.parallel import Comm
from simple.states import fermi


@dataclass(frozen=True)
class Occupation:
    level: float  # the Fermi level
    neutral_level: float  # at which the occupations hold the electrons of the run
    gap: tuple[float, float] | None  # above the electrons of the run
    edges: tuple[float, float] | None  # of the gap at or next to the Fermi level, in a doped crystal too
    insulating: bool
    has_gap: bool  # `gap` is a true one, and not bands that touch


@dataclass(frozen=True)
class Filling:
    electrons: float
    electrons_per_state: int
    level: float | None  # the Fermi level, if it is given
    smearing: tuple[int, float] | None  # the kind and width to find it with, if not those of the occupations
    tetrahedra: bool
    bands_touch: bool = False  # somewhere in the zone, which a grid may miss

    @property
    def states(self) -> float:
        """The number of filled states at each k-point, in all spin channels together."""
        return self.electrons / self.electrons_per_state

    def occupation(
        self, energies: Array, weights: Array, temperature: float, tetrahedra: Tetrahedra | None, comm: Comm
    ) -> Occupation:
        """Return the Fermi level and the gap, for energies (my k-points, state) that ascend and have the spin channels
        merged.
        """
        gap = fermi.band_gap(energies, self.states, comm)
        neutral = fermi.thermal_level(energies, weights, self.states, temperature, comm)
        if self.level is not None:
            level = self.level
        elif tetrahedra:
            level = sum(gap) / 2 if gap else tetrahedra.level(self.states)
        elif self.smearing:
            level = fermi.smeared_level(energies, weights, self.states, *self.smearing, comm)
        else:
            level = neutral
        # A doped crystal has no `gap`, and so keeps its carriers. A given level may lie in any gap.
        own_gap = gap if self.level is None else fermi.gap_around(energies, level, comm)
        if self.bands_touch and own_gap == gap:
            return Occupation(level, neutral, None, None, insulating=False, has_gap=False)
        edges = own_gap or fermi.band_gap(energies, round(self.states), comm)
        has_gap = gap is not None and gap[1] - gap[0] > SMALLEST_GAP
        return Occupation(level, neutral, gap, edges, fermi.is_insulating(own_gap, level, temperature), has_gap)
