"""The shape of a spectral line, as a complex function that is analytic above the real axis.

That makes its real and imaginary parts obey the relations of Kramers and Kronig. A Lorentzian line is 1 / (x + iη).
A Gaussian one is the pole 1 / (x + i0), spread over a Gaussian:

    L(x) = ∫ du exp(-u²) / √π (x - s u + i0),        s = η / √ln 2.

The path of u can be lowered by y, away from the pole. The trapezoidal rule with steps h is then exact to
exp(y² - 2πy / h). So L is a short sum of Lorentzians with complex weights, and any response that is known at complex
frequencies can be given Gaussian lines.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simple.arrays import Array

# h and y, for an error of 1e-7.
_STEP = 0.5
_DEPTH = 1.5

_PATH = _STEP * np.arange(-11, 12) - 1j * _DEPTH


@dataclass(frozen=True)
class LineShape:
    width: float  # η, half the width at half the height
    is_gaussian: bool = False

    def broadened(self, response: Callable[[Array], Array], frequencies: Array) -> Array:
        """Return a response with lines of this shape at real frequencies, from its values at complex ones."""
        if not self.is_gaussian:
            return response(frequencies + 1j * self.width)
        weights = _STEP * np.exp(-(_PATH**2)) / np.sqrt(np.pi)
        offsets = -self.width / np.sqrt(np.log(2)) * _PATH
        return np.asarray(sum(w * response(frequencies + offset) for w, offset in zip(weights, offsets, strict=True)))

    def __call__(self, x: Array) -> Array:
        """Return the line at the distances x from its centre. Far from there it is 1/x."""
        return self.broadened(np.reciprocal, x)
