"""A ground state is stable if no excitation lowers its energy.

In the Tamm-Dancoff approximation that means that A is positive, and with coupling that [[A, B], [B*, A*]] is.
"""

from simple.errors import SimpleError

INSTABILITY = "The ground state is unstable: the attraction of electron and hole outweighs the gap"


def unstable() -> SimpleError:
    return SimpleError(
        f"{INSTABILITY}, so that the coupled BSE has an imaginary frequency.",
        "Check the scissor and the screening (h_level = 2 has none), and refine the k-grid. "
        "Without coupling, task = 0 shows the exciton that comes too low.",
    )
