"""Noticing an exciton of negative energy, which would give the spectrum a negative absorption."""

from simple.bse.hamiltonian import BseHamiltonian
from simple.bse.nested.hamiltonian import NestedHamiltonian
from simple.bse.problem import Problem
from simple.bse.solvers.excitons import Search, lowest_excitons
from simple.bse.solvers.haydock import Chain
from simple.bse.solvers.stability import INSTABILITY
from simple.errors import SimpleError
from simple.runtime.checkpoint import Checkpoint
from simple.runtime.context import Context
from simple.screening.base import UNSCREENED
from simple.units import RY_EV

SEARCH = Search(1, accuracy=0.01, max_steps=25, conjugate=True)  # to a residual of 0.001 Ry
_NEAR_ZERO = 1 / RY_EV
_BRIGHT = 1e-5  # of the strength of all transitions


def likely_remedy(problem: Problem) -> str:
    """Return what most likely mends a negative exciton of this problem."""
    if problem.terms.interaction.screening is UNSCREENED:
        return "h_level = 2 leaves the attraction unscreened; use h_level = 3."
    gap = RY_EV * problem.space.diagonal.min()
    scissor = problem.correction.scissor
    first = "The gap of pw.x is too small: set direct_gap or scissor, or quasiparticles in the input of simple"
    if scissor or problem.data.channels[0].shifts is not None:
        first = "Raise direct_gap or scissor"
    return (
        f"{first}. The lowest transition now lies at {gap:.2f} eV. If that is right, refine the k-grid, since a coarse "
        "one binds too strongly, and check the screening."
    )


def check_lowest_exciton(
    problem: Problem, hamiltonian: BseHamiltonian | NestedHamiltonian, chain: Chain, ctx: Context
) -> None:
    """Stop if a Tamm-Dancoff spectrum has an exciton of negative energy. With the bare attraction, only warn.

    The chains find the lowest exciton that light reaches. From their rounding errors they also find a dark one that
    lies far below the rest. So only a spectrum that starts near zero needs a search for a dark one.
    """
    lowest = ctx.comm.on_root(lambda: min(chain.lowest_energy(), float(problem.space.diagonal.min())))
    if 0 < lowest < _NEAR_ZERO:
        lowest = float(lowest_excitons(hamiltonian, SEARCH, Checkpoint(), ctx, "Stability steps").energies[0])
    if lowest > 0:
        return
    if problem.data.magnetic and ctx.comm.on_root(lambda: chain.lowest_energy(_BRIGHT)) > 0:
        ctx.log.warn(
            f"A dark excitation lies at {RY_EV * lowest:.3f} eV. In a magnet that is usually the magnon, which belongs "
            "at zero and does not change the spectrum. Otherwise the ground state is unstable; task = 0 shows it."
        )
        return
    cause = f"{INSTABILITY}. An exciton lies at {RY_EV * lowest:.3f} eV, where any absorption would be negative."
    if problem.terms.interaction.screening is not UNSCREENED:
        raise SimpleError(cause, f"{likely_remedy(problem)} task = 0 shows that exciton.")
    ctx.log.warn(f"{cause} {likely_remedy(problem)}")
