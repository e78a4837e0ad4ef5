"""What users are told about a cell with vacuum in it."""

from simple.crystal.lattice import Crystal
from simple.crystal.vacuum import vacuum_directions
from simple.runtime.context import Reporter


def warn_of_vacuum(crystal: Crystal, is_bse: bool, truncated: bool, log: Reporter) -> None:
    directions = len(vacuum_directions(crystal))
    if directions and not truncated:
        text = (
            f"The cell holds {('a sheet', 'a wire', 'a molecule')[directions - 1]} in vacuum, and the results depend "
            "on the vacuum: eps - 1 is a mean over the whole cell"
        )
        if is_bse:
            text += ", and the periodic images interact, which changes the energies of the excitons"
        log.warn(f"{text}.{' Set l_truncated_coulomb in the input of simple.' * (is_bse and directions == 3)}")
