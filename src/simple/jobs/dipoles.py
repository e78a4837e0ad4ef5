"""What users are told if the dipoles of the BSE lack the commutator [H, r] of the non-local terms."""

from simple.bse.transitions import AllTransitions
from simple.runtime.context import Reporter

_NOTICEABLE = 0.03  # a change of ε(0)


def report_missing_commutator(without: AllTransitions, whole: AllTransitions, has_vacuum: bool, log: Reporter) -> None:
    """Say how much the commutator would change the static response, and warn if that is much.

    The ε of a cell with vacuum is near 1 whatever it holds, so there the change of ε - 1 counts.
    """
    name, constant = ("eps(0) - 1", 0.0) if has_vacuum else ("eps(0)", 1.0)
    before, after = (constant + space.static_tensor.trace() / 3 for space in (without, whole))
    change = after / max(before, 1e-30) - 1
    text = f"The dipoles lack the non-local commutator, which would change {name} by about {100 * change:+.1f} %"
    log.note(missing_commutator=change)
    if abs(change) > _NOTICEABLE:
        log.warn(f"{text}. For the right heights set nonlocal_commutator = .true.")
    else:
        log.say(text)


def warn_of_unknown_commutator(unknown_terms: str, log: Reporter) -> None:
    """Warn if the Hamiltonian of pw.x has non-local terms whose part of the velocity cannot be worked out."""
    if not unknown_terms:
        return
    is_functional = "hybrid" in unknown_terms or "meta" in unknown_terms
    size = " For silicon with HSE that makes eps(0) 25 % too low." if is_functional else ""
    log.warn(
        f"The pw.x run used {unknown_terms}, whose commutator the dipoles lack. So the heights of the spectrum and the "
        f"strengths of the excitons are not reliable, though their energies are.{size}"
    )
