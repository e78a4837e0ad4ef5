"""The exchange-correlation kernel, which turns χ₀ of Kohn-Sham states into the polarisability of the true electrons:

    P = (1 - χ₀ f)⁻¹ χ₀,        f(r, r') = δ(r - r') dv_xc/dn

(Petersilka, Gossmann and Gross, PRL 76, 1212 (1996)). It is the vertex in W. f is that of the electron gas, and static.
P then takes the place of χ₀ in Dyson's equation. At Γ, f is finite, and so couples only the waves with G ≠ 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simple.arrays import Array, dagger
from simple.device import HOST, Device, beside, device_of, identity, to_host
from simple.kohn_sham.functionals import BUILT_IN
from simple.numerics.lapack import all_eigenpairs
from simple.screening.constants import LARGEST_PULL, MOST_FEEDBACK, MOST_THIN_GAS, THINNEST_GAS
from simple.screening.irreducible import IrreduciblePolarisability
from simple.screening.polarisability import Polarisability
from simple.states.ritz_grid import RitzGrid
from simple.units import HARTREE_RY

_STEP = 1e-3  # of a finite difference, as a share of the density


def _with_bounded_feedback(kernel: Array, static_chi: Array) -> Array:
    """Return f, weakened in the directions c with χ₀ f c = λ c where λ exceeds a bound b:

        f' = f + Σ (1 - b / λ) f c c† f,        c† f c = -1.

    At λ = 1 the kernel would close the gap. A coarse grid or a thin gas can bring it there, a real insulator cannot.
    """
    feedback, directions = all_eigenpairs(-kernel @ static_chi @ kernel, -kernel)
    is_too_strong = to_host(feedback) > MOST_FEEDBACK
    potentials = kernel @ directions[:, is_too_strong]
    return kernel + potentials * (1 - MOST_FEEDBACK / feedback[is_too_strong]) @ dagger(potentials)


@dataclass(frozen=True)
class Kernel:
    coefficients: Array  # (nx, ny, nz) f(G), in Ry bohr³

    @classmethod
    def of(cls, density: Array) -> "Kernel":
        """Return the kernel for a density on a grid. It would grow without bound in a vacuum, and is held there."""
        values = np.hypot(density, THINNEST_GAS).reshape(1, -1)
        no_gradient = np.zeros((1, 3, 1))
        above, below = (BUILT_IN["PW"].derivatives(values * (1 + step), no_gradient)[0] for step in (_STEP, -_STEP))
        kernel = HARTREE_RY * (above - below) / (2 * _STEP * values)
        return cls(np.fft.fftn(kernel.reshape(density.shape), norm="forward"))

    def matrix(self, miller: Array, device: Device = HOST) -> Array:
        """Return f(G - G'). What lies beyond the grid is zero."""
        differences = [each[:, None] - each for each in device.put(miller.T, np.int32)]
        x, y, z = (2 * abs(each) < size for each, size in zip(differences, self.coefficients.shape, strict=True))
        is_within = x & y & z
        return device.kept(self.coefficients)[tuple(each * is_within for each in differences)] * is_within

    def at_one_q(self, chi: Polarisability) -> Polarisability:
        kernel = self.matrix(chi.miller, device_of(chi.body)).astype(chi.body.dtype)
        kernel = _with_bounded_feedback(kernel, chi.body[0])
        enhancement = np.linalg.inv(identity(len(kernel), kernel) - chi.body @ kernel)  # (1 - χ₀ f)⁻¹
        body = enhancement @ chi.body
        slopes = None if chi.slopes is None else enhancement @ chi.slopes @ dagger(enhancement)
        dressed = replace(chi, body=(body + dagger(body)) / 2, slopes=slopes)
        if chi.head is None or chi.wings is None:
            return dressed
        bare_wings = beside(kernel, chi.wings)
        wings = enhancement @ bare_wings
        return replace(dressed, head=chi.head + to_host(dagger(bare_wings) @ kernel @ wings), wings=to_host(wings))

    def __call__(self, chi: IrreduciblePolarisability, device: Device = HOST) -> IrreduciblePolarisability:
        return chi.changed(lambda node: self.at_one_q(node.on(device)).on(HOST))


def kernel_for(density: Array) -> Kernel | None:
    """Return the kernel for a density on a grid, or None if much of the cell is nearly empty.

    The kernel of a gas grows without bound as that thins. A finite number of plane waves lets it leak from the vacuum
    into the atoms, and the result would depend on the size of the cell.
    """
    return Kernel.of(density) if (density < THINNEST_GAS).mean() < MOST_THIN_GAS else None


def safe_from_kernel(grids: Sequence[RitzGrid]) -> list[RitzGrid]:
    """Return the states of a small grid through Γ, with a gap that the kernel cannot close.

    There one transition stands for much of the zone, and the kernel pulls it down in proportion. Such a grid gives
    only the short waves, which hardly feel the gap.
    """
    if grids[0].smearing:
        return list(grids)
    return [grid.with_direct_gap(LARGEST_PULL / (len(grid.stars.star) * grid.solver.crystal.volume)) for grid in grids]
