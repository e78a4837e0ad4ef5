"""How far the default theory has come from measurements, for each kind of material.

The figures are the means of the table in docs/reference/gallery.md. They are reported, and change no result.
"""

from dataclasses import dataclass

from simple.crystal.elements import atomic_number
from simple.results import Quasiparticles
from simple.workflow.material import Material

_WIDE_GAP = 6.0  # eV
_CALCIUM = 20  # heavier atoms have d electrons


@dataclass(frozen=True)
class Distance:
    name: str  # among the values of a run
    size: float
    unit: str
    kind: str  # what has been compared, as the summary says it


TYPICAL = {
    "light": Distance("gap_from_experiment", 0.07, "eV", "crystals of this kind"),
    "wide gap": Distance("gap_from_experiment", 0.14, "eV", "crystals of this kind"),
    "d shell": Distance("gap_from_experiment", 0.18, "eV", "crystals of this kind"),
    "magnet": Distance("gap_from_experiment", 0.12, "eV", "NiO, the one magnet that has been compared"),
    "sheet": Distance("exciton_from_experiment", 0.48, "eV", "BN, the one sheet that has been compared"),
    "molecule": Distance("exciton_from_experiment", 0.27, "eV", "water and CO"),
    "simple metal": Distance("colour_from_experiment", 0.4, "CIELAB", "Al, the one metal of this kind compared"),
    "d metal": Distance("colour_from_experiment", 7.7, "CIELAB", "metals with d electrons"),
}


def _kind(material: Material, energies: Quasiparticles) -> str:
    assert material.state
    if not material.geometry.is_bulk:
        return material.shape
    has_d_shell = max(atomic_number(pseudo.element) for pseudo in material.state.pseudopotentials) > _CALCIUM
    if material.is_metal:
        return "d metal" if has_d_shell else "simple metal"
    if material.is_magnetic:
        return "magnet"
    if energies.indirect_gap > _WIDE_GAP:
        return "wide gap"
    return "d shell" if has_d_shell else "light"


def typical_distance(material: Material, energies: Quasiparticles | None) -> Distance | None:
    """Return the distance for the self-consistent GW. No wire has been compared."""
    if not energies or energies.settings["quasiparticles"] != "scgw":
        return None
    return TYPICAL.get(_kind(material, energies))
