"""Any other LDA or GGA, from the libxc that the pyscf wheel carries."""

from dataclasses import dataclass

import numpy as np

from simple.arrays import Array
from simple.errors import SimpleError


@dataclass(frozen=True)
class Libxc:
    code: str  # libxc names or numbers, joined by +
    uses_gradient: bool

    def derivatives(self, density: Array, gradient: Array) -> tuple[Array, Array]:
        from pyscf.dft import libxc

        data = np.concatenate([abs(density)[:, None], gradient], axis=1) if self.uses_gradient else abs(density)
        slopes = libxc.eval_xc(self.code, data[0] if len(data) == 1 else data, spin=len(data) - 1)[1]
        present = abs(density.sum(axis=0)) > 1e-10
        potential = slopes[0].T.reshape(density.shape) * present
        if not self.uses_gradient:
            return potential, np.zeros_like(gradient)
        by_sigma = slopes[1].T * (abs(density.sum(axis=0)) > 1e-6)
        if len(density) == 1:
            return potential, 2 * by_sigma * gradient
        return potential, 2 * by_sigma[::2, None] * gradient + by_sigma[1] * gradient[::-1]


def from_libxc(name: str, parts: list[str]) -> Libxc:
    """Return a functional of libxc. `name` is what the user knows it as, and `parts` are its libxc terms."""
    fallback = "give the local potential from pp.x (plot_num=1) as potential_file."
    try:
        from pyscf.dft import libxc
    except ImportError as error:
        raise SimpleError(
            f"The functional {name} is not built in, and libxc is not installed.",
            f"Install the package with its [libxc] extra, or {fallback}",
        ) from error
    code = "+".join(parts)
    try:
        exact_exchange = libxc.is_hybrid_xc(code)
        family = libxc.xc_type(code)
    except (KeyError, ValueError) as error:
        raise SimpleError(f"libxc does not know the functional {name}.", f"Instead, {fallback}") from error
    if exact_exchange or family not in ("LDA", "GGA"):
        raise SimpleError(
            f"The functional {name} is a {'hybrid' if exact_exchange else 'meta-GGA'}, which is not supported.",
            "Run pw.x with an LDA or GGA functional.",
        )
    return Libxc(code, family == "GGA")
