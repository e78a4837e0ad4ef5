"""Whether the dipoles of the BSE have the commutator [H, r] of the non-local terms, and what users are told of that."""

from simple.runtime.context import Reporter


def warn_of_unknown_commutator(unknown_terms: str, log: Reporter) -> None:
    """Warn if the Hamiltonian of pw.x has non-local terms whose part of the velocity cannot be worked out."""
    if not unknown_terms:
        return
    size = " For silicon with HSE that makes eps(0) 25 % too low." * (
        "hybrid" in unknown_terms or "meta" in unknown_terms
    )
    log.warn(
        f"The pw.x run used {unknown_terms}, whose commutator the dipoles lack. So the heights of the spectrum and the "
        f"strengths of the excitons are not reliable, though their energies are.{size}"
    )
