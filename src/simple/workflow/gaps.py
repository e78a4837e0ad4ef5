"""The gaps that the spectrum of a run rests on."""

from dataclasses import dataclass

from simple.results import Quasiparticles
from simple.states.filled_bands import filled_bands
from simple.system.edges import saved_edges
from simple.units import RY_EV
from simple.workflow.material import Material

_GUESSED_GAP = 3.0  # eV, until pw.x has run


@dataclass(frozen=True)
class Gaps:
    """In eV."""

    indirect: float
    direct: float

    @classmethod
    def of_pw_x(cls, material: Material) -> "Gaps":
        """Return the Kohn-Sham gaps, or a guess before the nscf run."""
        if material.state is None:
            return cls(_GUESSED_GAP, _GUESSED_GAP)
        edges = material.edges or saved_edges(material.state, filled_bands(material.state))
        return cls(RY_EV * edges.gap, RY_EV * edges.direct_gap)

    @classmethod
    def of(cls, material: Material, energies: Quasiparticles | None) -> "Gaps":
        return cls(energies.indirect_gap, energies.direct_gap) if energies else cls.of_pw_x(material)
