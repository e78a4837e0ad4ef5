"""The dipoles of the excitons, with each level in the mixture that goes with the polarisations of light."""

import numpy as np

from simple.arrays import Array
from simple.bse.analysis import polarisation
from simple.bse.solution import Solution
from simple.runtime.context import Context
from simple.states.levels import BY_FIT, BY_ROUNDING

_SHARE_OF_BINDING = 0.05  # a level is no wider than this


def polarised_levels(
    solution: Solution, equal_to: Array, axes: Array, ctx: Context
) -> tuple[Array, Array | None, Array]:
    """Return X and Y with each level in the mixture that goes with the polarisations, and the means over the levels."""
    pairs = solution.eigenpairs
    x = pairs.vectors.copy()
    y = None if pairs.antiresonant is None else pairs.antiresonant.copy()
    has_equal_axes = len(set(equal_to)) < 3 and not solution.problem.momentum.any()
    widths = np.clip(_SHARE_OF_BINDING * (solution.gap - pairs.energies) * has_equal_axes, BY_ROUNDING, BY_FIT)
    polarisations = polarisation.circular_polarisations(axes) if has_equal_axes else axes
    dipoles = exciton_dipoles(solution, x, y)
    means = np.zeros((len(widths), len(widths)))
    for level in ctx.comm.broadcast(polarisation.levels_of(pairs.energies, widths)):
        mixture = ctx.comm.agreed(polarisation.polarised_mixture(dipoles[level], polarisations))
        x[:, level] = x[:, level] @ mixture
        means[level, level] = 1 / len(mixture)
        if y is not None:
            y[:, level] = y[:, level] @ mixture.conj()
    return x, y, means


def exciton_dipoles(solution: Solution, x: Array, y: Array | None) -> Array:
    """Return ⟨exciton|r|ground state⟩ for one cell. P is i times the element of r."""
    problem = solution.problem
    per_cell = np.sqrt(problem.data.electrons_per_state * problem.space.grid.weight) * (not problem.is_spin_forbidden)
    return -1j * per_cell * solution.space.exciton_dipoles(x, y)
