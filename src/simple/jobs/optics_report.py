"""What the log says of the optical properties and of the principal axes."""

import numpy as np

from simple.arrays import Array
from simple.optics.axes import along, principal_axes, symmetrised, tilt
from simple.optics.background import Background
from simple.optics.edge_lines import EdgeLines
from simple.optics.properties import OpticalProperties, PrincipalAxes
from simple.runtime.context import Reporter
from simple.units import RY_EV

_TILTED = 0.01  # an element off the diagonal, as a share of ε - 1


def report_optics(optics: OpticalProperties, energies: Array, log: Reporter) -> None:
    if optics.static is not None:
        along_axes = ", ".join(f"{value:.3f}" for value in optics.static)
        log.say(f"Static dielectric constant eps(0) = {optics.static.mean():.3f}; along x, y and z it is {along_axes}")
    log.say(f"Share of the f-sum rule that the bands exhaust = {100 * optics.f_sum.mean():.1f} %")
    if optics.kerr_rotation is not None:
        row, axis = np.unravel_index(abs(optics.kerr_rotation).argmax(), optics.kerr_rotation.shape)
        log.say(
            f"Largest polar Kerr rotation = {optics.kerr_rotation[row, axis]:.3f} degrees, "
            f"at {energies[row]:.2f} eV with light along {'xyz'[axis]}"
        )


def report_background(background: Background, log: Reporter) -> None:
    static = float(background.static.trace(axis1=1, axis2=2).sum() / 3)
    log.say(f"The transitions beyond the bands add a background of {static:.3f} to the real part of eps")
    log.note(background=static)


def values_with_axes(values: Array, directions: Array) -> str:
    vectors = (", ".join(f"{x:.3f}" for x in direction.round(3) + 0.0) for direction in directions)
    return "; ".join(f"{value:.3f} along ({vector})" for value, vector in zip(values, vectors, strict=True))


def describe_tensor(tensor: Array, rotations: Array, vacuum: float = 1.0) -> str:
    """Return the mean and the diagonal of a real tensor, and its principal values if they are not the diagonal.

    `vacuum` is the value that the tensor has in empty space.
    """
    text = f"{tensor.trace() / 3:.3f}  (xx, yy, zz: {', '.join(f'{value:.3f}' for value in tensor.diagonal())})"
    response = tensor - vacuum * np.eye(3)
    if tilt(symmetrised(response, rotations)) < _TILTED:
        return text
    directions, _ = principal_axes(response, rotations)
    return f"{text}; its principal values are {values_with_axes(along(tensor, directions), directions)}"


def report_axes(axes: PrincipalAxes, table: str, log: Reporter) -> None:
    """Give the principal values of an anisotropic crystal. Warn if x, y and z mix them, and name the `table` to use."""
    if not axes.equal_to.any():
        return
    if axes.static is not None:
        log.say(f"Static eps(0) has the principal values {values_with_axes(axes.static, axes.directions)}")
    elif axes.drude is not None:
        log.say(f"Principal plasma frequencies in eV: {values_with_axes(np.sqrt(abs(axes.drude)), axes.directions)}")
    response = np.nan_to_num(axes.eps - 1, posinf=0, neginf=0)
    in_xyz = np.einsum("ai,wa,aj->wij", axes.directions, response, axes.directions)
    if tilt(abs(in_xyz[len(in_xyz) // 20 :]).sum(axis=0)) > _TILTED:  # a Drude term would outweigh the rest
        log.warn(
            "x, y and z are not the principal axes, so the values along them are mixtures that no measurement gives. "
            f"The file {table} and the plots have eps along the principal axes."
        )


def report_edge_lines(lines: EdgeLines, error_at_edge: float, error: float, log: Reporter) -> None:
    """The errors are those of the k-grid, in the first eV above the direct gap and in the whole spectrum."""
    widths = f"{RY_EV * lines.width:.2g} eV"
    if lines.least < lines.width:
        widths += f", and {RY_EV * lines.least:.2g} eV at the direct gap"
    log.say(f"The lines are Gaussians with the half width {widths}")
    log.say(
        f"Estimated error of the k-grid: {100 * error:.1f} % of eps2, and {100 * error_at_edge:.1f} % in its first eV"
    )
    log.note(edge_width=RY_EV * lines.least, grid_error_spectrum=error, grid_error_edge=error_at_edge)
