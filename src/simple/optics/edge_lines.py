"""Lines that resolve an absorption edge: Gaussians, which have no tail in the gap, and which narrow towards it.

On a k-grid the transitions of a valley lie further apart the higher they are, as the root of their height Δ above the
direct gap. So the half width of a line grows in the same way, from w₀ at the gap up to the usual η:

    w² = w₀² + w₀ Δ.

An exciton below the gap gets a tenth of its binding energy, which keeps the first members of its series apart. Each
line keeps its own weight and its own real part, so that ε obeys the sum rule and the relations of Kramers and Kronig.

With `Lifetimes` a line is a Lorentzian of the half width Γ. That is a mean of Gaussians with σ = Γ / |z|, over a normal
z. The widest of them are cut short near the gap, where a state has nothing to decay into. What the k-grid needs beyond
the Γ of 0 K stays as a Gaussian, √(w² - Γ₀²), and so does not depend on the temperature.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from simple.arrays import Array, work_blocks
from simple.optics.thermal import Lifetimes
from simple.units import RY_EV

NARROWEST = 1 / 5  # w₀ / η
_TRIED = (NARROWEST, 1 / 3, 1 / 2, 1.0)
_SHARE_OF_BINDING = 0.1
_NODES_PER_WIDTH = 10  # lines are gathered on these nodes, which adds a four-hundredth to their w²
_TABLE = 20_000
_UNDERFLOW = 26.0  # exp(-x²) is 1e-294 there
_NORMAL = np.array([0.105, 0.319, 0.549, 0.812, 1.150, 1.732])  # |z| in the middle of each sixth of its distribution
_TAIL = 0.25  # of its height above the gap, up to which a line may be wide

EDGE_RANGE = 1 / RY_EV  # above the direct gap
_JUDGED_RANGE = 0.5 / RY_EV  # above that, the lines hardly depend on w₀
_SMOOTH = 0.06  # the error of the k-grid at which ripples begin to show


def _faddeeva(x: Array) -> Array:
    """Return W(x) = exp(-x²) + 2i F(x) / √π for a real x. Dawson's F is far quicker than the W of a complex one."""
    values = 2j / np.sqrt(np.pi) * scipy.special.dawsn(x)
    is_near = abs(x) < _UNDERFLOW
    values.real[is_near] = np.exp(-(x[is_near] ** 2))
    return values


@dataclass(frozen=True)
class EdgeLines:
    width: float  # η
    gap: float  # the smallest direct one
    least: float  # w₀
    lifetimes: Lifetimes | None = None

    def widths(self, energies: Array) -> Array:
        """Return the half width w of a line at each of some energies."""
        heights = energies - self.gap
        of_continuum = np.sqrt(self.least**2 + self.least * np.maximum(heights, 0))
        return np.minimum(np.maximum(of_continuum, -_SHARE_OF_BINDING * heights), self.width)

    def _gaussians(self, energies: Array) -> Array:
        """Return the half widths (Gaussian, line) of the Gaussians whose mean each line is."""
        widths = self.widths(energies)
        if not (lifetimes := self.lifetimes):
            return widths[None]
        heights = energies - self.gap
        own, at_zero = (np.interp(heights, lifetimes.heights, each) for each in (lifetimes.widths, lifetimes.at_zero))
        of_grid = np.maximum(widths**2 - at_zero**2, (NARROWEST * widths) ** 2)
        of_lifetime = np.minimum(np.sqrt(2 * np.log(2)) * own / _NORMAL[:, None], np.maximum(2 * own, _TAIL * heights))
        return np.sqrt(of_grid + of_lifetime**2)

    def _gathered(self, energies: Array, strengths: Array) -> tuple[Array, Array]:
        """Return fewer lines with the same spectrum. Each is shared between the two nodes around it."""
        table = np.linspace(energies.min(), energies.max() + self.width, _TABLE)
        counts = np.cumsum(_NODES_PER_WIDTH * (table[1] - table[0]) / self._gaussians(table).min(axis=0))
        if counts[-1] > len(energies):
            return energies, strengths
        nodes = np.interp(np.arange(counts[0], counts[-1] + 1), counts, table)
        below = np.searchsorted(nodes, energies, side="right") - 1
        upper_shares = (energies - nodes[below]) / (nodes[below + 1] - nodes[below])
        gathered = np.zeros((len(nodes), strengths.shape[1]), strengths.dtype)
        np.add.at(gathered, below, (1 - upper_shares)[:, None] * strengths)
        np.add.at(gathered, below + 1, upper_shares[:, None] * strengths)
        return nodes, gathered

    def summed(self, energies: Array, strengths: Array, frequencies: Array, widening: float = 1.0) -> Array:
        """Return Σ strength · L(ω - E) as (frequency, column), for strengths (line, column).

        L(x) = -i √π W(x / s) / s, with Faddeeva's W and s = w / √ln 2. Far from its centre that is 1/x.
        """
        energies, strengths = self._gathered(energies, strengths)
        scales = widening * self._gaussians(energies) / np.sqrt(np.log(2))
        energies = np.tile(energies, len(scales))
        strengths = np.tile(strengths / len(scales), (len(scales), 1))
        scales = scales.ravel()
        parts = (
            _faddeeva((frequencies[part, None] - energies) / scales) @ (strengths / scales[:, None])
            for part in work_blocks(len(frequencies), 4 * energies.nbytes)
        )
        return -1j * np.sqrt(np.pi) * np.concatenate(list(parts))

    def samples(self, top: float) -> Array:
        """Return frequencies that are close enough to show every ripple, from just below the gap up to `top`."""
        return np.arange(self.gap - 2 * self.least, max(top, self.gap + self.least), self.least / 2)


def sharpest_lines(width: float, gap: float, grid_error: Callable[[EdgeLines, float], float]) -> EdgeLines:
    """Return the narrowest lines that leave the edge smooth. `grid_error` judges some lines up to an energy."""
    candidates = [EdgeLines(width, gap, share * width) for share in _TRIED]
    return next((lines for lines in candidates if grid_error(lines, gap + _JUDGED_RANGE) <= _SMOOTH), candidates[-1])
