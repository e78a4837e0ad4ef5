"""A ground state is stable if no excitation lowers its energy, that is, if [[A, B], [B*, A*]] is positive."""

from simple.errors import SimpleError


def unstable() -> SimpleError:
    return SimpleError(
        "The ground state is unstable: the attraction of electron and hole outweighs the gap, "
        "so that the coupled BSE has an imaginary frequency.",
        "Check the scissor and the screening (h_level = 2 has none), and refine the k-grid. "
        "Without coupling, task = 0 shows the exciton that comes too low.",
    )
