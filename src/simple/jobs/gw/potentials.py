"""Whether the potentials of a run are good enough for GW."""

from simple.errors import SimpleError
from simple.gw import potentials
from simple.gw.constants import DEEP_SHELL_ERROR, TOLERABLE_ERROR
from simple.gw.states import GwStates
from simple.jobs.settings import PrepareSettings
from simple.kohn_sham.ground_state import GroundState, Pseudopotential
from simple.runtime.context import Reporter

SPLIT_SHELL = "split shell"  # the topic of its warning
_REMEDY = (
    "Use norm-conserving potentials with whole shells: simple-tools run takes them by itself, and simple-tools "
    "potentials fetches them."
)


def _in_use(state: GroundState) -> list[Pseudopotential]:
    return [state.pseudopotential_of(atoms[0]) for atoms in state.atoms_by_kind]


def _refuse_or_warn(finding: str, goes_on: bool, log: Reporter, topic: str = "") -> None:
    if not goes_on:
        raise SimpleError(finding, f"{_REMEDY} To go on all the same, set allow_poor_potentials = .true.")
    log.warn(f"{finding} {_REMEDY}", topic)


def check_shells(state: GroundState, settings: PrepareSettings, log: Reporter) -> None:
    """Refuse a split d shell. A deep one in a norm-conserving run passes, since for Sn, Pb and Bi there is no other."""
    in_use = _in_use(state)
    if not (error := potentials.split_shell_error(in_use)):
        return
    elements = sorted({pseudo.element.title() for pseudo in in_use if potentials.splits_shell(pseudo)})
    finding = (
        f"The pseudopotential of {' and of '.join(elements)} has a d shell in its valence, but not the s and p states "
        f"of that shell. GW can then be off by {error:g} eV."
    )
    is_usual = error == DEEP_SHELL_ERROR and not state.is_augmented
    _refuse_or_warn(finding, is_usual or settings.allow_poor_potentials, log, SPLIT_SHELL)


def error_of_potentials(state: GroundState, states: GwStates, settings: PrepareSettings, log: Reporter) -> float:
    """Return their part of the error bar in eV, or refuse ultrasoft and PAW potentials that leave too much open."""
    error = potentials.split_shell_error(_in_use(state))
    if not state.is_augmented:
        return error
    share = potentials.augmented_share(states)
    of_atoms = potentials.augmentation_error(share)
    finding = f"The states near the gap leave up to {100 * share:.0f} % of their charge to the ultrasoft or PAW atoms."
    if of_atoms > TOLERABLE_ERROR:
        _refuse_or_warn(f"{finding} GW can then be off by {of_atoms:.1f} eV.", settings.allow_poor_potentials, log)
    else:
        log.say(f"{finding} GW puts it back into the states")
    return error + of_atoms
